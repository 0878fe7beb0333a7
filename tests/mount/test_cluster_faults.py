"""Clusters whose machines, links and etcd fail."""

import contextlib
import errno
import fcntl
import os
import random
import shutil
import signal
import threading
import time

import pytest

from clusters import ForgetfulLink, assert_replicas_end_equal, count_up, on_each, rescued_files
from harness import KIB, MIB, Child, errno_of, fsync_path, in_child, opened, strewfs, wait_until


def can_save(machine):
    return errno_of(machine.save, f"probe-{machine.folder.name}", b"") == 0


def has_told_of_any_loss(machine):
    return can_save(machine) and strewfs("sync", machine.root, status=None).returncode == 0


def has_rejoined(machine, times=1):
    return machine.log().count("has rejoined") >= times


class Savers:
    """A thread on each machine that saves files into one folder, and notes those that synced."""

    def __init__(self, machines, rng):
        self.saved = [{} for _ in machines]
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=(number, machine, random.Random(rng.random())))
            for number, machine in enumerate(machines)]

    def _run(self, number, machine, rng):
        while not self._stop.wait(0.03):
            name = f"{number}-{rng.getrandbits(48)}"
            contents = rng.randbytes(rng.randrange(80 * KIB))
            with contextlib.suppress(OSError), opened(machine.root, os.O_RDONLY) as root:
                if os.fstat(root).st_ino != 1:  # The bare mount point, between two mounts.
                    continue
                with open(os.open(name, os.O_WRONLY | os.O_CREAT, dir_fd=root), "wb") as file:
                    file.write(contents)
                    file.flush()
                    os.fsync(file)
                    self.saved[number][name] = contents

    def await_progress(self, numbers=(0, 1, 2)):
        wanted = {number: len(self.saved[number]) + 3 for number in numbers}
        wait_until(lambda: all(len(self.saved[number]) >= wanted[number] for number in numbers),
                   f"machines {numbers} go on saving")

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()


def test_no_acknowledged_fsync_is_lost_whatever_fails(new_cluster, etcd, new_link, another_machine,
                                                      rng):
    links = [new_link(etcd, port=etcd.port + member) for member in range(3)]
    machines = new_cluster(lease="4s", io_timeout="20s", upkeep="auto",
                           endpoints={2: [f"http://127.0.0.1:{link.port}" for link in links]})

    def count_members():
        # Not by `status`: a new process would hang in closing a saver's file on a paused mount.
        return sum(key.startswith("members/") for key in etcd.keys_of(machines[0]))

    def without(number, begin, end):
        others = [other for other in range(3) if other != number]
        begin()
        wait_until(lambda: count_members() == 2, "its lease has ended")
        savers.await_progress(others)
        end()

    killed, paused = rng.randrange(3), rng.randrange(3)
    faults = [
        etcd.kill_leader,
        lambda: without(killed, machines[killed].daemon.kill, machines[killed].mount),
        lambda: without(paused, machines[paused].daemon.suspend, machines[paused].daemon.resume),
        lambda: without(2, lambda: [link.cut() for link in links],
                        lambda: [link.restore() for link in links]),
    ]
    with Savers(machines, rng) as savers:
        try:
            savers.await_progress()
            for fault in rng.sample(faults, len(faults)):
                time.sleep(rng.random() / 5)
                fault()
                savers.await_progress()
        except BaseException:
            for machine in machines:
                machine.kill_daemons()
            raise

    for machine in machines:
        wait_until(lambda: has_told_of_any_loss(machine), "any loss has been reported")
    assert_replicas_end_equal(machines)
    for machine in machines:
        machine.daemon.kill()
    machines[0].delete_backends(rng.sample(list(machines[0].backends), 2))
    reader = another_machine(machines[0]).mount("--read-only")
    for saved in savers.saved:
        assert [name for name in saved if (reader.root / name).read_bytes() != saved[name]] == []


def test_a_paused_machine_commits_nothing_stale_and_rescues_it(new_cluster, rng):
    machines = sleeper, other, _ = new_cluster(lease="3s")
    unsynced = rng.randbytes(MIB)
    sleeper.save("contested", b"synced")
    sleeper.save("untouched", b"")
    with (opened(sleeper.root / "contested") as file, opened(sleeper.root / "locked") as locked,
          opened(sleeper.root / "untouched") as untouched):
        os.fsync(locked)
        fcntl.flock(locked, fcntl.LOCK_EX)
        os.pwrite(file, unsynced, 0)
        sleeper.daemon.suspend()
        try:
            with opened(other.root / "locked") as taken:
                fcntl.flock(taken, fcntl.LOCK_EX)
            assert (other.root / "contested").read_bytes() == b"synced"
            other.save("contested", b"the other's")
        finally:
            sleeper.daemon.resume()

        assert errno_of(os.fsync, untouched) == errno.EIO
        assert errno_of(os.pwrite, file, b"more", MIB) == errno.EIO
        assert errno_of(os.pwrite, locked, b"without its lock", 0) == errno.EIO
        os.write(untouched, b"goes on")
        os.fsync(untouched)
    assert "rescued-" in strewfs("sync", sleeper.root, status=1).stderr
    assert rescued_files(sleeper) == {"contested": unsynced}
    for machine in machines:
        assert (machine.root / "contested").read_bytes() == b"the other's"
        assert (machine.root / "untouched").read_bytes() == b"goes on"
    assert_replicas_end_equal(machines)


