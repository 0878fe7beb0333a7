"""Targets for a file or a tree."""

import errno
import json
import os

import pytest

from harness import KIB, MIB, errno_of, info, refused, run, strewfs

XATTR = "user.strewfs.availability"


@pytest.fixture
def wide(new_volume):
    return new_volume("auto", 8).init().mount()


def parity(path):
    (layout,) = info(path)["layouts"]
    return layout["n"] - layout["k"]


def test_a_target_is_inherited_and_files_written_in_turns_each_get_their_own(wide, rng):
    (wide.root / "precious").mkdir()
    os.setxattr(wide.root / "precious", XATTR, b"0.99999\n")
    (wide.root / "precious/deep").mkdir()
    paths = [wide.root / "precious/deep/file", wide.root / "plain"]
    for _ in range(3):
        for path in paths:
            with open(path, "ab") as file:
                file.write(rng.randbytes(200 * KIB))
    wide.remount()
    assert os.getxattr(paths[0], XATTR) == b"99.999%" and os.listxattr(paths[0]) == [XATTR]
    assert errno_of(os.getxattr, paths[1], XATTR) == errno.ENODATA
    assert parity(paths[0]) > parity(paths[1]) == 2
    assert info(paths[0])["availability"] >= 0.99999 > info(paths[1])["availability"] >= 0.999
    assert "99.999%" in strewfs("info", paths[0]).stdout


def test_more_targets_than_open_packs_all_get_at_least_their_own(wide, rng):
    targets = [0.9, 0.99, 0.999, 0.9999, 0.99999]
    for target in targets:
        (wide.root / str(target)).touch()
        os.setxattr(wide.root / str(target), XATTR, str(target).encode())
    for target in targets * 2:
        with open(wide.root / str(target), "ab") as file:
            file.write(rng.randbytes(200 * KIB))
    wide.sync()
    assert all(info(wide.root / str(target))["availability"] >= target for target in targets)


def test_the_command_shows_sets_and_clears_a_trees_target(wide, scratch):
    (wide.root / "tree/sub").mkdir(parents=True)
    (wide.root / "tree/sub/file").write_bytes(b"contents")
    os.symlink("nowhere", wide.root / "tree/link")
    assert "the volume's" in strewfs("target", wide.root / "tree").stdout
    reply = json.loads(strewfs("target", wide.root / "tree", "99.9990 %", "--json").stdout)
    assert reply["files_set"] == 3 and reply["target"] == 0.99999 and reply["target_met"]
    wide.sync()
    strewfs("get", wide.config, "tree", scratch / "out")
    assert os.getxattr(scratch / "out/sub/file", XATTR) == b"99.999%"
    strewfs("target", wide.root / "tree", "default")
    assert os.listxattr(wide.root / "tree/sub/file") == []


def test_a_target_out_of_reach_is_said_and_writes_go_on(volume, rng):
    (volume.root / "file").touch()
    assert "OUT OF REACH" in strewfs("target", volume.root / "file", "99.99999999999%",
                                     status=3).stdout
    volume.save("file", rng.randbytes(KIB))
    assert parity(volume.root / "file") >= 2 and not info(volume.root / "file")["target_met"]
    assert volume.status()["health"] == "degraded"


def test_a_wrong_target_changes_nothing(volume):
    volume.save("file", b"contents")
    for wrong in ("five nines", "100%", "0", "-1", "99.99999999999999999999%"):
        assert errno_of(os.setxattr, volume.root / "file", XATTR, wrong.encode()) == errno.EINVAL
        assert "%" in refused("target", volume.root / "file", "--", wrong)
    assert os.listxattr(volume.root / "file") == []


def test_a_file_over_several_placements_is_less_available_than_any_byte_of_it(new_volume, rng):
    volume = new_volume("rs:2+2", 8).init().mount()
    for _ in range(6):
        with open(volume.root / "file", "ab") as file:
            file.write(rng.randbytes(KIB))
        volume.sync()
    facts = info(volume.root / "file")
    assert len(facts["layouts"]) > 1
    assert facts["file_availability"] < facts["availability"] < 1


def test_a_copy_that_shares_bytes_raises_their_target(wide, rng):
    wide.save("plain", rng.randbytes(MIB))
    (wide.root / "precious").mkdir()
    strewfs("target", wide.root / "precious", "99.999%")
    run("cp", wide.root / "plain", wide.root / "precious/copy")
    strewfs("heal", wide.root)
    assert info(wide.root / "precious/copy")["availability"] >= 0.99999
