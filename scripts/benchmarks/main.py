"""Runs the benchmarks that scripts/bench names."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import filesystems
import links
import planning
import recovery
import repair
from subject import Settings

BENCHMARKS: dict[str, Callable[[Settings, Path], None]] = {
    "workloads": filesystems.measure,
    "recovery": recovery.measure,
    "repair": repair.measure,
    "planning": planning.measure,
    "links-rs": partial(links.measure, code="rs:4+2", k=4, n=6, kind="webdav"),
    "links-xcode": partial(links.measure, code="xcode:5", k=3, n=5, kind="webdav"),
    "links-sftp": partial(links.measure, code="rs:4+2", k=4, n=6, kind="sftp"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("build", type=Path)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_intermixed_args()
    settings = Settings(arguments.build, runs=1 if arguments.quick else 3)
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in arguments.names or BENCHMARKS:
        with tempfile.TemporaryDirectory(prefix="strewfs-bench-") as folder:
            BENCHMARKS[name](settings, Path(folder))


if __name__ == "__main__":
    main()
