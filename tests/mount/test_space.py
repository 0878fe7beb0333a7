"""What files cost on the backends, what the figures say, and what happens when disks fill."""

import errno
import os

import pytest

from harness import GIB, KIB, MIB, errno_of, fsync_path, info, opened, run, wait_until
from trees import digest, sample_files, write_files, write_random_file, wrong_files


def used_by_df(root):
    facts = os.statvfs(root)
    return (facts.f_blocks - facts.f_bfree) * facts.f_frsize


def free_by_df(root):
    facts = os.statvfs(root)
    return facts.f_bavail * facts.f_frsize


@pytest.mark.parametrize("code, k, n", [("xcode:5", 3, 5), ("xcode:7", 5, 7), ("rs:4+2", 4, 6)])
def test_large_incompressible_files_cost_at_most_two_percent_extra(new_volume, rng, code, k, n):
    volume = new_volume(code, n).init().mount()
    size = 100 * MIB + 12345
    write_random_file(volume.root / "large", size, rng)
    volume.unmount()
    assert size * n / k <= volume.stored_bytes() <= 1.02 * size * n / k


def test_ten_thousand_small_files_make_at_most_200_objects(volume, rng):
    files = {f"{number % 100}/{number}": rng.randbytes(rng.randint(1, 8 * KIB))
             for number in range(10_000)}
    for folder in range(100):
        (volume.root / str(folder)).mkdir()
    write_files(volume.root, files)
    volume.remount()
    assert len(volume.objects()) <= 200
    assert wrong_files(volume.root, files) == []


def test_a_tiny_file_is_not_padded_to_a_stripe(volume):
    before = volume.stored_bytes()
    (volume.root / "file").write_text("tiny")
    volume.sync()
    assert 0 < volume.stored_bytes() - before < 64 * KIB


@pytest.mark.parametrize("compression, least, most", [("zstd", 0, 0.5), ("none", 5 / 3, 1.7)])
def test_text_is_compressed_unless_that_is_turned_off(new_volume, compression, least, most):
    volume = new_volume(compression=compression).init().mount()
    files = {"text": b"".join(b"this is line %d\n" % number for number in range(1_000_000))}
    write_files(volume.root, files)
    volume.remount()
    assert least < volume.stored_bytes() / len(files["text"]) < most
    assert wrong_files(volume.root, files) == []


def test_copy_file_range_shares_the_stored_bytes(volume, rng):
    original, copy = volume.root / "original", volume.root / "copy"
    contents = rng.randbytes(20 * MIB)
    original.write_bytes(contents)
    volume.sync()
    before = volume.stored_bytes()
    with opened(original) as source, opened(copy) as target:
        while os.copy_file_range(source, target, GIB):
            pass
        volume.sync()
        assert volume.stored_bytes() - before < MIB
        os.pwrite(source, b"changed", 1000)
    original.unlink()
    volume.remount()
    assert wrong_files(volume.root, {"copy": contents}) == []
    assert volume.status()["live_bytes"] == pytest.approx(20 * MIB, rel=0.02)


def test_overwritten_and_deleted_bytes_are_counted_as_dead(volume, rng):
    def assert_counts(live, dead):
        volume.sync()
        status = volume.status()
        assert status["live_bytes"] == pytest.approx(live * MIB, abs=200 * KIB)
        assert status["dead_bytes"] == pytest.approx(dead * MIB, abs=200 * KIB)
        assert used_by_df(volume.root) == pytest.approx(live * MIB, abs=MIB)

    write_random_file(volume.root / "kept", 8 * MIB, rng)
    write_random_file(volume.root / "deleted", 4 * MIB, rng)
    assert_counts(live=12, dead=0)
    with opened(volume.root / "kept") as file:
        os.pwrite(file, rng.randbytes(2 * MIB), MIB)
    assert_counts(live=12, dead=2)
    (volume.root / "deleted").unlink()
    # The kernel tells the daemon in the background that it has let go of a file.
    wait_until(lambda: volume.status()["live_bytes"] < 9 * MIB, "the deleted file is let go")
    assert_counts(live=8, dead=6)
    volume.remount()
    assert_counts(live=8, dead=6)


def test_du_counts_data_and_not_holes(volume, rng):
    write_random_file(volume.root / "file", 3 * MIB, rng)
    os.truncate(volume.root / "file", GIB)
    volume.remount()
    counted = int(run("du", "--block-size=1", volume.root / "file").stdout.split()[0])
    assert counted == pytest.approx(3 * MIB, rel=0.02)
    assert info(volume.root / "file")["allocated_bytes"] == 3 * MIB


