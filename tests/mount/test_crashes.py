"""A killed daemon loses nothing that was synced, and leaves the volume as it was at some moment."""

import mmap
import os
import random
import threading

from harness import KIB, MIB, fsync_path, opened, wait_until
from trees import sample_files, write_files, wrong_files

KILLS = 12


class Workload:
    """Changes a few files, one call at a time, and remembers each state since the last sync."""

    def __init__(self, root, rng):
        self.root = root
        self.rng = rng
        self.states = [{}]
        self.syncs = 0

    def step(self):
        files = self.states[-1]
        name, other = self.rng.sample("abcdef", 2)
        if name not in files:
            self.states.append(files | {name: b""})
            (self.root / name).touch(exist_ok=False)
        else:
            change = self.rng.choices([self.write, self.truncate, self.rename, self.unlink,
                                       self.sync], [30, 3, 3, 1, 2])[0]
            change(files, name, other)

    # Each notes the new state first, since a call that the kill cuts short may have taken effect.
    def write(self, files, name, _):
        # The kernel passes a write within one page to the daemon in one piece.
        page = self.rng.randrange(min(len(files[name]) // (4 * KIB) + 3, 32))
        start = self.rng.randrange(4 * KIB)
        offset, contents = page * 4 * KIB + start, self.rng.randbytes(4 * KIB - start)
        old = files[name].ljust(offset, b"\0")
        self.states.append(files | {name: old[:offset] + contents + old[offset + len(contents):]})
        with opened(self.root / name, os.O_WRONLY) as file:
            os.pwrite(file, contents, offset)

    def truncate(self, files, name, _):
        size = self.rng.randrange(64 * KIB)
        self.states.append(files | {name: files[name][:size].ljust(size, b"\0")})
        os.truncate(self.root / name, size)

    def rename(self, files, name, other):
        self.states.append({key: files[key] for key in files if key != name} | {other: files[name]})
        os.rename(self.root / name, self.root / other)

    def unlink(self, files, name, _):
        self.states.append({key: files[key] for key in files if key != name})
        os.unlink(self.root / name)

    def sync(self, files, name, _):
        fsync_path(self.rng.choice([self.root, self.root / name]))
        self.states = [files]
        self.syncs += 1


def repeat_until_killed(volume, step, seconds):
    killer = threading.Timer(seconds, volume.daemon.kill)
    killer.start()
    try:
        while not volume.daemon.has_ended():
            step()
    except OSError as error:
        assert volume.daemon.kill_explains(error)
    finally:
        killer.join()


def test_kills_at_random_moments_leave_a_state_no_older_than_the_last_fsync(volume, rng):
    # Its own generator, since how far it gets before a kill differs from run to run.
    workload = Workload(volume.root, random.Random(rng.random()))
    for _ in range(KILLS):
        syncs = workload.syncs
        while workload.syncs == syncs:
            workload.step()
        repeat_until_killed(volume, workload.step, rng.uniform(0, 0.3))
        volume.delete_cache()
        volume.mount()
        found = {path.name: path.read_bytes() for path in volume.root.iterdir()}
        existed = found in workload.states
        assert existed, f"sizes now: { {name: len(found[name]) for name in found} }"
        workload.states = [found]


class Stream:
    """Appends to one file, fast enough that a kill finds packs on their way to the backends."""

    def __init__(self, path, rng):
        self.path = path
        self.pattern = rng.randbytes(MIB)
        self.sync_every = rng.randint(10, 60)
        self.written = self.synced = 0

    def block(self, number):
        return (b"%d" % number + self.pattern)[:MIB]

    def step(self):
        with open(self.path, "ab") as file:
            file.write(self.block(self.written))
        self.written += 1
        if self.written % self.sync_every == 0:
            fsync_path(self.path)
            self.synced = self.written

    def assert_is_a_prefix_with_all_that_was_synced(self):
        assert self.path.stat().st_size >= self.synced * MIB
        with open(self.path, "rb") as file:
            for number, found in enumerate(iter(lambda: file.read(MIB), b"")):
                right = self.block(number).startswith(found)
                assert right, f"MiB {number} of {self.path.name}; {self.synced} were synced"


def test_kills_during_large_writes_leave_a_prefix_with_all_that_was_synced(volume, rng):
    streams = [Stream(volume.root / f"stream{number}", rng) for number in range(4)]
    for stream in streams:
        while not stream.synced:
            stream.step()
        repeat_until_killed(volume, stream.step, rng.uniform(0, 0.4))
        volume.mount()
    volume.remount()
    for stream in streams:
        stream.assert_is_a_prefix_with_all_that_was_synced()


def test_fsync_of_one_file_puts_all_before_it_on_the_backends(volume, rng):
    files = sample_files(rng)
    write_files(volume.root, files)
    fsync_path(volume.root / "random-0")
    volume.daemon.kill()
    assert volume.stored_bytes() > 6 * MIB * 5 / 3
    volume.delete_cache()
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))
    volume.mount()
    assert wrong_files(volume.root, files) == []


def test_stores_through_mmap_outlive_a_kill_after_msync(volume, rng):
    contents = rng.randbytes(MIB)
    with opened(volume.root / "file") as file:
        os.ftruncate(file, MIB)
        with mmap.mmap(file, MIB) as memory:
            memory[:] = contents
            memory.flush()
    volume.daemon.kill()
    volume.mount()
    assert wrong_files(volume.root, {"file": contents}) == []


def test_changes_reach_the_backends_without_any_sync(volume, rng):
    (volume.root / "file").write_bytes(rng.randbytes(MIB))
    wait_until(lambda: all(map(volume.fragments, volume.backends)), "every backend has a fragment")


def test_a_file_that_was_open_and_unlinked_at_a_kill_is_let_go(volume, rng):
    file = os.open(volume.root / "file", os.O_RDWR | os.O_CREAT)
    try:
        os.write(file, rng.randbytes(MIB))
        os.unlink(volume.root / "file")
        os.fsync(file)
        volume.daemon.kill()
    finally:
        # Closing fails too, once the daemon is gone.
        os.closerange(file, file + 1)
    volume.mount()
    assert os.listdir(volume.root) == []
    volume.sync()
    assert volume.status()["live_bytes"] == 0
