"""How long a machine with only the config and the key takes to mount, and in how much memory."""

import statistics
import subprocess
import time
from pathlib import Path

from subject import MIB, Settings, Subject, drop_kernel_caches, verify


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


def measure(settings: Settings, folder: Path) -> None:
    build = settings.build
    print(f"Recovery from five directory backends, cold, {settings.describe_runs()}:")
    for count in (100_000, 1_000_000):
        place = folder / str(count)
        volume = Subject(build, place, "xcode:5", [f'url = "disk{number}"' for number in range(5)])
        subprocess.run([build / "tests/bench/populate", volume.config, str(count)], check=True)
        seconds, memory = zip(*(recover(volume, count) for _ in range(settings.runs)))
        print(f"  {count:>9,} files  {statistics.median(seconds):6.2f} s"
              f"  {statistics.median(memory) / MIB:5.0f} MiB", flush=True)
