"""What a cluster costs one machine, what three gain, and where one ordered log ends."""

import contextlib
import fcntl
import itertools
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

from filesystems import on_folders, on_peer, run_workloads
from network import Link, free_ports, server, webdav_backend
from report import Table
from subject import MIB, Settings, Subject, read_stream, write_stream

ROWS = ["seq_write", "seq_read", "small_create", "small_read", "stat_walk", "fsync_latency"]
SECONDS = 3

# Slow enough that two cores can carry 18 links, three mounts and their servers.
LINK_RATE = 4e6
STREAM = 192 * MIB

T = TypeVar("T")
Figures = Iterator[tuple[str, float]]


def on_all(machines: list[Subject], work: Callable[[Path, int], T]) -> list[T]:
    with ThreadPoolExecutor(len(machines)) as threads:
        return list(threads.map(work, [each.root for each in machines], range(len(machines))))


def repeat(step: Callable[[int], object]) -> float:
    """Steps a second."""
    start = time.perf_counter()
    for number in itertools.count(1):
        step(number)
        if (taken := time.perf_counter() - start) > SECONDS:
            break
    return number / taken


def sync_own_file(root: Path, machine: int) -> float:
    with open(root / f"journal{machine}", "wb", buffering=0) as file:
        def step(_: int) -> None:
            file.write(bytes(4096))
            os.fsync(file)
        return repeat(step)


def create_in(folder: Path, machine: int) -> float:
    folder.mkdir(exist_ok=True)
    return repeat(lambda number: (folder / f"{machine}-{number}").write_bytes(bytes(4096)))


def count_under_lock(root: Path, _machine: int) -> float:
    with open(os.open(root / "counter", os.O_RDWR | os.O_CREAT), "r+b", buffering=0) as file:
        def step(_: int) -> None:
            fcntl.flock(file, fcntl.LOCK_EX)
            os.pwrite(file.fileno(), b"%8d" % (int(os.pread(file.fileno(), 8, 0) or 0) + 1), 0)
            fcntl.flock(file, fcntl.LOCK_UN)
        return repeat(step)


@contextlib.contextmanager
def mounted(machines: list[Subject]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for machine in machines:
            machine.forget(machine.state / "cache")
            stack.enter_context(machine.mounted())
        yield


def form(build: Path, folder: Path, cluster: str, backends: list[list[str]]) -> list[Subject]:
    first = Subject(build, folder / "0", "rs:4+2", backends[0], cluster)
    return [first, *(Subject(build, folder / f"{number}", "rs:4+2", own, cluster, first)
                     for number, own in enumerate(backends[1:], start=1))]


def at_the_log(build: Path, folder: Path, cluster: str, count: int) -> Figures:
    disks = [f'url = "{folder}/disk{number}"' for number in range(6)]
    machines = form(build, folder, cluster, [disks] * count)
    with mounted(machines):
        yield "synced appends to a file each, /s", sum(on_all(machines, sync_own_file))
        yield "creates in a folder each, /s", sum(on_all(
            machines, lambda root, machine: create_in(root / f"own{machine}", machine)))
        yield "creates in one folder, /s", sum(on_all(
            machines, lambda root, machine: create_in(root / "shared", machine)))
        yield "increments under one flock, /s", sum(on_all(machines, count_under_lock))


def behind_links(build: Path, folder: Path, cluster: str, count: int) -> Figures:
    ports = free_ports(10 + 6 * count)
    with contextlib.ExitStack() as stack:
        facts = stack.enter_context(server("webdav", folder / "server", ports[0]))
        for port in ports[10:]:
            stack.callback(Link(port, ports[0], LINK_RATE).close)
        machines = form(build, folder, cluster, [
            [webdav_backend(facts, ports[10 + 6 * machine + place], place) for place in range(6)]
            for machine in range(count)])
        for name, stream in (("write", write_stream), ("read", read_stream)):
            with mounted(machines):
                start = time.perf_counter()
                on_all(machines, lambda root, machine: stream(root / f"{machine}", STREAM))
                rate = count * STREAM / MIB / (time.perf_counter() - start)
            yield f"{name} behind links, MiB/s", rate


def measure(settings: Settings, folder: Path) -> str:
    alone, together, scratch = Table(), Table(), folder / "scratch"
    with server("etcd", folder / "etcd", free_ports(6)[0]) as facts:
        cluster = f"[cluster]\netcd = {json.dumps(facts['ETCD_URLS'].split())}\n"
        for _ in range(settings.runs):
            for column, mount, rows in (
                    ("alone", partial(on_folders, "rs:4+2", 6), ROWS),
                    ("in a cluster", partial(on_folders, "rs:4+2", 6, cluster=cluster), ROWS),
                    ("GlusterFS 4+2", partial(on_peer, "gluster"), ["small_create"])):
                with mount(settings.build, scratch) as subject:
                    alone.add(column, list(run_workloads(subject, rows)))
                shutil.rmtree(scratch)
            for column, count in (("one machine", 1), ("three in all", 3)):
                for trial in (behind_links, at_the_log):
                    together.add(column, trial(settings.build, scratch, cluster, count))
                    shutil.rmtree(scratch)
    return f"{alone}\n\n{together}"
