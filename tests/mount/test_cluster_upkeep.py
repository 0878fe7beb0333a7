"""Into and out of a cluster, and its keepers."""

import contextlib
import errno
import os
import shutil
import socket
import ssl
import threading

import pytest

from clusters import assert_replicas_end_equal
from harness import MIB, errno_of, program, refused, run, strewfs, wait_until
from servers import EtcdWithTls, free_ports
from trees import read_files


def configure(volume, cluster):
    volume.cluster = cluster
    volume.write_config()
    return volume


def test_a_volume_moves_into_a_cluster_and_out_again(volume, another_machine, etcd):
    volume.save("first", b"alone")
    other = configure(another_machine(volume), {"etcd": etcd.urls})
    assert "is held by" in refused("mount", other.config, other.root, status=1)
    volume.unmount()
    assert "forming a cluster" in other.mount().said_at_mount
    other.save("second", b"together")

    for option in ([], ["--take-over"]):
        assert "[cluster]" in refused("mount", volume.config, volume.root, *option, status=1)
    assert read_files(volume.mount("--read-only").root).keys() == {"first", "second"}
    volume.unmount()
    assert "--force" in refused("cluster", "leave", volume.config)
    configure(volume, other.cluster)
    assert str(other.state) in refused("cluster", "leave", volume.config, status=1)
    other.save("third", b"still together")
    other.unmount()

    strewfs("cluster", "leave", volume.config)
    assert not any(key.startswith("log/") for key in etcd.keys_of(volume))
    configure(volume, None).mount().save("fourth", b"alone again")
    assert volume.status()["cluster"] is None
    volume.unmount()
    other.mount().save("fifth", b"together again")
    assert len(read_files(other.root)) == 5
    assert other.check("--read-data")["health"] == "ok"


def test_leaving_by_force_fences_the_machines(new_cluster, another_machine):
    [member] = new_cluster(1)
    member.save("synced", b"kept")
    single = configure(another_machine(member), None)
    strewfs("cluster", "leave", single.config, "--force")
    assert errno_of(member.save, "late", b"rescued") in (errno.EIO, errno.EROFS)
    assert errno_of(os.mkdir, member.root / "later") == errno.EROFS
    assert (member.root / "synced").read_bytes() == b"kept"
    assert read_files(single.mount().root) == {"synced": b"kept"}


def test_a_cloned_machine_joins_beside_its_original(new_cluster):
    original, clone = new_cluster(2, lease="30s")
    clone.unmount()
    [before] = [each for each in original.status()["cluster"]["members"] if each["this_mount"]]
    (clone.state / "identity").unlink()
    os.link(original.state / "identity", clone.state / "identity")  # A clone keeps inode numbers.
    run("unshare", "--uts", "sh", "-c", 'hostname clone && exec "$@"', "sh",
        program(), "mount", clone.config, clone.root)
    clone.adopt_daemon()
    joined = {each["host"]: each["joined"] for each in clone.status()["cluster"]["members"]}
    assert "clone" in joined and joined.get(before["host"]) == before["joined"]
    original.save("file", b"from the original")
    assert (clone.root / "file").read_bytes() == b"from the original"


def test_a_member_says_that_it_saw_changes_which_restored_backends_lack(new_cluster, etcd, scratch):
    writer, witness = new_cluster(2)
    writer.sync()
    writer.unmount()
    witness.unmount()
    for name, folder in writer.backends.items():
        shutil.copytree(folder, scratch / name)
    writer.mount().save("file", b"after the backup")
    writer.unmount()
    assert witness.mount().root.joinpath("file").exists()
    witness.daemon.kill()

    writer.delete_state()
    writer.delete_backends(writer.backends)
    for name, folder in writer.backends.items():
        (scratch / name).rename(folder)
    etcd.wipe()
    etcd.start()
    writer.mount()
    assert "SYNCED CHANGES THAT THE VOLUME NOW LACKS" in witness.mount().said_at_mount
    assert read_files(witness.root) == {}
    assert len(list(witness.state.glob("superseded-*/catalog.db"))) == 1


def test_another_etcd_over_tls_needs_a_certificate_and_take_over(new_cluster, another_machine,
                                                                 server_pool):
    [member] = new_cluster(1)
    member.save("synced", b"kept")
    secure = server_pool(EtcdWithTls)
    trusting = {"etcd": secure.urls, "ca_file": secure.facts["ETCD_CA"]}
    certified = trusting | {"cert_file": secure.facts["ETCD_CERT"],
                            "key_file": secure.facts["ETCD_KEY"]}
    other = another_machine(member, io_timeout="3s")
    for cluster, remedy in (({"etcd": secure.urls}, "ca_file"), (trusting, "cert_file"),
                            (certified | {"key_file": secure.facts["ETCD_CA"]}, "key_file"),
                            ({"etcd": [f"http://127.0.0.1:{free_ports()}"]}, "--read-only"),
                            (certified, "--take-over")):
        assert remedy in refused("mount", configure(other, cluster).config, other.root, status=1)
    member.save("unharmed", b"kept")

    other.mount("--take-over").save("moved", b"kept")
    assert errno_of(member.save, "late", b"rescued") in (errno.EIO, errno.EROFS)
    assert read_files(other.root) == dict.fromkeys(["synced", "unharmed", "moved"], b"kept")


