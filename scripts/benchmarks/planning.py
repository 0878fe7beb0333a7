"""How long the planner and the simulator take."""

import re
import statistics
import subprocess
import time
from pathlib import Path

from subject import Settings

SCENARIO = Path(__file__).resolve().parents[2] / "examples/correlated-failures.toml"


def simulate(build: Path, config: Path) -> float:
    start = time.perf_counter()
    subprocess.run([build / "strewfs", "simulate", config], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure(settings: Settings, folder: Path) -> None:
    subprocess.run([settings.build / "tests/bench/planning"], check=True)
    config = folder / "one-variant.toml"
    config.write_text(re.sub(r'^"(?!4 copies, tbdf).*\n', "", SCENARIO.read_text(), flags=re.M))
    seconds = statistics.median(simulate(settings.build, config) for _ in range(settings.runs))
    print(f"100 runs of 14 stores over 50 years, {settings.describe_runs()}: {seconds:.1f} s")
