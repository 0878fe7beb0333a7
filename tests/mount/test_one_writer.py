"""Two machines that both want to write."""

import errno
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest

from harness import KIB, errno_of, fsync_path, program, refused, run, strewfs, wait_until
from trees import read_files, unchanged, write_files


def rescue_folder_in(message):
    named = re.search(r"saved (?:to|in) ['\"](.+?)['\"]", message)
    assert named, message
    return Path(named[1])


@pytest.fixture
def first(new_volume):
    """A mounted volume with two files that are on the backends."""
    volume = new_volume(io_timeout="2s").init().mount()
    volume.save("untouched", b"shipped")
    volume.save("edited", b"shipped")
    return volume


SHIPPED = {"untouched": b"shipped", "edited": b"shipped"}


def write_unshipped(volume, rng):
    (volume.root / "folder").mkdir()
    files = {"folder/new": rng.randbytes(300 * KIB), "NOT SAVED WHOLE: ": b"but it is"}
    write_files(volume.root, files)
    with open(volume.root / "edited", "ab") as file:
        file.write(b", and more")
    return files | {"edited": b"shipped, and more"}


@pytest.mark.parametrize("crashed", [False, True], ids=["running", "crashed"])
def test_a_second_machine_is_told_who_holds_the_volume_and_when_it_was_seen(
        first, another_machine, crashed):
    last_record = datetime.fromisoformat(first.status()["catalog"]["time"])
    if crashed:
        first.daemon.kill()
    second = another_machine(first)
    message = refused("mount", second.config, second.root, status=1)
    assert not second.is_mounted()
    expected = [os.uname().nodename, str(first.state), f"process {first.daemon.pid}",
                f"last seen at {last_record.astimezone():%Y-%m-%d %H:%M:%S}", "--take-over",
                "--read-only"]
    assert [words for words in expected if words not in message] == []


def test_a_copy_of_state_dir_is_another_machine(first, another_machine):
    second = another_machine(first)
    run("cp", "-a", first.state, second.state)
    assert "--take-over" in refused("mount", second.config, second.root, status=1)
    first.save("later", b"still the writer")


def test_a_state_dir_is_known_after_a_reboot_that_changed_its_inode_numbers(first):
    first.daemon.kill()
    run("cp", first.state / "identity", first.state / "copy")
    (first.state / "copy").replace(first.state / "identity")
    # Another namespace of process ids stands for another boot.
    run("unshare", "--pid", "--fork", program(), "reform", first.config)
    assert read_files(first.mount().root) == SHIPPED


def test_a_refused_machine_does_not_disturb_the_writer(first, another_machine):
    second = another_machine(first)
    refused("mount", second.config, second.root, status=1)
    assert "--take-over" in refused("reform", second.config, status=1)
    first.save("later", b"later")
    first.unmount()
    assert read_files(second.mount().root) == SHIPPED | {"later": b"later"}


def test_an_idle_mount_stores_nothing_even_when_read_and_synced(first):
    first.remount()
    wait_until(lambda: first.check()["health"] == "ok", "every replica has every record")
    # Claims are left out, since a mount removes outdated ones in the background.
    folders = [folder / part for folder in first.backends.values()
               for part in ("data", "catalog/log")]
    objects = set(first.objects())
    with unchanged(*folders):
        assert read_files(first.root) == SHIPPED
        fsync_path(first.root / "untouched")
        first.sync()
        first.status()
        time.sleep(6)  # Any change starts on its way within 5 s.
    assert set(first.objects()) <= objects


def test_after_a_take_over_even_an_fsync_with_nothing_to_store_fails(first, another_machine):
    second = another_machine(first).mount("--take-over")
    assert errno_of(fsync_path, first.root / "untouched") in (errno.EIO, errno.EROFS)
    assert errno_of((first.root / "new").touch) == errno.EROFS
    assert errno_of((first.root / "untouched").unlink) == errno.EROFS
    assert errno_of((first.root / "edited").write_bytes, b"more") == errno.EROFS
    assert read_files(first.root) == SHIPPED
    status = first.status()
    assert status["read_only"] and str(second.state) in status["problem"]
    second.save("new", b"the second goes on")


def test_a_running_writer_that_is_taken_over_rescues_its_unshipped_files(
        first, another_machine, rng):
    with first.unplugged(first.backends):
        unshipped = write_unshipped(first, rng)
        first.daemon.suspend()
    second = another_machine(first).mount("--take-over")
    second.save("edited", b"by the second")
    first.daemon.resume()

    wait_until(lambda: not first.offline(), "the first sees its backends again")
    assert errno_of(fsync_path, first.root / "edited") in (errno.EIO, errno.EROFS)
    assert errno_of((first.root / "new").touch) == errno.EROFS
    folder = rescue_folder_in(strewfs("sync", first.root, status=1).stderr)
    wait_until(lambda: "copy back" in first.log(), "the rescue is done")
    assert read_files(folder / "files") == unshipped
    assert rescue_folder_in(strewfs("umount", first.root, status=1).stderr) == folder
    assert not first.is_mounted() and first.daemon.has_ended()

    # What the first stored too late must not come back, wherever the volume is mounted next.
    second.unmount()
    for machine in (another_machine(first), first):
        assert read_files(machine.mount().root) == SHIPPED | {"edited": b"by the second"}
        machine.unmount()
    assert read_files(folder / "files") == unshipped


@pytest.mark.parametrize("second_unmounts", [True, False], ids=["released", "taken back"])
def test_a_killed_writer_that_was_taken_over_rescues_its_files_at_the_next_mount(
        first, another_machine, rng, second_unmounts):
    first.write_config(fsync="local")
    first.remount()
    with first.unplugged(first.backends):
        unshipped = write_unshipped(first, rng)
        fsync_path(first.root)
        first.daemon.kill()
    second = another_machine(first, fsync="backends").mount("--take-over")
    second.save("edited", b"by the second")

    assert str(second.state) in refused("mount", first.config, first.root, status=1)
    if second_unmounts:
        second.unmount()
        first.mount()
    else:
        first.mount("--take-over")
    assert read_files(rescue_folder_in(first.said_at_mount) / "files") == unshipped
    assert read_files(first.root) == SHIPPED | {"edited": b"by the second"}


def test_unmounting_a_writer_that_was_taken_over_does_not_free_the_volume(first, another_machine):
    second = another_machine(first).mount("--take-over")
    assert "taken the volume over" in strewfs("umount", first.root, status=1).stderr
    assert str(second.state) in refused("mount", first.config, first.root, status=1)
    second.save("new", b"the second goes on")


def test_a_take_over_amid_writes_keeps_all_that_was_acknowledged(first, another_machine):
    acknowledged = {}

    def save_until_fenced(machine, prefix):
        while True:
            name = f"{prefix}-{len(acknowledged)}"
            if error := errno_of(machine.save, name, name.encode()):
                return error
            acknowledged[name] = name.encode()

    holder = first
    for turn in range(4):
        successor, count = another_machine(first), len(acknowledged)
        with ThreadPoolExecutor(1) as pool:
            try:
                saving = pool.submit(save_until_fenced, holder, turn)
                wait_until(lambda: len(acknowledged) > count or saving.done(), "it is writing")
                successor.mount("--take-over")
                wait_until(saving.done, "the holder is fenced")
            finally:
                holder.daemon.kill()
        assert saving.result() in (errno.EIO, errno.EROFS)
        assert len(acknowledged) > count
        assert acknowledged.items() <= read_files(successor.root).items()
        holder = successor
