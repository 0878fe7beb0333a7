"""Backends that are added, drained or swapped under a running keeper."""

import shutil

import pytest

from harness import MIB, files_under, refused, strewfs
from upkeep import (Workload, add_backend, assert_reads, assert_survives_two_more, command, fill,
                    fragment_bytes, stored)


@pytest.mark.parametrize("stranger", ["empty", "foreign"])
def test_a_stranger_in_a_backends_place_is_left_alone_and_proves_nothing(
        kept, new_volume, rng, stranger):
    volume = kept(repair_after="1h", keep_history="0s")
    files = fill(volume, rng, count=2)
    place = volume.backends["store_b"]
    place.rename(volume.folder / "away")
    if stranger == "empty":
        place.mkdir()
    else:
        other = new_volume().init().mount()
        fill(other, rng, count=2)
        other.unmount()
        shutil.copytree(other.backends["store_b"], place)
        assert "not a blank one" in refused("backend", "replace", volume.root, "store_b", status=1)
    before = {path: path.read_bytes() for path in files_under(place)}
    earlier = set(volume.fragments("store_a"))
    with Workload(volume.root, rng):
        strewfs("reload", volume.root)
        command("scrub", volume.root, status=3)
    assert earlier <= set(volume.fragments("store_a"))
    assert volume.status()["keeper"]["damaged_fragments"] == 0
    command("heal", volume.root, status=3)
    assert {path: path.read_bytes() for path in files_under(place)} == before

    # When the real one returns, what was rebuilt without it is deleted from it.
    shutil.rmtree(place)
    (volume.folder / "away").rename(place)
    assert command("heal", volume.root)["health"] == "ok"
    assert volume.status()["stored_bytes"] == fragment_bytes(volume)
    assert_reads(files)


def test_a_backend_is_added_and_another_drained_while_mounted(kept, rng):
    volume = kept(backends=6, keep_history="0s")
    files = fill(volume, rng, count=12, size=4 * MIB)
    with Workload(volume.root, rng):
        add_backend(volume, "seventh")
        command("heal", volume.root)
        assert stored(volume, "seventh") > stored(volume, "store_a") / 3
        assert "no longer needed" in strewfs("backend", "drain", volume.root, "store_a").stdout
        assert volume.fragments("store_a") == [] and len(volume.records("store_a")) <= 1
        shutil.rmtree(volume.backends.pop("store_a"))
        volume.write_config()
        strewfs("reload", volume.root)
    assert volume.status()["health"] == "ok"
    assert_survives_two_more(volume, files, rng)


def test_what_would_lose_data_is_refused(new_volume, rng):
    volume = new_volume("copies:3", 3).init().mount()
    volume.survive = 2
    volume.write_config()
    strewfs("reload", volume.root)
    files = fill(volume, rng, count=1)
    result = strewfs("backend", "drain", volume.root, "store_a", status=1)
    assert "still needs" in result.stderr and volume.fragments("store_a") != []
    strewfs("backend", "drain", volume.root, "store_a", "--cancel")
    assert "marker" in refused("backend", "replace", volume.root, "store_a", status=1)
    assert "store_z" in refused("backend", "drain", volume.root, "store_z")

    volume.backends = {f"other{number}": volume.folder / f"other{number}" for number in range(3)}
    volume.write_config()
    assert "backend drain" in refused("reload", volume.root)
    volume.config.write_text("[volume]\nspool_szie = 1\n")
    assert "spool_size" in refused("reload", volume.root)
    assert volume.status()["health"] == "ok"
    assert_reads(files)
