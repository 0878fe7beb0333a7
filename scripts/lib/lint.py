"""Chooses the files for scripts/lint, and gives each to the checkers of its language."""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import layers
import tidy

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "strewfs"
LANGUAGE_BY_SUFFIX = {".cpp": "c++", ".h": "c++", ".sh": "shell", ".py": "python"}


def git_files(command: str, *arguments: str) -> list[Path]:
    listing = subprocess.check_output(["git", "-C", str(CHECKOUT), command, "-z", *arguments])
    return [Path(os.fsdecode(name)) for name in listing.split(b"\0") if name]


def all_files() -> list[Path]:
    return git_files("ls-files", "--cached", "--others", "--exclude-standard")


def changed_files() -> list[Path]:
    fork = subprocess.run(["git", "-C", str(CHECKOUT), "merge-base", "HEAD", "@{upstream}"],
                          capture_output=True, text=True)
    return [*git_files("diff", "--name-only", fork.stdout.strip() or "HEAD"),
            *git_files("ls-files", "--others", "--exclude-standard")]


def language_of(path: Path) -> str | None:
    if path.suffix:
        return LANGUAGE_BY_SUFFIX.get(path.suffix)
    with path.open("rb") as file:
        interpreter = re.match(rb"#!.*\b(python|bash|sh)3?\b", file.readline(200))
    if not interpreter:
        return None
    return "python" if interpreter[1] == b"python" else "shell"


def succeeds(command: list[str], files: list[Path]) -> bool:
    return subprocess.run([*command, *map(str, files)]).returncode == 0


def check_format(files: list[Path]) -> bool:
    if succeeds(["clang-format-19", "--dry-run", "--Werror", "--ferror-limit=3"], files):
        return True
    print("To fix these, run clang-format-19 -i on the files.")
    return False


def check_layers(files: list[Path]) -> bool:
    found = [violation for path in files for violation in layers.violations(path)]
    for violation in found:
        print(violation)
    return not found


def check_shell(files: list[Path]) -> bool:
    return succeeds(["shellcheck", "--external-sources"], files)


def check_python_style(files: list[Path]) -> bool:
    return succeeds([sys.executable, "-m", "flake8", "--max-line-length=100"], files)


def check_python_types(files: list[Path]) -> bool:
    """One folder at a time, since scripts in different folders may share a name."""
    mypy = [sys.executable, "-m", "mypy", "--strict", "--scripts-are-modules",
            "--no-error-summary", f"--cache-dir={CACHE / 'mypy'}"]
    return all([succeeds(mypy, [path for path in files if path.parent == folder])
                for folder in sorted({path.parent for path in files})])


def lint(files: list[Path], build: Path) -> list[str]:
    """Returns the names of the checkers that found something."""
    cpp, shell, python = ([path for path in files if language_of(path) == language]
                          for language in ("c++", "shell", "python"))
    checkers: list[tuple[str, Callable[[list[Path]], bool], list[Path]]] = [
        ("clang-format", check_format, cpp),
        ("layers", check_layers, cpp),
        ("shellcheck", check_shell, shell),
        ("flake8", check_python_style, python),
        ("mypy", check_python_types, [path for path in python if path.parts[0] != "tests"]),
        ("clang-tidy", lambda paths: tidy.check(paths, build, CACHE / "clang-tidy"), cpp),
    ]
    failed = []
    for name, check, paths in checkers:
        if paths:
            print(f"{name}: {len(paths)} to check", flush=True)
            if not check(paths):
                failed.append(name)
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/lint",
                                     usage="%(prog)s [--changed | FILE_OR_FOLDER...]")
    parser.add_argument("build", type=Path)
    parser.add_argument("named", nargs="*", type=Path)
    parser.add_argument("--changed", action="store_true")
    arguments = parser.parse_args()

    files = changed_files() if arguments.changed else [] if arguments.named else all_files()
    for named in arguments.named:
        if not named.exists() or not named.resolve().is_relative_to(CHECKOUT):
            parser.error(f"{named} is not in the checkout.")
        inside = named.resolve().relative_to(CHECKOUT)
        files += [path for path in all_files() if path.is_relative_to(inside)]

    os.chdir(CHECKOUT)
    failed = lint(sorted(set(filter(Path.is_file, files))), arguments.build)
    print(f"Lint failed: {', '.join(failed)}." if failed else "Lint found nothing.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
