"""POSIX: names, kinds of file, links, renames, times and extended attributes."""

import errno
import os
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, errno_of, opened
from syscalls import RENAME_EXCHANGE, RENAME_NOREPLACE, renameat2
from trees import assert_same, describe

LONG_AGO_NS = 1_000_000_000_123_456_789


def test_every_kind_of_file_keeps_its_metadata_and_inode_number(volume):
    root = volume.root
    (root / "file").write_text("contents")
    (root / "folder").mkdir()
    os.symlink("x" * 4095, root / "symlink")
    os.mkfifo(root / "fifo")
    os.mknod(root / "socket", stat.S_IFSOCK | 0o644)
    os.mknod(root / "character", stat.S_IFCHR | 0o644, os.makedev(240, 3))
    os.mknod(root / "block", stat.S_IFBLK | 0o644, os.makedev(4095, 1_000_000))
    for number, path in enumerate(root.iterdir()):
        os.lchown(path, 4_000_000_000 + number, 70_000 + number)
        os.utime(path, ns=(0, LONG_AGO_NS + number), follow_symlinks=False)
    before = describe(root)
    numbers = {path.name: path.lstat().st_ino for path in root.iterdir()}

    volume.remount()
    assert {entry.name: entry.inode() for entry in os.scandir(root)} == numbers
    assert len(set(numbers.values())) == 7
    assert_same(describe(root), before)
    assert {name: entry["mode"][0] for name, entry in before.items()} == {
        "file": "-", "folder": "d", "symlink": "l", "fifo": "p", "socket": "s", "character": "c",
        "block": "b"}
    assert before["block"]["device"] == os.makedev(4095, 1_000_000)
    assert before["symlink"]["target"] == "x" * 4095
    assert min(entry["owner"] for entry in before.values()) == (4_000_000_000, 70_000)


