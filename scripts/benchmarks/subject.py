"""The volume that a benchmark measures."""

import contextlib
import json
import os
import random
import shutil
import subprocess
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20
NOISE = random.Random(1).randbytes(MIB)


@dataclass
class Settings:
    build: Path
    runs: int
    only: set[str]

    @property
    def is_full(self) -> bool:
        return self.runs > 1 and not self.only

    def chosen(self, parts: Collection[str]) -> list[str]:
        """Those that --only names, or all if it names none of them."""
        return [part for part in parts if part in self.only] or list(parts)

    def describe_runs(self) -> str:
        return "One run" if self.runs == 1 else f"Medians of {self.runs} runs"


def verify(holds: bool, what: object) -> None:
    if not holds:
        raise SystemExit(f"bench: wrong result: {what}")


def drop_kernel_caches() -> None:
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


def drop_behind(descriptor: int, number: int) -> None:
    """Keeps a stream to the same few pages, whose first use is slow on a virtual machine."""
    if number % 256 == 255:
        os.posix_fadvise(descriptor, (number - 255) * MIB, 256 * MIB, os.POSIX_FADV_DONTNEED)


def write_stream(path: Path, size: int) -> float:
    """Writes and syncs numbered blocks that do not compress, and returns MiB/s."""
    block, start = bytearray(NOISE), time.perf_counter()
    with open(path, "wb", buffering=0) as file:
        for number in range(size // MIB):
            block[:8] = number.to_bytes(8)
            verify(file.write(block) == MIB, "a short write")
            drop_behind(file.fileno(), number)
        os.fsync(file)
    return size / MIB / (time.perf_counter() - start)


def read_stream(path: Path, size: int) -> float:
    """Reads and compares them, and returns MiB/s."""
    block, wanted, start = bytearray(MIB), bytearray(NOISE), time.perf_counter()
    with open(path, "rb", buffering=0) as file:
        for number in range(size // MIB):
            wanted[:8] = number.to_bytes(8)
            verify(file.readinto(block) == MIB and block == wanted, (path, number))
            drop_behind(file.fileno(), number)
    return size / MIB / (time.perf_counter() - start)


def folders(count: int) -> list[str]:
    return [f'url = "disk{number}"' for number in range(count)]


class Subject:
    """A new volume in `folder`, or another machine of the one that it `joins`.

    Each backend is the lines of its table in the config, and `cluster` is that whole table.
    """

    def __init__(self, build: Path, folder: Path, code: str, backends: list[str],
                 cluster: str = "", joins: "Subject | None" = None) -> None:
        self.program = build / "strewfs"
        self.config = folder / "strewfs.toml"
        self.state = folder / "state"
        self.root = folder / "mnt"
        self.root.mkdir(parents=True)
        tables = [f"[backends.b{number}]\n{lines}\n" for number, lines in enumerate(backends)]
        self.config.write_text(f'[volume]\ncode = "{code}"\n' + "".join(tables) + cluster)
        if joins:
            shutil.copy(joins.config.with_name("volume.key"), folder)
        else:
            self.run("init", self.config)

    def run(self, *arguments: object, allowed: tuple[int, ...] = (0,)) -> str:
        command = [str(word) for word in (self.program, *arguments)]
        result = subprocess.run(command, capture_output=True, text=True)
        verify(result.returncode in allowed, f"{command}: {result.stderr}")
        return result.stdout

    def status(self) -> Any:
        return json.loads(self.run("status", self.root, "--json", allowed=(0, 3)))

    @property
    def pid(self) -> int:
        return int(self.status()["pid"])

    def peak_memory(self) -> int:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:")) * 1024

    @staticmethod
    def forget(folder: Path) -> None:
        if folder.exists():
            shutil.rmtree(folder)

    @contextlib.contextmanager
    def mounted(self) -> Iterator[None]:
        self.run("mount", self.config, self.root)
        try:
            yield
            self.run("umount", self.root)
        except BaseException:
            subprocess.run(["umount", "--lazy", self.root])
            raise
