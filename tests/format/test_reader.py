"""docs/format.md must be enough to read a volume, and its vectors must be the product's bytes."""

import hashlib
import itertools
import json
import re
import shutil
import tarfile
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

import erasure
import reader
import structures
from structures import Damaged, decode, number, signed

HERE = Path(__file__).resolve().parent
PAGE = (HERE.parents[1] / "docs/format.md").read_text()
SECTION = PAGE.split("\n## Test vectors\n")[1].split("\n## ")[0]
DISKS = [f"disk{i}" for i in range(1, 6)]
RECORD_PARTS = ["Position", "Previous", "Continues", "Membership", "Former", "Commit", "Time",
                "Weight to Floor", "Payload"]
INODE_PARTS = ["id to links", "to allocated", "times", "to target"]


class Vector(bytes):
    """Also has the groups in which the page writes it, and the numbers after its `=`."""

    def __new__(cls, text):
        digits, _, meaning = text.partition("=")
        vector = super().__new__(cls, bytes.fromhex(digits))
        vector.groups = [bytes.fromhex(group) for group in digits.split()]
        vector.meaning = meaning
        vector.numbers = [int(word, 0) for word in re.findall(r"-?\b\d\w*", meaning)]
        return vector


def parse_vectors():
    block = re.sub(r"\n {17}", " ", SECTION.split("```")[1]).strip()
    return [(line[:17].strip(), Vector(line[17:])) for line in block.splitlines()]


VECTORS = dict(parse_vectors())


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        for member in archive:
            if member.isfile():
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "copy")


@pytest.fixture(scope="module")
def expected(stored):
    return json.loads((stored / "on-backends.json").read_text())


@pytest.fixture(scope="module")
def volume(stored):
    return open_volume(stored)


def open_volume(folder, lost=()):
    key = reader.read_key((folder / "volume.key").read_text())
    return reader.Volume(key, [folder / disk for disk in DISKS if disk not in lost])


def copies(folder, name):
    paths = sorted(folder.glob(f"disk?/{name}"))
    assert paths
    return paths


def flip(path, offset):
    contents = bytearray(path.read_bytes())
    contents[offset] ^= 1
    path.write_bytes(contents)


def pack_of(volume, path):
    extent, = volume.extents[dict(volume.walk())[path].id]
    return volume.row("packs", extent.pack)


def flip_fragments(folder, pack, columns, offset):
    for column in columns:
        path, = copies(folder, reader.fragment_name(pack, column))
        flip(path, offset)


def reseal(key, path, name, version=1):
    """The same contents, in another valid envelope."""
    old = path.read_bytes()
    start = old[:7] + bytes([version]) + old[8:24] + bytes(16)
    cipher = AESGCM(reader.derive(key, "envelope", bytes(16)))
    contents = reader.open_envelope(key, name, old)
    path.write_bytes(start + cipher.encrypt(bytes(12), contents, start + name.encode()))


@pytest.mark.parametrize("lost", [(), *itertools.combinations(DISKS, 2)],
                         ids=lambda lost: "-".join(lost) or "none")
def test_it_reads_the_tree_from_any_three_backends(stored, expected, lost):
    volume = open_volume(stored, lost)
    assert volume.describe() == expected
    assert volume.surely_newest()


def test_the_stored_volume_has_what_is_rare_too(volume):
    headers = [volume.load(name, structures.RECORD)[0].header
               for name in set().union(*volume.records.values())]
    assert len({header.position.sequence for header in headers}) < len(headers)  # One is abandoned.
    assert any(replica.domains for header in headers for replica in header.former.replicas)
    assert max(volume.manifests).parts > 1
    assert any(pack.lost_slices for pack in volume.tables["packs"].values())
    assert volume.tables["notes"].keys() == {(b"draining",), (b"logbook",), (b"spared orphans",)}
    assert {entry["mode"][0] for entry in volume.describe().values()} == set("-dlpscb")


def test_two_backends_are_too_few(stored):
    volume = open_volume(stored, DISKS[:3])
    assert not volume.surely_newest()
    with pytest.raises(Damaged, match="too few"):
        volume.describe()


def test_the_locked_key_is_the_same_key(stored, volume):
    line = (stored / "locked.key").read_text()
    assert reader.read_key(line, b"sesame") == volume.key
    with pytest.raises(Damaged, match="wrong key"):
        reader.read_key(line, b"barley")


def test_its_command_describes_and_writes_out(stored, expected, capsysbinary):
    arguments = [str(stored / name) for name in ["volume.key", *DISKS]]
    reader.main(arguments)
    assert json.loads(capsysbinary.readouterr().out) == expected
    reader.main(["--cat", "shared", *arguments])
    assert hashlib.sha256(capsysbinary.readouterr().out).hexdigest() == expected["shared"]["digest"]


