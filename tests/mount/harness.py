"""Drives the strewfs program: volumes on local folders, their daemons, and other users."""

import contextlib
import errno
import json
import os
import pickle
import select
import shutil
import signal
import subprocess
import time
from pathlib import Path

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

# Far longer than anything takes on a busy machine; it only turns a hang into a failure.
PATIENCE_SECONDS = 120


def run(*command, status=0, **options):
    """Runs a command, which must end with this status unless that is None."""
    result = subprocess.run(
        [str(word) for word in command], stdin=subprocess.DEVNULL, capture_output=True, text=True,
        errors="replace", timeout=PATIENCE_SECONDS, **options)
    assert status in (None, result.returncode), (
        f"{result.args} ended with {result.returncode}, not {status}:\n"
        f"{result.stdout[-4000:]}{result.stderr[-4000:]}")
    return result


def program():
    return os.path.abspath(os.environ["STREWFS"])


def strewfs(*arguments, **options):
    return run(program(), *arguments, **options)


def refused(*arguments, status=2, **options):
    result = strewfs(*arguments, status=status, **options)
    assert result.stdout == "" and result.stderr != ""
    return result.stderr


def info(path):
    return json.loads(strewfs("info", path, "--json").stdout)


def wait_until(condition, what):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


def mount_types(path):
    """The types of all mounts on `path`, found without touching them."""
    listed_as = os.fsencode(path).replace(b" ", rb"\040")
    entries = (line.split(b" ") for line in Path("/proc/mounts").read_bytes().splitlines())
    return [entry[2].decode() for entry in entries if entry[1] == listed_as]


def detach(path):
    for _ in mount_types(path):
        run("umount", "--lazy", "--no-canonicalize", path)


