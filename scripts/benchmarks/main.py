"""Runs the benchmarks that scripts/bench names."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import cluster
import concurrency
import filesystems
import links
import programs
import recovery
import repair
import report
import scale
from subject import Settings

BENCHMARKS: dict[str, Callable[[Settings, Path], str]] = {
    "workloads": filesystems.measure,
    "codecs": programs.measure_codecs,
    "concurrency": concurrency.measure,
    "scale": scale.measure,
    "links": links.measure,
    "cluster": cluster.measure,
    "recovery": recovery.measure,
    "repair": repair.measure,
    "planning": programs.measure_planning,
}
PARTS = {"workloads": {*filesystems.ROWS, *filesystems.CONTENDERS}, "links": set(links.SETUPS)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("build", type=Path)
    parser.add_argument("--only", metavar="A,B", default=",".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    only = set(arguments.only.split(","))
    known = set(BENCHMARKS).union(*PARTS.values())
    if unknown := only - known:
        parser.error(f"there is no {unknown.pop()!r}; choose from {', '.join(sorted(known))}")
    for name, measure in BENCHMARKS.items():
        parts = only & PARTS.get(name, set())
        if name not in only and not parts:
            continue
        settings = Settings(arguments.build, runs=1 if arguments.quick else 3, only=parts)
        with tempfile.TemporaryDirectory(prefix="strewfs-bench-") as folder:
            Path(folder).chmod(0o755)  # For the users that servers run as.
            text = (f"{measure(settings, Path(folder))}\n\n"
                    f"{settings.describe_runs()}; {report.describe_machine(Path(folder))}.")
        print(f"## {name}\n\n{text}\n", flush=True)
        if settings.is_full:
            report.publish(name, text)


if __name__ == "__main__":
    main()
