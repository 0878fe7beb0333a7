"""Servers on loopback, and slow links to them."""

import contextlib
import json
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from subject import verify

SERVERS = Path(__file__).resolve().parents[1] / "servers"
RTT_SECONDS = 0.030
RATE = 12.5e6


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_ports(count: int) -> range:
    """Ports that follow one another, below those that the kernel hands out."""
    for _ in range(100):
        first = random.randrange(10_000, 30_000)
        ports = range(first, first + count)
        if not any(map(is_listening, ports)):
            return ports
    raise SystemExit("bench: found no free ports")


@contextlib.contextmanager
def server(kind: str, folder: Path, port: int) -> Iterator[dict[str, str]]:
    """Runs a real server, and gives its URL and credentials."""
    try:
        facts = subprocess.check_output([SERVERS / "serve", "up", kind, folder, str(port)],
                                        text=True)
        yield dict(line.split("=", 1) for line in facts.splitlines())
    finally:
        subprocess.run([SERVERS / "serve", "down", kind, folder], check=True)


def webdav_backend(facts: dict[str, str], port: int, place: int | None = None) -> str:
    return (f'url = "webdav://127.0.0.1:{port}/b{port if place is None else place}"\n'
            f'user = "{facts["WEBDAV_USER"]}"\npassword = "{facts["WEBDAV_PASSWORD"]}"')


class Link:
    """A line of 30 ms and, unless told otherwise, 12.5 MB/s."""

    def __init__(self, port: int, server_port: int, rate: float = RATE, stall: str = "0:0") -> None:
        self.process = subprocess.Popen(
            [sys.executable, SERVERS / "link", str(port), str(server_port), f"--seed={port}",
             f"--rtt={RTT_SECONDS * 1000}", f"--rate={rate / 1e6}", f"--stall={stall}"],
            stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        deadline = time.monotonic() + 10
        while not is_listening(port) and time.monotonic() < deadline:
            time.sleep(0.02)

    def cut_or_restore(self) -> None:
        self.process.send_signal(signal.SIGUSR1)

    def bytes_down(self) -> int:
        self.process.send_signal(signal.SIGUSR2)
        line = self.process.stdout.readline() if self.process.stdout else ""
        verify(bool(line), "a link has ended")
        return int(json.loads(line)["down"])

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()
