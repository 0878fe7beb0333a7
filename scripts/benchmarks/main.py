"""Runs the benchmarks that scripts/bench names."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import recovery

BENCHMARKS: dict[str, Callable[[Path, Path], None]] = {
    "recovery": recovery.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("build", type=Path)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in arguments.names or BENCHMARKS:
        with tempfile.TemporaryDirectory(prefix="strewfs-bench-") as folder:
            BENCHMARKS[name](arguments.build, Path(folder))


if __name__ == "__main__":
    main()
