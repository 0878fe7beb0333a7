"""What three machines that write one volume see of each other."""

import errno
import fcntl
import os
import signal
import struct
import time

import pytest

from clusters import assert_replicas_end_equal, count_up, members_of, on_each, rows_of
from harness import KIB, MIB, Child, errno_of, fsync_path, in_child, opened, strewfs, wait_until
from trees import assert_same, describe, write_varied_tree


@pytest.fixture
def machines(new_cluster):
    return new_cluster()


@pytest.mark.parametrize("lock, reopen", [(fcntl.flock, False), (fcntl.lockf, False),
                                          (fcntl.flock, True)])
def test_a_counter_under_a_lock_is_exact(machines, lock, reopen):
    on_each(machines, lambda _, root: count_up(root / "counter", 50, lock, reopen))
    assert [int((machine.root / "counter").read_bytes()) for machine in machines] == [150] * 3
    assert_replicas_end_equal(machines)


def test_racing_exclusive_creates_have_one_winner(machines):
    def race(number, root):
        won = []
        for name in range(60):
            try:
                if name % 2:
                    (root / f"{name}").mkdir()
                else:
                    with open(root / f"{name}", "x") as file:
                        file.write(str(number))
                won.append(name)
            except FileExistsError:
                pass
        return won

    winnings = on_each(machines, race)
    assert sorted(name for won in winnings for name in won) == list(range(60))
    for number, won in enumerate(winnings):
        for name in won:
            assert name % 2 or (machines[0].root / f"{name}").read_text() == str(number)
    assert_replicas_end_equal(machines)


def test_appends_from_all_land_whole_and_in_order(machines):
    def append(number, root):
        for line in range(40):
            with open(root / f"log{line // 10}", "ab", buffering=0) as file:
                file.write(b"%d %d\n" % (number, line))

    on_each(machines, append)
    lines = [line.split() for part in range(4)
             for line in (machines[1].root / f"log{part}").read_bytes().splitlines()]
    for number in range(3):
        assert [int(line) for who, line in lines if int(who) == number] == list(range(40))


def test_crossed_directory_renames_leave_a_tree(machines):
    rounds = 25
    for turn in range(rounds):
        for number in range(3):
            (machines[0].root / f"{turn}/d{number}").mkdir(parents=True)

    def cross(number, root):
        outcomes = []
        for turn in range(rounds):
            with opened(root / f"{turn}", os.O_RDONLY) as top:
                try:
                    inside = os.open(f"d{(number + 1) % 3}", os.O_RDONLY, dir_fd=top)
                except FileNotFoundError:
                    inside = os.dup(top)
                (root / f"ready-{turn}-{number}").touch()
                wait_until(lambda: all((root / f"ready-{turn}-{other}").exists()
                                       for other in range(3)), "all are ready")
                outcomes.append(errno_of(os.rename, f"d{number}", f"d{number}", src_dir_fd=top,
                                         dst_dir_fd=inside))
                os.close(inside)
        return outcomes

    for outcomes in zip(*on_each(machines, cross)):
        assert sorted(outcomes) == [0, 0, errno.EINVAL]
    for machine in machines:
        for turn in range(rounds):
            assert sorted(path.name for path in (machine.root / f"{turn}").rglob("*")) == [
                "d0", "d1", "d2"]
    assert_replicas_end_equal(machines)


def test_a_file_closed_on_one_is_read_whole_on_another(machines, rng):
    for turn, size in enumerate([0, 1, 5 * KIB, 20 * MIB, 300 * KIB, 300 * KIB, 7] * 2):
        writer, *readers = machines[turn % 3:] + machines[:turn % 3]
        contents = rng.randbytes(size)
        (writer.root / "again").write_bytes(contents)
        (writer.root / f"new{turn}").write_bytes(contents)
        (writer.root / "draft").write_bytes(contents)
        (writer.root / "draft").rename(writer.root / "replaced")
        for reader in readers:
            for name in rng.sample(["again", f"new{turn}", "replaced"], 3):
                assert (reader.root / name).read_bytes() == contents
            assert not (reader.root / "draft").exists()


