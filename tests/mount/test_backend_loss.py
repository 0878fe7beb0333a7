"""Reading and writing while backends are gone."""

import errno
import itertools
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import GIB, MIB, errno_of, fsync_path, info, run, strewfs, wait_until
from trees import (assert_same, count_unreadable_parts, describe, digest, sample_files,
                   write_files, wrong_files)

HEADERS = Path("/usr/include")
TWO_PARITY = [("xcode:5", 5), ("rs:4+2", 6)]


@pytest.fixture(scope="module")
def large_tree():
    """A folder with one file of 1 GiB, and its description beside that of the system's headers."""
    with tempfile.TemporaryDirectory(prefix="strewfs-test-") as folder:
        run("dd", "if=/dev/urandom", f"of={folder}/large", "bs=1M", "count=1024", "iflag=fullblock")
        # rsync -a copies neither hard links nor extended attributes.
        expected = describe(HEADERS, links=False) | describe(folder, links=False)
        yield folder, {path: entry | {"xattrs": {}} if "xattrs" in entry else entry
                       for path, entry in expected.items()}


@pytest.mark.parametrize("code, width", TWO_PARITY)
def test_headers_and_a_gibibyte_outlive_two_backends_in_bounded_memory(
        new_volume, large_tree, rng, code, width):
    folder, expected = large_tree
    assert expected["large"]["size"] == GIB and len(expected) > 1000
    volume = new_volume(code, width).init().mount()
    run("rsync", "-a", f"{HEADERS}/", f"{folder}/", volume.root)
    volume.sync()
    assert volume.daemon.peak_memory() < 512 * MIB
    volume.unmount()

    *lost, third = rng.sample(sorted(volume.backends), 3)
    volume.delete_cache()
    volume.delete_backends(lost)
    volume.mount()
    assert_same(describe(volume.root, links=False), expected)
    assert volume.daemon.peak_memory() < 512 * MIB
    assert volume.offline() == set(lost)
    volume.unmount()

    volume.delete_cache()
    volume.delete_backends([third])
    volume.mount()
    assert errno_of(digest, volume.root / "large") == errno.EIO


@pytest.mark.parametrize("code, width", [*TWO_PARITY, ("xcode:3", 3), ("copies:3", 3)])
def test_any_two_backends_may_be_lost(new_volume, rng, code, width):
    volume = new_volume(code, width).init().mount()
    files = sample_files(rng)
    write_files(volume.root, files)
    volume.unmount()
    for lost in itertools.combinations(volume.backends, 2):
        volume.delete_cache()
        with volume.unplugged(lost):
            volume.mount()
            assert wrong_files(volume.root, files) == [], f"without {lost}"
            volume.unmount()


@pytest.mark.parametrize("code, width, parity", [("xcode:13", 13, 2), ("rs:10+4", 14, 4)])
def test_wide_codes_lose_as_many_as_their_parity(new_volume, rng, code, width, parity):
    volume = new_volume(code, width).init().mount()
    files = sample_files(rng)
    write_files(volume.root, files)
    volume.unmount()
    volume.delete_cache()
    volume.delete_backends(rng.sample(sorted(volume.backends), parity))
    volume.mount()
    assert wrong_files(volume.root, files) == []


@pytest.mark.parametrize("code, width", TWO_PARITY)
def test_with_three_gone_reads_give_eio_and_the_log_names_them(new_volume, rng, code, width):
    volume = new_volume(code, width, io_timeout="1s").init().mount()
    files = {"file": rng.randbytes(2 * MIB)}
    write_files(volume.root, files)
    volume.unmount()
    volume.delete_cache()

    lost = rng.sample(sorted(volume.backends), 3)
    with volume.unplugged(lost):
        volume.mount()
        assert (volume.root / "file").stat().st_size == 2 * MIB
        assert count_unreadable_parts(volume.root, files) > 0
        assert volume.status()["health"] == "unreadable"
        wait_until(lambda: all(name in volume.log() for name in lost), "the log names all three")

    wait_until(lambda: errno_of(digest, volume.root / "file") == 0, "the file reads again")
    assert wrong_files(volume.root, files) == []


def test_backends_may_vanish_under_a_running_mount(volume, rng):
    before, after = sample_files(rng), {"later": rng.randbytes(3 * MIB)}
    write_files(volume.root, before)
    volume.remount()
    lost = rng.sample(sorted(volume.backends), 2)
    volume.delete_backends(lost)

    assert wrong_files(volume.root, before) == []
    write_files(volume.root, after)
    volume.sync()
    assert volume.offline() == set(lost)
    assert volume.status()["health"] == "degraded"
    volume.remount()
    assert wrong_files(volume.root, before | after) == []
    assert not any(volume.backends[name].exists() for name in lost)


