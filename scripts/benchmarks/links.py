"""Streams, small reads and small files on remote backends behind slow and failing links."""

import contextlib
import os
import random
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from network import RATE, RTT_SECONDS, Link, free_ports, server, webdav_backend
from report import Table
from subject import MIB, Settings, Subject, verify

STREAM = 512 * MIB
PAGE = 4096
SEALED_CELL = 16 * 1024 + 16
SMALL_FILES = 5000
READERS = 4
SETUPS = {
    "links-rs": ("4+2 on WebDAV", ("rs:4+2", 4, 6, "webdav")),
    "links-xcode": ("xcode:5 on WebDAV", ("xcode:5", 3, 5, "webdav")),
    "links-sftp": ("4+2 on SFTP", ("rs:4+2", 4, 6, "sftp")),
}

Figures = Iterator[tuple[str, float]]
clock = time.perf_counter


class Trial:
    """One volume, whose backends each lie behind a link of their own."""

    def __init__(self, settings: Settings, folder: Path, code: str, k: int, n: int,
                 kind: str) -> None:
        self.settings, self.folder, self.code, self.kind = settings, folder, code, kind
        self.k, self.n = k, n
        ports = free_ports(10 + n)
        self.server_port, self.ports = ports[0], ports[10:]
        self.links: list[Link] = []
        rng = random.Random(1)
        self.data = b"".join(rng.randbytes(MIB) for _ in range(STREAM // MIB))

    def backend(self, facts: dict[str, str], port: int) -> str:
        if self.kind == "webdav":
            return webdav_backend(facts, port)
        known_hosts = self.folder / f"known_hosts{port}"
        known_hosts.write_text(Path(facts["SFTP_KNOWN_HOSTS"]).read_text().replace(
            f":{self.server_port} ", f":{port} "))
        return (f'url = "sftp://{facts["SFTP_USER"]}@127.0.0.1:{port}{facts["SFTP_DATA"]}/b{port}"'
                f'\nidentity_file = "{facts["SFTP_KEY"]}"\nknown_hosts = "{known_hosts}"')

    @contextlib.contextmanager
    def linked(self, first_rate: float = RATE, stall: str = "0:0") -> Iterator[None]:
        try:
            for port in self.ports:
                self.links.append(
                    Link(port, self.server_port, RATE if self.links else first_rate, stall))
            yield
        finally:
            while self.links:
                self.links.pop().close()

    @contextlib.contextmanager
    def cold(self, cut: bool = False, first_rate: float = RATE,
             stall: str = "0:0") -> Iterator[None]:
        self.volume.forget(self.volume.state / "cache")
        with self.linked(first_rate, stall), self.volume.mounted():
            if cut:
                self.links[0].cut_or_restore()
            yield
            if cut:
                self.links[0].cut_or_restore()

    def bytes_down(self) -> int:
        return sum(link.bytes_down() for link in self.links)

    def write_stream(self) -> float:
        start = clock()
        with open(self.volume.root / "stream", "wb", buffering=0) as file:
            for offset in range(0, STREAM, MIB):
                file.write(self.data[offset:offset + MIB])
            os.fsync(file)
        return STREAM / (clock() - start)

    def read_stream(self) -> float:
        start = clock()
        with open(self.volume.root / "stream", "rb", buffering=0) as file:
            for offset in range(0, STREAM, MIB):
                verify(file.read(MIB) == self.data[offset:offset + MIB], offset)
        return STREAM / (clock() - start)

    def read_pages(self, count: int) -> list[tuple[float, float]]:
        """When each random read began and how long it took; no two share a cell."""
        offsets = random.Random(2).sample(range(0, STREAM, 16 * PAGE), count)
        start = clock()
        with open(self.volume.root / "stream", "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)

            def read(offset: int) -> tuple[float, float]:
                began = clock()
                page = os.pread(file.fileno(), PAGE, offset)
                verify(page == self.data[offset:offset + PAGE], offset)
                return began - start, clock() - began

            with ThreadPoolExecutor(READERS) as readers:
                return list(readers.map(read, offsets))

    def slowest_page_ms(self) -> float:
        return 1000 * max(taken for began, taken in self.read_pages(500) if began > 1)

    def append_and_sync(self) -> float:
        seconds = []
        with open(self.volume.root / "journal", "ab", buffering=0) as file:
            for number in range(30):
                start = clock()
                file.write(self.data[number * PAGE:(number + 1) * PAGE])
                os.fsync(file)
                seconds.append(clock() - start)
        return statistics.median(seconds)

    def small_files(self) -> Figures:
        rng = random.Random(3)
        files = {self.volume.root / f"d{number // 25}" / f"f{number}":
                 rng.randbytes(rng.randint(1024, 32 * 1024)) for number in range(SMALL_FILES)}
        with self.cold():
            start = clock()
            for path, contents in files.items():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(contents)
            self.volume.run("sync", self.volume.root)
            yield "5,000 small files written and synced, s", clock() - start
        with self.cold():
            start = clock()
            for path, contents in files.items():
                verify(path.read_bytes() == contents, path)
            yield "the same read cold, s", clock() - start

    def healthy(self) -> Figures:
        with self.cold():
            yield "write, % of k links", 100 * self.write_stream() / (self.k * RATE)
            yield "4 KiB append and fsync, round trips", self.append_and_sync() / RTT_SECONDS
        with self.cold():
            before = self.bytes_down()
            yield "read, % of n links", 100 * self.read_stream() / (self.n * RATE)
            yield "bytes on the links beyond the file's, %", (
                100 * (self.bytes_down() - before) / STREAM - 100)
        with self.cold():
            pages = self.read_pages(600)
            yield "4 KiB reads, median, ms", 1000 * statistics.median(each[1] for each in pages)
            asked = self.volume.status()["reads"]["asked_bytes"]
            yield "bytes asked for beyond one cell each, %", (
                100 * asked / (len(pages) * SEALED_CELL) - 100)

    def troubled(self) -> Figures:
        for name, cut, rate in (("cut", True, RATE), ("at a tenth", False, RATE / 10)):
            with self.cold(cut, rate):
                yield f"one link {name}: read, % of the others", (
                    100 * self.read_stream() / ((self.n - 1) * RATE))
            with self.cold(cut, rate):
                yield f"one link {name}: slowest 4 KiB read, ms", self.slowest_page_ms()
        with self.cold(stall="0.02:1000"):
            times = [taken for _, taken in self.read_pages(1500)]
            yield "2% of replies stall 1 s: 4 KiB p99, ms", (
                1000 * statistics.quantiles(times, n=100)[98])

    def run(self) -> Figures:
        with server(self.kind, self.folder / "server", self.server_port) as facts:
            with self.linked():
                self.volume = Subject(self.settings.build, self.folder, self.code,
                                      [self.backend(facts, port) for port in self.ports])
            yield from self.healthy()
            yield from self.small_files()
            if self.kind != "sftp":
                yield from self.troubled()
        self.volume.forget(self.folder)


def measure(settings: Settings, folder: Path) -> str:
    table = Table()
    for _ in range(settings.runs):
        for name in settings.chosen(SETUPS):
            column, setup = SETUPS[name]
            table.add(column, Trial(settings, folder / name, *setup).run())
    return str(table)
