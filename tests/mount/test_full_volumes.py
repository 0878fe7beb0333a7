"""Volumes that fill up, on real disks and servers: the ways out, and what happens to history."""

import errno
import shutil

import pytest

from harness import KIB, MIB, detach, errno_of, fsync_path, run, strewfs, wait_until
from upkeep import command


def fill_from_outside(disk):
    with pytest.raises(OSError), open(disk / "other", "wb", buffering=0) as file:
        while True:
            file.write(bytes(64 * KIB))


def test_a_file_that_is_stuck_on_disks_filled_by_others_is_named_and_let_through(
        new_volume, small_disk, rng):
    disks = [small_disk(24 * MIB) for _ in range(3)]
    volume = new_volume("rs:2+1", [disk / "store" for disk in disks], upkeep="auto").init().mount()
    volume.save("old", rng.randbytes(20 * MIB))
    contents = rng.randbytes(4 * MIB)
    with volume.unplugged(volume.backends):
        (volume.root / "new").write_bytes(contents)
        for disk in disks:
            fill_from_outside(disk)
    (volume.root / "old").unlink()
    assert errno_of(fsync_path, volume.root) == errno.ENOSPC

    said = strewfs("status", volume.root, status=3).stdout
    assert "in the way: new" in said and "strewfs reclaim --force" in said
    assert command("reclaim", volume.root, "--history", status=1)["blocking_files"] == ["new"]
    assert "is free" in strewfs("reclaim", volume.root, "--force").stdout
    volume.remount()
    assert (volume.root / "new").read_bytes() == contents


def test_history_gives_way_with_an_alert_but_not_what_a_view_shows(new_volume, small_disk, rng):
    disks = [small_disk(24 * MIB) / "store" for _ in range(3)]
    volume = new_volume("rs:2+1", disks, upkeep="auto")
    alerts = volume.folder / "alerts"
    volume.write_config(on_alert=f"echo $STREWFS_EVENT >>{alerts}")
    volume.init().mount()
    files = {f"file{number}": rng.randbytes(5 * MIB) for number in range(3)}
    for name, contents in files.items():
        volume.save(name, contents)
    record = volume.status()["catalog"]["record"]
    for name in files:
        (volume.root / name).unlink()
    volume.save("later", rng.randbytes(22 * MIB))
    (volume.root / "later").unlink()
    volume.sync()
    assert shutil.disk_usage(volume.root).free > 35 * MIB > volume.status()["free_bytes"]

    past = volume.folder / "past"
    past.mkdir()
    strewfs("mount", volume.config, past, "--at", f"record:{record}")
    try:
        assert "open_views" in [each["reason"] for each in volume.status()["held_space"]]
        for name in files:
            volume.save(name, (past / name).read_bytes())
    finally:
        strewfs("umount", past)
    assert {name: (volume.root / name).read_bytes() for name in files} == files
    assert "before keep_history was over" in volume.log()
    wait_until(lambda: alerts.exists() and "history_dropped" in alerts.read_text(), "it alerts")


def test_deleting_leads_out_when_state_dir_is_on_the_disk_of_a_backend(new_volume, small_disk, rng):
    disks = [small_disk(48 * MIB) for _ in range(3)]
    volume = new_volume("rs:2+1", [disk / "store" for disk in disks], upkeep="auto",
                        state_dir=disks[0] / "state").init().mount()

    def fill():
        for number in range(100):
            volume.save(f"file{number}", rng.randbytes(2 * MIB))

    assert errno_of(fill) == errno.ENOSPC
    fill_from_outside(disks[0])
    assert any("state_dir is full" in warning for warning in volume.status()["warnings"])
    for path in volume.root.iterdir():
        path.unlink()
    volume.save("after", rng.randbytes(20 * MIB))


def check_way_out_of_quota(volume, rng):
    assert volume.status()["free_bytes"] is None
    assert "free space unknown" in strewfs("status", volume.root).stdout

    def fill():
        for number in range(40):
            volume.save(f"file{number}", rng.randbytes(2 * MIB))

    assert errno_of(fill) == errno.ENOSPC
    assert volume.status()["blocking_files"]
    assert errno_of((volume.root / "more").write_bytes, b"more") == errno.ENOSPC
    for path in volume.root.iterdir():
        path.unlink()
    volume.sync()
    contents = rng.randbytes(4 * MIB)
    volume.save("after", contents)
    volume.remount()
    assert (volume.root / "after").read_bytes() == contents


def test_deleting_leads_out_of_a_full_webdav_server_that_reports_no_space(new_volume, webdav, rng):
    backends = [webdav.backend() for _ in range(2)]
    folders = [webdav.folder_of(backend) for backend in backends]
    try:
        for folder in folders:
            folder.mkdir()
            run("mount", "-t", "tmpfs", "-o", f"size={16 * MIB},mode=777", "tmpfs", folder)
        volume = new_volume("copies:2", backends, upkeep="auto")
        check_way_out_of_quota(volume.init().mount(), rng)
    finally:
        for folder in folders:
            detach(folder)


def test_deleting_leads_out_of_an_s3_quota(new_volume, s3, rng):
    backend = s3.backend_with_quota(16 * MIB)
    volume = new_volume("copies:1", [backend], upkeep="auto", availability="90%")
    check_way_out_of_quota(volume.init().mount(), rng)
