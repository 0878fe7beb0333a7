"""How long a blank disk takes to fill again, beside GlusterFS, and what readers feel meanwhile."""

import os
import random
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from report import Table
from subject import (MIB, Settings, Subject, drop_kernel_caches, folders, read_stream, verify,
                     write_stream)

PEER = Path(__file__).resolve().parent / "peer"
LARGE = 1024 * MIB
SMALL_FILES = 500
PATIENCE_SECONDS = 900

Fill = Callable[[Path], None]
clock = time.perf_counter


def fill_large(root: Path) -> None:
    write_stream(root / "large", LARGE)


def fill_small(root: Path) -> None:
    rng = random.Random(2)
    for number in range(SMALL_FILES):
        path = root / f"d{number // 25}" / f"f{number}"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(rng.randbytes(rng.randint(1024, 32 * 1024)))


def read_large(volume: Subject) -> float:
    return read_stream(volume.root / "large", LARGE)


def blank_a_disk(volume: Subject) -> None:
    disk = volume.config.parent / "disk0"
    shutil.rmtree(disk)
    disk.mkdir()
    drop_kernel_caches()
    volume.run("backend", "replace", volume.root, "b0")


def heal(volume: Subject) -> None:
    volume.run("heal", volume.root)
    stored = [backend["stored_bytes"] for backend in volume.status()["backends"]]
    verify(stored[0] == stored[1] > 0, "the rebuilt backend's bytes")


def on_strewfs(build: Path, folder: Path, fill: Fill) -> tuple[float, float | None]:
    """The seconds to rebuild; and for a large file, the share of its speed that a reader keeps."""
    volume = Subject(build, folder, "rs:4+2", folders(6))
    with volume.mounted():
        fill(volume.root)
    with volume.mounted():
        blank_a_disk(volume)
        start = clock()
        heal(volume)
        seconds = clock() - start
    kept = None
    if fill is fill_large:
        with volume.mounted():
            drop_kernel_caches()
            alone = read_large(volume)
        with volume.mounted():
            blank_a_disk(volume)
            kept = read_large(volume) / alone
            keeper = volume.status()["keeper"]
            verify(keeper["moved_bytes"] > 0 and keeper["queued_bytes"] > 0,
                   "the rebuild did not last through the read")
    volume.forget(folder)
    return seconds, kept


def held_by(brick: Path) -> tuple[int, int]:
    """Its files, and the bytes that they really have."""
    sizes = []
    for parent, inner, names in os.walk(brick):
        inner[:] = [name for name in inner if name != ".glusterfs"]
        for facts in (os.stat(os.path.join(parent, name)) for name in names):
            sizes.append(min(facts.st_size, 512 * facts.st_blocks))
    return len(sizes), sum(sizes)


def on_gluster(folder: Path, fill: Fill) -> float:
    def peer(verb: str) -> None:
        subprocess.run([PEER, verb, "gluster", folder], check=True)

    try:
        peer("up")
        fill(folder / "mnt")
        drop_kernel_caches()
        peer("replace")
        start = clock()
        wanted = held_by(folder / "bricks/2")
        while held_by(folder / "bricks/7") != wanted:
            verify(clock() - start < PATIENCE_SECONDS, "GlusterFS did not heal")
            time.sleep(0.5)
        return clock() - start
    finally:
        peer("down")
        shutil.rmtree(folder)


def measure(settings: Settings, folder: Path) -> str:
    table = Table()
    for _ in range(settings.runs):
        for row, fill in (("A file of 1 GiB, s", fill_large),
                          (f"{SMALL_FILES:,} small files, s", fill_small)):
            seconds, kept = on_strewfs(settings.build, folder / "strewfs", fill)
            table.add("strewfs 4+2", [(row, seconds)])
            if kept is not None:
                table.add("strewfs 4+2", [("A reader meanwhile, % of its speed", 100 * kept)])
            table.add("GlusterFS 4+2", [(row, on_gluster(folder / "gluster", fill))])
    return str(table)
