"""Real S3, WebDAV, SFTP and etcd servers on loopback, and slow links to them.

The fixtures `s3`, `webdav` and `sftp` give a running Server, which all tests share. Its `backend()`
is a fresh place, in the form that Volume takes:

    link = new_link(s3, rtt=30)
    volume = new_volume("copies:2", [s3.backend(link), sftp.backend()])
"""

import base64
import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import pytest

from harness import PATIENCE_SECONDS, Process, run, wait_until

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts/servers"


def is_free(port):
    with socket.socket() as probe, contextlib.suppress(OSError):
        probe.bind(("127.0.0.1", port))
        return True
    return False


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


_blocks_given = set()


def free_ports():
    """The first of ten unused ports, below those that the kernel hands out."""
    for first in random.SystemRandom().sample(range(10_000, 30_000, 10), 100):
        # A server that is down for now will want its ports back.
        if first not in _blocks_given and all(map(is_free, range(first, first + 10))):
            _blocks_given.add(first)
            return first
    raise AssertionError("there are no free ports")


def family_of(pid):
    """A process and all that descend from it, as far as they still exist."""
    family = []
    with contextlib.suppress(ProcessLookupError, FileNotFoundError):
        family.append(Process(pid))
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(ProcessLookupError, FileNotFoundError):
                for child in (thread / "children").read_text().split():
                    family += family_of(int(child))
    return family


def start_time_of(pid):
    with contextlib.suppress(ProcessLookupError, FileNotFoundError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]


class Server:
    """One server of scripts/servers/serve. Its data and credentials outlive `kill` and `stop`."""

    kind = None

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix=f"strewfs-{self.kind}-")).resolve()
        self._first_port = free_ports()
        self.port = self._first_port  # The one that `backend` uses.
        self.facts = {}
        self.running = False
        self._places = (f"place{number}" for number in itertools.count(1))

    def start(self):
        if not self.running:
            said = run(SCRIPTS / "serve", "up", self.kind, self.folder, self._first_port).stdout
            self.facts = dict(line.split("=", 1) for line in said.splitlines())
            self.running = True
        return self

    def stop(self):
        self.running = False
        run(SCRIPTS / "serve", "down", self.kind, self.folder)

    def kill(self):
        """SIGKILL for the processes that the script recorded, and for their children."""
        self.running = False
        records = map(str.split, (self.folder / f"{self.kind}.pids").read_text().splitlines())
        doomed = [process for pid, since in records if start_time_of(pid) == since
                  for process in family_of(int(pid))]
        assert doomed, f"the {self.kind} server was not running"
        for process in doomed:
            process.send(signal.SIGKILL)
        for process in doomed:
            process.wait()

    def backend(self, link=None, **changes):
        """The config's keys for an unused place. A change to None leaves that key out."""
        keys = self._keys(next(self._places), (link or self).port) | changes
        return {key: value for key, value in keys.items() if value is not None}


class S3(Server):
    kind = "s3"

    @property
    def secret(self):
        return self.facts["S3_SECRET_KEY"]

    def _keys(self, place, port):
        return {"url": f"s3://{self.facts['S3_BUCKET']}/{place}",
                "endpoint": f"http://127.0.0.1:{port}", "region": self.facts["S3_REGION"],
                "access_key": self.facts["S3_ACCESS_KEY"], "secret_key": self.secret}

    def backend_with_quota(self, size):
        """As `backend`, in a bucket of its own that holds no more than `size` bytes."""
        bucket = next(self._places)
        run("curl", "-fsS", "--noproxy", "*", "-X", "PUT", "--aws-sigv4", "aws:amz:us-east-1:s3",
            "-u", f"{self.facts['S3_ACCESS_KEY']}:{self.secret}",
            "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD", f"{self.facts['S3_URL']}/{bucket}")
        for action in ["set", "--max-size", size], ["enable"]:
            run("radosgw-admin", "-c", self.folder / "ceph.conf", "quota", *action,
                "--quota-scope", "bucket", "--bucket", bucket)
        return self.backend(url=f"s3://{bucket}/volume")


class WebDav(Server):
    kind = "webdav"

    def __init__(self):
        super().__init__()
        self.plain_port = self.port
        self.port += 1

    @property
    def secret(self):
        return self.facts["WEBDAV_PASSWORD"]

    def _keys(self, place, port):
        return {"url": f"webdavs://127.0.0.1:{port}/{place}", "user": self.facts["WEBDAV_USER"],
                "password": self.secret, "ca_file": self.facts["WEBDAV_CA"]}

    def folder_of(self, backend):
        return self.folder / "data" / backend["url"].rpartition("/")[2]


