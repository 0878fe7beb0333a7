"""Read-only mounts that follow a writer on another machine."""

import errno
import os

import pytest

from harness import KIB, detach, errno_of, opened, run, strewfs, wait_until
from trees import assert_same, describe, read_files, unchanged, write_varied_tree


@pytest.fixture
def read_only_view(scratch):
    """Binds a folder read-only, which stops even root, and returns the new place."""
    views = []

    def make(folder):
        views.append(scratch / f"view{len(views) + 1}")
        views[-1].mkdir()
        run("mount", "--bind", "-o", "ro", folder, views[-1])
        assert errno_of((views[-1] / "probe").touch) == errno.EROFS
        return views[-1]

    yield make
    for view in views:
        detach(view)


@pytest.fixture
def guest(read_only_view, volume, another_machine):
    """A machine that can only read the backends of `volume`."""
    machine = another_machine(volume)
    machine.backends = {name: read_only_view(path) for name, path in volume.backends.items()}
    machine.write_config()
    return machine


def wait_until_followed(writer, *followers):
    writer.sync()
    expected = describe(writer.root)

    def shows_it(follower):
        try:
            return describe(follower.root) == expected
        except OSError as error:
            # A name may go between the listing and the look at it.
            assert error.errno in (errno.ENOENT, errno.ESTALE)
            return False

    for follower in followers:
        wait_until(lambda: shows_it(follower), f"{follower.folder.name} shows the writer's tree")


def test_several_followers_show_each_kind_of_change(volume, guest, another_machine, rng):
    followers = [guest.mount("--read-only"), another_machine(volume).mount("--read-only"),
                 another_machine(volume).mount("-o", "ro")]
    assert not any((follower.root / "sparse").exists() for follower in followers)
    write_varied_tree(volume.root, rng)
    wait_until_followed(volume, *followers)

    (volume.root / "inner").rename(volume.root / "moved")
    (volume.root / "fifo").unlink()
    (volume.root / "empty file").write_text("no longer")
    os.truncate(volume.root / "sparse", KIB)
    os.setxattr(volume.root / "hard link", "user.note", b"changed")
    (volume.root / "hard link").chmod(0o600)
    wait_until_followed(volume, *followers)


@pytest.mark.parametrize("kept_open", [False, True], ids=["opened again", "kept open"])
def test_a_follower_shows_new_contents_of_a_file_that_it_has_read(volume, guest, rng, kept_open):
    old, new = rng.randbytes(200 * KIB), rng.randbytes(200 * KIB)
    volume.save("file", old)
    path = guest.mount("--read-only").root / "file"
    with opened(path, os.O_RDONLY) as held:
        read = (lambda: os.pread(held, len(old), 0)) if kept_open else path.read_bytes
        assert read() == old
        with opened(volume.root / "file") as file:
            os.pwrite(file, new, 0)
            os.fsync(file)
        wait_until(lambda: read() == new, "the new contents show")


def test_a_follower_shows_new_contents_that_came_with_the_old_size_and_time(volume, guest):
    volume.save("file", b"old")
    before = (volume.root / "file").stat()
    assert read_files(guest.mount("--read-only").root) == {"file": b"old"}
    (volume.root / "file").write_bytes(b"new")
    os.utime(volume.root / "file", ns=(before.st_atime_ns, before.st_mtime_ns))
    wait_until_followed(volume, guest)


def test_a_file_that_is_open_on_a_follower_and_replaced_gives_its_bytes_or_an_error(
        volume, guest, rng):
    old = rng.randbytes(200 * KIB)
    volume.save("file", old)
    with opened(guest.mount("--read-only").root / "file", os.O_RDONLY) as held:
        volume.save("new", rng.randbytes(200 * KIB))
        (volume.root / "new").rename(volume.root / "file")
        volume.remount()
        wait_until_followed(volume, guest)
        try:
            assert os.pread(held, len(old), 0) == old
        except OSError as error:
            assert error.errno == errno.ESTALE


def test_followers_go_on_across_changes_of_writer(volume, guest, another_machine):
    followers = [guest.mount("--read-only"), another_machine(volume).mount("--read-only")]
    volume.save("file", b"by the first")
    volume.unmount()
    second = another_machine(volume).mount()
    second.save("file", b"by the second")
    wait_until_followed(second, *followers)

    second.daemon.kill()
    third = another_machine(volume).mount("--take-over")
    third.save("file", b"by the third")
    third.save("new", b"by the third")
    wait_until_followed(third, *followers)


def test_a_follower_goes_on_with_two_backends_lost(volume, another_machine, rng):
    follower = another_machine(volume).mount("--read-only")
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))
    volume.save("file", rng.randbytes(200 * KIB))
    wait_until_followed(volume, follower)


def test_a_follower_that_is_cut_off_says_that_it_may_be_stale(volume, another_machine):
    follower = another_machine(volume).mount("--read-only")
    assert follower.status()["problem"] is None
    with volume.unplugged(volume.backends):
        assert "may be stale" in wait_until(lambda: follower.status()["problem"], "it notices")


def test_a_follower_refuses_changes_and_writes_to_no_backend(volume, another_machine):
    volume.save("file", b"contents")
    volume.unmount()
    with unchanged(*volume.backends.values()):
        follower = another_machine(volume).mount("--read-only")
        assert errno_of((follower.root / "new").touch) == errno.EROFS
        assert errno_of((follower.root / "file").unlink) == errno.EROFS
        assert read_files(follower.root) == {"file": b"contents"}
        status = follower.status()
        assert (status["read_only"], status["health"]) == (True, "ok")
        follower.unmount()


def test_a_follower_can_become_the_writer(volume, another_machine):
    follower = another_machine(volume).mount("--read-only")
    volume.save("first", b"by the first")
    wait_until_followed(volume, follower)
    volume.unmount()
    follower.remount()
    follower.save("second", b"by the follower")
    expected = describe(follower.root)
    follower.unmount()
    assert_same(describe(volume.mount().root), expected)


def test_a_writer_whose_backends_are_read_only_is_told_so(volume, guest):
    volume.unmount()
    result = strewfs("mount", guest.config, guest.root, status=None)
    if guest.is_mounted():
        guest.adopt_daemon()
        assert errno_of((guest.root / "new").touch) == errno.EROFS
    assert os.strerror(errno.EROFS) in result.stderr
