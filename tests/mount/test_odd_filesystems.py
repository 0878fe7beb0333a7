"""Filesystems that upload at close(), report no size, or lie behind a server."""

import json
import os
import subprocess

import pytest

from harness import (
    KIB, MIB, PATIENCE_SECONDS, detach, errno_of, files_under, mount_types, program, run, strewfs,
    wait_until)


@pytest.fixture
def rclone(scratch, small_disk):
    """An `rclone mount` of a 16 MiB disk: the mount point, and the disk behind it."""
    remote, folder = small_disk("16m"), scratch / "rclone"
    folder.mkdir()
    child = subprocess.Popen(["rclone", "mount", "--config", os.devnull, remote, folder],
                             stdin=subprocess.DEVNULL)
    try:
        wait_until(lambda: mount_types(folder) or child.poll() is not None, "rclone has mounted")
        assert mount_types(folder) == ["fuse.rclone"]
        yield folder, remote
    finally:
        child.kill()
        child.wait(PATIENCE_SECONDS)
        detach(folder)


@pytest.fixture
def ramfs(scratch):
    folder = scratch / "ramfs"
    folder.mkdir()
    run("mount", "-t", "ramfs", "ramfs", folder)
    assert os.statvfs(folder).f_blocks == 0
    yield folder
    detach(folder)


def fill(disk):
    """The mount in front of it goes on showing the free space that rclone has cached."""
    (disk / "filler").write_bytes(bytes(os.statvfs(disk).f_bavail * os.statvfs(disk).f_frsize))


def test_a_folder_on_an_rclone_mount_is_warned_of(rclone, new_volume, scratch):
    volume = new_volume("auto", [rclone[0] / "store", scratch / "plain"])
    words = 'backend "store_a" is on a FUSE or network filesystem (fuse.rclone'
    assert strewfs("init", volume.config).stderr.count(words) == 1
    tested = strewfs("backend", "test", volume.config, "store_b", "--json")
    assert words in json.loads(tested.stdout)["warnings"][0]
    assert words in volume.mount().log()
    status = volume.status()
    assert status["health"] == "ok" and words in status["warnings"][0]


def test_fsync_fails_when_the_upload_behind_a_folder_does(rclone, new_volume, rng):
    folder, remote = rclone
    volume = new_volume("auto", [folder / "store"], io_timeout="2s").init().mount()
    volume.save("before", b"kept")
    fill(remote)
    # So small that rclone takes every write, and fails only at close().
    contents = rng.randbytes(8 * KIB)
    assert errno_of(volume.save, "file", contents) != 0
    assert "cannot finish writing" in volume.log()

    (remote / "filler").unlink()
    wait_until(lambda: strewfs("sync", volume.root, status=None).returncode == 0, "it is stored")
    volume.unmount()
    volume.delete_state()
    assert (volume.mount().root / "file").read_bytes() == contents


def test_output_that_fails_at_close_fails_the_command(rclone, volume, rng):
    folder, remote = rclone
    contents = rng.randbytes(8 * KIB)
    volume.save("file", contents)
    volume.unmount()
    fill(remote)
    assert "cannot finish writing" in strewfs("get", volume.config, "file", folder, status=1).stderr
    assert [path.name for path in files_under(remote) if path.suffix != ".partial"] == ["filler"]

    said = strewfs("simulate", volume.config, "--years", 0.1, "--runs", 2,
                   "--report", folder / "page.html", status=1).stderr
    assert "cannot write" in said
    to_file = ["sh", "-c", '"$0" plan "$1" --json >"$2"', program(), volume.config, folder / "plan"]
    assert "cannot write the output" in run(*to_file, status=1).stderr

    (remote / "filler").unlink()
    strewfs("get", volume.config, "file", folder)
    assert (remote / "file").read_bytes() == contents


def test_backends_state_and_cache_work_on_a_filesystem_without_a_size(ramfs, new_volume, rng):
    backends = [{"url": ramfs / name, "capacity": "100MB"} for name in "abc"]
    volume = new_volume("auto", backends, state_dir=ramfs / "state").init().mount()
    contents = rng.randbytes(MIB)
    volume.save("file", contents)
    volume.remount()
    strewfs("prefetch", volume.root / "file")
    assert volume.status()["cache"]["bytes"] >= MIB
    assert (volume.root / "file").read_bytes() == contents


def test_sftp_backends_on_one_disk_do_not_each_count_its_free_space(
        sftp, small_disk, new_volume):
    disk = small_disk("96m")
    backends = [sftp.backend() for _ in range(3)]
    for number, backend in enumerate(backends):
        backend["url"] = backend["url"].replace(str(sftp.folder_of(backend)), f"{disk}/{number}")
    status = new_volume("auto", backends).init().mount().status()
    assert 64 * MIB < sum(backend["free_bytes"] for backend in status["backends"]) <= 96 * MIB


@pytest.mark.parametrize("lacking", ["bytes", "inodes"])
def test_a_full_disk_behind_apache_shows_as_full(webdav, new_volume, rng, lacking):
    backend = webdav.backend()
    disk = webdav.folder_of(backend)
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=4m,nr_inodes=64", "tmpfs", disk)
    try:
        volume = new_volume("auto", [backend], io_timeout="3s").init().mount()
        for number in range(os.statvfs(disk).f_favail if lacking == "inodes" else 0):
            (disk / f"filler{number}").touch()
        contents = rng.randbytes(12 * MIB if lacking == "bytes" else 100)
        assert errno_of(volume.save, "file", contents) != 0
        assert "the storage is full" in volume.log()
    finally:
        detach(disk)
