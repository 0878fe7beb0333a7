"""Whether speed and memory hold with many files, large files and many extents."""

import os
import random
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from report import Table
from subject import (MIB, Settings, Subject, drop_kernel_caches, folders, read_stream, verify,
                     write_stream)

SAMPLE = 10_000
IDLE_SECONDS = 15
Figures = Iterator[tuple[str, float]]
clock = time.perf_counter


def populate(volume: Subject, *arguments: object) -> None:
    subprocess.run([str(volume.program.parent / "tests/bench/populate"), str(volume.config),
                    *map(str, arguments)], check=True)


def cpu_seconds(volume: Subject) -> float:
    tasks = Path(f"/proc/{volume.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def many_files(volume: Subject, count: int, in_folder: int) -> Figures:
    populate(volume, "files", count, in_folder)
    rng = random.Random(1)
    drop_kernel_caches()
    volume.run("--version")  # Loads the program.
    start = clock()
    with volume.mounted():
        yield "Mounting, cold, s", clock() - start
        paths = [f"{volume.root}/folder-{number // in_folder}/file-{number}"
                 for number in rng.sample(range(count), SAMPLE)]
        start = clock()
        for path in paths:
            verify(os.stat(path).st_size == 100, path)
        yield "Random lookups a second, cold", SAMPLE / (clock() - start)
        start = clock()
        for path in paths:
            os.close(os.open(path + "-new", os.O_CREAT | os.O_WRONLY))
        volume.run("sync", volume.root)
        yield "Random creates a second, synced", SAMPLE / (clock() - start)
        sizes = subprocess.check_output(["find", volume.root, "-type", "f", "-printf", "%s\n"])
        verify(sizes.count(b"100\n") == count, "the number of files")
        yield "Peak memory, with every inode in the kernel, MiB", volume.peak_memory() / MIB
        if count == 1_000_000:
            time.sleep(5)
            before = cpu_seconds(volume)
            time.sleep(IDLE_SECONDS)
            yield "Idle, % of a core", 100 * (cpu_seconds(volume) - before) / IDLE_SECONDS


def large_file(volume: Subject, size: int) -> Figures:
    for verb, stream in (("Writing", write_stream), ("Reading, cold", read_stream)):
        with volume.mounted():
            drop_kernel_caches()
            yield f"{verb}, MiB/s", stream(volume.root / "large", size)
            yield f"{verb}, peak memory, MiB", volume.peak_memory() / MIB


def scattered_file(volume: Subject) -> Figures:
    populate(volume, "overwrites", 1_000_000)
    with volume.mounted():
        drop_kernel_caches()
        start = clock()
        with open(volume.root / "scattered", "rb", buffering=0) as file:
            verify(len(os.pread(file.fileno(), 4096, 100 * MIB)) == 4096, "a scattered page")
        yield "Opening and reading a page, cold, ms", 1000 * (clock() - start)


def measure(settings: Settings, folder: Path) -> str:
    files, sizes = Table(), Table()

    def fresh() -> Subject:
        Subject.forget(folder / "volume")
        return Subject(settings.build, folder / "volume", "rs:4+2", folders(6))

    for _ in range(settings.runs):
        files.add("100,000 files", many_files(fresh(), 100_000, 1000))
        files.add("1,000,000 files", many_files(fresh(), 1_000_000, 1000))
        files.add("500,000 in one folder", many_files(fresh(), 500_000, 500_000))
        sizes.add("1 GiB", large_file(fresh(), 1024 * MIB))
        sizes.add("10 GiB", large_file(fresh(), 10 * 1024 * MIB))
        sizes.add("A million scattered overwrites", scattered_file(fresh()))
    return f"{files}\n\n{sizes}"