def test_every_kind_of_entry_looks_the_same_on_all(machines, rng):
    write_varied_tree(machines[0].root, rng)
    (machines[1].root / "second").write_text("2")
    (machines[2].root / "third").write_text("3")
    expected = describe(machines[0].root)
    assert {"second", "third", "fifo"} <= expected.keys()
    for machine in machines[1:]:
        assert_same(describe(machine.root), expected)


def test_a_file_that_is_being_replaced_always_opens_whole(machines):
    (machines[0].root / "current").write_bytes(b"0" * 5000)

    def take_part(number, root):
        for turn in range(80):
            if number == 0:
                (root / "next").write_bytes(b"%d" % (turn % 10) * 5000)
                (root / "next").rename(root / "current")
                time.sleep(0.01)
            else:
                contents = (root / "current").read_bytes()
                assert contents == contents[:1] * 5000 != b""

    on_each(machines, take_part)


def test_an_open_file_shows_changes_as_their_records_arrive(machines):
    first, second, _ = machines
    first.save("file", b"before")
    with opened(second.root / "file") as file:
        assert os.pread(file, 100, 0) == b"before"
        first.save("file", b"after, and longer")
        wait_until(lambda: os.pread(file, 100, 0) == b"after, and longer", "it shows")


def test_allocating_never_cuts_off_what_another_machine_has_added(machines):
    first, second, _ = machines
    first.save("file", b"")
    with opened(second.root / "file") as file:
        os.fstat(file)
        (first.root / "file").write_bytes(b"x" * 1000)
        os.posix_fallocate(file, 0, 10)
    assert (first.root / "file").read_bytes() == b"x" * 1000


def test_a_file_unlinked_elsewhere_stays_until_it_is_closed(new_cluster, rng):
    machines = first, second, _ = new_cluster(keep_history="0s", upkeep="auto")
    contents = rng.randbytes(3 * MIB)
    first.save("held", contents)
    first.save("unheld", contents)
    with opened(second.root / "held") as file:
        (first.root / "held").unlink()
        (first.root / "unheld").unlink()
        wait_until(lambda: len(rows_of(first)["inodes"]) == 2, "the other file is erased")
        for machine in machines:
            strewfs("heal", machine.root)
        assert os.listdir(second.root) == []
        assert os.pread(file, 4 * MIB, 0) == contents
    wait_until(lambda: len(rows_of(first)["inodes"]) == 1, "it is erased")
    wait_until(lambda: strewfs("heal", first.root) and not first.fragments("store_a"),
               "its pack is collected")
    assert_replicas_end_equal(machines)


def test_locks_keep_other_machines_out_by_kind_and_range(machines):
    here, there = (machine.root / "file" for machine in machines[:2])
    here.touch()

    def try_there(lock, *arguments):
        with opened(there) as file:
            return errno_of(lock, file, arguments[0] | fcntl.LOCK_NB, *arguments[1:])

    with opened(here) as file:
        fcntl.flock(file, fcntl.LOCK_SH)
        fcntl.lockf(file, fcntl.LOCK_EX, 10, 100)
        assert try_there(fcntl.flock, fcntl.LOCK_EX) == errno.EAGAIN
        assert try_there(fcntl.flock, fcntl.LOCK_SH) == 0
        assert try_there(fcntl.lockf, fcntl.LOCK_SH, 5, 109) == errno.EAGAIN
        assert try_there(fcntl.lockf, fcntl.LOCK_EX, 0, 110) == 0
        with opened(there) as other:
            asked = struct.pack("hhqqi", fcntl.F_RDLCK, 0, 0, 0, 0)
            assert struct.unpack("hhqqi", fcntl.fcntl(other, fcntl.F_GETLK, asked)) == (
                fcntl.F_WRLCK, 0, 100, 10, 0)
        assert in_child(errno_of, fcntl.lockf, file, fcntl.LOCK_EX | fcntl.LOCK_NB) == errno.EAGAIN
        os.close(os.open(here, os.O_RDONLY))
        assert try_there(fcntl.lockf, fcntl.LOCK_EX) == 0
    wait_until(lambda: try_there(fcntl.flock, fcntl.LOCK_EX) == 0, "closing has unlocked it")


