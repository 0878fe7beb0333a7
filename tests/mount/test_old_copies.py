"""Backups that are restored, and copies that were mounted, as their owner meets them."""

import shutil

from harness import KIB, MIB, refused, run, strewfs, wait_until
from upkeep import assert_reads, command, fill


def back_up(volume, folder):
    folder.mkdir()
    for name, place in volume.backends.items():
        run("cp", "-a", place, folder / name)
    return {name: folder / name for name in volume.backends}


def put_back(volume, backup, names):
    for name in names:
        shutil.rmtree(volume.backends[name])
        run("cp", "-a", backup[name], volume.backends[name])


def diverged_backup(volume, another_machine):
    """Unmounts the volume, backs it up, and mounts the backup twice to save "tried"."""
    volume.unmount()
    trial = another_machine(volume)
    trial.backends = back_up(volume, volume.folder / "backup")
    trial.write_config()
    for _ in range(2):
        trial.mount().save("tried", b"tried")
        trial.unmount()
    return trial.backends


def test_a_disk_from_a_mounted_backup_is_set_aside_and_can_be_reused(kept, another_machine, rng):
    volume = kept()
    backup = diverged_backup(volume, another_machine)
    files = fill(volume.mount(), rng, size=300 * KIB)
    volume.unmount()
    put_back(volume, backup, ["store_e"])

    volume.mount()
    assert "strewfs backend replace DIR store_e" in volume.said_at_mount
    assert volume.offline() == {"store_e"} and not (volume.root / "tried").exists()
    shutil.rmtree(volume.backends["store_e"])
    volume.backends["store_e"].mkdir()
    strewfs("backend", "replace", volume.root, "store_e")
    command("heal", volume.root)
    volume.remount()
    assert_reads(files)


def test_two_histories_are_described_and_either_can_be_kept(kept, another_machine, rng):
    volume = kept("copies:3", 4)
    backup = diverged_backup(volume, another_machine)
    files = fill(volume.mount(), rng, count=1, size=KIB)
    volume.unmount()
    put_back(volume, backup, ["store_c"])

    with volume.unplugged(["store_b"]):
        for words in [("mount", volume.config, volume.root), ("check", volume.config)]:
            said = refused(*words, status=1)
            assert "store_a: up to record" in said and "store_c: up to record" in said
    for wrong in ["store_a", "backend:nope", "record:x", "epoch:x", "epoch:9-9"]:
        refused("reform", volume.config, "--keep", wrong)

    strewfs("reform", volume.config, "--keep", "backend:store_a")
    volume.mount()
    assert not volume.offline()
    assert_reads(files)


def test_a_backup_copied_over_a_crashed_state_dir_is_rebuilt(volume):
    for number in range(1000):
        (volume.root / f"file{number}").write_text("old")
    volume.unmount()
    run("cp", "-a", volume.state, volume.folder / "backup")
    (volume.mount().root / "file500").write_text("newer")
    volume.remount()
    volume.save("log", b"x")
    volume.discard()

    run("cp", "-a", f"{volume.folder}/backup/.", volume.state)
    volume.mount()
    assert "the local catalog is damaged" in volume.said_at_mount
    assert (volume.root / "file500").read_text() == "newer"


def test_backends_rolled_back_under_a_mount_stop_it_and_its_files_are_rescued(volume, rng):
    old = fill(volume, rng, count=1)
    backup = back_up(volume, volume.folder / "backup")
    fill(volume, rng, count=3, folder="lost")
    volume.daemon.suspend()
    put_back(volume, backup, volume.backends)
    volume.daemon.resume()

    contents = rng.randbytes(MIB)
    (volume.root / "new").write_bytes(contents)
    assert "have gone back" in refused("sync", volume.root, status=1)
    strewfs("umount", volume.root, status=1)
    assert [path.read_bytes() for path in volume.state.glob("rescued-*/files/new")] == [contents]

    assert "--keep state_dir" in refused("mount", volume.config, volume.root, status=1)
    (volume.state / "current").rename(volume.folder / "aside")
    volume.mount()
    assert_reads(old)


def test_a_disk_that_was_moved_while_in_use_is_compared_and_mended(new_volume, rng):
    volume = new_volume("rs:2+1", 3).init().mount()
    moved = back_up(volume, volume.folder / "moved")["store_c"]
    files = fill(volume, rng)
    volume.unmount()
    volume.backends["store_c"] = moved
    volume.write_config()

    status = volume.mount().status()
    assert status["health"] == "degraded"
    assert [each["verified"] for each in status["backends"]] == [True, True, False]
    volume.write_config(upkeep="auto")
    strewfs("reload", volume.root)
    wait_until(lambda: volume.status()["health"] == "ok", "it is whole")
    volume.unmount()
    volume.delete_backends(["store_a"])
    volume.delete_cache()
    volume.mount()
    assert_reads(files)


def test_a_cluster_whose_backends_are_rolled_back_acknowledges_nothing(new_cluster, rng):
    first, second = new_cluster(2)
    old = fill(first, rng, count=1)
    backup = back_up(first, first.folder / "backup")
    fill(first, rng, count=3, folder="lost")
    for machine in first, second:
        machine.daemon.suspend()
    put_back(first, backup, first.backends)
    for machine in first, second:
        machine.daemon.resume()

    (second.root / "new").write_bytes(b"new")
    assert "have gone back" in refused("sync", second.root, status=1)
    strewfs("get", first.config, "file0", first.folder / "out")
    assert [(first.folder / "out").read_bytes()] == list(old.values())