def test_every_program_hears_of_a_loss_and_so_does_the_user(new_cluster):
    sleeper, other = new_cluster(2, lease="3s")
    sleeper.save("untouched", b"")
    with (opened(sleeper.root, os.O_RDONLY) as one, opened(sleeper.root, os.O_RDONLY) as another,
          opened(sleeper.root / "untouched") as file):
        (sleeper.root / "unsynced").write_text("lost")
        sleeper.daemon.suspend()
        try:
            other.save("waits for the lease to end", b"")
        finally:
            sleeper.daemon.resume()
        for descriptor in (one, another, file):
            assert [errno_of(os.fsync, descriptor) for _ in range(2)] == [errno.EIO, 0]
    fsync_path(sleeper.root)
    assert "rescued-" in strewfs("sync", sleeper.root, status=1).stderr
    strewfs("sync", sleeper.root)


def test_a_killed_machine_frees_its_locks_and_rescues_at_its_next_mount(new_cluster):
    machines = victim, other, _ = new_cluster(lease="3s")
    file = os.open(victim.root / "file", os.O_RDWR | os.O_CREAT)
    os.fsync(file)
    fcntl.lockf(file, fcntl.LOCK_EX)
    with victim.unplugged(victim.backends):
        (victim.root / "spooled").write_text("only in the spool")
        wait_until(lambda: any((victim.state / "current/spool").iterdir()), "it is spooled")
        time.sleep(0.5)  # For the commit that follows.
        victim.daemon.kill()
    errno_of(os.close, file)
    with opened(other.root / "file") as taken:
        fcntl.lockf(taken, fcntl.LOCK_EX)
    victim.mount()
    assert "rescued-" in victim.said_at_mount
    assert rescued_files(victim) == {"spooled": b"only in the spool"}
    assert os.listdir(victim.root) == ["file"]
    assert_replicas_end_equal(machines)


def test_a_machine_that_is_cut_off_fails_its_writes_and_rejoins_from_a_snapshot(
        new_cluster, etcd, new_link, rng):
    link = new_link(etcd)
    machines = lonely, busy, _ = new_cluster(
        lease="4s", io_timeout="6s", keep_history="0s",
        endpoints={0: [f"http://127.0.0.1:{link.port}"]})
    lonely.save("file", b"before")
    with opened(lonely.root / "file") as file:
        link.cut()
        wait_until(lambda: not lonely.status()["cluster"]["in_touch"], "it notices")
        assert "cut off" in lonely.status()["problem"]
        assert errno_of(os.pwrite, file, b"stale", 0) == errno.EIO
        assert errno_of(os.mkdir, lonely.root / "stale") == errno.EIO
        assert os.pread(file, 100, 0) == b"before"

    # A snapshot is due after 32 MiB of records.
    busy.save("file", b"meanwhile")
    for _ in range(45):
        for name in range(14):
            os.setxattr(busy.root / "file", f"user.{name}", rng.randbytes(60 * KIB))
        fsync_path(busy.root)
    first_record = busy.records("store_a")[0]
    wait_until(lambda: strewfs("heal", busy.root) and not first_record.exists(),
               "the log has moved on")
    link.restore()
    wait_until(lambda: has_rejoined(lonely), "it has rejoined")
    assert "recovering the catalog" in lonely.log()
    assert (lonely.root / "file").read_bytes() == b"meanwhile"
    lonely.save("file", b"after")
    assert_replicas_end_equal(machines)


def test_a_change_whose_answer_was_lost_is_made_once(new_cluster, etcd, rng):
    with contextlib.closing(ForgetfulLink(etcd.port, 0.3, rng.random())) as link:
        machines = new_cluster(endpoints=dict.fromkeys((0, 1), [f"http://127.0.0.1:{link.port}"]))
        on_each(machines, lambda _, root: count_up(root / "counter", 15))
        assert int((machines[2].root / "counter").read_bytes()) == 45
        assert_replicas_end_equal(machines)

        before, lost = machines[0].status()["catalog"]["record"], link.lost
        for number in range(30):
            machines[0].save(f"{number}", b"once")
        assert machines[0].status()["catalog"]["record"] == before + 30
        assert link.lost > lost
        assert_replicas_end_equal(machines)
        assert not any(map(has_rejoined, machines))


def test_an_interrupted_upgrade_keeps_the_lock_that_it_had(new_cluster):
    writer, locker = new_cluster(2, lease="30s")
    writer.save("file", b"")

    def upgrade():
        with opened(locker.root / "file") as file:
            fcntl.lockf(file, fcntl.LOCK_SH)
            (writer.root / "file").write_text("unsynced")
            writer.daemon.suspend()
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            with pytest.raises(KeyboardInterrupt):
                fcntl.lockf(file, fcntl.LOCK_EX)
            writer.daemon.resume()
            with opened(writer.root / "file") as other:
                return [errno_of(fcntl.lockf, other, kind | fcntl.LOCK_NB)
                        for kind in (fcntl.LOCK_EX, fcntl.LOCK_SH)]

    assert in_child(upgrade) == [errno.EAGAIN, 0]


