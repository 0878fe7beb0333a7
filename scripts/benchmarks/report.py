"""A benchmark's figures as Markdown, and their place in docs/performance.md."""

import os
import platform
import re
import statistics
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"


def number(value: float) -> str:
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


class Table:
    """Gathers figures by row and column, and shows the median of each."""

    def __init__(self, corner: str = "") -> None:
        self.corner = corner
        self.cells: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, column: str, figures: Iterable[tuple[str, float]]) -> None:
        for row, value in figures:
            self.cells[row][column].append(value)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.cells.values() for column in row))

    def median(self, row: str, column: str) -> float | None:
        values = self.cells[row].get(column)
        return statistics.median(values) if values else None

    def __str__(self) -> str:
        lines = [[self.corner, *self.columns]]
        for row in self.cells:
            values = (self.median(row, column) for column in self.columns)
            lines.append([row, *("" if value is None else number(value) for value in values)])
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * widths[0], *(":".rjust(width, "-") for width in widths[1:])])
        padded = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]
                  for line in lines)
        return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def describe_machine(folder: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    disk = subprocess.check_output(["findmnt", "-no", "FSTYPE", "-T", folder], text=True).strip()
    kind = "virtual " if "hypervisor" in Path("/proc/cpuinfo").read_text() else ""
    return (f"{os.cpu_count()} {kind}cores ({model[1] if model else platform.machine()}), "
            f"{memory:.0f} GiB, one {kind}disk with {disk}, "
            f"Linux {platform.release().split('-')[0]}")


def publish(name: str, text: str) -> None:
    """Replaces what stands between the page's two marks for `name`."""
    page = DOCS / "performance.md"
    before, opening, rest = page.read_text().partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition("<!-- end -->")
    if not closing:
        raise SystemExit(f"bench: {page} has no place for {name}; restore its marks")
    page.write_text(f"{before}{opening}{text}\n{closing}{after}")
