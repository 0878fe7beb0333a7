"""The catalog comes back from the backends, whatever has become of the local one."""

import errno
import os
import re
import shutil
import subprocess
import time

import pytest

from harness import KIB, MIB, errno_of, files_under, fsync_path, refused, run, strewfs, wait_until
from trees import (assert_same, describe, flip_bits, read_files, unchanged, write_files,
                   write_varied_tree)


def save_three_files(volume):
    files = {name: name.encode() for name in ("first", "second", "third")}
    for name, contents in files.items():
        volume.save(name, contents)
    return files


def test_the_config_and_the_key_are_all_that_another_machine_needs(volume, another_machine, rng):
    write_varied_tree(volume.root, rng)
    expected = describe(volume.root)
    volume.unmount()
    volume.delete_state()
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))

    other = another_machine(volume).mount()
    assert "recovering" in other.said_at_mount
    assert_same(describe(other.root), expected)
    other.save("new", b"it takes writes")


def test_after_a_crash_the_same_state_dir_simply_mounts_again(volume):
    files = save_three_files(volume)
    volume.daemon.kill()
    volume.mount()
    assert not re.search("recovering|warning", volume.said_at_mount)
    assert read_files(volume.root) == files
    volume.save("new", b"it takes writes")


def test_a_machine_that_crashed_and_lost_its_state_dir_need_not_take_over_from_itself(new_volume):
    volume = new_volume().init()
    process = volume.mount_in_foreground(subprocess.DEVNULL)
    files = save_three_files(volume)
    process.kill()
    process.wait()
    volume.delete_state()
    assert read_files(volume.mount().root) == files


def test_recovery_starts_from_a_snapshot_and_needs_no_older_record(volume):
    # Attributes lie in the catalog, so these soon make the log long enough for a snapshot.
    for number in range(600):
        (volume.root / str(number)).touch()
        os.setxattr(volume.root / str(number), "user.ballast", b"%60000d" % number)
    volume.sync()
    snapshot = wait_until(lambda: volume.status()["catalog"]["snapshot"], "there is a snapshot")
    volume.save("later", b"after the snapshot")
    expected = describe(volume.root)
    volume.unmount()

    volume.delete_state()
    for name in volume.backends:
        for record in volume.records(name)[:snapshot - 1]:
            record.unlink()
    assert_same(describe(volume.mount().root), expected)


def change_a_name(catalog, rng):
    contents = catalog.read_bytes()
    assert b"second" in contents
    catalog.write_bytes(contents.replace(b"second", b"secund"))


@pytest.mark.parametrize("spoil", [
    change_a_name,
    pytest.param(lambda catalog, rng: catalog.write_bytes(rng.randbytes(64 * KIB)), id="noise"),
    pytest.param(lambda catalog, rng: os.truncate(catalog, 0), id="emptied"),
    pytest.param(lambda catalog, rng: os.truncate(catalog, 10_000), id="cut short"),
    pytest.param(lambda catalog, rng: flip_bits(catalog, [catalog.stat().st_size - 100], rng),
                 id="one bit"),
])
def test_a_corrupt_local_catalog_is_set_aside_and_rebuilt(volume, rng, spoil):
    files = save_three_files(volume)
    volume.unmount()
    spoil(volume.catalog, rng)
    spoiled = volume.catalog.read_bytes()

    assert read_files(volume.mount().root) == files
    assert "damaged" in volume.said_at_mount
    [kept] = volume.state.glob("superseded-*/catalog.db")
    assert str(kept.parent) in volume.said_at_mount and kept.read_bytes() == spoiled


@pytest.mark.parametrize("options", [[], ["--read-only"]], ids=["writer", "reader"])
def test_a_state_dir_restored_from_an_old_backup_is_brought_up_to_date(volume, scratch, options):
    volume.save("deleted later", b"old")
    volume.unmount()
    run("cp", "-a", volume.state, scratch / "backup")
    (volume.mount().root / "deleted later").unlink()
    files = save_three_files(volume)
    volume.unmount()

    volume.delete_state()
    (scratch / "backup").rename(volume.state)
    assert read_files(volume.mount(*options).root) == files


