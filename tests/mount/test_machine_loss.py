"""Rounds of concurrent changes, each ended by the loss of the machine and of `survive` backends."""

import itertools
import math
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from harness import GIB, KIB, fsync_path, opened, wait_until
from trees import read_files

WRITERS = "xyz"
FOLDERS = ["left", "right"]
PAGE = 4 * KIB

# With seven codes, 210 rounds.
VOLUMES_A_CODE = 2
ROUNDS_A_VOLUME = 15


@dataclass
class State:
    """One writer's files, and the ticks between which the volume may have held just those."""
    files: dict
    since: float
    until: float = math.inf


class Writer:
    """Changes files of its own, in folders that all writers share, one call at a time."""

    def __init__(self, name, root, files, clock, rng):
        self.paths = [f"{folder}/{name}{number}" for folder in FOLDERS for number in range(3)]
        self.root = root
        self.clock = clock
        self.rng = rng
        self.states = [State(self.own(files), since=0)]
        self.synced_at = 0

    def own(self, files):
        return {path: files[path] for path in self.paths if path in files}

    def run_until_killed(self, daemon):
        try:
            while True:
                self.step()
        except OSError as error:
            if not daemon.kill_explains(error):
                raise

    def step(self):
        files = self.states[-1].files
        path, other = self.rng.sample(self.paths, 2)
        if path not in files:
            self.change(files | {path: b""}, os.mknod, self.root / path)
        else:
            action, = self.rng.choices(
                [self.write, self.rename, self.truncate, self.unlink, self.fsync], [16, 4, 1, 1, 3])
            action(files, path, other)

    def change(self, files, call, *arguments):
        # Noted first, since a call that the kill cuts short may have taken effect.
        self.states.append(State(files, since=next(self.clock)))
        call(*arguments)
        self.states[-2].until = next(self.clock)

    def write(self, files, path, _):
        # The kernel passes a write within one page to the daemon in one piece.
        offset = self.rng.randrange(len(files[path]) + 2 * PAGE) % (16 * PAGE)
        contents = self.rng.randbytes(PAGE - offset % PAGE)
        old = files[path].ljust(offset, b"\0")
        new = old[:offset] + contents + old[offset + len(contents):]
        with opened(self.root / path, os.O_WRONLY) as file:
            self.change(files | {path: new}, os.pwrite, file, contents, offset)

    def rename(self, files, path, other):
        self.change(without(files, path) | {other: files[path]},
                    os.rename, self.root / path, self.root / other)

    def truncate(self, files, path, _):
        size = self.rng.randrange(8 * PAGE)
        self.change(files | {path: files[path][:size].ljust(size, b"\0")},
                    os.truncate, self.root / path, size)

    def unlink(self, files, path, _):
        self.change(without(files, path), os.unlink, self.root / path)

    def fsync(self, _, path, __):
        began = next(self.clock)
        fsync_path(self.rng.choice([self.root, self.root / path]))
        self.synced_at = began


def without(files, path):
    return {key: contents for key, contents in files.items() if key != path}


def work_until_killed(volume, files, rng):
    clock = itertools.count(1)
    # Each has its own generator, since how far it gets before the kill differs from run to run.
    writers = [Writer(name, volume.root, files, clock, random.Random(rng.random()))
               for name in WRITERS]
    awaits_fsync, seconds = rng.random() < 0.9, rng.uniform(0, 0.05)
    with ThreadPoolExecutor(len(writers)) as pool:
        try:
            runs = [pool.submit(writer.run_until_killed, volume.daemon) for writer in writers]
            if awaits_fsync:
                wait_until(lambda: any(writer.synced_at for writer in writers)
                           or any(run.done() for run in runs), "an fsync returns")
            time.sleep(seconds)
            assert not volume.daemon.has_ended(), "the daemon died before it was killed"
        finally:
            volume.daemon.kill()
    for run in runs:
        run.result()
    return writers


def assert_is_one_moment_since_the_last_fsync(found, writers, context):
    strangers = found.keys() - {path for writer in writers for path in writer.paths}
    assert not strangers, context
    spans = [[(state.since, state.until) for state in writer.states
              if state.files == writer.own(found)] for writer in writers]
    assert all(spans), f"{context}: a writer's files never were like this: {spans}"

    def all_held_at(tick):
        return all(any(since <= tick < until for since, until in own) for own in spans)

    synced_at = max(writer.synced_at for writer in writers)
    ticks = [tick for tick in [synced_at, *(since for own in spans for since, _ in own)]
             if all_held_at(tick)]
    assert ticks, f"{context}: the writers' files are of different moments: {spans}"
    assert max(ticks) >= synced_at, f"{context}: the fsync at {synced_at} is lost: {spans}"


def recover(volume, writers, context):
    volume.mount("--take-over")
    found = read_files(volume.root)
    assert_is_one_moment_since_the_last_fsync(found, writers, context)
    return found


@pytest.mark.parametrize("repeat", range(VOLUMES_A_CODE))
@pytest.mark.parametrize("code, width, survive", [
    ("xcode:5", 5, 2), ("xcode:7", 7, 2), ("rs:4+2", 6, 2), ("rs:2+1", 3, 1), ("rs:4+3", 7, 3),
    ("copies:3", 5, 2), ("copies:2", 2, 1)])
def test_recovery_finds_one_moment_no_older_than_the_last_fsync(
        small_disk, new_volume, rng, code, width, survive, repeat):
    volume = new_volume(code, width, folder=small_disk(4 * GIB) / "volume")
    volume.survive = survive
    volume.write_config()
    volume.init().mount()
    for folder in FOLDERS:
        (volume.root / folder).mkdir()
    volume.sync()
    writers = work_until_killed(volume, {}, rng)

    survivors_can_write = width > 2 * survive
    for number in range(1, ROUNDS_A_VOLUME):
        volume.delete_state()
        lost = rng.sample(sorted(volume.backends), survive)
        context = f"round {number}, without {lost}"
        # The lost ones either miss the whole next round, or return to catch up during it.
        stay_away = survivors_can_write and rng.random() < 0.5
        with volume.unplugged(lost):
            found = recover(volume, writers, context)
            if stay_away:
                writers = work_until_killed(volume, found, rng)
                continue
        if survivors_can_write:
            wait_until(lambda: not volume.offline(), "the backends are back")
        else:
            volume.unmount()
            found = recover(volume, writers, f"{context}, and then with them")
        writers = work_until_killed(volume, found, rng)

    volume.delete_state()
    volume.delete_backends(rng.sample(sorted(volume.backends), survive))
    recover(volume, writers, "the last round")
