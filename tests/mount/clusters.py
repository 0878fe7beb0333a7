"""What the tests of clusters share."""

import contextlib
import fcntl
import os
import random
import socket
import sqlite3
import tempfile
import threading
from pathlib import Path

from harness import Child, opened, wait_until
from servers import free_ports

TABLES = ("inodes", "entries", "extents", "xattrs", "packs", "backends", "id_marks", "released",
          "chores", "notes")


def rows_of(machine):
    """From a copy, since the daemon keeps its catalog locked."""
    def read():
        return [Path(f"{machine.catalog}{suffix}").read_bytes() for suffix in ("", "-wal")]

    parts = wait_until(lambda: (first := read()) == read() and first, "the catalog holds still")
    with tempfile.TemporaryDirectory() as folder:
        for name, contents in zip(("copy", "copy-wal"), parts):
            Path(folder, name).write_bytes(contents)
        with contextlib.closing(sqlite3.connect(Path(folder, "copy"))) as copy:
            return {table: sorted(copy.execute(f"SELECT * FROM {table}")) for table in TABLES}


def assert_replicas_end_equal(machines):
    def are_equal():
        for machine in machines:
            machine.sync()
        first, *others = map(rows_of, machines)
        return all(rows == first for rows in others)

    wait_until(are_equal, "all machines have the same catalog")
    report = machines[0].check("--read-data")
    assert report["health"] == "ok", report


def on_each(machines, function):
    """Runs `function(number, root)` on all at once, and returns their results."""
    with contextlib.ExitStack() as ending:
        children = [ending.enter_context(Child(function, number, machine.root))
                    for number, machine in enumerate(machines)]
        return [child.result() for child in children]


def count_up(path, times, lock=fcntl.flock, reopen=False):
    with contextlib.ExitStack() as closing:
        for turn in range(times):
            if reopen or turn == 0:
                closing.close()
                file = closing.enter_context(opened(path))
            lock(file, fcntl.LOCK_EX)
            os.pwrite(file, b"%8d" % (int(os.pread(file, 8, 0) or 0) + 1), 0)
            lock(file, fcntl.LOCK_UN)


def members_of(machine):
    return {member["state_dir"] for member in machine.status()["cluster"]["members"]}


def rescued_files(machine):
    return {str(path.relative_to(folder)): path.read_bytes()
            for folder in machine.state.glob("rescued-*/files*")
            for path in folder.rglob("*") if path.is_file()}


class ForgetfulLink:
    """Passes everything on to etcd, but hangs up in place of a share of its answers to changes."""

    def __init__(self, server_port, share, seed):
        self.port, self.lost = free_ports(), 0
        self._server_port, self._share, self._rng = server_port, share, random.Random(seed)
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                ends = client, socket.create_connection(("127.0.0.1", self._server_port))
                doomed = threading.Event()
                for source, sink in (ends, ends[::-1]):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, daemon=True,
                                     args=(source, sink, source is client, doomed)).start()

    def _pump(self, source, sink, is_asking, doomed):
        with source, contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if data.startswith(b"POST /v3/kv/txn") and self._rng.random() < self._share:
                    doomed.set()
                if doomed.is_set() and not is_asking:
                    self.lost += 1
                    break
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
