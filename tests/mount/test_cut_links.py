"""The cache, `prefetch`, and volumes whose links are cut without a word."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from harness import (KIB, MIB, PATIENCE_SECONDS, errno_of, fsync_path, info, refused, strewfs,
                     wait_until)


@pytest.fixture
def linked(new_volume, new_link, webdav, sftp):
    """Mounts a volume that survives one of three remote backends, and gives it with its links."""
    def make(**settings):
        servers = [webdav, webdav, sftp]
        links = [new_link(server, rtt=4) for server in servers]
        backends = [server.backend(link) for server, link in zip(servers, links)]
        return new_volume("rs:2+1", backends, **settings).init().mount(), links
    return make


def prefetch(path):
    return json.loads(strewfs("prefetch", path, "--json").stdout)


def timed_errno(call, *arguments):
    start = time.monotonic()
    return errno_of(call, *arguments), time.monotonic() - start


def test_with_every_link_cut_calls_fail_in_time_the_cache_reads_and_all_resumes(linked, rng):
    io_timeout = 8
    volume, links = linked(io_timeout=f"{io_timeout}s")
    files = {name: rng.randbytes(MIB) for name in ("unread", "read", "staged")}
    for name, contents in files.items():
        volume.save(name, contents)
    volume.remount()
    prefetch(volume.root / "staged")
    assert (volume.root / "read").read_bytes() == files["read"]
    wait_until(lambda: volume.status()["cache"]["bytes"] > 2 * MIB, "both files are cached")
    volume.unmount()
    volume.mount()

    for link in links:
        link.cut()
    for name in ("read", "staged"):
        assert (volume.root / name).read_bytes() == files[name]
    code, seconds = timed_errno((volume.root / "unread").read_bytes)
    assert code == errno.EIO and seconds < io_timeout
    assert all(f"{name}: " in volume.log() for name in volume.backends)
    (volume.root / "late").write_bytes(b"written while cut off")
    code, seconds = timed_errno(fsync_path, volume.root / "late")
    # Here the timeout is the whole wait, so the answer comes just after it.
    assert code == errno.EIO and seconds < 1.25 * io_timeout
    assert volume.status()["health"] == "unreadable"

    for link in links:
        link.restore()
    wait_until(lambda: not volume.offline(), "the backends are back")
    fsync_path(volume.root / "late")
    assert (volume.root / "unread").read_bytes() == files["unread"]
    volume.unmount()
    volume.delete_state()
    assert (volume.mount().root / "late").read_bytes() == b"written while cut off"


CALLS = {
    "read": "os.read(os.open(path, os.O_RDONLY), 4096)",
    "direct read": "os.readv(os.open(path, os.O_RDONLY | os.O_DIRECT), [mmap.mmap(-1, 4096)])",
    "fsync": "file = os.open(path, os.O_WRONLY); os.write(file, b'x'); os.fsync(file)",
}


def test_ctrl_c_ends_a_call_that_waits_and_other_signals_do_not(linked, rng):
    volume, links = linked(io_timeout="1h")
    for name in CALLS:
        volume.save(name, rng.randbytes(64 * KIB))
    volume.remount()
    for link in links:
        link.cut()
    for name, call in CALLS.items():
        program = ("import mmap, os, signal, sys; path = sys.argv[1]\n"
                   "signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
                   "signal.signal(signal.SIGUSR1, lambda *_: os._exit(7))\n"
                   f"print(flush=True); {call}")
        with subprocess.Popen([sys.executable, "-c", program, volume.root / name],
                              stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGUSR1)
            time.sleep(0.5)
            assert child.poll() is None, name
            child.send_signal(signal.SIGINT)
            try:
                assert child.wait(PATIENCE_SECONDS) == -signal.SIGINT, name
            except subprocess.TimeoutExpired:
                volume.kill_daemons()
                raise


def test_a_program_that_handles_the_signal_gets_eintr_only_from_a_stuck_call(linked):
    volume, links = linked(io_timeout="1h")
    program = ("import ctypes, os, signal, sys\n"
               "signal.signal(signal.SIGTERM, lambda *_: None)\n"
               "file = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT); os.write(file, b'x')\n"
               "print(flush=True); sys.exit(-ctypes.CDLL(None).fsync(file))")
    for stuck in (False, True):
        for link in links:
            link.cut()
        with subprocess.Popen([sys.executable, "-c", program, volume.root / "file"],
                              stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(0.2)
            child.terminate()
            time.sleep(0.4)
            try:
                if stuck:
                    child.wait(PATIENCE_SECONDS)
            finally:
                for link in links:
                    link.restore()
            assert child.wait(PATIENCE_SECONDS) == stuck


def test_one_cut_link_is_not_felt_and_status_shows_it(linked, rng):
    volume, links = linked(io_timeout="1h")
    before = rng.randbytes(3 * MIB)
    volume.save("before", before)
    volume.remount()
    links[0].cut()
    assert (volume.root / "before").read_bytes() == before
    volume.save("after", b"contents")
    assert info(volume.root / "after")["layouts"][0]["backends"] == ["store_b", "store_c"]

    status = volume.status()
    assert status["health"] == "degraded" and "no answer" in status["backends"][0]["problem"]
    assert all(each["latency_seconds"] > 0.002 for each in status["backends"])
    assert sum(status["reads"][scheme] for scheme in ("direct", "fastest", "race")) > 0
    assert "LATENCY" in strewfs("status", volume.root, status=3).stdout
    volume.unmount()


def test_prefetch_stages_a_tree_which_then_reads_without_backends(volume, rng):
    files = {volume.root / f"tree/{number % 3}/{number}": rng.randbytes(rng.randrange(200 * KIB))
             for number in range(30)}
    files[volume.root / "tree/text"] = b"compressible " * 100_000
    for path, contents in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
    os.symlink("nowhere", volume.root / "tree/link")
    volume.remount()
    assert prefetch(volume.root / "tree")["files"] == len(files)
    volume.unmount()
    volume.mount()
    with volume.unplugged(volume.backends):
        assert all(path.read_bytes() == contents for path, contents in files.items())


def test_prefetch_notices_when_tiny_packs_push_each_other_out(new_volume, rng):
    volume = new_volume(cache_size="1MiB").init().mount()
    for number in range(30):
        volume.save(str(number), rng.randbytes(KIB))
        strewfs("sync", volume.root)
    assert "cache_size" in refused("prefetch", volume.root, status=1)


def test_the_cache_may_be_deleted_while_mounted(volume, rng):
    contents = rng.randbytes(MIB)
    volume.save("file", contents)
    prefetch(volume.root / "file")
    volume.unmount()
    volume.mount().delete_cache()
    assert (volume.root / "file").read_bytes() == contents
    assert prefetch(volume.root / "file")["bytes"] >= MIB
    assert any((volume.state / "cache").iterdir())


@pytest.mark.parametrize("cache_size", ["0", "20MiB"])
def test_prefetch_says_when_the_cache_is_too_small(new_volume, rng, cache_size):
    volume = new_volume(cache_size=cache_size).init().mount()
    volume.save("file", rng.randbytes(40 * MIB))
    assert "cache_size" in refused("prefetch", volume.root / "file", status=1)
    assert volume.status()["cache"]["bytes"] <= 20 * MIB
    assert "not in a strewfs mount" in refused("prefetch", volume.folder)
