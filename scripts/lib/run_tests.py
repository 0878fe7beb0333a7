"""Runs the Catch2 programs and pytest for scripts/test, and counts their test cases."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

CHECKOUT = Path(__file__).resolve().parents[2]
PYTEST_SECONDS = 3600

# In namespaces of its own, a suite that crashes or is killed leaves no daemon and no mount behind.
# The shell is their first process, and is there to reap the daemons that exit.
CONTAINED = ["setpriv", "--pdeathsig=KILL", "unshare", "--pid", "--mount-proc", "--kill-child",
             "bash", "-c", '"$@"; exit', "suite"]


@dataclass
class Suite:
    name: str
    command: list[str]
    report: Path
    seconds: float | None
    folder: Path
    environment: dict[str, str]
    shows_progress: bool = False


@dataclass
class Outcome:
    passed: int = 0
    failures: dict[str, str] = field(default_factory=dict)  # The details, by the case's name.


def catch2_suites(build: Path, reports: Path) -> list[Suite]:
    suites = []
    for test in json.loads((build / "meson-info/intro-tests.json").read_text()):
        report = reports / f"{test['name']}.xml"
        suites.append(Suite(
            name=test["name"],
            command=[*test["cmd"], "--reporter", "junit", "--out", str(report)],
            report=report,
            seconds=test["timeout"] if test["timeout"] > 0 else None,
            folder=Path(test["workdir"] or build),
            environment=test["env"],
        ))
    return suites


def pytest_suite(build: Path, reports: Path) -> Suite:
    report = reports / "pytest.xml"
    return Suite(
        name="pytest",
        command=[sys.executable, "-B", "-m", "pytest", "-p", "no:cacheprovider",
                 f"--junitxml={report}", "tests"],
        report=report,
        seconds=PYTEST_SECONDS,
        folder=CHECKOUT,
        environment={"STREWFS": str(build / "strewfs")},
        shows_progress=True,
    )


def read_report(report: Path) -> Outcome:
    """A skipped case has proved nothing, so it counts as failed."""
    outcome = Outcome()
    names = set()
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname')}: {case.get('name')}"
        names.add(name)
        for part in case:
            if part.tag in ("failure", "error", "skipped"):
                details = (part.text or "").strip() or part.get("message") or part.tag
                outcome.failures[name] = outcome.failures.get(name, "") + details + "\n"
    outcome.passed = len(names) - len(outcome.failures)
    return outcome


def sanitizer_settings(findings: Path) -> dict[str, str]:
    """Reports go to files, since a daemon has no standard error. Other builds ignore these."""
    settings = f"log_path={findings}/report:print_stacktrace=1:second_deadlock_stack=1"
    # ASan's usual 256 MiB of freed memory would count against the daemon's own bound.
    return {"ASAN_OPTIONS": f"{settings}:quarantine_size_mb=64", "UBSAN_OPTIONS": settings,
            "TSAN_OPTIONS": settings}


def execute(suite: Suite, log: Path) -> str | None:
    """Runs the suite, and says what was wrong with the way it ended."""
    with tempfile.TemporaryDirectory(prefix="strewfs-") as scratch, log.open("wb") as output:
        os.chmod(scratch, 0o755)  # Some tests act as other users.
        findings = Path(scratch, "findings")
        findings.mkdir()
        findings.chmod(0o1777)
        try:
            status = subprocess.run(
                [*CONTAINED, *suite.command],
                cwd=suite.folder,
                env={**os.environ, **suite.environment, **sanitizer_settings(findings),
                     "TMPDIR": scratch},
                stdin=subprocess.DEVNULL,
                stdout=None if suite.shows_progress else output,
                stderr=subprocess.STDOUT,
                timeout=suite.seconds,
            ).returncode
        except subprocess.TimeoutExpired:
            return f"was stopped after {suite.seconds} s"
        finally:
            found = b"".join(path.read_bytes() for path in sorted(findings.iterdir()))
            output.write(found)
    if found:
        return f"has a sanitizer's report in {log}"
    return f"ended with status {status}" if status != 0 else None


def run(suite: Suite) -> Outcome:
    log = suite.report.with_suffix(".log")
    trouble = execute(suite, log)
    try:
        outcome = read_report(suite.report)
    except (OSError, ElementTree.ParseError):
        outcome = Outcome()
        trouble = trouble or "left no readable report"
    is_explained = outcome.failures and trouble and trouble.startswith("ended with")
    if (trouble or outcome.passed == 0) and not is_explained:
        outcome.failures[f"{suite.name} {trouble or 'ran no test'}"] = ""

    lines = []
    if outcome.failures and not suite.shows_progress:
        lines += [f"{name}\n{details}" for name, details in outcome.failures.items()]
        lines.append(log.read_text(errors="replace"))
    lines.append(f"{suite.name}: {outcome.passed} of "
                 f"{outcome.passed + len(outcome.failures)} cases pass")
    print("\n".join(lines), flush=True)
    return outcome


def run_all(suites: list[Suite]) -> list[Outcome]:
    """Runs the quiet suites side by side, and then the others, each with the terminal to itself."""
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        outcomes = list(pool.map(run, [suite for suite in suites if not suite.shows_progress]))
    return outcomes + [run(suite) for suite in suites if suite.shows_progress]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/test", usage="%(prog)s [SUITE]...")
    parser.add_argument("build", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    build: Path = arguments.build

    reports = build / "test-results"
    suites = [*catch2_suites(build, reports), pytest_suite(build, reports)]
    known = [suite.name for suite in suites]
    for name in arguments.names:
        if name not in known:
            parser.error(f'there is no suite "{name}". Choose from {", ".join(known)}.')

    shutil.rmtree(reports, ignore_errors=True)
    reports.mkdir()
    try:
        outcomes = run_all([suite for suite in suites if suite.name in (arguments.names or known)])
    finally:
        owner = build.stat()
        for path in [reports, *reports.iterdir()]:
            os.chown(path, owner.st_uid, owner.st_gid)

    failed = [name for outcome in outcomes for name in outcome.failures]
    for name in failed:
        print(f"FAILED {name}")
    print(f"{sum(outcome.passed for outcome in outcomes)} passed, {len(failed)} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
