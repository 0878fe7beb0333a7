"""Backends that are added, removed, replaced or given up."""

import errno
import os

import pytest

from harness import KIB, errno_of, refused, strewfs
from trees import read_files, unchanged


@pytest.fixture
def files(rng):
    return {"old": rng.randbytes(300 * KIB)}


@pytest.fixture
def stored(new_volume, files):
    """Makes an unmounted volume that holds `files`."""
    def make(code="xcode:5", width=5):
        volume = new_volume(code, width, io_timeout="2s").init().mount()
        volume.save("old", files["old"])
        volume.unmount()
        return volume
    return make


def replicas(volume):
    catalog = volume.status()["catalog"]
    return set(catalog["replicas"]), catalog["quorum"]


def save_new_file_and_lose_the_machine(volume, lost):
    """Leaves the volume mounted again, from what the other backends hold."""
    volume.save("new", b"new")
    volume.daemon.kill()
    volume.delete_state()
    volume.delete_backends(lost)
    volume.mount("--take-over")


def test_added_backends_get_the_whole_catalog_and_raise_what_it_survives(stored, files):
    volume = stored("copies:2", 2)
    volume.backends |= {f"store_{letter}": volume.folder / f"added{letter}" for letter in "cde"}
    volume.write_config(code="xcode:5")
    volume.mount()
    assert "store_e" in volume.said_at_mount
    assert replicas(volume) == (set(volume.backends), 3)

    save_new_file_and_lose_the_machine(volume, ["store_a", "store_b"])
    assert sorted(os.listdir(volume.root)) == ["new", "old"]
    assert (volume.root / "new").read_bytes() == b"new"


def test_a_removed_backend_hands_its_replica_to_a_spare_one(stored, files):
    volume = stored("xcode:5", 6)
    removed = min(replicas(volume.mount())[0])
    volume.unmount()
    folder = volume.backends.pop(removed)
    volume.write_config()
    with unchanged(folder):
        assert replicas(volume.mount()) == (set(volume.backends), 3)
        save_new_file_and_lose_the_machine(volume, [min(volume.backends)])
    assert read_files(volume.root) == files | {"new": b"new"}


def test_every_backend_can_be_swapped_for_a_new_one_in_turn(stored):
    volume = stored()
    for name in list(volume.backends):
        volume.delete_backends([name])
        del volume.backends[name]
        volume.backends[f"new_{name}"] = volume.folder / f"new{name[-1]}"
        volume.write_config()
        assert replicas(volume.mount()) == (set(volume.backends), 3)
        volume.unmount()
    save_new_file_and_lose_the_machine(volume.mount(), ["new_store_a", "new_store_b"])
    assert sorted(os.listdir(volume.root)) == ["new", "old"]


def test_a_backend_may_be_renamed_and_moved(stored, files):
    volume = stored()
    volume.backends["renamed"] = volume.backends.pop("store_a").rename(volume.folder / "moved")
    volume.write_config()
    assert replicas(volume.mount()) == (set(volume.backends), 3)
    assert "yet to be compared" in volume.status()["summary"]
    assert "Repaired or moved 0 packs" in strewfs("heal", volume.root).stdout
    assert volume.status()["health"] == "ok"
    save_new_file_and_lose_the_machine(volume, ["store_b", "store_c"])
    assert read_files(volume.root) == files | {"new": b"new"}


@pytest.mark.parametrize("before, after", [(1, 2), (2, 1)])
def test_the_quorum_follows_survive(new_volume, before, after):
    volume = new_volume("auto")
    for survive in (before, after):
        volume.survive = survive
        volume.write_config()
        if survive == before:
            volume.init()
        names, quorum = replicas(volume.mount())
        assert (len(names), quorum) == (2 * survive + 1, survive + 1)
        volume.unmount()
    save_new_file_and_lose_the_machine(volume.mount(), sorted(names)[:after])
    assert read_files(volume.root) == {"new": b"new"}


def test_a_machine_with_an_outdated_config_does_not_fork_the_volume(stored, another_machine):
    volume = stored("copies:2", 2)
    outdated = another_machine(volume)
    volume.backends |= {f"store_{letter}": volume.folder / f"added{letter}" for letter in "cde"}
    volume.write_config(code="xcode:5")
    volume.mount().unmount()
    with unchanged(*volume.backends.values()):
        assert "2 of the catalog's 5" in refused("mount", outdated.config, outdated.root, status=1)


