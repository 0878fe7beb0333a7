"""What the tests of the keeper share."""

import contextlib
import json
import os
import random
import shutil
import threading

from harness import KIB, MIB, strewfs, wait_until


class Workload:
    """Overwrites, syncs and reads back a few files, on a thread, for the length of a `with`."""

    def __init__(self, root, rng):
        self.rng = random.Random(rng.random())
        self.files = {root / f"busy{number}": bytearray(self.rng.randbytes(200 * KIB))
                      for number in range(3)}
        for path, contents in self.files.items():
            path.write_bytes(contents)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._error = None
        self.steps = 0

    def _step(self):
        path, contents = self.rng.choice(list(self.files.items()))
        offset, data = self.rng.randrange(150 * KIB), self.rng.randbytes(20 * KIB)
        with open(path, "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), data, offset)
            contents[offset:offset + len(data)] = data
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == contents

    def _run(self):
        try:
            while not self._stop.wait(0.1):
                self._step()
                self.steps += 1
        except BaseException as error:
            self._error = error

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: self.steps > 0 or self._error, "the workload has run")
        self._stop.set()
        self._thread.join()
        if self._error:
            raise self._error


def fill(volume, rng, count=4, size=MIB, folder="."):
    """Files in a pack each."""
    (volume.root / folder).mkdir(exist_ok=True)
    files = {volume.root / folder / f"file{number}": rng.randbytes(size) for number in range(count)}
    for path, contents in files.items():
        volume.save(path, contents)
    return files


def assert_reads(files):
    for path, contents in files.items():
        assert path.read_bytes() == contents, path


def command(*words, status=0):
    return json.loads(strewfs(*words, "--json", status=status).stdout)


def stored(volume, name):
    return next(each["stored_bytes"] for each in volume.status()["backends"]
                if each["name"] == name)


def all_fragments(volume):
    return {path for name, folder in volume.backends.items() if folder.exists()
            for path in volume.fragments(name)}


def fragment_bytes(volume):
    total = 0
    for path in all_fragments(volume):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def add_backend(volume, name):
    volume.backends[name] = volume.folder / f"place-{len(name)}-{name[-1]}"
    volume.write_config()
    strewfs("reload", volume.root)


def destroy(volume, name):
    """At one moment, as a disk fails."""
    shutil.rmtree(volume.backends[name].rename(volume.folder / "doomed"))


def assert_survives_two_more(volume, files, rng):
    """From a copy of the backends, on a machine that has nothing else."""
    volume.sync()
    volume.daemon.suspend()
    copy = volume.folder / "copy"
    present = [name for name, folder in volume.backends.items() if folder.exists()]
    for name in rng.sample(present, len(present) - 2):
        shutil.copytree(volume.backends[name], copy / volume.backends[name].name)
    volume.daemon.resume()
    shutil.copy(volume.key, copy)
    (copy / "strewfs.toml").write_text(volume.config.read_text().replace(
        str(volume.folder), str(copy)))
    result = strewfs("get", copy / "strewfs.toml", "/", copy / "out")
    assert "stale" not in result.stderr
    assert_reads({copy / "out" / path.relative_to(volume.root): data
                  for path, data in files.items()})
    shutil.rmtree(copy)