def test_machines_that_take_turns_see_each_others_changes(volume, another_machine, rng):
    volume.unmount()
    files = {}
    for turn, machine in enumerate([another_machine(volume), volume] * 2):
        assert read_files(machine.mount().root) == files
        files |= {"shared": rng.randbytes(KIB), f"turn {turn}": rng.randbytes(KIB)}
        write_files(machine.root, files)
        machine.unmount()


def test_backends_restored_from_an_old_backup_get_the_newer_catalog(volume, scratch):
    volume.unmount()
    for name, folder in volume.backends.items():
        shutil.copytree(folder / "catalog", scratch / name)
    files = save_three_files(volume.mount())
    volume.unmount()
    for name, folder in volume.backends.items():
        shutil.rmtree(folder / "catalog")
        (scratch / name).rename(folder / "catalog")

    assert read_files(volume.mount().root) == files
    volume.unmount()
    volume.delete_state()
    assert read_files(volume.mount().root) == files


def test_one_good_copy_of_each_record_is_enough(volume, rng):
    files = save_three_files(volume)
    volume.unmount()
    volume.delete_state()
    for copies in zip(*map(volume.records, volume.backends), strict=True):
        missing, torn, flipped, planted = rng.sample(copies, 4)
        missing.unlink()
        os.truncate(torn, torn.stat().st_size // 2)
        flip_bits(flipped, [rng.randrange(flipped.stat().st_size)], rng)
        planted.write_bytes(rng.randbytes(KIB))
    assert read_files(volume.mount().root) == files


def test_a_gap_that_no_backend_can_fill_is_reported_and_not_skipped(volume):
    volume.save("first", b"first")
    gap = volume.status()["catalog"]["record"] + 1
    save_three_files(volume)
    volume.unmount()
    volume.delete_state()
    for name in volume.backends:
        volume.records(name)[gap - 1].unlink()

    for options in ([], ["--read-only"]):
        assert f"record {gap}" in refused("mount", volume.config, volume.root, *options, status=1)
    assert read_files(volume.mount("--at", f"record:{gap - 1}").root) == {"first": b"first"}


def test_with_too_few_replicas_to_be_sure_only_a_read_only_view_is_offered(volume):
    save_three_files(volume)
    volume.unmount()
    volume.delete_state()
    lost = ["store_a", "store_c", "store_e"]
    volume.delete_backends(lost)

    with unchanged(volume.backends["store_b"], volume.backends["store_d"]):
        message = refused("mount", volume.config, volume.root, status=1)
        assert [word for word in [*lost, "--read-only"] if word not in message] == []
        volume.mount("--read-only")
        assert "may be stale" in volume.said_at_mount
        assert sorted(os.listdir(volume.root)) == ["first", "second", "third"]


def test_with_no_backend_and_no_state_dir_there_is_no_empty_volume(new_volume):
    volume = new_volume().init()
    shutil.rmtree(volume.state, ignore_errors=True)
    with volume.unplugged(volume.backends):
        message = refused("mount", volume.config, volume.root, status=1)
    assert [name for name in volume.backends if name not in message] == []


@pytest.mark.parametrize("remounted", [False, True], ids=["still mounted", "at the next mount"])
def test_a_replica_that_was_away_gets_only_what_it_lacks(volume, remounted):
    volume.save("before", b"before")
    volume.remount()
    wait_until(lambda: len(volume.records("store_b")) == volume.status()["catalog"]["record"],
               "it has every record so far")
    had = {path: path.stat().st_mtime_ns for path in volume.records("store_b")}
    with volume.unplugged(["store_b"]):
        save_three_files(volume)
        wait_until(lambda: volume.status()["catalog"]["behind"] == ["store_b"], "it is behind")
        assert "1 behind" in strewfs("status", volume.root, status=3).stdout
        if remounted:
            volume.unmount()
    if remounted:
        volume.mount()

    wait_until(lambda: volume.check()["health"] == "ok", "it has caught up")
    wait_until(lambda: volume.status()["catalog"]["behind"] == [], "status says so")
    assert (read_files(volume.backends["store_b"] / "catalog/log")
            == read_files(volume.backends["store_a"] / "catalog/log"))
    assert {path: path.stat().st_mtime_ns for path in had} == had


def test_local_fsync_shows_what_is_unsaved_and_for_how_long(new_volume, another_machine, rng):
    volume = new_volume(fsync="local", io_timeout="1s").init().mount()
    files = {"old": rng.randbytes(MIB), "new": rng.randbytes(MIB)}
    with volume.unplugged(volume.backends):
        volume.save("old", files["old"])
        assert strewfs("sync", volume.root, status=1).stderr
        before = volume.status()
        volume.save("new", files["new"])
        after = volume.status()
        assert before["unsaved_bytes"] == pytest.approx(MIB, rel=0.05)
        assert after["unsaved_bytes"] == pytest.approx(2 * MIB, rel=0.05)
        assert after["unsaved_seconds"] > before["unsaved_seconds"] > 0
        text = strewfs("status", volume.root, status=3).stdout
        assert re.search(r"Unsaved +2\S* ?MiB; the oldest change is \d.* old", text)

    wait_until(lambda: volume.status()["unsaved_bytes"] == 0, "it is saved unasked")
    assert volume.status()["unsaved_seconds"] == 0
    assert re.search(r"Unsaved +nothing", strewfs("status", volume.root, status=None).stdout)
    volume.daemon.kill()
    assert read_files(another_machine(volume).mount("--take-over").root) == files


def test_a_change_of_names_alone_counts_as_unsaved(new_volume):
    volume = new_volume(io_timeout="1s").init().mount()
    with volume.unplugged(volume.backends):
        (volume.root / "folder").mkdir()
        assert errno_of(fsync_path, volume.root) == errno.EIO
        status = volume.status()
    assert status["unsaved_bytes"] > 0 and status["unsaved_seconds"] > 0


def test_with_local_fsync_the_sync_command_still_reaches_the_backends(new_volume, rng):
    volume = new_volume(fsync="local").init().mount()
    files = {"file": rng.randbytes(MIB)}
    write_files(volume.root, files)
    volume.sync()
    volume.daemon.kill()
    volume.delete_state()
    assert read_files(volume.mount("--take-over").root) == files


@pytest.mark.parametrize("call", [["mount"], ["mount", "--read-only"], ["mount", "--take-over"],
                                  ["reform"]], ids=" ".join)
def test_a_catalog_with_a_newer_schema_is_refused_untouched(volume, call):
    volume.unmount()
    with open(volume.catalog, "r+b") as catalog:
        catalog.seek(60)  # SQLite's user_version.
        catalog.write((77).to_bytes(4, "big"))
    where = [volume.root] if call[0] == "mount" else []
    with unchanged(volume.catalog.parent, *volume.backends.values()):
        message = refused(*call, volume.config, *where, status=1)
    assert "schema 77" in message and "upgrade" in message and str(volume.catalog) in message
    assert [path for path in files_under(volume.state) if path.suffix == ".db"] == [volume.catalog]


def test_sync_does_not_succeed_on_a_read_only_mount_of_unshipped_changes(new_volume):
    volume = new_volume(fsync="local", io_timeout="1s").init().mount()
    with volume.unplugged(volume.backends):
        volume.save("file", b"only in state_dir")
        volume.daemon.kill()
        assert read_files(volume.mount().root) == {"file": b"only in state_dir"}
        assert "state_dir" in refused("sync", volume.root, status=1)
        assert "state_dir" in refused("umount", volume.root, status=1)


def test_fsync_works_as_soon_as_the_disk_of_state_dir_has_room_again(new_volume, small_disk):
    disk = small_disk(200 * MIB)
    volume = new_volume(state_dir=disk / "state").init().mount()
    for number in range(3):
        volume.save(f"before {number}", b"contents")
        room = os.statvfs(disk)
        # The mount may be writing too, so the last of the room is taken by writing until it fails.
        run("fallocate", "--length", room.f_bavail * room.f_frsize - 4 * MIB, disk / "ballast")
        with pytest.raises(OSError, match="No space"), open(disk / "ballast", "ab", 0) as ballast:
            while True:
                ballast.write(bytes(MIB))
        time.sleep(0.7)  # An idle mount notes what was acknowledged within half a second.
        (disk / "ballast").unlink()
        (volume.root / f"after {number}").mkdir()
        fsync_path(volume.root)