# X-code survives most triples of cells, but not a data cell with both of its parity cells.
@pytest.mark.parametrize("path, places", [
    ("rs:3+2", [(0, 0), (0, 1), (0, 2)]),
    ("copies:3", [(0, 0), (0, 1), (0, 2)]),
    ("hard link", [(0, 2), (3, 0), (4, 4)])], ids=["rs", "copies", "xcode"])
def test_a_flipped_byte_is_mended_in_two_fragments_and_an_error_in_three(
        copy, volume, expected, path, places):
    pack = pack_of(volume, path)
    sealed_size = len(volume.read_stripes(pack)[0][0, 0]) + reader.TAG_SIZE
    for row, column in places:
        assert open_volume(copy).describe() == expected
        flip_fragments(copy, pack, [column], reader.FRAGMENT_HEADER_SIZE + row * sealed_size)
    with pytest.raises(Damaged, match="too few"):
        open_volume(copy).describe()


def test_cells_open_without_their_headers(copy, volume, expected):
    flip_fragments(copy, pack_of(volume, "rs:3+2"), range(5), 50)
    assert open_volume(copy).describe() == expected


def test_a_pack_must_have_its_crc(stored, monkeypatch):
    monkeypatch.setattr(erasure, "rebuild", lambda code, cells: bytes(51200))
    volume = open_volume(stored)
    with pytest.raises(Damaged, match="CRC-32C"):
        volume.read_pack(pack_of(volume, "rs:3+2"))


def test_only_extents_in_a_lost_slice_are_refused(stored):
    volume = open_volume(stored)
    pack = pack_of(volume, "xcode:5")
    volume.tables["packs"][pack.id, ] = pack._replace(lost_slices=(1,))
    whole, = volume.extents[dict(volume.walk())["xcode:5"].id]
    assert volume.read_extent(whole._replace(length=65536)) == volume.read_pack(pack)[:65536]
    with pytest.raises(Damaged, match="is lost"):
        volume.read_extent(whole._replace(length=65537))


def test_a_record_must_have_the_hash_that_the_next_one_names(copy, volume):
    name = reader.record_name(volume.head.continues)
    for path in copies(copy, name):
        reseal(volume.key, path, name)
    with pytest.raises(Damaged, match="wrong hash"):
        open_volume(copy)


def test_a_damaged_head_leaves_doubt(copy, volume):
    for path in copies(copy, reader.record_name(volume.head.position)):
        flip(path, 50)
    older = open_volume(copy)
    assert older.head.position == volume.head.continues
    assert not older.surely_newest()


def test_a_newer_format_is_refused(copy, volume):
    name = reader.record_name(volume.head.position)
    reseal(volume.key, copy / "disk1" / name, name, version=2)
    with pytest.raises(reader.TooNew):
        open_volume(copy)


@pytest.mark.parametrize("digits", ["", "80", "0000", "ff" * 9 + "02", "80" * 10 + "00"])
def test_a_number_is_neither_cut_short_nor_too_long(digits):
    with pytest.raises(Damaged):
        decode(number, bytes.fromhex(digits))


def test_the_page_has_just_the_vectors_that_are_checked_below():
    assert [name for name, _ in parse_vectors()] == [
        "numbers", "signed", "volume key", "its CHECK", "volume id", "salt", "scrypt", "marker",
        "marker key", "marker contents", "pack", "fragment id", "cell key", "cell nonce",
        "cell associated", "cell", "cell sealed", "Reed-Solomon", "X-code", "record hash",
        *RECORD_PARTS, "Changesets", *INODE_PARTS, "other tables"]


def test_vectors_of_numbers():
    for name, kind in ("numbers", number), ("signed", signed):
        assert [decode(kind, group) for group in VECTORS[name].groups] == VECTORS[name].numbers
    assert list(map(structures.encode_number, VECTORS["numbers"].numbers)) == \
        VECTORS["numbers"].groups


def test_vectors_of_keys(stored, volume):
    assert VECTORS["volume key"] == volume.key
    assert (stored / "volume.key").read_text() == \
        f"strewfs-key-1 {volume.key.hex()} {VECTORS['its CHECK'].hex()}\n"
    assert VECTORS["volume id"] == reader.volume_id(volume.key) == VECTORS["marker"][8:24]
    word, cost, salt, sealed, _ = (stored / "locked.key").read_text().split()
    lock = VECTORS["scrypt"]
    assert (salt, [int(cost)]) == (VECTORS["salt"].hex(), lock.numbers)
    assert reader.stretch(lock.meaning.split('"')[1].encode(), VECTORS["salt"], int(cost)) == lock
    assert reader.unseal(lock, 0, bytes.fromhex(sealed), word.encode()) == volume.key


