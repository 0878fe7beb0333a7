"""Streams side by side, and a reader beside a writer."""

import multiprocessing
import os
import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from report import Table
from subject import (MIB, Settings, Subject, drop_kernel_caches, folders, read_stream, verify,
                     write_stream)

TOTAL = 1024 * MIB
PAGE = 4096
clock = time.perf_counter


def side_by_side(stream: Callable[[Path, int], object], root: Path, count: int) -> float:
    start = clock()
    with ThreadPoolExecutor(count) as threads:
        list(threads.map(lambda n: stream(root / f"{count}-{n}", TOTAL // count), range(count)))
    return TOTAL / MIB / (clock() - start)


def streams(volume: Subject) -> Iterator[tuple[str, float]]:
    for verb, stream in (("Writing", write_stream), ("Reading", read_stream)):
        for count in (1, 4):
            with volume.mounted():
                drop_kernel_caches()
                yield (f"{verb} 1 GiB as {'one stream' if count == 1 else 'four streams'}, MiB/s",
                       side_by_side(stream, volume.root, count))


def keep_syncing(path: Path, size: int) -> None:
    while True:
        write_stream(path, size)


def read_pages(path: Path) -> list[float]:
    seconds = []
    with open(path, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        for offset in random.Random(1).sample(range(0, TOTAL, 16 * PAGE), 2000):
            time.sleep(0.001)  # So that a quick reader meets the writer for as long.
            start = clock()
            verify(len(os.pread(file.fileno(), PAGE, offset)) == PAGE, offset)
            seconds.append(clock() - start)
    return seconds


def reader(volume: Subject, path: Path) -> Iterator[tuple[str, float]]:
    for name, size in (("alone", 0), ("beside small fsyncs", MIB), ("beside a stream", 256 * MIB)):
        with volume.mounted():
            drop_kernel_caches()
            writer = multiprocessing.Process(target=keep_syncing, args=(volume.root / "busy", size))
            if size:
                writer.start()
            try:
                seconds = read_pages(path)
            finally:
                if size:
                    writer.kill()
                    writer.join()
        yield f"A cold 4 KiB read {name}, median, ms", 1000 * statistics.median(seconds)
        yield (f"A cold 4 KiB read {name}, p99, ms",
               1000 * statistics.quantiles(seconds, n=100)[98])


def measure(settings: Settings, folder: Path) -> str:
    table = Table()
    for _ in range(settings.runs):
        volume = Subject(settings.build, folder / "volume", "rs:4+2", folders(6))
        table.add("strewfs 4+2", [*streams(volume), *reader(volume, volume.root / "1-0")])
        write_stream(folder / "plain", TOTAL)
        table.add("a plain file on the same disk", reader(volume, folder / "plain"))
        volume.forget(folder / "volume")
    return str(table)
