"""A volume of each released format must open, whole, in every later build.

The archives never change. If one of these tests fails, the build is wrong.
"""

import itertools
import json
import shutil
import tarfile
from pathlib import Path

import pytest

from harness import info, strewfs
from trees import assert_same, describe

FORMATS = Path(__file__).resolve().parents[1] / "format"


@pytest.fixture(params=["format-1"])
def stored(request, new_volume):
    volume = new_volume()
    with tarfile.open(FORMATS / f"{request.param}.tar.xz") as archive:
        archive.extractall(volume.folder, numeric_owner=True)
    return volume


def assert_holds(folder, description):
    found = json.loads(json.dumps(describe(folder), default=bytes.hex))
    assert_same(found, json.loads(description.read_text()))


def test_it_mounts_with_its_state_dir_and_goes_on(stored):
    stored.mount("--take-over")  # It is a copy of one that never unmounted.
    assert_holds(stored.root, stored.folder / "with-state.json")
    layouts = [info(path)["layouts"] for path in stored.root.iterdir() if path.is_file()]
    assert {layout["code"] for each in layouts for layout in each} == {"xcode", "rs", "copies"}
    assert info(stored.root / "zstd")["packed_bytes"] < info(stored.root / "zstd")["size"] / 2
    strewfs("scrub", stored.root)
    stored.unmount()
    assert stored.check("--read-data")["health"] == "ok"
    stored.delete_state()
    assert_holds(stored.mount().root, stored.folder / "with-state.json")


@pytest.mark.parametrize("lost", itertools.combinations("abcde", 2), ids="".join)
def test_it_mounts_from_any_three_backends_alone(stored, lost):
    stored.delete_state()
    stored.delete_backends(f"store_{letter}" for letter in lost)
    assert_holds(stored.mount("--take-over").root, stored.folder / "on-backends.json")


def test_its_locked_key_opens(stored, monkeypatch):
    shutil.copy(stored.folder / "locked.key", stored.key)
    monkeypatch.setenv("WORD", "sesame")
    assert stored.check("--read-data", "--passphrase", "env:WORD")["health"] == "ok"
