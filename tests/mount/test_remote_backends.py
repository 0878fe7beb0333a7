"""Volumes on real S3, WebDAV and SFTP servers, and the commands that set them up."""

import base64
import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import (KIB, MIB, PATIENCE_SECONDS, Child, files_under, info, program, refused, run,
                     strewfs, wait_until)
from servers import free_ports
from trees import sample_files, unchanged, write_files, wrong_files


def try_backends(volume, *words, status=0):
    """The report of `backend test`, by name."""
    result = strewfs("backend", "test", volume.config, *words, "--json", status=status)
    report = json.loads(result.stdout)
    assert report["ok"] == (status == 0)
    return {each["name"]: each for each in report["backends"]}


def is_measured(line):
    figures = ("latency_seconds", "upload_bytes_per_second", "download_bytes_per_second")
    return line["ok"] and line["problem"] is None and all(line[each] > 0 for each in figures)


def folder(path):
    path.mkdir()
    return path


def test_backend_test_measures_every_kind_before_and_after_init(
        new_volume, scratch, s3, webdav, sftp):
    disk, dav, box = folder(scratch / "disk"), webdav.backend(), sftp.backend()
    volume = new_volume("auto", [disk, s3.backend(), dav, box])
    folders = [disk, webdav.folder_of(dav), sftp.folder_of(box)]

    report = try_backends(volume)
    assert list(report) == list(volume.backends)
    assert all(is_measured(line) and line["marker"] == "none" for line in report.values())
    assert [path for each in folders for path in each.iterdir()] == []
    assert not volume.key.exists() and not volume.state.exists()

    volume.init().mount()
    volume.sync()
    report = try_backends(volume)
    assert all(is_measured(line) and line["marker"] == "own" for line in report.values())
    assert [path for each in folders for path in each.glob("*test*")] == []

    text = strewfs("backend", "test", volume.config, "store_c").stdout
    assert re.search(r"store_c +ok +own +[\d.]+ ms .*B/s .*B/s +webdavs://test@127", text)
    assert "store_a" not in text
    assert '"store_b"' in refused("backend", "test", volume.config, "nonesuch")


def test_backend_test_names_the_cause_of_each_failure(new_volume, scratch, s3, webdav, sftp):
    (scratch / "no_hosts").touch()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", scratch / "stranger")
    cases = [
        (s3.backend(secret_key="not-the-secret"), "secret_key"),
        (s3.backend(access_key="NOBODY"), "access_key"),
        (s3.backend(url="s3://no-such-bucket/x"), "bucket"),
        (s3.backend(endpoint=f"http://127.0.0.1:{free_ports()}"), "connect"),
        (webdav.backend(password="not-the-secret"), "password"),
        (webdav.backend(ca_file=None), "certificate.*ca_file"),
        (sftp.backend(known_hosts=scratch / "no_hosts"), "host key.*(known_hosts|no_hosts)"),
        (sftp.backend(identity_file=scratch / "stranger"), "identity_file|authorized_keys"),
    ]
    volume = new_volume("auto", [*(keys for keys, _ in cases), sftp.backend()])
    *bad, good = try_backends(volume, status=1).values()
    assert is_measured(good)
    for line, (_, cause) in zip(bad, cases, strict=True):
        assert not line["ok"] and re.search(f"(?is){cause}", line["problem"]), line
        assert "not-the-secret" not in line["problem"]

    text = strewfs("backend", "test", volume.config, "store_f", status=1).stdout
    assert re.search(r"store_f +FAILED", text) and bad[5]["problem"] in text


def test_backend_test_writes_nothing_without_the_volumes_marker(new_volume, scratch, webdav, sftp):
    theirs, box = webdav.backend(), sftp.backend()
    new_volume("auto", [theirs]).init()
    volume = new_volume("auto", [scratch / "disk", box, scratch / "kept"]).init()
    unplugged = [scratch / "disk", sftp.folder_of(box)]
    for each in unplugged:
        shutil.rmtree(each)
        each.mkdir()
    shutil.copytree(scratch / "kept", scratch / "copy")
    volume.backends |= {"theirs": theirs, "copy": scratch / "copy", "added": sftp.backend()}
    volume.write_config()

    watched = [*unplugged, webdav.folder_of(theirs)]
    times = [each.stat().st_mtime_ns for each in watched]
    report = try_backends(volume, status=1)
    assert not try_backends(volume, "theirs", "--new", status=1)["theirs"]["ok"]
    assert try_backends(new_volume("auto", [theirs]), status=1)["store_a"]["marker"] == "other"
    assert [each.stat().st_mtime_ns for each in watched] == times

    assert [name for name, line in report.items() if line["ok"]] == ["store_c"]
    assert "mounted" in report["store_a"]["problem"] and "mounted" in report["store_b"]["problem"]
    assert report["theirs"]["marker"] == "other"
    assert "store_c" in report["copy"]["problem"]
    assert not sftp.folder_of(volume.backends["added"]).exists()
    assert is_measured(try_backends(volume, "added", "--new")["added"])


