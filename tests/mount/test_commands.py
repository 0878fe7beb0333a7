"""The commands, used as they are meant to be."""

import errno
import os
import re
import signal
import stat

import pytest

from harness import MIB, PATIENCE_SECONDS, errno_of, info, mount_types, opened, run, strewfs
from trees import assert_same, describe, sample_files, write_files, wrong_files

COMMANDS = ["init", "mount", "umount", "sync", "status", "info", "prefetch", "target", "heal",
            "scrub", "reload", "plan", "simulate", "check", "history", "get",
            "reform", "passphrase", "backend"]


def backend_options(folders):
    return [word for folder in folders for word in ("--backend", folder)]


def test_help_lists_the_commands_and_shows_examples():
    text = strewfs("--help").stdout
    assert [name for name in COMMANDS if not re.search(rf"(?m)^\s+{name}\b", text)] == []
    assert re.search(r"strewfs init \S+ .*--backend", text)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_with_an_example(command):
    assert re.search(rf"(?m)^\s+(\$ )?strewfs {command} ", strewfs(command, "--help").stdout)


def test_version_is_one_line():
    assert re.fullmatch(r"strewfs \d+\.\d+\.\d+\S*\n", strewfs("--version").stdout)


def test_init_makes_a_private_random_key_and_says_to_back_it_up(new_volume):
    volume, other = new_volume(), new_volume().init()
    result = strewfs("init", volume.config, umask=0)
    said = result.stdout + result.stderr
    assert volume.key.name in said and re.search(r"(?i)back(ed)? ?(it |them |both )?up", said)
    assert stat.S_IMODE(volume.key.stat().st_mode) == 0o600
    assert volume.key.read_bytes() != other.key.read_bytes()
    assert all((folder / "strewfs-volume").is_file() for folder in volume.backends.values())


@pytest.mark.parametrize("options, count, expected", [
    ([], 1, ("copies", 1, 1)),
    ([], 2, ("copies", 1, 2)),
    ([], 4, ("rs", 3, 4)),
    ([], 5, ("xcode", 3, 5)),
    ([], 6, ("rs", 4, 6)),
    (["--code", "rs:2+3"], 5, ("rs", 2, 5)),
])
def test_init_writes_a_working_config_for_the_backends_given(
        new_volume, rng, options, count, expected):
    volume = new_volume(backends=count)
    volume.config.unlink()
    folders = [folder.name for folder in volume.backends.values()]
    strewfs("init", volume.config.name, *backend_options(folders), *options, cwd=volume.folder)
    volume.mount()
    (volume.root / "file").write_bytes(rng.randbytes(MIB))
    volume.sync()
    [layout] = info(volume.root / "file")["layouts"]
    assert (layout["code"], layout["k"], layout["n"]) == expected
    assert all(map(volume.fragments, volume.backends))


def test_mount_shows_its_type_and_takes_relative_paths(new_volume, rng):
    volume = new_volume().init()
    strewfs("mount", volume.config.name, "mnt/", cwd=volume.folder)
    volume.adopt_daemon()
    assert mount_types(volume.root) == ["fuse.strewfs"]
    files = sample_files(rng)
    write_files(volume.root, files)
    strewfs("sync", ".", cwd=volume.root)
    strewfs("umount", "mnt/", cwd=volume.folder)
    assert volume.daemon.has_ended() and os.listdir(volume.root) == []
    assert wrong_files(volume.mount().root, files) == []


def test_mount_options_reach_the_kernel(volume):
    (volume.root / "file").write_text("contents")
    volume.remount("-o", "ro")
    assert errno_of((volume.root / "file").unlink) == errno.EROFS
    assert (volume.root / "file").read_text() == "contents"


@pytest.mark.parametrize("stop", [
    pytest.param(lambda volume: strewfs("umount", volume.root), id="strewfs umount"),
    pytest.param(lambda volume: run("umount", volume.root), id="umount"),
    pytest.param(lambda volume: run("fusermount3", "-u", volume.root), id="fusermount3"),
    pytest.param(lambda volume: volume.daemon.send(signal.SIGTERM), id="SIGTERM"),
])
def test_every_way_of_unmounting_puts_the_data_on_the_backends(volume, rng, stop):
    files = sample_files(rng)
    write_files(volume.root, files)
    stop(volume)
    volume.daemon.wait()
    assert not volume.is_mounted()
    assert volume.stored_bytes() > 7 * MIB * 5 / 3
    volume.delete_cache()
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))
    assert wrong_files(volume.mount().root, files) == []


def test_mount_waits_for_a_daemon_that_is_still_flushing(volume, rng):
    files = {"file": rng.randbytes(60 * MIB)}
    write_files(volume.root, files)
    run("umount", volume.root)
    assert wrong_files(volume.mount().root, files) == []


