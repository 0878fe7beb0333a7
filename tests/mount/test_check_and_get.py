"""Verifying a volume and copying files out of it, without mounting it."""

import os

import pytest

from harness import KIB, MIB, refused, strewfs
from trees import (assert_same, describe, describe_entry, flip_bits, read_files, unchanged,
                   write_varied_tree)


@pytest.fixture
def files(rng):
    return {"large": rng.randbytes(2 * MIB), "small": rng.randbytes(10 * KIB)}


@pytest.fixture
def stored(new_volume, files):
    """An unmounted volume that has each of `files` in a pack of its own."""
    volume = new_volume(io_timeout="1s").init().mount()
    for name, contents in files.items():
        volume.save(name, contents)
    volume.unmount()
    return volume


def fragment_of_large(volume, name):
    return max(volume.fragments(name), key=os.path.getsize)


def rot(path, rng):
    """Spares the header, so that only reading the data shows it."""
    flip_bits(path, range(4 * KIB, path.stat().st_size, KIB), rng)


def blamed(report, field):
    return {backend["name"] for backend in report["backends"] if backend[field]}


@pytest.mark.parametrize("options", [[], ["--read-data"]], ids=["headers", "every byte"])
def test_check_passes_a_healthy_volume_and_changes_nothing(stored, another_machine, options):
    other = another_machine(stored)
    with unchanged(*stored.backends.values()):
        report = other.check(*options)
        assert "all is well" in strewfs("check", other.config, *options).stdout
    expected = {"health": "ok", "read_data": bool(options), "files": 2, "packs": 2,
                "problems": [], "lost_files": []}
    assert {key: report[key] for key in expected} == expected
    assert blamed(report, "replica") == set(stored.backends)


def test_check_and_get_work_beside_a_mounted_writer(volume, scratch):
    volume.save("file", b"contents")
    assert volume.check("--read-data")["files"] == 1
    strewfs("get", volume.config, "file", scratch / "copy")
    assert (scratch / "copy").read_bytes() == b"contents"
    volume.save("later", b"the writer goes on")


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 100 * KIB)],
                         ids=["missing", "cut short"])
def test_check_names_the_backend_of_a_fragment_that_is_not_whole(stored, damage):
    fragment = fragment_of_large(stored, "store_b")
    damage(fragment)
    report = stored.check()
    assert (report["health"], report["lost_files"]) == ("degraded", [])
    assert blamed(report, "bad_fragments") == {"store_b"}
    text = strewfs("check", stored.config, status=1).stdout
    assert "store_b" in text and fragment.name in text and "DEGRADED" in text


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_only_reading_the_data_finds_one_flipped_bit(stored, rng, share):
    name = rng.choice(sorted(stored.backends))
    fragment = fragment_of_large(stored, name)
    flip_bits(fragment, [int(share * fragment.stat().st_size)], rng)
    assert stored.check()["health"] == "ok"
    report = stored.check("--read-data")
    assert (report["health"], blamed(report, "bad_fragments")) == ("degraded", {name})


@pytest.mark.parametrize("damage, options", [(lambda path, rng: path.unlink(), []),
                                             (rot, ["--read-data"])], ids=["missing", "rotten"])
def test_check_names_the_files_that_cannot_be_read(stored, rng, damage, options):
    for name in rng.sample(sorted(stored.backends), 3):
        damage(fragment_of_large(stored, name), rng)
    report = stored.check(*options)
    assert report["health"] == "unreadable"
    assert [path.lstrip("/") for path in report["lost_files"]] == ["large"]
    text = strewfs("check", stored.config, *options, status=1).stdout
    assert "UNREADABLE" in text and "large" in text


def test_check_names_replicas_that_lack_a_good_copy_of_a_record(stored, rng):
    stored.records("store_a")[-1].unlink()
    flip_bits(stored.records("store_d")[-2], [60], rng)
    report = stored.check()
    assert report["health"] == "degraded"
    assert blamed(report, "lacking_catalog_objects") == {"store_a", "store_d"}