def test_backend_test_does_not_make_a_missing_local_folder(new_volume, scratch):
    mount_point = folder(scratch / "usb")
    volume = new_volume("auto", [mount_point / "volume"])
    assert "does not exist yet" in strewfs("backend", "test", volume.config).stdout
    assert list(mount_point.iterdir()) == []


def test_backend_test_sees_slow_limited_and_cut_links(new_volume, new_link, webdav):
    slow, cut = new_link(webdav, rtt=50, rate=0.1), new_link(webdav)
    cut.cut()
    limited = webdav.backend(upload_limit="200kB/s", download_limit="400kbit/s")
    volume = new_volume("auto", [webdav.backend(slow), limited, webdav.backend(cut)],
                        io_timeout="3s")
    report = try_backends(volume, status=1)
    assert report["store_a"]["latency_seconds"] >= 0.05
    assert report["store_a"]["upload_bytes_per_second"] <= 100_000
    assert slow.carried()["up"] < MIB
    # A limit allows a short burst.
    assert report["store_b"]["upload_bytes_per_second"] < 300_000
    assert report["store_b"]["download_bytes_per_second"] < 75_000
    assert [line["ok"] for line in report.values()] == [True, True, False]


def test_an_interrupted_backend_test_cleans_up(new_volume, new_link, sftp):
    link = new_link(sftp, rate=0.1)
    box = sftp.backend(link)
    volume = new_volume("auto", [box])
    with subprocess.Popen([program(), "backend", "test", volume.config]) as child:
        try:
            wait_until(lambda: link.carried()["up"] > 64 * KIB, "an upload is under way")
            child.send_signal(signal.SIGINT)
            assert child.wait(PATIENCE_SECONDS) == 1
        finally:
            child.kill()
    assert files_under(sftp.folder_of(box)) == []


def test_init_takes_remote_urls_and_credentials_from_the_environment(
        new_volume, scratch, monkeypatch, rng, s3, webdav):
    cloud = s3.backend()
    monkeypatch.setenv("AWS_ENDPOINT_URL", cloud["endpoint"])
    monkeypatch.setenv("STREWFS_WEBDAV_PASSWORD", webdav.secret)
    (scratch / "aws-credentials").write_text(
        f"[default]\naws_access_key_id = {cloud['access_key']}\n"
        f"aws_secret_access_key = {s3.secret}\n")
    volume = new_volume()
    volume.config.unlink()
    strewfs("init", volume.config, "--backend", cloud["url"] + "/my café+&=/",
            "--backend", f"WebDAV://test@127.0.0.1:{webdav.plain_port}/my%20caf%C3%A9/50%25/")
    assert (webdav.folder / "data/my café/50%/strewfs-volume").exists()
    written = volume.config.read_text()
    assert s3.secret not in written and webdav.secret not in written
    assert f'\nendpoint = "{cloud["endpoint"]}"' in written

    monkeypatch.delenv("AWS_ENDPOINT_URL")
    files = sample_files(rng)
    write_files(volume.mount().root, files)
    volume.unmount()
    assert volume.check("--read-data")["health"] == "ok"

    monkeypatch.delenv("STREWFS_WEBDAV_PASSWORD")
    with unchanged(volume.folder):
        for call in (["mount", volume.config, volume.root], ["backend", "test", volume.config]):
            assert re.search(r"strewfs.toml:\d+: .*STREWFS_WEBDAV_PASSWORD", refused(*call))


def test_init_without_credentials_leaves_a_config_to_complete(
        new_volume, monkeypatch, webdav, sftp):
    volume, box = new_volume(), sftp.backend()
    volume.config.unlink()
    said = refused("init", volume.config, "--backend", box.pop("url"), "--backend",
                   f"webdav://test@127.0.0.1:{webdav.plain_port}/to-complete", status=1)
    assert "STREWFS_WEBDAV_PASSWORD" in said and f"strewfs init {volume.config}\n" in said
    assert not volume.key.exists() and not volume.state.exists()

    keys = "".join(f'{key} = "{value}"\n' for key, value in box.items())
    heading = "[backends.sftp]\n"
    assert heading in volume.config.read_text()
    volume.config.write_text(volume.config.read_text().replace(heading, heading + keys))
    monkeypatch.setenv("STREWFS_WEBDAV_PASSWORD", webdav.secret)
    assert "Next: strewfs init" in strewfs("backend", "test", volume.config).stdout
    assert volume.init().mount().status()["health"] == "ok"