def test_mount_clears_what_a_killed_daemon_left(volume):
    volume.daemon.kill()
    assert errno_of(os.statvfs, volume.root) == errno.ENOTCONN
    assert strewfs("status", volume.root, status=1).stderr
    volume.mount()
    assert mount_types(volume.root) == ["fuse.strewfs"]


def test_in_the_foreground_it_logs_to_stderr_and_ends_cleanly(new_volume, scratch):
    volume = new_volume().init()
    volume.delete_backends(["store_e"])
    with open(scratch / "stderr", "w") as stderr:
        process = volume.mount_in_foreground(stderr)
    (volume.root / "file").write_text("contents")
    assert volume.status()["pid"] == process.pid
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_SECONDS) == 0
    assert not volume.is_mounted()
    assert "store_e" in (scratch / "stderr").read_text() and "store_e" in volume.log()
    assert (volume.mount().root / "file").read_text() == "contents"


def test_umount_leaves_a_busy_mount_working(volume):
    with opened(volume.root / "file") as file:
        assert re.search(r"busy|in use", strewfs("umount", volume.root, status=1).stderr)
        os.write(file, b"still here")
    volume.remount()
    assert (volume.root / "file").read_text() == "still here"


def test_status_reports_the_volume_and_its_backends(volume, rng):
    write_files(volume.root, {name: rng.randbytes(3 * MIB) for name in "ab"})
    volume.sync()
    status = volume.status()
    expected = {"mount_point": str(volume.root), "state_dir": str(volume.state), "code": "xcode",
                "k": 3, "n": 5,
                "survive": 2, "health": "ok", "files": 2, "dead_bytes": 0, "unsaved_bytes": 0}
    assert {key: status[key] for key in expected} == expected
    assert status["live_bytes"] == pytest.approx(6 * MIB, rel=0.02)
    assert status["stored_bytes"] == pytest.approx(volume.stored_bytes(), rel=0.02)
    assert status["free_bytes"] > 0
    assert [backend["name"] for backend in status["backends"]] == list(volume.backends)
    for backend in status["backends"]:
        assert str(volume.backends[backend["name"]]) in backend["location"]
        assert backend["state"] == "online" and not backend["problem"]
        assert backend["stored_bytes"] == pytest.approx(2 * MIB, rel=0.03)
        assert backend["free_bytes"] > 0


def test_status_tells_people_which_backend_is_offline_and_why(volume, rng):
    (volume.root / "file").write_bytes(rng.randbytes(MIB))
    assert "offline" not in strewfs("status", volume.root).stdout
    volume.unmount()
    volume.delete_backends(["store_b"])
    volume.mount()
    assert re.search(r"store_b.*offline", strewfs("status", volume.root, status=3).stdout)
    problems = [backend["name"] for backend in volume.status()["backends"] if backend["problem"]]
    assert problems == ["store_b"]


def test_info_reports_where_a_file_is(volume, rng):
    path = volume.root / "folder" / "a file"
    path.parent.mkdir()
    path.write_bytes(rng.randbytes(2 * MIB) + b"compressible....." * MIB)
    os.truncate(path, 4 * MIB)
    os.truncate(path, 10 * MIB)
    volume.sync()

    report = info(path)
    assert report["path"].endswith("folder/a file")
    assert (report["inode"], report["size"]) == (path.stat().st_ino, 10 * MIB)
    assert (report["allocated_bytes"], report["unsaved_bytes"]) == (4 * MIB, 0)
    assert 2 * MIB <= report["packed_bytes"] < 3 * MIB
    assert report["extents"] >= 1
    for layout in report["layouts"]:
        assert (layout["code"], layout["k"], layout["n"]) == ("xcode", 3, 5)
        assert sorted(layout["backends"]) == list(volume.backends)
    assert sum(layout["bytes"] for layout in report["layouts"]) >= 2 * MIB
    text = strewfs("info", "a file", cwd=path.parent).stdout
    assert all(name in text for name in volume.backends)


def test_info_gives_valid_json_for_any_name(root):
    path = root / os.fsdecode(b'quote" newline\n invalid\xff')
    path.write_text("contents")
    assert info(path)["inode"] == path.stat().st_ino


def test_reporting_changes_nothing(volume):
    (volume.root / "file").write_text("contents")
    volume.sync()
    before = describe(volume.root), volume.fragments("store_a")
    for command, path in (("status", "."), ("sync", "."), ("info", "file")):
        strewfs(command, volume.root / path)
    assert_same(describe(volume.root), before[0])
    assert volume.fragments("store_a") == before[1]
