"""What needs no mount: the codecs, the planner and the simulator."""

import re
import subprocess
import time
from pathlib import Path

from report import Table
from subject import Settings

SCENARIO = Path(__file__).resolve().parents[2] / "examples/correlated-failures.toml"


def add_output(table: Table, program: Path) -> None:
    """Each of its lines is a row, a column and a figure, with tabs between."""
    for line in subprocess.check_output([program], text=True).splitlines():
        row, column, value = line.split("\t")
        table.add(column, [(row, float(value))])


def measure_codecs(settings: Settings, _: Path) -> str:
    table = Table("GB/s of data")
    for _run in range(settings.runs):
        add_output(table, settings.build / "tests/bench/codecs")
    return str(table)


def measure_planning(settings: Settings, folder: Path) -> str:
    config = folder / "one-variant.toml"
    config.write_text(re.sub(r'^"(?!4 copies, tbdf).*\n', "", SCENARIO.read_text(), flags=re.M))
    table = Table()
    for _ in range(settings.runs):
        add_output(table, settings.build / "tests/bench/planning")
        start = time.perf_counter()
        subprocess.run([settings.build / "strewfs", "simulate", config], check=True,
                       stdout=subprocess.DEVNULL)
        table.add("ms", [("Simulating 14 stores for 50 years, 100 times",
                          1000 * (time.perf_counter() - start))])
    return str(table)
