"""What is past a limit, comes from another user, or is named so as to mislead."""

import contextlib
import errno
import json
import os
import re
import signal
import socket
import subprocess
import urllib.request

import pytest

from harness import (KIB, MIB, PATIENCE_SECONDS, User, errno_of, files_under, info, mount_types,
                     opened, program, refused, run, strewfs, wait_until)
from servers import free_ports

HOSTILE = "a\x1b[2J\nhealth: ok\r\x9b\u202e\x7f\"\\"


def ask_daemon(volume, request):
    with socket.socket(socket.AF_UNIX) as client, opened(volume.state, os.O_PATH) as folder:
        client.settimeout(PATIENCE_SECONDS)
        client.connect(f"/proc/self/fd/{folder}/control.sock")
        with contextlib.suppress(BrokenPipeError):
            client.sendall(request)
        return json.loads(client.makefile().readline())


def test_the_control_socket_answers_only_the_owner_and_root(volume):
    request = b'{"command": "status"}\n'
    assert ask_daemon(volume, request)["result"]["health"] == "ok"
    assert User(1234).errno_of(ask_daemon, volume, request) == errno.EACCES
    volume.state.chmod(0o755)
    (volume.state / "control.sock").chmod(0o777)
    assert "only the mount's owner" in User(1234).call(ask_daemon, volume, request)["error"]


@pytest.mark.parametrize("sent, says", [
    (b"x" * MIB, "too long"),
    (b'{"a":' * 9000 + b"1" + b"}" * 9000 + b"\n", "not a JSON object"),
    (b'{"command": "info", "inode": "one"}\n', "malformed"),
    (b'{"command": "\\u001b"}\n', r'"\x1b"'),
], ids=["long", "deep", "mistyped", "unknown"])
def test_the_control_socket_refuses_nonsense_and_goes_on(volume, sent, says):
    assert says in ask_daemon(volume, sent)["error"]
    assert volume.status()["health"] == "ok"


def test_the_metrics_port_refuses_a_request_without_end_and_goes_on(new_volume):
    port = free_ports()
    new_volume(metrics_listen=f"127.0.0.1:{port}").init().mount()
    with socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS) as client:
        with pytest.raises((BrokenPipeError, ConnectionResetError)):
            for _ in range(1000):
                client.sendall(b"GET /metrics" + b"x" * MIB)
    with socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS) as client:
        assert client.recv(100).startswith(b"HTTP/1.1 400")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics") as reply:
        assert b"strewfs_files 0" in reply.read()


def test_a_file_name_with_control_characters_stays_text(new_volume, scratch, rng):
    port = free_ports()
    volume = new_volume(metrics_listen=f"127.0.0.1:{port}").init().mount()
    path = volume.root / HOSTILE
    volume.save(HOSTILE, rng.randbytes(100 * KIB))
    assert info(path)["path"] == str(path)
    volume.remount()
    shown = [strewfs(command, path) for command in ("info", "target", "prefetch")]
    volume.unmount()
    volume.delete_cache()
    for name in list(volume.backends)[:3]:
        volume.fragments(name)[0].unlink()
    volume.mount()
    assert errno_of(path.read_bytes) == errno.EIO
    shown += [strewfs(*call, status=None) for call in (
        ["scrub", volume.root], ["status", volume.root], ["check", volume.config],
        ["get", volume.config, HOSTILE, scratch], ["info", path / "below"], [HOSTILE],
        ["mount", volume.config, scratch, "-o", HOSTILE])]
    assert [name.lstrip("/") for name in volume.status()["lost_files"]] == [HOSTILE]

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics") as reply:
        texts = [reply.read().decode(), volume.log()]
    texts += [each.stdout + each.stderr for each in shown]
    assert r"a\x1b[2J\nhealth" in volume.log()
    assert [text for text in texts if re.search("[\x1b\r\x9b\u202e\x7f]", text)] == []
    assert [text for text in texts[:-2] if "\nhealth: ok" in text] == []


def test_xattrs_of_strewfs_are_kept_free(root):
    (root / "file").touch()
    assert errno_of(os.setxattr, root / "file", "user.strewfs.later", b"x") == errno.EOPNOTSUPP
    os.setxattr(root / "file", "user.strewfs-fan", b"x")


def test_a_key_that_all_can_read_is_pointed_out(new_volume):
    volume = new_volume().init()
    assert strewfs("check", volume.config).stderr == ""
    volume.key.chmod(0o644)
    assert "chmod 600" in strewfs("check", volume.config).stderr


def test_the_state_dir_of_another_user_is_left_alone(new_volume):
    volume = new_volume().init()
    os.chown(volume.state, 1234, 1234)
    before = sorted(volume.state.rglob("*"))
    for call in (["mount", volume.config, volume.root], ["check", volume.config]):
        assert "belongs to user 1234" in refused(*call)
    assert sorted(volume.state.rglob("*")) == before


def test_an_option_that_would_end_the_mount_is_refused(new_volume):
    volume = new_volume().init()
    assert "max_read" in refused("mount", volume.config, volume.root, "-o", "nodev,max_read=4096")


def test_a_mount_under_nohup_outlives_a_hang_up(new_volume):
    volume = new_volume().init()
    child = subprocess.Popen(["nohup", program(), "mount", volume.config, volume.root, "-f"],
                             stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    volume.adopt_daemon(child.pid)
    wait_until(volume.is_mounted, "it is mounted")
    volume.daemon.send(signal.SIGHUP)
    volume.save("file", b"after the hang-up")
    assert not volume.daemon.has_ended(within_seconds=1)
    volume.unmount()
    assert child.wait(PATIENCE_SECONDS) == 0


def test_a_daemon_that_was_detached_leaves_its_successor_mounted(volume, new_volume):
    successor = new_volume().init()
    successor.root = volume.root
    with opened(volume.root, os.O_RDONLY):
        run("umount", "--lazy", volume.root)
        successor.mount()
        volume.daemon.send(signal.SIGTERM)
        volume.daemon.wait()
        assert mount_types(volume.root) == ["fuse.strewfs"]
    successor.unmount()


def test_the_draft_of_a_repeated_put_is_collected(volume):
    volume.save("file", b"contents")
    [fragment] = volume.fragments("store_a")
    fragment.with_name(fragment.name + ".0badc0de.tmp").write_bytes(b"half")
    strewfs("heal", volume.root)
    assert files_under(fragment.parent) == [fragment]