class Sftp(Server):
    kind = "sftp"

    def _keys(self, place, port):
        known_hosts = self.folder / f"known_hosts_{port}"
        known_hosts.write_text(f"[127.0.0.1]:{port} {(self.folder / 'host_key.pub').read_text()}")
        # Named, so that the settings of whoever runs the tests play no part.
        ssh_config = self.folder / "ssh_config"
        ssh_config.touch()
        server = f"{self.facts['SFTP_USER']}@127.0.0.1:{port}"
        return {"url": f"sftp://{server}{self.facts['SFTP_DATA']}/{place}",
                "identity_file": self.facts["SFTP_KEY"], "known_hosts": known_hosts,
                "ssh_config": ssh_config}

    def folder_of(self, backend):
        return self.folder / "data" / backend["url"].rpartition("/")[2]


class Etcd(Server):
    """Three members."""

    kind = "etcd"
    _living = 0  # A member that `kill_leader` has spared.

    @property
    def urls(self):
        return self.facts["ETCD_URLS"].split()

    def ask(self, path, request, member=None):
        url = f"{self.urls[self._living if member is None else member]}/v3/{path}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(url, json.dumps(request).encode(), PATIENCE_SECONDS) as answer:
            return json.load(answer)

    def _prefix_of(self, volume):
        marker = next(iter(volume.backends.values())) / "strewfs-volume"
        return f"strewfs/{marker.read_bytes()[8:24].hex()}/".encode()

    def put(self, volume, key, value):
        self.ask("kv/put", {"key": base64.b64encode(self._prefix_of(volume) + key).decode(),
                            "value": base64.b64encode(value).decode()})

    def keys_of(self, volume):
        """What it holds for a volume, by key without the prefix."""
        prefix = self._prefix_of(volume)
        answer = self.ask("kv/range", {"key": base64.b64encode(prefix).decode(),
                                       "range_end": base64.b64encode(prefix + b"~").decode()})
        return {base64.b64decode(pair["key"])[len(prefix):].decode():
                base64.b64decode(pair.get("value", "")) for pair in answer.get("kvs", [])}

    def kill_leader(self):
        records = (self.folder / f"{self.kind}.pids").read_text().splitlines()
        for member, record in enumerate(records):
            status = self.ask("maintenance/status", {}, member)
            if status.get("leader") == status["header"]["member_id"]:
                Process(int(record.split()[0])).kill()
                self._living = (member + 1) % len(records)
                self.running = False  # So that the next test has all three.
                return
        raise AssertionError("etcd has no leader")

    def wipe(self):
        self.kill()
        shutil.rmtree(self.folder / "data")


class EtcdWithTls(Etcd):
    kind = "etcds"


class Link:
    """scripts/servers/link in front of a server: `rtt` in ms, `rate` in MB/s."""

    def __init__(self, server, rtt=0, rate=1000, stall="0:0", port=None):
        self.port = free_ports()
        self._is_cut = False
        words = [SCRIPTS / "link", self.port, port or server.port, "--rtt", rtt,
                 "--rate", rate, "--stall", stall]
        self._child = subprocess.Popen([sys.executable, *map(str, words)],
                                       stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)

    def wait_until_open(self):
        wait_until(lambda: self._child.poll() is not None or is_listening(self.port),
                   "the link listens")
        assert self._child.poll() is None, "the link has ended"

    def carried(self):
        """The bytes so far, as {"up": ..., "down": ...}."""
        self._child.send_signal(signal.SIGUSR2)
        return json.loads(self._child.stdout.readline())

    def cut(self):
        """Connections stay open, and nothing passes."""
        self._set_cut(True)

    def restore(self):
        self._set_cut(False)

    def _set_cut(self, is_cut):
        if is_cut != self._is_cut:
            self._is_cut = is_cut
            self._child.send_signal(signal.SIGUSR1)
            self.carried()  # Signals are handled in order, so the answer shows that it is done.

    def close(self):
        self._child.kill()
        self._child.communicate(timeout=PATIENCE_SECONDS)


@pytest.fixture(scope="session")
def server_pool():
    """Gives the one Server of a class, started when it is first asked for or was killed."""
    servers = {}
    with contextlib.ExitStack() as ending:
        def get(kind):
            if kind not in servers:
                servers[kind] = kind()
                ending.callback(shutil.rmtree, servers[kind].folder)
                ending.callback(servers[kind].stop)
            return servers[kind].start()
        yield get


@pytest.fixture
def without_own_accounts(monkeypatch, scratch):
    """Keeps the cloud keys, ssh-agent and proxy of whoever runs the tests out of them."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name == "SSH_AUTH_SOCK" or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(scratch / "aws-credentials"))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(scratch / "aws-config"))


@pytest.fixture
def s3(server_pool, without_own_accounts):
    return server_pool(S3)


@pytest.fixture
def webdav(server_pool, without_own_accounts):
    return server_pool(WebDav)


@pytest.fixture
def sftp(server_pool, without_own_accounts):
    return server_pool(Sftp)


@pytest.fixture
def etcd(server_pool, without_own_accounts):
    return server_pool(Etcd)


@pytest.fixture
def new_link():
    """Makes a Link to a Server."""
    with contextlib.ExitStack() as ending:
        def make(server, **options):
            link = Link(server, **options)
            ending.callback(link.close)
            link.wait_until_open()
            return link
        yield make
