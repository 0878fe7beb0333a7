"""How long a machine with only the config and the key takes to mount, and in how much memory."""

import time
from pathlib import Path

from report import Table
from scale import populate
from subject import MIB, Settings, Subject, drop_kernel_caches, folders, verify


def recover(volume: Subject, count: int) -> tuple[float, int]:
    volume.forget(volume.state)
    drop_kernel_caches()
    start = time.perf_counter()
    with volume.mounted():
        seconds = time.perf_counter() - start
        verify(volume.status()["files"] == count + count // 1000, "the number of files")
        for number in range(0, count, 997):
            path = volume.root / f"folder-{number // 1000}" / f"file-{number}"
            verify(path.read_text() == f"{number:0100}", path)
        return seconds, volume.peak_memory()


def measure(settings: Settings, folder: Path) -> str:
    table = Table()
    for count in (100_000, 1_000_000):
        volume = Subject(settings.build, folder / str(count), "xcode:5", folders(5))
        populate(volume, "files", count, 1000)
        for _ in range(settings.runs):
            seconds, memory = recover(volume, count)
            table.add(f"{count:,} files",
                      [("Until mounted, s", seconds), ("Peak memory, MiB", memory / MIB)])
    return str(table)
