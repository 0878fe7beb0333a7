"""POSIX: the contents of files, and locks on them."""

import errno
import fcntl
import mmap
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import GIB, KIB, MIB, errno_of, in_child, opened
from syscalls import FALLOC_FL_KEEP_SIZE, fallocate, punch_hole
from trees import wrong_files


def assert_holds_now_and_after_remount(volume, files):
    for name in files:
        with opened(volume.root / name, os.O_RDONLY) as file:
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
    assert wrong_files(volume.root, files) == []
    volume.remount()
    assert wrong_files(volume.root, files) == []


def test_overwrites_land_on_stored_and_unstored_data(volume, rng):
    expected = bytearray(rng.randbytes(8 * MIB))
    with opened(volume.root / "file") as file:
        os.write(file, expected)
        for number in range(1000):
            patch = rng.randbytes(rng.randint(1, 20 * KIB))
            offset = rng.randrange(len(expected))
            os.pwrite(file, patch, offset)
            expected[offset:offset + len(patch)] = patch
            if number % 300 == 0:
                os.fsync(file)
    assert_holds_now_and_after_remount(volume, {"file": expected})


def test_appends_from_many_threads_all_arrive_whole(volume):
    def append_lines(writer):
        with opened(volume.root / "log", os.O_WRONLY | os.O_APPEND | os.O_CREAT) as file:
            for number in range(300):
                os.write(file, b"%d %d\n" % (writer, number))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(append_lines, range(8)))
    volume.remount()
    lines = [line.split() for line in (volume.root / "log").read_text().splitlines()]
    for writer in range(8):
        assert [int(number) for who, number in lines if int(who) == writer] == list(range(300))


def test_many_threads_write_sync_and_read_at_once(volume, rng):
    files = {f"file{number}": rng.randbytes(rng.randint(1, 3 * MIB)) for number in range(48)}

    def store_and_load(name):
        with opened(volume.root / f"{name}.new") as file:
            os.write(file, files[name])
            os.fsync(file)
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        os.rename(volume.root / f"{name}.new", volume.root / name)
        return (volume.root / name).read_bytes() == files[name]

    with ThreadPoolExecutor(24) as pool:
        assert all(pool.map(store_and_load, files))
    assert_holds_now_and_after_remount(volume, files)


def test_truncated_bytes_do_not_come_back_when_the_file_grows(volume, rng):
    contents = rng.randbytes(MIB)
    (volume.root / "file").write_bytes(contents)
    volume.sync()
    os.truncate(volume.root / "file", 1000)
    os.truncate(volume.root / "file", MIB)
    assert_holds_now_and_after_remount(volume, {"file": contents[:1000].ljust(MIB, b"\0")})


def test_opening_with_o_trunc_empties_the_file(volume):
    (volume.root / "file").write_text("old contents")
    with opened(volume.root / "file", os.O_WRONLY | os.O_TRUNC) as file:
        assert os.fstat(file).st_size == 0
    assert_holds_now_and_after_remount(volume, {"file": b""})


def data_ranges(file):
    ranges, offset = [], 0
    while errno_of(os.lseek, file, offset, os.SEEK_DATA) != errno.ENXIO:
        start = os.lseek(file, offset, os.SEEK_DATA)
        offset = os.lseek(file, start, os.SEEK_HOLE)
        ranges.append((start, offset))
    return ranges


def test_a_sparse_file_of_a_tebibyte_costs_only_its_data(volume, rng):
    block, starts = rng.randbytes(MIB), [MIB, 5 * GIB, 1000 * GIB]

    def check():
        with opened(volume.root / "sparse") as file:
            assert data_ranges(file) == [(start, start + MIB) for start in starts]
            assert os.fstat(file).st_size == 1024 * GIB
            assert os.fstat(file).st_blocks * 512 == 3 * MIB
            assert os.pread(file, 20, 5 * GIB - 10) == bytes(10) + block[:10]
            assert errno_of(os.lseek, file, 1024 * GIB, os.SEEK_HOLE) == errno.ENXIO

    with opened(volume.root / "sparse") as file:
        for start in starts:
            os.pwrite(file, block, start)
        os.ftruncate(file, 1024 * GIB)
    check()
    volume.remount()
    check()
    assert volume.stored_bytes() < 6 * MIB