def test_df_allows_for_parity(new_volume, small_disk):
    volume = new_volume(backends=[small_disk(300 * MIB) for _ in range(5)]).init().mount()
    assert 600 * MIB < free_by_df(volume.root) <= 900 * MIB


def test_df_counts_a_disk_once_however_many_backends_share_it(new_volume, small_disk):
    disk = small_disk(1000 * MIB)
    volume = new_volume(backends=[disk / name for name in "abcde"]).init().mount()
    assert 400 * MIB < free_by_df(volume.root) <= 600 * MIB


def fill(path, most, rng):
    """Appends until a write gives ENOSPC, and returns all that was accepted."""
    accepted = bytearray()
    with opened(path) as file, pytest.raises(OSError) as refusal:
        while len(accepted) < most:
            block = rng.randbytes(MIB)
            accepted += block[:os.write(file, block)]
    assert refusal.value.errno == errno.ENOSPC
    return accepted


def test_full_backends_give_enospc_and_still_read_and_delete(new_volume, small_disk, rng):
    volume = new_volume(backends=[small_disk(64 * MIB) for _ in range(5)]).init().mount()
    files = sample_files(rng)
    write_files(volume.root, files)
    volume.sync()
    promised = free_by_df(volume.root)

    files["filler"] = fill(volume.root / "filler", 5 * 64 * MIB, rng)
    assert len(files["filler"]) == pytest.approx(promised, rel=0.15)
    fsync_path(volume.root / "filler")
    assert free_by_df(volume.root) < promised / 10
    volume.remount()
    assert wrong_files(volume.root, files) == []

    (volume.root / "filler").unlink()
    del files["filler"]
    volume.remount()
    assert sorted(os.listdir(volume.root)) == sorted(files)
    assert wrong_files(volume.root, files) == []


def test_a_full_spool_disk_gives_enospc_and_still_reads_and_deletes(new_volume, small_disk, rng):
    disk = small_disk(200 * MIB)
    volume = new_volume(state_dir=disk / "state", io_timeout="2s").init().mount()
    files = sample_files(rng)
    write_files(volume.root, files | {"unwanted": rng.randbytes(MIB), "filler": b""})
    volume.remount()

    assert errno_of(write_random_file, disk / "ballast", GIB, rng) == errno.ENOSPC
    files["filler"] = fill(volume.root / "filler", 400 * MIB, rng)
    assert wrong_files(volume.root, files) == []
    (volume.root / "unwanted").unlink()
    assert "unwanted" not in os.listdir(volume.root)

    (disk / "ballast").unlink()
    later = rng.randbytes(5 * MIB)
    wait_until(lambda: errno_of((volume.root / "later").write_bytes, later) == 0, "writes work")
    files["later"] = later
    volume.remount()
    assert sorted(os.listdir(volume.root)) == sorted(files)
    assert wrong_files(volume.root, files) == []


def test_a_spool_that_fills_while_backends_are_away_loses_nothing(new_volume, small_disk, rng):
    volume = new_volume(state_dir=small_disk(128 * MIB) / "state", io_timeout="1s").init().mount()
    (volume.root / "unwanted").write_bytes(rng.randbytes(MIB))
    volume.sync()
    with volume.unplugged(volume.backends):
        files = {"filler": fill(volume.root / "filler", 400 * MIB, rng)}
        assert len(files["filler"]) > 16 * MIB
        assert wrong_files(volume.root, files) == []
        (volume.root / "unwanted").unlink()
    wait_until(lambda: volume.status()["unsaved_bytes"] == 0, "the spool drains")
    volume.remount()
    assert os.listdir(volume.root) == ["filler"]
    assert wrong_files(volume.root, files) == []


def test_a_file_larger_than_the_spool_disk_passes_through(new_volume, small_disk, scratch, rng):
    volume = new_volume(state_dir=small_disk(128 * MIB) / "state").init().mount()
    write_random_file(scratch / "large", 300 * MIB, rng)
    run("cp", scratch / "large", volume.root)
    volume.remount()
    assert digest(volume.root / "large") == digest(scratch / "large")


def test_free_space_does_not_grow_when_backends_go_away(volume):
    before = volume.status()["free_bytes"]
    with volume.unplugged(["store_a", "store_b", "store_c"]):
        wait_until(lambda: len(volume.offline()) == 3, "they are seen to be offline")
        assert volume.status()["free_bytes"] <= 2 * before
