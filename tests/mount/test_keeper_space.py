"""The space that the keeper takes for a target, and gives back."""

import contextlib
import os

from harness import KIB, MIB, info, strewfs, wait_until
from upkeep import Workload, all_fragments, assert_reads, command, fill, fragment_bytes


def test_raising_a_trees_target_re_encodes_it_and_lowering_it_frees_the_space(kept, rng):
    volume = kept("auto", 8, keep_history="0s")
    files = fill(volume, rng, folder="precious")
    others = fill(volume, rng, folder="plain")
    usual = info(next(iter(others)))["layouts"][0]

    def parities(paths):
        return {each["n"] - each["k"] for path in paths for each in info(path)["layouts"]}

    before = fragment_bytes(volume)
    strewfs("target", volume.root / "precious", "99.999%")
    with Workload(volume.root, rng):
        wait_until(lambda: min(parities(files)) > usual["n"] - usual["k"], "it is re-encoded")
    assert all(info(path)["availability"] >= 0.99999 for path in files)
    assert parities(others) == {usual["n"] - usual["k"]}

    for path in volume.root.glob("busy*"):
        path.unlink()
    command("heal", volume.root)
    assert fragment_bytes(volume) > 1.05 * before
    strewfs("target", volume.root / "precious", "default")
    command("heal", volume.root)
    assert fragment_bytes(volume) == before
    volume.remount()
    assert_reads(files | others)


def test_overwriting_ten_times_leaves_little_more_than_the_live_bytes(kept, rng):
    volume = kept(keep_history="0s")
    size, piece = 24 * MIB, 48 * KIB
    contents = bytearray(rng.randbytes(size))
    volume.save("file", contents)
    with Workload(volume.root, rng), open(volume.root / "file", "r+b", buffering=0) as file:
        for _ in range(10 * size // piece):
            offset, data = rng.randrange(size - piece), rng.randbytes(piece)
            os.pwrite(file.fileno(), data, offset)
            contents[offset:offset + piece] = data
    volume.sync()

    def is_lean():
        with contextlib.suppress(FileNotFoundError):
            return volume.stored_bytes() <= 1.25 * 5 / 3 * size

    wait_until(is_lean, "the dead bytes are collected")
    volume.remount()
    assert (volume.root / "file").read_bytes() == contents


def test_heal_merges_tiny_packs_and_defragments(new_volume, rng):
    volume = new_volume(keep_history="0s").init().mount()
    small = fill(volume, rng, count=20, size=100)
    contents = bytearray(rng.randbytes(2 * MIB))
    volume.save("patched", contents)
    with open(volume.root / "patched", "r+b", buffering=0) as file:
        for offset in rng.sample(range(0, 2 * MIB, 4 * KIB), 300):
            contents[offset:offset + 10] = rng.randbytes(10)
            os.pwrite(file.fileno(), contents[offset:offset + 10], offset)
    times = (volume.root / "patched").stat().st_mtime_ns
    assert info(volume.root / "patched")["extents"] > 300
    command("heal", volume.root)
    assert len(volume.fragments("store_a")) < 5
    assert info(volume.root / "patched")["extents"] < 10
    volume.remount()
    assert (volume.root / "patched").stat().st_mtime_ns == times
    assert_reads(small | {volume.root / "patched": contents})


def test_a_full_volume_gives_up_history_and_takes_writes_again(new_volume, small_disk, rng):
    disks = [small_disk(24 * MIB) / "store" for _ in range(3)]
    volume = new_volume("rs:2+1", disks, upkeep="auto").init().mount()
    for _ in range(4):
        contents = rng.randbytes(30 * MIB)
        volume.save("file", contents)
        assert (volume.root / "file").read_bytes() == contents
        (volume.root / "file").unlink()


def test_history_and_min_storage_time_hold_deleted_data(new_volume, rng):
    volume = new_volume().init().mount()
    fill(volume, rng, count=1)
    (volume.root / "file0").unlink()
    command("heal", volume.root)
    assert len(all_fragments(volume)) == 5

    volume.write_config(keep_history="0s")
    volume.config.write_text(volume.config.read_text() + 'min_storage_time = "90d"\n')
    strewfs("reload", volume.root)
    command("heal", volume.root)
    assert all_fragments(volume) == set(volume.fragments("store_e")) != set()