@pytest.mark.parametrize("flag", [["--backend"], []])
def test_a_password_in_a_url_is_refused_and_not_shown(scratch, flag):
    url = f"webdav://me:sesame@127.0.0.1:{free_ports()}/x"
    with unchanged(scratch):
        assert "sesame" not in refused("init", scratch / "new.toml", *flag, url)


def test_no_secret_is_shown_or_kept(new_volume, scratch, monkeypatch, rng, s3, webdav, sftp):
    phrase, wrong = "phrase-" + rng.randbytes(8).hex(), "wrong-" + rng.randbytes(8).hex()
    shutil.copy(sftp.facts["SFTP_KEY"], scratch / "locked")
    run("ssh-keygen", "-p", "-a", "1", "-N", phrase, "-f", scratch / "locked")
    (scratch / "password").write_text(webdav.secret + "\n")
    monkeypatch.setenv("PHRASE", phrase)
    volume = new_volume("copies:3", [
        s3.backend(), webdav.backend(password=f"file:{scratch}/password"),
        sftp.backend(identity_file=scratch / "locked", identity_passphrase="env:PHRASE")])
    volume.survive = 1
    volume.write_config()
    results = [strewfs("init", volume.config)]
    volume.mount().save("file", b"contents")
    volume.unmount()

    volume.backends |= {"bad_s3": s3.backend(secret_key=wrong, session_token=wrong),
                        "bad_dav": webdav.backend(password=wrong),
                        "bad_box": sftp.backend(identity_file=scratch / "locked",
                                                identity_passphrase=wrong, password=wrong)}
    volume.write_config()
    assert volume.mount().offline() == {"bad_s3", "bad_dav", "bad_box"}
    results += [strewfs(*call, status=None) for call in (
        ["status", volume.root], ["status", volume.root, "--json"], ["check", volume.config],
        ["backend", "test", volume.config, "--json"])]
    assert all(result.stdout for result in results) and volume.log()

    seen = "".join([volume.said_at_mount, *(each.stdout + each.stderr for each in results)])
    kept = [Path(f"/proc/{volume.daemon.pid}/cmdline"), *files_under(volume.state)]
    everything = seen.encode() + b"".join(path.read_bytes() for path in kept)
    secrets = [each.encode() for each in (s3.secret, webdav.secret, phrase, wrong)]
    secrets += [base64.b64encode(b"test:" + each) for each in secrets]
    assert [each for each in secrets if each in everything] == []


def kill_in_mid_transfer(servers, links, direction, work):
    """Returns what `work` does; the servers die once it has moved some data on their links."""
    def carried():
        return sum(links[server].carried()[direction] for server in servers)

    before = carried()
    with Child(work) as child:
        wait_until(lambda: carried() > before + 512 * KIB, "data moves on the links")
        for server in servers:
            server.kill()
        return child.result()


def test_a_mixed_volume_outlives_two_servers_killed_in_mid_write_and_in_mid_read(
        new_volume, new_link, scratch, rng, s3, webdav, sftp):
    links = {server: new_link(server, rate=8) for server in (s3, webdav, sftp)}
    remotes = [server.backend(link) for server, link in links.items()]
    volume = new_volume("xcode:5", [*remotes, scratch / "disk1", scratch / "disk2"]).init().mount()
    files = {"small": b"contents", "healthy": rng.randbytes(16 * MIB)}
    write_files(volume.root, files)
    volume.sync()
    assert {each["n"] for each in info(volume.root / "healthy")["layouts"]} == {5}

    files["troubled"] = rng.randbytes(12 * MIB)
    kill_in_mid_transfer([webdav, sftp], links, "up",
                         lambda: volume.save("troubled", files["troubled"]))
    assert volume.offline() == {"store_b", "store_c"}
    volume.remount()
    assert wrong_files(volume.root, files) == []
    webdav.start()
    sftp.start()
    wait_until(lambda: not volume.offline(), "the servers are used again")
    volume.unmount()

    # The machine is lost with both its disks.
    volume.delete_state()
    with volume.unplugged(["store_d", "store_e"]):
        assert wrong_files(volume.mount().root, files) == []
        volume.unmount()

    volume.delete_cache()
    volume.mount()
    assert kill_in_mid_transfer([s3, sftp], links, "down",
                                lambda: wrong_files(volume.root, files)) == []
    assert volume.offline() == {"store_a", "store_c"}

    # It is lost again while those two are dead.
    volume.unmount()
    volume.delete_state()
    assert wrong_files(volume.mount().root, files) == []


def test_reload_applies_a_changed_setting_to_a_backend_that_is_online(new_volume, sftp, scratch):
    volume = new_volume("copies:2", [scratch / "disk", sftp.backend()]).init().mount()
    (scratch / "no hosts").touch()
    volume.backends["store_b"]["known_hosts"] = scratch / "no hosts"
    volume.write_config()
    strewfs("reload", volume.root)
    assert volume.offline() == {"store_b"}
