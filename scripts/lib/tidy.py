"""Runs clang-tidy on every core, and only on sources that it has not yet found clean.

A clean result is an empty file in the cache, named by the hash of all that it depended on. Paths
enter the hash relative to the checkout, which is the working directory, so clones share results.
"""

import hashlib
import json
import os
import re
import shlex
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

CLANG_TIDY = "clang-tidy-19"
FORGET_AFTER_SECONDS = 30 * 24 * 3600
PLUGIN = Path("scripts/lib/own_code.cpp")
PLUGIN_FLAGS = ["-std=c++17", "-isystem/usr/lib/llvm-19/include"]
CORES = len(os.sched_getaffinity(0))


@dataclass
class Unit:
    """A source file as the build compiles it."""

    source: Path
    flags: list[str]
    inputs: list[Path] = field(default_factory=list)  # Itself and every header; empty if unknown.


@cache
def portable(path: str) -> Path:
    """Relative if it lies in the checkout, else absolute."""
    real = Path(path).resolve()
    return real.relative_to(Path.cwd()) if real.is_relative_to(Path.cwd()) else real


def parsing_flags(command: str, build: Path) -> list[str]:
    """The flags of a g++ command, less those that only name its files."""
    flags = []
    words = iter(shlex.split(command))
    for word in words:
        if word in ("-o", "-c", "-MQ", "-MF"):
            next(words)
        elif word in ("-isystem", "-include"):
            flags += [word, str(build / next(words))]
        elif word.startswith("-I"):
            folder = portable(str(build / word[2:]))
            # Libraries' headers are not ours to lint.
            flags.append(f"-isystem{folder}" if folder.is_relative_to("/usr") else f"-I{folder}")
        elif word.startswith("-") and word != "-MD" and not word.startswith("-fdiagnostics"):
            flags.append(word)
    return [*flags, "-Wno-unknown-warning-option"]


def read_units(build: Path) -> list[Unit]:
    units = {PLUGIN: Unit(PLUGIN, PLUGIN_FLAGS)}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        source = portable(str(build / entry["file"]))
        units[source] = Unit(source, parsing_flags(entry["command"], build))
    return list(units.values())


def write_database(units: list[Unit], folder: Path) -> None:
    (folder / "compile_commands.json").write_text(json.dumps([
        {
            "directory": str(Path.cwd()),
            "file": str(unit.source.resolve()),
            "arguments": ["/usr/bin/clang++-19", *unit.flags, "-c", str(unit.source.resolve())],
        }
        for unit in units
    ]))


def find_inputs(units: list[Unit], database: Path) -> None:
    """A unit that does not preprocess keeps no inputs; clang-tidy will say what is wrong."""
    scan = subprocess.run(
        ["clang-scan-deps-19", f"-compilation-database={database / 'compile_commands.json'}",
         "-j", str(CORES)],
        capture_output=True, text=True)
    by_source = {unit.source: unit for unit in units}
    for rule in scan.stdout.replace("\\\n", " ").splitlines():
        names = re.findall(r"(?:\\.|\S)+", rule.partition(": ")[2])
        paths = [portable(re.sub(r"\\(.)", r"\1", name)) for name in names]
        if paths and paths[0] in by_source:
            by_source[paths[0]].inputs = sorted(set(paths))


@cache
def hash_of_version(path: Path, modified_ns: int) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@cache
def tool_version() -> str:
    return subprocess.check_output([CLANG_TIDY, "--version"], text=True).splitlines()[0]


def fingerprint(unit: Unit) -> str:
    configs = [folder / ".clang-tidy" for folder in unit.source.parents]
    files = [PLUGIN, *unit.inputs, *filter(Path.exists, configs)]
    parts = [tool_version(), str(unit.source)]
    # Folders to search matter only through the headers found in them.
    parts += [flag for flag in unit.flags if not flag.startswith("-I")]
    parts += [f"{path} {hash_of_version(path, path.stat().st_mtime_ns)}" for path in files]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def tidy_command(scratch: Path) -> list[str]:
    """Builds the plugin, and makes sure that clang-tidy still finds a mistake with it."""
    plugin = scratch / "plugin.so"
    subprocess.run(["ccache", "g++", *PLUGIN_FLAGS, "-fPIC", "-c", PLUGIN, "-o", scratch / "it.o"],
                   check=True)
    subprocess.run(["g++", "-shared", scratch / "it.o", "-o", plugin], check=True)
    command = [CLANG_TIDY, "--quiet", f"--load={plugin}", "--checks=strewfs-own-code"]
    (scratch / "wrong.cpp").write_text("int* pointer() { return 0; }\n")
    trial = subprocess.run([*command, "--config-file=.clang-tidy", scratch / "wrong.cpp", "--"],
                           capture_output=True, text=True)
    if "modernize-use-nullptr" not in trial.stdout:
        raise SystemExit(f"clang-tidy overlooks a mistake with {PLUGIN}:\n{trial.stderr}")
    return [*command, "-p", str(scratch)]


def check_unit(unit: Unit, command: list[str], clean: Path) -> bool:
    before = fingerprint(unit)
    if not (clean / before).exists():
        result = subprocess.run(
            [*command, str(unit.source)],
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        findings = re.sub(r"(?m)^\d+ warnings? generated\.\n", "", result.stdout)
        print(f"  {unit.source}\n{findings}", end="", flush=True)
        if result.returncode != 0:
            return False
    # An edit during the run leaves it unknown which text was checked.
    if unit.inputs and fingerprint(unit) == before:
        (clean / before).touch()
    return True


def forget_old(clean: Path) -> None:
    for result in clean.iterdir():
        if time.time() - result.stat().st_mtime > FORGET_AFTER_SECONDS:
            result.unlink(missing_ok=True)


def check(files: list[Path], build: Path, clean: Path) -> bool:
    """Checks these sources, and those that include these headers."""
    clean.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="strewfs-lint-") as folder:
        database = Path(folder)
        units = read_units(build)
        write_database(units, database)
        find_inputs(units, database)

        chosen = [unit for unit in units if not {unit.source, *unit.inputs}.isdisjoint(files)]
        unseen = set(files).difference(*([unit.source, *unit.inputs] for unit in chosen))
        for path in sorted(unseen):
            print(f"{path}: is not part of the build, so it cannot be checked.")
        # The slowest first, so that all cores finish together.
        chosen.sort(key=lambda unit: len(unit.inputs), reverse=True)
        command = tidy_command(database)
        with ThreadPoolExecutor(CORES) as pool:
            results = list(pool.map(lambda unit: check_unit(unit, command, clean), chosen))
    forget_old(clean)
    return all(results) and not unseen
