"""Fixtures for the tests on real mounts. Whatever a test starts through them is ended after it."""

import os
import random
import shutil
import tempfile
import threading
from pathlib import Path

import pytest

from harness import Volume, detach, run
from servers import (  # noqa: F401
    etcd, new_link, s3, server_pool, sftp, webdav, without_own_accounts)

SEED = int(os.environ.get("STREWFS_TEST_SEED") or random.SystemRandom().getrandbits(63))
HUNG_AFTER_SECONDS = 600


@pytest.fixture(scope="session", autouse=True)
def prerequisites():
    assert "STREWFS" in os.environ, "set STREWFS to the program's path, or use scripts/test"
    assert os.geteuid() == 0, "these tests mount disks and act as other users, so they need root"
    assert os.path.exists("/dev/fuse"), "these tests need /dev/fuse"
    os.umask(0o022)


@pytest.fixture
def rng(request):
    print(f"STREWFS_TEST_SEED={SEED}")
    # With its name mixed in, a test makes the same choices whichever others run.
    return random.Random(f"{SEED} {request.node.name}")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"STREWFS_TEST_SEED={SEED}")


@pytest.fixture
def scratch():
    """Unlike tmp_path, a folder that other users can enter and that is not kept."""
    folder = Path(tempfile.mkdtemp(prefix="strewfs-test-")).resolve()
    folder.chmod(0o755)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture
def small_disk(scratch):
    """Mounts a disk of the given size, and returns its folder."""
    disks = []

    def make(size):
        disks.append(scratch / f"small{len(disks) + 1}")
        disks[-1].mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disks[-1])
        return disks[-1]

    yield make
    for disk in disks:
        detach(disk)


@pytest.fixture
def new_volume(scratch, small_disk):
    """Writes the config of a Volume. It needs small_disk only so as to end before the disks do."""
    volumes = []
    hung = threading.Event()

    def make(*arguments, folder=None, **options):
        folder = scratch / (folder or f"volume{len(volumes) + 1}")
        volumes.append(Volume(folder, *arguments, **options))
        return volumes[-1]

    # No signal ends a call that a FUSE daemon has taken and never answers; only its death does.
    def break_hang():
        hung.set()
        for each in volumes:
            each.kill_daemons()

    watchdog = threading.Timer(HUNG_AFTER_SECONDS, break_hang)
    watchdog.start()
    yield make
    watchdog.cancel()
    for each in volumes:
        each.discard()
        print(f"The log of {each.folder.name} ends:\n{each.log()[-4000:]}")
    assert not hung.is_set(), "the test hung, and its daemons were killed"


@pytest.fixture
def another_machine(new_volume):
    """Makes a Volume that has another's backends and a copy of its key, and nothing else."""
    def make(volume, **changes):
        settings = {key: value for key, value in volume.settings.items() if key != "state_dir"}
        other = new_volume(**settings | changes)
        other.backends, other.survive = dict(volume.backends), volume.survive
        other.cluster = volume.cluster and dict(volume.cluster)
        other.write_config()
        shutil.copy(volume.key, other.key)
        return other
    return make


@pytest.fixture
def new_cluster(etcd, new_volume, another_machine):  # noqa: F811
    """Mounts one volume on several machines. Each turns to another member of etcd first."""
    def make(count=3, *arguments, lease="5s", endpoints=None, **settings):
        first = new_volume(*arguments, **settings).init()
        machines = [first, *(another_machine(first) for _ in range(count - 1))]
        for number, machine in enumerate(machines):
            urls = (endpoints or {}).get(number) or etcd.urls[number:] + etcd.urls[:number]
            machine.cluster = {"etcd": urls, "lease": lease}
            machine.write_config()
            machine.mount()
        return machines
    return make


@pytest.fixture
def kept(new_volume):
    """Makes and mounts a volume whose keeper works by itself."""
    def make(code="xcode:5", backends=5, **settings):
        return new_volume(code, backends, **{"upkeep": "auto"} | settings).init().mount()
    return make


@pytest.fixture
def volume(new_volume):
    """A mounted volume: X-code 3+2 on five folders."""
    return new_volume().init().mount()


@pytest.fixture
def root(volume):
    return volume.root