def test_a_server_that_knows_no_such_authority_wants_another_certificate(new_volume, server_pool):
    """OpenSSL, as in a proxy before etcd, refuses with another alert than etcd's own."""
    facts = server_pool(EtcdWithTls).facts
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(facts["ETCD_CERT"], facts["ETCD_KEY"])
    context.verify_mode = ssl.CERT_REQUIRED
    alerts = []

    def refuse_all(listener):
        with contextlib.suppress(OSError):
            while True:
                client = context.wrap_socket(listener.accept()[0], server_side=True,
                                             do_handshake_on_connect=False)
                with client, contextlib.suppress(OSError):
                    try:
                        client.do_handshake()
                    except ssl.SSLCertVerificationError as alert:
                        alerts.append(alert)
                    while os.read(client.fileno(), 4096):  # A reset would overtake the alert.
                        pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=refuse_all, args=[listener], daemon=True).start()
        volume = configure(new_volume(io_timeout="2s").init(), {
            "etcd": [f"https://127.0.0.1:{listener.getsockname()[1]}"], "ca_file": facts["ETCD_CA"],
            "cert_file": facts["ETCD_CERT"], "key_file": facts["ETCD_KEY"]})
        message = refused("mount", volume.config, volume.root, status=1)
        listener.shutdown(socket.SHUT_RDWR)
    assert alerts and "unknown ca" in message and "cert_file" in message


@pytest.mark.parametrize("one_dies", [False, True])
def test_keepers_share_the_repairs_and_do_none_twice(new_cluster, rng, one_dies):
    machines = new_cluster(3, "xcode:5", 6, lease="4s", upkeep="auto", repair_after="1s",
                           repair_limit="4MB/s")
    files = {f"file{number}": rng.randbytes(MIB) for number in range(24)}
    for number, (name, contents) in enumerate(files.items()):
        machines[number % 3].save(name, contents)
    damaged = len(machines[0].fragments("store_a"))
    assert damaged > 10

    def moved():
        return [machine.status()["keeper"]["moved_packs"] for machine in machines]

    assert moved() == [0, 0, 0]
    shutil.rmtree(machines[0].backends["store_a"])
    for machine in machines:
        machine.status()
    if one_dies:
        wait_until(lambda: moved()[0] > 0, "it is at work")
        machines.pop(0).daemon.kill()

    def is_repaired():
        stored = {each["name"]: each["stored_bytes"] for each in machines[0].status()["backends"]}
        return stored["store_a"] == 0

    wait_until(is_repaired, "nothing is left on the lost backend")
    if not one_dies:
        assert sum(moved()) == damaged and sorted(moved())[1] > 0
    machines[0].delete_backends(["store_b", "store_c"])
    assert read_files(machines[1].root) == files


def test_a_keeper_leaves_alone_what_another_machine_is_uploading(new_cluster, rng):
    machines = uploader, sweeper, _ = new_cluster(keep_history="0s", lease="30s")
    contents = rng.randbytes(17 * MIB)
    (uploader.root / "file").write_bytes(contents)
    wait_until(lambda: all(map(uploader.fragments, uploader.backends)), "its first pack is stored")
    uploader.daemon.suspend()
    try:
        fragments = uploader.fragments("store_a")
        # By the control socket alone: a look at the mount would wait for the uploader.
        assert sweeper.status()["live_bytes"] == 0
        strewfs("heal", sweeper.root)
        assert uploader.fragments("store_a") == fragments
    finally:
        uploader.daemon.resume()
    assert (sweeper.root / "file").read_bytes() == contents
    assert_replicas_end_equal(machines)


def test_a_backend_joins_and_another_is_drained_for_all(new_cluster, rng):
    machines = first, second, third = new_cluster()
    contents = rng.randbytes(2 * MIB)
    second.save("before", contents)
    for machine in machines:
        machine.backends["store_new"] = first.folder / "new"
        machine.write_config()
    (first.folder / "new").mkdir()
    for machine in machines:
        strewfs("reload", machine.root)
    strewfs("backend", "drain", first.root, "store_a")
    wait_until(lambda: third.status()["backends"][0]["draining"], "the others know")
    third.save("after", contents)
    assert third.fragments("store_a") == []
    assert "store_a" not in third.status()["catalog"]["replicas"]
    assert read_files(second.root) == {"before": contents, "after": contents}
    assert_replicas_end_equal(machines)
