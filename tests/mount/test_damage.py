"""Backends that return wrong bytes, and backends that look at what they hold."""

import json
import os
import subprocess

import pytest

from harness import KIB, MIB, files_under, fsync_path, info, strewfs, wait_until
from trees import count_unreadable_parts, flip_bits, sample_files, write_files, wrong_files


def swap(first, second):
    contents = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(contents)


# Each damages the fragments of some backends, given as one list a backend.
def flip_one_bit(backends, rng):
    for path in sum(backends, []):
        flip_bits(path, [rng.randrange(path.stat().st_size)], rng)


def flip_throughout(backends, rng):
    for path in sum(backends, []):
        flip_bits(path, range(0, path.stat().st_size, KIB), rng)


def truncate(backends, rng):
    for path in sum(backends, []):
        os.truncate(path, rng.randrange(path.stat().st_size))


def empty(backends, rng):
    for path in sum(backends, []):
        os.truncate(path, 0)


def delete(backends, rng):
    for path in sum(backends, []):
        path.unlink()


def swap_within_a_backend(backends, rng):
    for fragments in backends:
        for first, second in zip(fragments, fragments[1:]):
            swap(first, second)


def swap_between_backends(backends, rng):
    for first, second in zip(backends, backends[1:]):
        for pair in zip(first, second):
            swap(*pair)


@pytest.fixture
def stored(new_volume, rng):
    """Makes an unmounted volume of several packs, some of one size, and returns its files too."""
    def make(code="xcode:5", width=5):
        volume = new_volume(code, width, io_timeout="1s").init().mount()
        files = {}
        for batch in [sample_files(rng), *({f"twin{at}": rng.randbytes(MIB)} for at in range(2))]:
            write_files(volume.root, batch)
            volume.sync()
            files |= batch
        volume.unmount()
        volume.delete_cache()
        return volume, files
    return make


def fragments_of_some(volume, count, rng):
    """In order of size, which brings together those that only their seal can tell apart."""
    backends = [sorted(volume.fragments(name), key=os.path.getsize)
                for name in rng.sample(sorted(volume.backends), count)]
    assert all(len(fragments) >= 3 for fragments in backends)
    return backends


@pytest.mark.parametrize("code, width", [("xcode:5", 5), ("rs:4+2", 6)])
@pytest.mark.parametrize("damage", [flip_one_bit, flip_throughout, truncate, empty, delete,
                                    swap_within_a_backend, swap_between_backends])
def test_damage_on_two_backends_is_not_seen(stored, rng, damage, code, width):
    volume, files = stored(code, width)
    damage(fragments_of_some(volume, 2, rng), rng)
    volume.mount()
    assert wrong_files(volume.root, files) == []


@pytest.mark.parametrize("damage", [flip_throughout, swap_within_a_backend, swap_between_backends])
def test_damage_beyond_repair_gives_eio_and_never_wrong_bytes(stored, rng, damage):
    volume, files = stored()
    damage(fragments_of_some(volume, 3, rng), rng)
    volume.mount()
    assert count_unreadable_parts(volume.root, files) > 0


def test_what_rotted_in_the_spool_is_reported_until_no_file_uses_it(new_volume, rng):
    volume = new_volume(fsync="local").init().mount()
    with volume.unplugged(volume.backends):
        wait_until(lambda: len(volume.offline()) == 5, "it has no backend")
        write_files(volume.root, {"hit": rng.randbytes(64 * KIB), "spared": rng.randbytes(KIB)})
        fsync_path(volume.root)
        assert not info(volume.root / "hit")["target_met"]
        volume.discard()
    flip_bits(min((volume.state / "current/spool").glob("*.pack")), [5], rng)
    assert "damaged" in strewfs("umount", volume.mount().root, status=1).stderr
    volume.delete_state()

    status = volume.mount().status()
    assert (status["health"], status["unreadable_bytes"]) == ("unreadable", 64 * KIB)
    assert status["lost_files"] == volume.check()["lost_files"] == ["hit"]
    assert info(volume.root / "hit")["availability"] == 0
    assert info(volume.root / "spared")["target_met"]

    subprocess.run(["cp", volume.root / "hit", volume.root / "sharing"], check=True)
    volume.sync()
    status = volume.status()
    assert (status["lost_files"], status["unreadable_bytes"]) == (["hit", "sharing"], 64 * KIB)

    for name in status["lost_files"]:
        (volume.root / name).unlink()
    assert json.loads(strewfs("heal", volume.root, "--json").stdout)["compacted_packs"] == 1
    assert volume.status()["health"] == volume.check("--read-data")["health"] == "ok"


def test_a_pack_is_emptied_around_damage_that_no_file_needs(volume, rng):
    files = {"hit": rng.randbytes(200 * KIB), "spared": rng.randbytes(KIB)}
    write_files(volume.root, files)
    volume.unmount()
    for name in volume.backends:
        flip_bits(*volume.fragments(name), [KIB], rng)
    strewfs("scrub", volume.mount().root, status=4)
    (volume.root / "hit").unlink()
    volume.sync()
    strewfs("heal", volume.root, status=None)
    assert volume.status()["health"] == "ok"
    assert (volume.root / "spared").read_bytes() == files["spared"]


def test_the_log_names_a_backend_that_returns_wrong_bytes(stored, rng):
    volume, files = stored()
    flip_throughout([volume.fragments("store_d")], rng)
    volume.mount()
    mentions = volume.log().count("store_d")
    assert wrong_files(volume.root, files) == []
    wait_until(lambda: volume.log().count("store_d") > mentions, "the log names the backend")


def test_backends_hold_no_name_and_no_contents_in_clear(new_volume, rng):
    # Compression would hide the contents from this search even without a cipher.
    volume = new_volume(compression="none").init().mount()
    secrets = [rng.randbytes(8).hex() for _ in range(6)]
    folder, name, contents, target, attribute, value = secrets
    path = volume.root / folder / name
    path.parent.mkdir()
    path.write_text(contents * 100_000)
    os.setxattr(path, f"user.{attribute}", value.encode())
    (volume.root / "link").symlink_to(target)
    volume.unmount()

    assert volume.stored_bytes() > len(contents) * 100_000
    key = volume.key.read_bytes().split()[1]
    for stored_object in volume.objects():
        visible = os.fsencode(stored_object) + stored_object.read_bytes()
        assert [secret for secret in secrets if secret.encode() in visible] == []
        assert key not in visible and bytes.fromhex(key.decode()) not in visible


def test_equal_contents_look_different_on_the_backends(new_volume):
    volume = new_volume("copies:3", 3, compression="none").init().mount()
    for name in ("first", "second"):
        (volume.root / name).write_bytes(b"x" * MIB)
        volume.sync()
    volume.unmount()

    blocks = []
    for folder in volume.backends.values():
        for fragment in files_under(folder / "data"):
            contents = fragment.read_bytes()
            blocks += [contents[at:at + KIB] for at in range(0, len(contents) - KIB, KIB)]
    assert len(blocks) > 6000
    assert len(set(blocks)) == len(blocks)
