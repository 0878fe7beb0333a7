"""The workloads on strewfs and on its peers, in turns."""

import contextlib
import json
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import chart
from network import free_ports, server, webdav_backend
from report import DOCS, Table
from subject import Settings, Subject, folders

HERE = Path(__file__).resolve().parent
DEGRADED = "seq_read_degraded"
ROWS = ("seq_write", "seq_read", DEGRADED, "rand_read_4k", "rand_write_4k", "small_create",
        "small_read", "stat_walk", "small_delete", "fsync_latency")


@dataclass
class Mounted:
    """The shell commands empty its caches, take two backends away, and bring them back."""
    root: Path
    go_cold: str
    degrade: str = ""
    restore: str = ""


def shell(*steps: list[object]) -> str:
    return " && ".join(shlex.join(map(str, step)) for step in steps)


def remount(volume: Subject, *meanwhile: list[object]) -> str:
    return shell([volume.program, "umount", volume.root], ["rm", "-rf", volume.state / "cache"],
                 *meanwhile, [volume.program, "mount", volume.config, volume.root])


@contextlib.contextmanager
def on_folders(code: str, count: int, build: Path, folder: Path,
               cluster: str = "") -> Iterator[Mounted]:
    volume = Subject(build, folder, code, folders(count), cluster)
    moves = [(folder / f"disk{number}", folder / f"away{number}") for number in range(2)]
    with volume.mounted():
        yield Mounted(volume.root, remount(volume),
                      remount(volume, *(["mv", here, away] for here, away in moves)),
                      remount(volume, *(["mv", away, here] for here, away in moves)))


@contextlib.contextmanager
def on_webdav(build: Path, folder: Path) -> Iterator[Mounted]:
    with contextlib.ExitStack() as stack:
        backends = [
            webdav_backend(stack.enter_context(server("webdav", folder / str(port), port)), port)
            for port in free_ports(60)[::10]]
        volume = Subject(build, folder, "rs:4+2", backends)
        with volume.mounted():
            yield Mounted(volume.root, remount(volume))


@contextlib.contextmanager
def on_peer(name: str, _build: Path, folder: Path) -> Iterator[Mounted]:
    def peer(*verbs: str) -> str:
        return shell(*([HERE / "peer", verb, name, folder] for verb in verbs))

    try:
        subprocess.run(peer("up"), shell=True, check=True)
        if name == "gluster":
            yield Mounted(folder / "mnt", peer("remount"), peer("degrade"), peer("down", "up"))
        else:
            yield Mounted(folder / "mnt", peer("remount"))
    finally:
        subprocess.run(peer("down"), shell=True, check=True)


CONTENDERS: dict[str, tuple[str, Callable[[Path, Path], AbstractContextManager[Mounted]]]] = {
    "rs": ("strewfs 4+2", partial(on_folders, "rs:4+2", 6)),
    "xcode": ("strewfs xcode:5", partial(on_folders, "xcode:5", 5)),
    "webdav": ("strewfs WebDAV", on_webdav),
    "gluster": ("GlusterFS 4+2", partial(on_peer, "gluster")),
    "moosefs": ("MooseFS", partial(on_peer, "moosefs")),
    "gocryptfs": ("gocryptfs", partial(on_peer, "gocryptfs")),
}


def run_workloads(mounted: Mounted, rows: list[str]) -> Iterator[tuple[str, float]]:
    if rows := [row for row in rows if row != DEGRADED or mounted.degrade]:
        output = subprocess.check_output([
            str(HERE / "workloads"), str(mounted.root), "--json", "--only", ",".join(rows),
            "--cold-cmd", mounted.go_cold, "--degrade-cmd", mounted.degrade,
            "--restore-cmd", mounted.restore])
        for name, each in json.loads(output).items():
            yield f"{name}, {each['unit']}", each["value"]


def add_ratios(table: Table) -> None:
    for row in table.cells:
        ours, theirs = (table.median(row, CONTENDERS[name][0]) for name in ("rs", "gluster"))
        if ours and theirs:
            table.add("4+2, times GlusterFS",
                      [(row, theirs / ours if row.endswith("ms") else ours / theirs)])


def measure(settings: Settings, folder: Path) -> str:
    table = Table()
    for run in range(settings.runs):
        for name in settings.chosen(CONTENDERS):
            column, mount = CONTENDERS[name]
            with mount(settings.build, folder / name) as mounted:
                figures = list(run_workloads(mounted, settings.chosen(ROWS)))
            shutil.rmtree(folder / name)
            table.add(column, figures)
            print(f"run {run + 1}, {name}:", *(value for _, value in figures), file=sys.stderr)
    if settings.is_full:
        (DOCS / "performance.svg").write_text(chart.draw(table))
    add_ratios(table)
    return str(table)
