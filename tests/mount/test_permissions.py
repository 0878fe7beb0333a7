"""POSIX: what other users may do, by modes, set-id and sticky bits, and ACLs."""

import errno
import os
import shutil
import stat
from pathlib import Path

import pytest

from harness import User, opened, run
from syscalls import punch_hole

TEAM = 7000
ALICE = User(6001, groups=[TEAM])
BOB = User(6002, groups=[TEAM])
CAROL = User(6003)


@pytest.fixture
def volume(new_volume):
    """A mount that is open to all users."""
    shared = new_volume().init().mount("-o", "allow_other")
    shared.root.chmod(0o777)
    return shared


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def owned(path, user, group, mode):
    if not path.exists():
        path.write_text("contents")
    os.chown(path, user.uid, group)
    path.chmod(mode)
    return path


def append(path):
    with opened(path, os.O_WRONLY | os.O_APPEND) as file:
        os.write(file, b"more")


def rights(user, path):
    """Found by trying: "r", "w", "rw" or ""."""
    results = {"r": user.errno_of(Path.read_bytes, path), "w": user.errno_of(append, path)}
    assert set(results.values()) <= {0, errno.EACCES}
    return "".join(right for right, error in results.items() if error == 0)


def acl_of(path):
    return run("getfacl", "--omit-header", "--numeric", "--no-effective", path).stdout.split()


def test_without_allow_other_nobody_else_gets_in(volume):
    path = owned(volume.root / "file", ALICE, TEAM, 0o666)
    assert rights(ALICE, path) == "rw"
    volume.remount()
    assert rights(ALICE, path) == ""
    assert ALICE.errno_of(os.listdir, volume.root) == errno.EACCES


@pytest.mark.parametrize("mode, expected", [
    (0o640, ["rw", "r", ""]), (0o426, ["r", "w", "rw"]), (0o000, ["", "", ""])])
def test_owner_group_and_others_get_their_bits(root, mode, expected):
    path = owned(root / "file", ALICE, TEAM, mode)
    assert [rights(user, path) for user in (ALICE, BOB, CAROL)] == expected


def test_a_folder_guards_what_is_in_it(root):
    (root / "folder").mkdir()
    folder = owned(root / "folder", ALICE, TEAM, 0o750)
    path = owned(folder / "file", CAROL, CAROL.uid, 0o666)
    assert [rights(user, path) for user in (BOB, CAROL)] == ["rw", ""]
    assert BOB.errno_of(os.mkdir, folder / "new") == errno.EACCES
    assert BOB.errno_of(os.unlink, path) == errno.EACCES
    assert ALICE.errno_of(os.unlink, path) == 0


def test_new_files_belong_to_their_maker_and_obey_the_umask(root):
    def make():
        os.umask(0o027)
        (root / "file").touch()
        os.mkdir(root / "folder")
        os.mkfifo(root / "fifo")
        os.symlink("file", root / "symlink")

    ALICE.call(make)
    assert {(path.lstat().st_uid, path.lstat().st_gid) for path in root.iterdir()} == {
        (ALICE.uid, ALICE.uid)}
    assert [mode_of(root / name) for name in ("file", "folder", "fifo")] == [0o640, 0o750, 0o640]


def test_a_file_made_read_only_is_written_through_its_first_descriptor(root):
    def make():
        with opened(root / "file", mode=0o444) as file:
            os.write(file, b"contents")
            os.ftruncate(file, 4)

    ALICE.call(make)
    assert (root / "file").read_bytes() == b"cont"


def test_only_the_owner_changes_metadata_and_only_root_gives_files_away(root):
    path = owned(root / "file", ALICE, ALICE.uid, 0o666)
    assert BOB.errno_of(os.chmod, path, 0o777) == errno.EPERM
    assert BOB.errno_of(os.utime, path, (1, 1)) == errno.EPERM
    assert BOB.errno_of(os.utime, path) == 0
    assert ALICE.errno_of(os.chown, path, BOB.uid, -1) == errno.EPERM
    assert ALICE.errno_of(os.chown, path, -1, CAROL.uid) == errno.EPERM
    assert ALICE.errno_of(os.chown, path, -1, TEAM) == 0
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (ALICE.uid, TEAM, 0o666)


def test_in_a_sticky_folder_only_the_owner_removes_or_renames(root):
    root.chmod(0o1777)
    path = owned(root / "file", ALICE, TEAM, 0o666)
    assert BOB.errno_of(os.unlink, path) == errno.EPERM
    assert BOB.errno_of(os.rename, path, root / "taken") == errno.EPERM
    assert ALICE.errno_of(os.unlink, path) == 0


def test_a_set_gid_folder_hands_down_its_group(root):
    owned(root, ALICE, TEAM, 0o2777)
    CAROL.call(Path.touch, root / "file")
    CAROL.call(os.mkdir, root / "folder")
    assert [(path.stat().st_gid, mode_of(path)) for path in (root / "file", root / "folder")] == [
        (TEAM, 0o644), (TEAM, 0o2755)]


def truncate(path):
    os.truncate(path, 1)


def open_with_o_trunc(path):
    os.close(os.open(path, os.O_WRONLY | os.O_TRUNC))