def test_a_punched_hole_reads_as_zeros_and_frees_its_blocks(volume, rng):
    contents = rng.randbytes(4 * MIB)
    with opened(volume.root / "file") as file:
        os.write(file, contents)
        os.fsync(file)
        punch_hole(file, MIB, MIB)
        punch_hole(file, 3 * MIB, GIB)
        assert data_ranges(file) == [(0, MIB), (2 * MIB, 3 * MIB)]
        assert os.fstat(file).st_blocks * 512 == 2 * MIB
    expected = contents[:MIB] + bytes(MIB) + contents[2 * MIB:3 * MIB] + bytes(MIB)
    assert_holds_now_and_after_remount(volume, {"file": expected})


def test_fallocate_grows_a_file_unless_told_to_keep_its_size(volume):
    with opened(volume.root / "file") as file:
        os.write(file, b"kept")
        fallocate(file, 0, 0, MIB)
        fallocate(file, 0, 0, 2)
        fallocate(file, FALLOC_FL_KEEP_SIZE, 0, 2 * MIB)
    assert_holds_now_and_after_remount(volume, {"file": b"kept".ljust(MIB, b"\0")})


def test_fallocate_of_more_than_there_is_gives_enospc(root):
    with opened(root / "file") as file:
        assert errno_of(fallocate, file, 0, 0, 1024 * 1024 * GIB) == errno.ENOSPC


def test_a_shared_mapping_agrees_with_read_and_write_and_outlives_its_descriptor(volume, rng):
    expected = bytearray(rng.randbytes(MIB + 100))
    with opened(volume.root / "file") as file:
        os.write(file, expected)
        memory = mmap.mmap(file, 0)
        os.pwrite(file, b"written", 5000)
        assert memory[5000:5007] == b"written"
        memory[9000:9006] = b"mapped"
        assert os.pread(file, 6, 9000) == b"mapped"
    memory[-4:] = b"late"
    memory.close()
    expected[5000:5007], expected[9000:9006], expected[-4:] = b"written", b"mapped", b"late"
    assert_holds_now_and_after_remount(volume, {"file": expected})


def test_copy_file_range_takes_any_offsets_also_within_one_file(volume, rng):
    contents = rng.randbytes(MIB) + b"compressible " * 100_000
    with opened(volume.root / "source") as source, opened(volume.root / "target") as target:
        os.write(source, contents)
        os.write(target, b"t" * 10)
        assert os.copy_file_range(source, target, MIB, 500_001, 5) == MIB
        assert os.copy_file_range(source, source, 1001, 3, len(contents)) == 1001
        assert os.copy_file_range(source, target, 10, GIB, 0) == 0
    assert_holds_now_and_after_remount(volume, {
        "source": contents + contents[3:1004],
        "target": b"t" * 5 + contents[500_001:500_001 + MIB],
    })


@pytest.mark.parametrize("lose_name", ["unlink", "replace"])
def test_an_open_file_works_on_after_losing_its_name(root, rng, lose_name):
    contents = rng.randbytes(MIB)
    with opened(root / "file") as file:
        os.write(file, contents)
        if lose_name == "replace":
            (root / "other").write_text("other")
            os.rename(root / "other", root / "file")
        os.unlink(root / "file")
        assert os.listdir(root) == []
        os.write(file, b"more")
        os.fchmod(file, 0o600)
        os.fsync(file)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.fstat(file).st_nlink == 0
        intact = os.pread(file, 2 * MIB, 0) == contents + b"more"
        assert intact


def test_flock_excludes_until_the_holder_closes(root):
    with opened(root / "file") as waiter:
        with opened(root / "file") as holder:
            fcntl.flock(holder, fcntl.LOCK_SH)
            assert errno_of(fcntl.flock, waiter, fcntl.LOCK_EX | fcntl.LOCK_NB) == errno.EAGAIN
            assert errno_of(fcntl.flock, waiter, fcntl.LOCK_SH | fcntl.LOCK_NB) == 0
        assert errno_of(fcntl.flock, waiter, fcntl.LOCK_EX | fcntl.LOCK_NB) == 0


def test_posix_locks_exclude_other_processes_by_range(root):
    def try_lock(start):
        with opened(root / "file") as file:
            return errno_of(fcntl.lockf, file, fcntl.LOCK_EX | fcntl.LOCK_NB, 10, start)

    with opened(root / "file") as holder:
        fcntl.lockf(holder, fcntl.LOCK_EX, 100, 0)
        assert in_child(try_lock, 95) == errno.EAGAIN
        assert in_child(try_lock, 100) == 0
    assert in_child(try_lock, 95) == 0
