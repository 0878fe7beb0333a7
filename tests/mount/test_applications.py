"""Real programs that lean on the corners of a filesystem."""

import contextlib
import os
import shutil
import sqlite3

from harness import MIB, PATIENCE_SECONDS, Child, run
from trees import assert_same, describe, sample_files, write_files

SOURCES = "/usr/include/linux"


def git(folder, *arguments):
    isolated = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1", "HOME": "/nonexistent"}
    return run("git", "-c", "user.name=Test", "-c", "user.email=test@example.org", *arguments,
               cwd=folder, env=isolated).stdout


def test_git_clones_collects_and_checks(volume, scratch):
    origin, clone = scratch / "origin", volume.root / "clone"
    shutil.copytree(SOURCES, origin)
    git(origin, "init")
    git(origin, "add", ".")
    git(origin, "commit", "-m", "Start")

    git(volume.root, "clone", "--no-local", origin, clone)
    for header in sorted(clone.glob("*.h"))[:5]:
        header.write_text(header.read_text() + "// changed\n")
        git(clone, "commit", "-am", f"Change {header.name}")
    git(clone, "gc", "--prune=now")
    git(clone, "fsck", "--full", "--strict")

    volume.remount()
    git(clone, "fsck", "--full", "--strict")
    assert git(clone, "rev-list", "--count", "HEAD") == "6\n"
    git(clone, "checkout", "HEAD~5")
    assert git(clone, "status", "--porcelain") == ""
    run("diff", "-r", "--exclude=.git", SOURCES, clone)


def connect(path):
    return contextlib.closing(sqlite3.connect(path, PATIENCE_SECONDS, isolation_level=None))


def count_up(path, times):
    """Reads the last number and adds the next, which goes wrong unless the locks hold."""
    with connect(path) as database:
        for _ in range(times):
            database.execute("BEGIN IMMEDIATE")
            [(last,)] = database.execute("SELECT coalesce(max(number), 0) FROM numbers")
            database.execute("INSERT INTO numbers VALUES (?, randomblob(3000))", [last + 1])
            database.execute("COMMIT")


def test_sqlite_in_wal_mode_serves_two_processes(volume):
    path = volume.root / "numbers.db"
    with connect(path) as database:
        assert list(database.execute("PRAGMA journal_mode = WAL")) == [("wal",)]
        database.execute("CREATE TABLE numbers (number INTEGER, padding BLOB)")
    with Child(count_up, path, 100) as first, Child(count_up, path, 100) as second:
        first.result()
        second.result()

    volume.remount()
    with connect(path) as database:
        assert list(database.execute("PRAGMA integrity_check")) == [("ok",)]
        numbers = [number for (number,) in database.execute("SELECT number FROM numbers")]
    assert numbers == list(range(1, 201))


def test_tar_unpacks_and_packs_every_kind_of_file(volume, scratch, rng):
    original = scratch / "original"
    shutil.copytree(SOURCES, original)
    write_files(original, sample_files(rng))
    os.link(original / "text", original / "hard link")
    os.symlink("text", original / "symbolic link")
    os.mkfifo(original / "fifo")
    os.chown(original / "text", 1234, 5678)
    os.truncate(original / "random-1", 20 * MIB)
    tar = ["tar", "--format=posix", "--sparse", "--numeric-owner"]
    run(*tar, "-cf", scratch / "in.tar", "-C", scratch, "original")

    run(*tar, "-xf", scratch / "in.tar", "-C", volume.root)
    volume.remount()
    assert_same(describe(volume.root / "original"), describe(original))

    run(*tar, "-cf", "out.tar", "original", cwd=volume.root)
    (scratch / "returned").mkdir()
    run(*tar, "-xf", volume.root / "out.tar", "-C", scratch / "returned")
    assert_same(describe(scratch / "returned/original"), describe(original))


def test_a_program_is_compiled_linked_and_run(volume):
    (volume.root / "answer.cpp").write_text("int answer() { return 6 * 7; }\n")
    (volume.root / "main.cpp").write_text(
        '#include <cstdio>\nint answer();\nint main() { std::printf("%d", answer()); }\n')
    on_the_mount = {"cwd": volume.root, "env": os.environ | {"TMPDIR": str(volume.root)}}
    run("g++", "-shared", "-fPIC", "answer.cpp", "-o", "libanswer.so", **on_the_mount)
    run("g++", "main.cpp", "-L.", "-lanswer", "-Wl,-rpath,$ORIGIN", "-o", "main", **on_the_mount)
    assert run(volume.root / "main").stdout == "42"
    volume.remount()
    assert run(volume.root / "main").stdout == "42"