def punch(path):
    with opened(path, os.O_WRONLY) as file:
        punch_hole(file, 0, 2)


def change_group(path):
    os.chown(path, -1, ALICE.uid)


@pytest.mark.parametrize("user, change", [
    (BOB, append), (BOB, truncate), (BOB, open_with_o_trunc), (BOB, punch), (ALICE, change_group)])
def test_changing_a_program_drops_its_set_id_bits(volume, user, change):
    path = owned(volume.root / "program", ALICE, TEAM, 0o6775)
    assert mode_of(path) == 0o6775
    user.call(change, path)
    assert mode_of(path) == 0o775
    volume.remount()
    assert mode_of(path) == 0o775


def test_root_writes_without_dropping_set_id_bits(volume):
    path = owned(volume.root / "program", ALICE, TEAM, 0o6775)
    append(path)
    volume.remount()
    assert mode_of(path) == 0o6775


def test_set_uid_programs_gain_nothing_unless_the_mount_allows_it(volume):
    shutil.copy("/usr/bin/id", volume.root)
    program = owned(volume.root / "id", ALICE, TEAM, 0o4755)
    assert int(run(program, "-u", user=CAROL.uid).stdout) == CAROL.uid
    volume.remount("-o", "allow_other,suid")
    assert int(run(program, "-u", user=CAROL.uid).stdout) == ALICE.uid


def test_an_acl_grants_and_denies_by_name(volume):
    path = owned(volume.root / "file", ALICE, TEAM, 0o640)
    run("setfacl", "-m", f"u:{CAROL.uid}:rw,u:{BOB.uid}:-", path)
    assert mode_of(path) == 0o660
    assert [rights(user, path) for user in (BOB, CAROL)] == ["", "rw"]
    volume.remount("-o", "allow_other")
    assert [rights(user, path) for user in (BOB, CAROL)] == ["", "rw"]
    run("setfacl", "--remove-all", path)
    assert [rights(user, path) for user in (BOB, CAROL)] == ["r", ""]
    assert os.listxattr(path) == []


def test_chmod_sets_the_mask_of_an_acl(root):
    path = owned(root / "file", ALICE, TEAM, 0o660)
    run("setfacl", "-m", f"u:{CAROL.uid}:rw", path)
    path.chmod(0o440)
    assert rights(CAROL, path) == "r"
    assert acl_of(path) == ["user::r--", f"user:{CAROL.uid}:rw-", "group::rw-", "mask::r--",
                            "other::---"]


def test_an_acl_that_a_mode_can_express_becomes_that_mode(root):
    path = owned(root / "file", ALICE, TEAM, 0o600)
    run("setfacl", "--set", "u::rwx,g::r-x,o::r", path)
    assert mode_of(path) == 0o754
    assert os.listxattr(path) == []


def test_setting_an_acl_from_outside_the_group_drops_the_set_gid_bit(root):
    inside = owned(root / "inside", ALICE, TEAM, 0o2755)
    outside = owned(root / "outside", CAROL, TEAM, 0o2755)
    for user, path in ((ALICE, inside), (CAROL, outside)):
        user.call(run, "setfacl", "-m", f"u:{BOB.uid}:r", path)
    assert (mode_of(inside), mode_of(outside)) == (0o2755, 0o755)


def test_a_default_acl_is_inherited_in_place_of_the_umask(volume):
    root = volume.root
    run("setfacl", "--default", "--set", f"u::rwx,u:{CAROL.uid}:rwx,g::r-x,o::-", root)

    def make():
        os.umask(0o077)
        os.mkdir(root / "folder")
        (root / "folder/file").touch()

    ALICE.call(make)
    volume.remount("-o", "allow_other")
    inherited = ["user::rwx", f"user:{CAROL.uid}:rwx", "group::r-x", "mask::rwx", "other::---"]
    assert acl_of(root / "folder") == inherited + [f"default:{entry}" for entry in inherited]
    assert mode_of(root / "folder/file") == 0o660
    assert [rights(user, root / "folder/file") for user in (BOB, CAROL)] == ["", "rw"]


def test_extended_attributes_follow_the_permissions(root):
    path = owned(root / "file", ALICE, TEAM, 0o640)
    os.setxattr(path, "trusted.note", b"for root")
    ALICE.call(os.setxattr, path, "user.note", b"for the team")
    assert BOB.call(os.getxattr, path, "user.note") == b"for the team"
    assert BOB.errno_of(os.setxattr, path, "user.note", b"") == errno.EACCES
    assert CAROL.errno_of(os.getxattr, path, "user.note") == errno.EACCES
    assert ALICE.errno_of(os.getxattr, path, "trusted.note") == errno.ENODATA
    assert ALICE.call(os.listxattr, path) == ["user.note"]


def test_other_users_cannot_read_the_key_or_what_waits_in_state_dir(volume):
    (volume.root / "file").write_text("private")
    private = [volume.key, *(path for path in volume.state.rglob("*") if path.is_file())]
    assert len(private) > 1
    assert [path for path in private if CAROL.errno_of(Path.read_bytes, path) == 0] == []