@pytest.mark.parametrize("count, health", [(2, "degraded"), (3, "unreadable")])
def test_check_names_lost_backends(stored, rng, count, health):
    lost = rng.sample(sorted(stored.backends), count)
    stored.delete_backends(lost)
    report = stored.check()
    assert report["health"] == health
    assert {each["name"] for each in report["backends"] if each["state"] == "offline"} == set(lost)


def test_check_does_not_let_the_local_catalog_vouch_for_the_backends(stored):
    for name in stored.backends:
        stored.records(name)[-2].unlink()
    assert "record" in refused("check", stored.config, status=1)


def test_get_copies_a_tree_with_its_metadata_after_the_loss_of_two_backends(
        volume, another_machine, scratch, rng):
    write_varied_tree(volume.root / "tree", rng)
    expected = describe(volume.root)
    volume.unmount()
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))
    config = another_machine(volume).config

    for number, path in enumerate(["/", ".", "tree", "/tree/"]):
        (scratch / str(number)).mkdir()
        strewfs("get", config, path, scratch / str(number))
        assert_same(describe(scratch / str(number)), expected)
    strewfs("get", config, "tree", "renamed", cwd=scratch)
    assert_same(describe(scratch / "renamed"), describe(scratch / "0/tree"))
    assert (scratch / "renamed/sparse").stat().st_blocks * 512 < MIB


@pytest.mark.parametrize("name", ["hard link", "dangling"])
def test_get_copies_one_entry_with_its_metadata(volume, scratch, rng, name):
    write_varied_tree(volume.root / "tree", rng)
    volume.sync()
    expected = describe_entry(volume.root / "tree" / name, times=True, links=False)
    for destination, copy in ((".", name), ("new name", "new name")):
        strewfs("get", volume.config, f"tree/{name}", destination, cwd=scratch)
        assert describe_entry(scratch / copy, times=True, links=False) == expected


@pytest.mark.parametrize("occupy", [lambda path: path.write_text("mine"),
                                    lambda path: path.symlink_to("elsewhere")],
                         ids=["file", "dangling link"])
def test_get_never_overwrites_and_still_copies_the_rest(stored, files, scratch, occupy):
    folder = scratch / "out"
    folder.mkdir()
    occupy(folder / "large")
    with unchanged(folder):
        for destination in (folder, folder / "large"):
            assert str(folder / "large") in refused("get", stored.config, "large", destination,
                                                    status=1)
    before = describe(folder)
    refused("get", stored.config, "/", folder, status=1)
    assert (folder / "small").read_bytes() == files["small"]
    (folder / "small").unlink()
    assert_same(describe(folder), before)


def test_get_lets_no_damaged_file_pass_for_whole(stored, files, scratch, rng):
    for name in rng.sample(sorted(stored.backends), 3):
        rot(fragment_of_large(stored, name), rng)
    assert "large" in refused("get", stored.config, "/", scratch / "out", status=1)
    copied = read_files(scratch / "out")
    assert sorted(copied) == ["large.partial", "small"] and copied["small"] == files["small"]


def test_get_fails_on_a_full_disk(stored, small_disk):
    disk = small_disk(MIB)
    assert "No space left" in refused("get", stored.config, "large", disk, status=1)
    assert not (disk / "large").exists()


def test_get_names_a_path_that_is_not_there(stored, scratch):
    assert "absent" in refused("get", stored.config, "absent/file", scratch / "out", status=1)
    assert "absent" in refused("get", stored.config, "small", scratch / "absent/out", status=1)
    assert not (scratch / "out").exists() and not (scratch / "absent").exists()


def test_get_does_not_take_a_missing_folder_for_the_files_new_name(stored, scratch):
    result = strewfs("get", stored.config, "small", f"{scratch}/folder/", status=None)
    assert not (scratch / "folder").is_file()
    assert (result.returncode == 0) == (scratch / "folder/small").exists()