def test_locks_that_come_and_go_side_by_side_leave_nothing(machines, etcd):
    def share(_, root):
        with opened(root / "file") as file:
            for _ in range(60):
                fcntl.flock(file, fcntl.LOCK_SH)
                fcntl.flock(file, fcntl.LOCK_UN)

    on_each(machines[:1] * 3, share)
    assert [key for key in etcd.keys_of(machines[0]) if key.startswith("locks/")] == []


def test_a_lock_shows_changes_that_have_kept_size_and_mtime(machines):
    here, there = (machine.root / "file" for machine in machines[:2])
    here.write_bytes(b"old")
    os.utime(here, (1, 1))
    with opened(there) as file:
        assert os.pread(file, 3, 0) == b"old"
        with opened(here) as changing:
            os.write(changing, b"new")
        os.utime(here, (1, 1))
        fcntl.flock(file, fcntl.LOCK_SH)
        assert os.pread(file, 3, 0) == b"new"


def test_a_signal_ends_the_wait_for_a_lock(machines):
    def wait_until_alarm():
        def give_up(*_):
            raise TimeoutError
        signal.signal(signal.SIGALRM, give_up)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        with opened(machines[1].root / "file") as other, pytest.raises(TimeoutError):
            fcntl.flock(other, fcntl.LOCK_EX)

    with opened(machines[0].root / "file") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        in_child(wait_until_alarm)


def test_a_daemon_ends_while_a_program_waits_for_a_lock(machines):
    with opened(machines[0].root / "file") as file, opened(machines[1].root / "file") as other:
        fcntl.flock(file, fcntl.LOCK_EX)
        with Child(errno_of, fcntl.flock, other, fcntl.LOCK_EX) as waiter:
            time.sleep(0.3)
            machines[1].daemon.send(signal.SIGTERM)
            machines[1].daemon.wait()
            assert waiter.result() != 0
        os.dup2(file, other)  # Closing the dead one would fail.


def test_a_machine_that_works_alone_seldom_asks_etcd(machines, etcd):
    def revision():
        return int(etcd.ask("kv/range", {"key": "AA=="})["header"]["revision"])

    before = revision()
    folder = machines[0].root / "own"
    folder.mkdir()
    for number in range(500):
        (folder / f"{number}").write_text("text")
        (folder / f"{number}").rename(folder / f"{number}.txt")
    fsync_path(folder)
    assert revision() - before < 50


def test_etcd_stays_small_and_learns_no_name(machines, etcd):
    first_revision = etcd.ask("kv/range", {"key": "AA=="})["header"]["revision"]
    for number in range(100):
        machines[number % 3].save("a telling name", b"telling contents")
    keys = etcd.keys_of(machines[0])
    assert 0 < sum(key.startswith("log/") for key in keys) < 50
    assert not any(b"telling" in value or os.fsencode(machines[0].state) in value
                   for value in keys.values())

    def is_compacted():
        try:
            etcd.ask("kv/range", {"key": "AA==", "revision": int(first_revision) + 100})
        except OSError as error:
            return b"compacted" in error.read()

    wait_until(is_compacted, "etcd's history is compacted")


def test_status_lists_the_members(machines):
    assert members_of(machines[2]) == {str(machine.state) for machine in machines}
    text = strewfs("status", machines[2].root).stdout
    assert text.count("(this mount)") == 1 and str(machines[0].state) in text
    machines[0].unmount()
    wait_until(lambda: len(members_of(machines[1])) == 2, "it has left")