def files_under(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    descriptor = os.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def fsync_path(path):
    with opened(path, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


def errno_of(call, *arguments, **options):
    """The errno with which the call fails, or 0."""
    try:
        call(*arguments, **options)
    except OSError as error:
        return error.errno
    return 0


class Process:
    """A handle on one process, which never comes to mean another that reuses its id."""

    def __init__(self, pid):
        self.pid = pid
        self._handle = os.pidfd_open(pid)
        self._killed = False

    def __del__(self):
        if hasattr(self, "_handle"):
            os.close(self._handle)

    def has_ended(self, within_seconds=0):
        return bool(select.select([self._handle], [], [], within_seconds)[0])

    def send(self, signal_number):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle, signal_number)

    def wait(self):
        assert self.has_ended(PATIENCE_SECONDS), f"process {self.pid} does not end"

    def kill(self):
        self._killed = True
        self.send(signal.SIGKILL)
        self.wait()

    def kill_explains(self, error):
        # The kernel gives EIO for a request that it was copying to or from the dying daemon.
        return self._killed and error.errno in (errno.ENOTCONN, errno.ECONNABORTED, errno.EIO)

    def suspend(self):
        self.send(signal.SIGSTOP)
        threads = Path(f"/proc/{self.pid}/task")
        wait_until(lambda: all("(stopped)" in (thread / "status").read_text()
                               for thread in threads.iterdir()), "every thread has stopped")

    def resume(self):
        self.send(signal.SIGCONT)

    def peak_memory(self):
        """The program's own. TSan keeps two bytes of shadow for each of those."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        peak = next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:")) * KIB
        has_shadow = b"__tsan_init" in Path(f"/proc/{self.pid}/exe").read_bytes()
        return peak // 3 if has_shadow else peak


class Child:
    """A function running in a forked process. Use it in a `with`, which ends the process."""

    def __init__(self, function, *arguments):
        self._answer = os.memfd_create("answer")
        pid = os.fork()
        if pid == 0:
            self._serve(function, arguments)
        self._process = Process(pid)

    def _serve(self, function, arguments):
        try:
            try:
                answer = (function(*arguments), None)
            except BaseException as error:
                answer = (None, error)
            os.write(self._answer, pickle.dumps(answer))
        finally:
            os._exit(0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        os.waitpid(self._process.pid, 0)
        os.close(self._answer)

    def result(self):
        """Waits, then returns what the function returned or raises what it raised."""
        self._process.wait()
        value, error = pickle.loads(os.pread(self._answer, os.fstat(self._answer).st_size, 0))
        if error:
            raise error
        return value


def in_child(function, *arguments):
    with Child(function, *arguments) as child:
        return child.result()


class User:
    """An id that needs no account; its own group has the same number."""

    def __init__(self, uid, groups=()):
        self.uid = uid
        self.groups = groups

    def call(self, function, *arguments):
        def become_and_call():
            os.setgroups(self.groups)
            os.setgid(self.uid)
            os.setuid(self.uid)
            return function(*arguments)
        return in_child(become_and_call)

    def errno_of(self, function, *arguments):
        return errno_of(self.call, function, *arguments)


class Volume:
    """A config, its state and its backend folders, all in `folder` unless placed elsewhere.

    A backend is a folder, or a dict of its keys in the config.
    """

    def __init__(self, folder, code="xcode:5", backends=5, **settings):
        self.folder = folder
        self.config = folder / "strewfs.toml"
        self.key = folder / "volume.key"
        self.root = folder / "mnt"
        self.state = Path(settings.setdefault("state_dir", folder / "state"))
        self.catalog = self.state / "current/catalog.db"
        if isinstance(backends, int):
            backends = [folder / f"disk{number}" for number in range(1, backends + 1)]
        # Names that no path contains, so that finding one in a message means that it was named.
        self.backends = {f"store_{chr(ord('a') + at)}": path for at, path in enumerate(backends)}
        # Most tests look at damage that they have done, so nothing must mend it meanwhile.
        self.settings = {"code": code, "key_file": self.key.name, "upkeep": "manual"}
        self.availability = settings.pop("availability", None)
        self.settings |= settings
        self.survive = None
        self.cluster = None  # The keys of [cluster].
        self.daemon = None
        self.said_at_mount = None
        self._started = []
        self._foreground = []

        self.root.mkdir(parents=True)
        self.write_config()

    def write_config(self, **changes):
        self.settings |= changes
        lines = ["[volume]", *(f'{key} = "{value}"' for key, value in self.settings.items())]
        if self.survive is not None or self.availability:
            lines += ["[target]"]
            lines += [f"survive = {self.survive}"] if self.survive is not None else []
            lines += [f'availability = "{self.availability}"'] if self.availability else []
        for name, place in self.backends.items():
            keys = place if isinstance(place, dict) else {"url": place}
            lines += [f"[backends.{name}]", *(f'{key} = "{value}"' for key, value in keys.items())]
        if self.cluster:
            lines += ["[cluster]"]
            lines += [f"{key} = {json.dumps(value)}" for key, value in self.cluster.items()]
        self.config.write_text("\n".join(lines) + "\n")

    def init(self):
        strewfs("init", self.config)
        return self

    def mount(self, *options):
        self.said_at_mount = strewfs("mount", self.config, self.root, *options).stderr
        self.adopt_daemon()
        return self

    def mount_in_foreground(self, stderr):
        child = subprocess.Popen([program(), "mount", self.config, self.root, "-f"],
                                 stdin=subprocess.DEVNULL, stderr=stderr)
        self._foreground.append(child)
        self.adopt_daemon(child.pid)
        wait_until(lambda: self.is_mounted() or self.daemon.has_ended(), "it is mounted")
        assert self.is_mounted()
        return child

    def adopt_daemon(self, pid=None):
        self.daemon = Process(pid or self.status()["pid"])
        self._started.append(self.daemon)

    def is_mounted(self):
        return "fuse.strewfs" in mount_types(self.root)

    def sync(self):
        strewfs("sync", self.root)

    def save(self, name, contents):
        (self.root / name).write_bytes(contents)
        fsync_path(self.root / name)

    def unmount(self):
        strewfs("umount", self.root)
        assert not self.is_mounted()
        assert self.daemon.has_ended(), "the daemon outlived strewfs umount"

    def delete_cache(self):
        if (self.state / "cache").exists():
            shutil.rmtree(self.state / "cache")

    def delete_state(self):
        shutil.rmtree(self.state)

    def remount(self, *options):
        """Afterwards, nothing can come from the kernel's memory, the daemon's or the cache."""
        self.unmount()
        self.delete_cache()
        self.mount(*options)

    def status(self):
        result = strewfs("status", self.root, "--json", status=None)
        assert result.stdout, result.stderr
        report = json.loads(result.stdout)
        assert result.returncode == {"ok": 0, "degraded": 3, "unreadable": 4}[report["health"]]
        return report

    def check(self, *options):
        result = strewfs("check", self.config, "--json", *options, status=None)
        assert result.stdout, result.stderr
        report = json.loads(result.stdout)
        assert result.returncode == (0 if report["health"] == "ok" else 1)
        return report

    def history(self, *options):
        return json.loads(strewfs("history", self.config, "--json", *options).stdout)

    def offline(self):
        return {each["name"] for each in self.status()["backends"] if each["state"] == "offline"}

    def log(self):
        path = self.state / "strewfs.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def fragments(self, name):
        return files_under(self.backends[name] / "data")

    def records(self, name):
        """The catalog's records on one backend, oldest first."""
        return sorted(files_under(self.backends[name] / "catalog/log"),
                      key=lambda path: int(path.name, 16))

    def objects(self):
        return [path for folder in self.backends.values() for path in files_under(folder)]

    def stored_bytes(self):
        """Without the reserves, which do not depend on what the volume holds."""
        return sum(path.stat().st_size for path in self.objects() if path.parent.name != "reserve")

    def delete_backends(self, names):
        for name in names:
            shutil.rmtree(self.backends[name])

    @contextlib.contextmanager
    def unplugged(self, names):
        folders = [self.backends[name] for name in names]
        for folder in folders:
            folder.rename(folder.with_suffix(".away"))
        yield
        for folder in folders:
            assert not folder.exists(), f"{folder} was made again while it was away"
            folder.with_suffix(".away").rename(folder)

    def kill_daemons(self):
        for daemon in self._started:
            daemon.kill()

    def discard(self):
        self.kill_daemons()
        for child in self._foreground:
            child.wait(PATIENCE_SECONDS)
        detach(self.root)