def test_a_blank_disk_joins_only_when_it_is_named_as_a_replacement(stored, files):
    volume = stored()
    volume.delete_backends(["store_b"])
    volume.backends["store_b"].mkdir()
    assert volume.mount().offline() == {"store_b"}
    volume.unmount()

    assert "store_b" in strewfs("reform", volume.config, "--replace", "store_b").stdout
    assert volume.mount().offline() == set()
    assert replicas(volume) == (set(volume.backends), 3)
    assert len(volume.records("store_b")) >= len(volume.history()["moments"])
    save_new_file_and_lose_the_machine(volume, ["store_a"])
    assert read_files(volume.root) == files | {"new": b"new"}


def test_replacing_a_backend_that_is_not_blank_loses_nothing(stored, files):
    volume = stored()
    strewfs("reform", volume.config, "--replace", "store_b", status=None)
    assert volume.check("--read-data")["health"] == "ok"


def test_without_a_quorum_the_mount_is_read_only_until_reform(stored, files):
    volume = stored("copies:2", 2)
    volume.delete_backends(["store_a"])
    volume.mount()
    assert [word for word in ("READ-ONLY", "store_a", "strewfs reform")
            if word not in volume.said_at_mount] == []
    assert read_files(volume.root) == files and volume.status()["read_only"]
    assert errno_of((volume.root / "new").touch) == errno.EROFS
    volume.unmount()

    volume.backends["store_a"].mkdir()
    strewfs("reform", volume.config, "--replace", "store_a")
    volume.mount().save("new", b"new")
    assert read_files(volume.root) == files | {"new": b"new"}
    save_new_file_and_lose_the_machine(volume, ["store_b"])
    assert (volume.root / "new").read_bytes() == b"new"


def test_reform_can_go_on_with_fewer_backends(stored, files):
    volume = stored("copies:2", 2)
    volume.delete_backends(["store_a"])
    message = refused("reform", volume.config, status=1)
    assert "store_a" in message

    del volume.backends["store_a"]
    volume.write_config(code="auto")
    strewfs("reform", volume.config)
    assert replicas(volume.mount()) == ({"store_b"}, 1)
    save_new_file_and_lose_the_machine(volume, [])
    assert read_files(volume.root) == files | {"new": b"new"}


def test_reform_needs_force_where_changes_may_be_lost_and_they_never_come_back(stored):
    volume = stored()
    survivors, lost = ["store_a", "store_b"], ["store_c", "store_d", "store_e"]
    with volume.unplugged(survivors):
        for _ in range(3):
            volume.mount().save("given up", b"only on the lost ones")
            volume.unmount()
    volume.delete_state()

    everything = dict(volume.backends)
    volume.backends = {name: everything[name] for name in survivors}
    volume.write_config(code="auto")
    with unchanged(*everything.values()):
        assert "--force" in refused("reform", volume.config, status=1)
    strewfs("reform", volume.config, "--force")
    volume.mount().save("new", b"new")
    volume.unmount()

    volume.delete_state()
    volume.backends |= {name: everything[name] for name in lost}
    volume.write_config()
    assert sorted(os.listdir(volume.mount().root)) == ["new", "old"]


def test_reform_refuses_an_unknown_name_and_a_mounted_volume(volume):
    assert "store_z" in refused("reform", volume.config, "--replace", "store_z")
    assert str(volume.state) in refused("reform", volume.config, status=1)
    volume.save("file", b"the mount goes on")


def test_check_does_not_call_a_replaced_backend_offline(stored):
    volume = stored()
    volume.delete_backends(["store_b"])
    volume.backends["store_b"].mkdir()
    strewfs("reform", volume.config, "--replace", "store_b")
    report = volume.check()
    assert report["health"] == "degraded"
    assert [problem for problem in report["problems"] if "offline" in problem] == []


def test_a_forced_reform_that_fails_does_not_advise_forcing_it(stored):
    volume = stored()
    volume.delete_backends(["store_a", "store_b", "store_c"])
    message = refused("reform", volume.config, "--force", status=1)
    assert "--force" not in message and "--replace" in message
