"""The volume that a benchmark measures."""

import contextlib
import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20


@dataclass
class Settings:
    build: Path
    runs: int

    def describe_runs(self) -> str:
        return "one run" if self.runs == 1 else f"median of {self.runs}"


def verify(holds: bool, what: object) -> None:
    if not holds:
        raise SystemExit(f"bench: wrong result: {what}")


def drop_kernel_caches() -> None:
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


class Subject:
    """A new volume in `folder`; each backend is the lines of its table in the config."""

    def __init__(self, build: Path, folder: Path, code: str, backends: list[str]) -> None:
        self.program = build / "strewfs"
        self.config = folder / "strewfs.toml"
        self.state = folder / "state"
        self.root = folder / "mnt"
        self.root.mkdir(parents=True)
        tables = [f"[backends.b{number}]\n{lines}\n" for number, lines in enumerate(backends)]
        self.config.write_text(f'[volume]\ncode = "{code}"\n' + "".join(tables))
        self.run("init", self.config)

    def run(self, *arguments: object, allowed: tuple[int, ...] = (0,)) -> str:
        command = [str(word) for word in (self.program, *arguments)]
        result = subprocess.run(command, capture_output=True, text=True)
        verify(result.returncode in allowed, f"{command}: {result.stderr}")
        return result.stdout

    def status(self) -> Any:
        return json.loads(self.run("status", self.root, "--json", allowed=(0, 3)))

    def peak_memory(self) -> int:
        lines = Path(f"/proc/{self.status()['pid']}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:")) * 1024

    def forget(self, folder: Path) -> None:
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