@pytest.mark.parametrize("while_mounted", [False, True])
def test_an_emptied_folder_is_offline_and_is_not_written_to(new_volume, rng, while_mounted):
    volume = new_volume().init()
    if while_mounted:
        volume.mount()
    volume.delete_backends(["store_b"])
    volume.backends["store_b"].mkdir()
    if not while_mounted:
        volume.mount()

    write_files(volume.root, sample_files(rng))
    volume.sync()
    assert volume.offline() == {"store_b"}
    volume.unmount()
    assert list(volume.backends["store_b"].iterdir()) == []


def test_a_folder_of_another_volume_is_offline_and_is_not_written_to(new_volume, rng):
    volume, other = new_volume().init(), new_volume().init()
    folder = volume.backends["store_c"]
    volume.delete_backends(["store_c"])
    shutil.copytree(other.backends["store_c"], folder)
    before = describe(folder)

    volume.mount()
    write_files(volume.root, sample_files(rng))
    assert volume.offline() == {"store_c"}
    volume.unmount()
    assert_same(describe(folder), before)


def test_what_is_written_with_two_down_still_outlives_two_more(new_volume, rng):
    volume = new_volume("rs:4+2", 6).init()
    names = rng.sample(sorted(volume.backends), 6)
    volume.delete_backends(names[:2])
    volume.mount()
    files = {"file": rng.randbytes(5 * MIB)}
    write_files(volume.root, files)
    volume.sync()
    layouts = info(volume.root / "file")["layouts"]
    assert {(each["k"], each["n"]) for each in layouts} == {(2, 4)}
    assert {name for each in layouts for name in each["backends"]} == set(names[2:])
    volume.unmount()

    volume.delete_cache()
    volume.delete_backends(names[2:4])
    volume.mount()
    assert wrong_files(volume.root, files) == []


def test_with_too_few_backends_nothing_claims_to_be_safe_and_the_data_waits(new_volume, rng):
    volume = new_volume(io_timeout="1s").init().mount()
    files = {"file": rng.randbytes(2 * MIB)}
    with volume.unplugged(["store_a", "store_b", "store_c"]):
        write_files(volume.root, files)
        assert errno_of(fsync_path, volume.root / "file") == errno.EIO
        assert strewfs("sync", volume.root, status=1).stderr
        assert "store_a" in strewfs("umount", volume.root, status=1).stderr
        assert volume.is_mounted()
        assert volume.status()["unsaved_bytes"] >= 2 * MIB
        assert wrong_files(volume.root, files) == []
        run("umount", volume.root)
        volume.daemon.wait()

    volume.mount()
    volume.sync()
    assert volume.status()["unsaved_bytes"] == 0
    volume.unmount()
    assert volume.stored_bytes() > 2 * MIB * 5 / 3
    volume.delete_cache()
    volume.delete_backends(["store_d", "store_e"])
    volume.mount()
    assert wrong_files(volume.root, files) == []


def test_waiting_data_is_stored_once_the_backends_are_back(new_volume, rng):
    volume = new_volume(io_timeout="1s").init().mount()
    files = {"file": rng.randbytes(2 * MIB)}
    with volume.unplugged(volume.backends):
        write_files(volume.root, files)
        assert errno_of(fsync_path, volume.root / "file") == errno.EIO
    wait_until(lambda: volume.status()["unsaved_bytes"] == 0, "the data is stored unasked")
    volume.remount()
    assert wrong_files(volume.root, files) == []


def test_local_fsync_works_without_backends_and_outlives_a_kill(new_volume, rng):
    volume = new_volume(fsync="local", io_timeout="1s").init().mount()
    files = {"file": rng.randbytes(2 * MIB)}
    with volume.unplugged(volume.backends):
        write_files(volume.root, files)
        fsync_path(volume.root / "file")
        volume.daemon.kill()
        assert "READ-ONLY" in volume.mount().said_at_mount
        assert wrong_files(volume.root, files) == []
        assert errno_of((volume.root / "file").unlink) == errno.EROFS
        volume.daemon.kill()
    volume.mount().unmount()
    volume.delete_state()
    assert wrong_files(volume.mount().root, files) == []