def test_fifos_and_sockets_carry_data(root):
    os.mkfifo(root / "fifo")
    with opened(root / "fifo", os.O_RDWR | os.O_NONBLOCK) as fifo:
        os.write(fifo, b"through")
        assert os.read(fifo, 100) == b"through"

    # By way of the folder's descriptor, since the address of a socket must be short.
    with opened(root, os.O_RDONLY) as folder, socket.socket(
            socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as endpoint:
        endpoint.bind(f"/proc/self/fd/{folder}/socket")
        endpoint.sendto(b"across", f"/proc/self/fd/{folder}/socket")
        assert endpoint.recv(100) == b"across"


def test_names_hold_any_bytes_up_to_255(volume):
    root = os.fsencode(volume.root) + b"/"
    names = [bytes(byte for byte in range(1, 256) if byte != ord("/")), b"n" * 255, b"\xff", b"a",
             b"A", b"a ", b"...", b"1", b"01", b"1.0", "\u00e9".encode(), "e\u0301".encode()]
    for name in names:
        with open(root + name, "xb") as file:
            file.write(name)
    volume.remount()
    assert sorted(os.listdir(root)) == sorted(names)
    for name in names:
        with open(root + name, "rb") as file:
            assert file.read() == name

    too_long = root + b"n" * 256
    for call in (os.mkdir, os.mkfifo, os.stat, os.unlink):
        assert errno_of(call, too_long) == errno.ENAMETOOLONG
    assert errno_of(os.rename, root + b"a", too_long) == errno.ENAMETOOLONG
    assert os.statvfs(root).f_namemax == 255


def test_hard_links_share_one_file(volume):
    first, second = volume.root / "first", volume.root / "second"
    first.write_text("old")
    os.link(first, second)
    second.write_text("new")
    os.rename(first, second)  # POSIX says that this does nothing, as both name one file.
    volume.remount()
    assert first.samefile(second) and first.stat().st_nlink == 2
    first.unlink()
    assert second.stat().st_nlink == 1
    volume.remount()
    assert second.read_text() == "new"


def test_a_folder_counts_its_subfolders_as_links(volume):
    root = volume.root
    for name in ("a/moved", "a/replaced", "a/removed", "b/swapped"):
        (root / name).mkdir(parents=True)
    (root / "a/file").touch()
    os.rename(root / "a/moved", root / "b/moved")
    os.rename(root / "b/moved", root / "a/replaced")
    os.rmdir(root / "a/removed")
    renameat2(root / "b/swapped", root / "a/file", RENAME_EXCHANGE)
    assert [(root / name).stat().st_nlink for name in "ab"] == [4, 2]
    volume.remount()
    assert [(root / name).stat().st_nlink for name in "ab"] == [4, 2]


def test_wrong_calls_get_their_errno_and_change_nothing(root):
    (root / "full/inner").mkdir(parents=True)
    (root / "empty").mkdir()
    (root / "file").touch()
    before = describe(root)
    for expected, call, *names in [
        (errno.EEXIST, os.mkdir, "file"),
        (errno.ENOENT, os.unlink, "missing"),
        (errno.EISDIR, os.unlink, "empty"),
        (errno.ENOTDIR, os.rmdir, "file"),
        (errno.ENOTEMPTY, os.rmdir, "full"),
        (errno.ENOTEMPTY, os.rename, "empty", "full"),
        (errno.EINVAL, os.rename, "full", "full/inner/below"),
        (errno.EISDIR, os.rename, "file", "empty"),
        (errno.ENOTDIR, os.rename, "empty", "file"),
        (errno.EPERM, os.link, "empty", "link"),
    ]:
        assert errno_of(call, *(root / name for name in names)) == expected, (call, names)
    assert_same(describe(root), before)


def test_rename_can_refuse_to_replace_and_can_exchange(volume):
    root = volume.root
    (root / "file").write_text("file")
    (root / "folder").mkdir()
    (root / "folder/inner").write_text("inner")
    assert errno_of(renameat2, root / "file", root / "folder/inner",
                    RENAME_NOREPLACE) == errno.EEXIST
    assert errno_of(renameat2, root / "file", root / "missing", RENAME_EXCHANGE) == errno.ENOENT
    renameat2(root / "file", root / "folder", RENAME_EXCHANGE)
    renameat2(root / "folder", root / "moved", RENAME_NOREPLACE)
    volume.remount()
    assert sorted(os.listdir(root)) == ["file", "moved"]
    assert (root / "moved").read_text() == "file"
    assert (root / "file/inner").read_text() == "inner"


def test_a_reader_always_finds_a_whole_file_while_it_is_replaced(root):
    def publish(versions):
        for version in versions:
            (root / "next").write_bytes(bytes([version % 256]) * 10_000)
            os.rename(root / "next", root / "current")

    publish([0])
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(publish, range(1, 500))
        while not writer.done():
            seen = (root / "current").read_bytes()
            assert (len(seen), len(set(seen))) == (10_000, 1)
        writer.result()


def test_a_listing_gives_each_lasting_entry_once_while_others_come_and_go(root):
    lasting = [f"{number}-lasting" for number in range(1500)]
    for number, name in enumerate(lasting):
        (root / name).touch()
        (root / f"{number}-passing").touch()
    seen = []
    for number, entry in enumerate(os.scandir(root)):
        seen.append(entry.name)
        if number < 1500:
            (root / f"{number}-passing").unlink()
        if number < 500:
            (root / f"{number}-new").touch()
    assert sorted(name for name in seen if name.endswith("lasting")) == sorted(lasting)
    assert len(set(seen)) == len(seen)


@pytest.mark.parametrize("nanoseconds", [LONG_AGO_NS, -LONG_AGO_NS, 0, 2**34 * 10**9 + 999_999_999])
def test_times_keep_their_nanoseconds_over_a_wide_range(volume, nanoseconds):
    with opened(volume.root / "file") as file:
        os.write(file, b"written before the times are set, and closed after")
        os.utime(file, ns=(nanoseconds - 1, nanoseconds))
    volume.remount()
    facts = (volume.root / "file").stat()
    assert (facts.st_atime_ns, facts.st_mtime_ns) == (nanoseconds - 1, nanoseconds)


@pytest.mark.parametrize("change, modified", [
    pytest.param(lambda path: path.write_text("new"), {"file"}, id="write"),
    pytest.param(lambda path: os.truncate(path, 1), {"file"}, id="truncate"),
    pytest.param(lambda path: path.chmod(0o600), set(), id="chmod"),
    pytest.param(lambda path: os.setxattr(path, "user.a", b"b"), set(), id="setxattr"),
    pytest.param(lambda path: os.link(path, path.with_name("link")), {"folder"}, id="link"),
    pytest.param(lambda path: path.with_name("twin").unlink(), {"folder"}, id="unlink"),
])
def test_a_change_moves_the_right_times(volume, change, modified):
    paths = {"folder": volume.root, "file": volume.root / "file"}
    paths["file"].write_text("old contents")
    os.link(paths["file"], volume.root / "twin")
    for path in paths.values():
        os.utime(path, ns=(LONG_AGO_NS, LONG_AGO_NS))
    changed_before = paths["file"].stat().st_ctime_ns
    volume.remount()
    change(paths["file"])
    volume.remount()
    assert {name for name in paths if paths[name].stat().st_mtime_ns > LONG_AGO_NS} == modified
    assert paths["file"].stat().st_ctime_ns > changed_before


def test_reading_moves_no_time(volume):
    path = volume.root / "file"
    path.write_text("contents")
    os.utime(path, ns=(LONG_AGO_NS, LONG_AGO_NS))
    volume.remount()
    assert path.read_text() == "contents"
    volume.remount()
    assert (path.stat().st_atime_ns, path.stat().st_mtime_ns) == (LONG_AGO_NS, LONG_AGO_NS)


def test_extended_attributes_are_set_listed_replaced_and_removed(volume, rng):
    path = volume.root / "file"
    path.touch()
    attributes = {"user.empty": b"", "user.large": rng.randbytes(64 * KIB), "trusted.a": b"\0\xff",
                  "user." + "n" * 250: b"long name", "user.removed": b"soon"}
    for name, value in attributes.items():
        os.setxattr(path, name, b"first", os.XATTR_CREATE)
        os.setxattr(path, name, value, os.XATTR_REPLACE)
    os.removexattr(path, "user.removed")
    del attributes["user.removed"]

    assert errno_of(os.setxattr, path, "user.empty", b"", os.XATTR_CREATE) == errno.EEXIST
    assert errno_of(os.setxattr, path, "user.removed", b"", os.XATTR_REPLACE) == errno.ENODATA
    assert errno_of(os.getxattr, path, "user.removed") == errno.ENODATA
    assert errno_of(os.removexattr, path, "user.removed") == errno.ENODATA
    volume.remount()
    assert describe(volume.root)["file"]["xattrs"] == attributes