def test_vectors_of_the_marker(stored, volume):
    marker, contents = VECTORS["marker"], VECTORS["marker contents"]
    assert marker == (stored / "disk1/strewfs-volume").read_bytes()
    assert reader.derive(volume.key, "envelope", marker[24:40]) == VECTORS["marker key"]
    assert reader.open_envelope(volume.key, "strewfs-volume", marker) == contents
    assert [decode(number, contents)] == contents.numbers


def test_vectors_of_a_cell(volume):
    pack_id, crc = VECTORS["pack"].numbers
    pack = volume.row("packs", pack_id)
    assert volume.read_pack(pack) == VECTORS["pack"]
    assert erasure.crc32c(VECTORS["pack"]) == crc == pack.crc

    nonce, associated, sealed = (VECTORS[f"cell {n}"] for n in ("nonce", "associated", "sealed"))
    (stripe, row), (_, column), (offset,) = nonce.numbers, associated.numbers, sealed.numbers
    assert [decode(number, group) for group in associated.groups] == associated.numbers
    fragment_id = VECTORS["fragment id"]
    assert fragment_id == pack.fragments[column].id
    assert volume.read_fragment(pack, column)[offset:offset + len(sealed)] == sealed
    assert reader.derive(volume.key, "cells", fragment_id) == VECTORS["cell key"]
    assert AESGCM(VECTORS["cell key"]).encrypt(nonce, VECTORS["cell"], associated) == sealed
    assert reader.open_cell(volume.key, fragment_id, pack_id, stripe, (row, column), sealed) == \
        VECTORS["cell"]


@pytest.mark.parametrize("name, kind", [("Reed-Solomon", erasure.REED_SOLOMON),
                                        ("X-code", erasure.X_CODE)])
def test_vectors_of_stripes(volume, name, kind):
    pack_id, k, n = VECTORS[name].numbers
    pack = volume.row("packs", pack_id)
    assert pack.code == (kind, k, n)
    cells = {(row, column): bytes([byte]) for column, group in enumerate(VECTORS[name].groups)
             for row, byte in enumerate(group)}
    assert cells == {place: cell[:1] for place, cell in volume.read_stripes(pack)[0].items()}
    data = b"".join(cells[place] for place in erasure.data_places(pack.code))
    assert erasure.encode(pack.code, data) == cells
    for columns in itertools.combinations(range(n), k):
        left = {place: cell for place, cell in cells.items() if place[1] in columns}
        assert erasure.rebuild(pack.code, left) == data


def test_vectors_of_a_record(stored, volume):
    name = re.search(r"`(catalog/log/.*?)`", SECTION)[1]
    envelope = (stored / "disk1" / name).read_bytes()
    assert hashlib.sha256(envelope).digest() == VECTORS["record hash"]
    assert VECTORS["record hash"] in [manifest.hash for manifest in volume.manifests]
    contents = b"".join(VECTORS[part] for part in RECORD_PARTS)
    assert reader.open_envelope(volume.key, name, envelope) == contents

    header, payload = decode(structures.RECORD, contents)
    for part, (epoch, sequence) in ("Position", header.position), ("Continues", header.continues):
        assert VECTORS[part].numbers == [*epoch, sequence]
    assert (VECTORS["Previous"], VECTORS["Commit"]) == (header.previous, header.commit)
    assert decode(structures.MEMBERSHIP, VECTORS["Membership"]) == header.membership
    assert decode(structures.MEMBERSHIP, VECTORS["Former"]) == header.former
    assert VECTORS["Time"].numbers == [*divmod(header.time, 10**9)]
    assert VECTORS["Weight to Floor"].numbers == [*header[-4:]]
    assert decode(structures.PAYLOAD, VECTORS["Payload"]) == payload

    unpacked = b"".join(VECTORS[part] for part in ["Changesets", *INODE_PARTS, "other tables"])
    assert reader.unpack(payload.frame, payload.size, reader.MAX_OBJECT_SIZE) == unpacked
    changesets = reader.changesets(payload)
    cuts, (erase, put), *_ = decode(structures.CHANGESET, changesets[0])
    assert VECTORS["Changesets"].numbers == list(
        map(len, [changesets, changesets[0], cuts, erase, put]))
    inode, = put
    times = [part for time in inode[8:11] for part in divmod(time, 10**9)]
    assert [VECTORS[part].numbers for part in INODE_PARTS] == [
        [*inode[:5]], [*inode[5:8]], times, [inode.parent, inode.position, inode.target]]