def back_up(etcd, scratch):
    """Returns what puts the backup back, and leaves etcd stopped."""
    def restore():
        etcd.wipe()
        (scratch / "backup").rename(etcd.folder / "data")

    etcd.kill()
    shutil.copytree(etcd.folder / "data", scratch / "backup")
    etcd.start()
    return restore


def test_the_volume_outlives_an_etcd_that_is_set_back(new_cluster, etcd, scratch):
    machines = new_cluster(2, lease="30s")
    restore = back_up(etcd, scratch)
    for number in range(5):
        machines[0].save(f"{number}", b"kept")
    restore()
    with Child(can_save, machines[0]) as saving:
        etcd.start()
        saving.result()
    for machine in machines:
        wait_until(lambda: has_rejoined(machine) and has_told_of_any_loss(machine), "it is back")
        assert [path.read_bytes() for path in machine.root.glob("[0-9]")] == [b"kept"] * 5
    assert_replicas_end_equal(machines)


def test_a_set_back_is_noticed_though_the_revision_of_etcd_has_risen(
        new_cluster, etcd, new_link, scratch):
    link = new_link(etcd)
    [machine] = new_cluster(1, lease="30s", endpoints={0: [f"http://127.0.0.1:{link.port}"]})
    restore = back_up(etcd, scratch)
    machine.save("file", b"kept")
    link.cut()
    restore()
    etcd.start()
    for _ in range(50):
        etcd.ask("kv/put", {"key": "b3RoZXI="})
    link.restore()
    wait_until(lambda: can_save(machine) and has_rejoined(machine), "it has rejoined")
    assert (machine.root / "file").read_bytes() == b"kept"


def test_a_record_that_a_restored_etcd_lacks_does_not_replace_its_successor(
        new_cluster, etcd, new_link, scratch):
    link = new_link(etcd)
    late, other = new_cluster(2, lease="30s", io_timeout="2s",
                              endpoints={0: [f"http://127.0.0.1:{link.port}"]})
    other.unmount()
    other.write_config(io_timeout="30s")  # It may have to sit out the paused machine's turn.
    late.save("file", b"")
    restore = back_up(etcd, scratch)
    wait_until(lambda: errno_of(os.listdir, late.root) == 0, "it is in touch")
    with late.unplugged(late.backends):
        (late.root / "file").chmod(0o600)
        assert errno_of(fsync_path, late.root) == errno.EIO
        link.cut()
        late.daemon.suspend()
    try:
        restore()
        etcd.start()
        other.mount()
        records = {path: path.read_bytes() for path in other.records("store_a")}
    finally:
        late.daemon.resume()
    wait_until(lambda: not late.offline(), "it has its backends again")
    time.sleep(4.5)  # Each machine has had its turn to store.
    assert {path: path.read_bytes() for path in records} == records
    late.daemon.kill()


@pytest.mark.parametrize("while_mounted", [True, False])
def test_the_volume_outlives_the_loss_of_etcd(new_cluster, etcd, while_mounted):
    machines = new_cluster()
    for number, machine in enumerate(machines):
        machine.save(f"before{number}", b"kept")
    if not while_mounted:
        for machine in machines:
            machine.daemon.kill()
            machine.delete_state()
    etcd.wipe()
    if while_mounted:
        wait_until(lambda: "cannot follow etcd" in machines[0].log(), "the log tells of it")
    etcd.start()
    for number, machine in enumerate(machines):
        if while_mounted:
            wait_until(lambda: has_rejoined(machine) and has_told_of_any_loss(machine),
                       "it is back")
        else:
            machine.mount()
        machine.save(f"after{number}", b"kept")
    for machine in machines:
        assert [path.read_bytes() for path in machine.root.glob("[ab]*")] == [b"kept"] * 6
    assert_replicas_end_equal(machines)


def test_locks_that_cannot_be_read_are_in_the_way(new_cluster, etcd):
    [machine] = new_cluster(1)
    machine.save("file", b"")
    inode = (machine.root / "file").stat().st_ino
    etcd.put(machine, b"locks/%016x-%016x" % (inode, 1), b"\xff")
    with opened(machine.root / "file") as file:
        for lock in (fcntl.flock, fcntl.lockf):
            assert errno_of(lock, file, fcntl.LOCK_SH | fcntl.LOCK_NB) == errno.EAGAIN


def test_a_server_without_the_gateway_is_named_as_such(new_volume, webdav):
    volume = new_volume(io_timeout="2s").init()
    volume.cluster = {"etcd": [f"http://127.0.0.1:{webdav.port}"]}
    volume.write_config()
    assert "enable-grpc-gateway" in strewfs("mount", volume.config, volume.root, status=1).stderr
