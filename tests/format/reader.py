"""Reads a strewfs volume of format 1. Written from docs/format.md; shares no code with strewfs.

    reader.py KEY_FILE BACKEND...              describes the tree, in JSON
    reader.py --cat PATH KEY_FILE BACKEND...   writes out one file
"""

import argparse
import collections
import contextlib
import functools
import getpass
import hashlib
import hmac
import itertools
import json
import os
import re
import stat
import sys
from pathlib import Path

import zstandard
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

import erasure
from structures import (CHANGESET, FRAGMENT_HEADER, MANIFEST, PAYLOAD, RECORD, TABLES, Damaged,
                        decode, encode_number, list_of, number, require, string)

VERSION = 1
TAG_SIZE = 16
FRAGMENT_HEADER_SIZE = 128
SLICE_SIZE = 64 << 10
MAX_BLOCK_SIZE = 128 << 10
MAX_OBJECT_SIZE = 128 << 20
RECORD_NAME = re.compile(r"catalog/log/([0-9a-f]+)-([0-9a-f]+)/[0-9a-f]+/([0-9a-f]+)")
MANIFEST_NAME = re.compile(r"catalog/snapshots/[0-9a-f]+-[0-9a-f]+")


class TooNew(Exception):
    """Not damage: to pass over such an object would show a stale tree."""


def unseal(key, position, sealed, associated):
    try:
        return AESGCM(key).decrypt(position.to_bytes(12, "little"), sealed, associated)
    except InvalidTag:
        raise Damaged("wrong key, or changed bytes") from None


def stretch(passphrase, salt, cost):
    return Scrypt(salt, length=32, n=2**cost, r=8, p=1).derive(passphrase)


def read_key(line, passphrase=b""):
    words = line.lower().split()
    if len(words) in (3, 5):
        check = int(words.pop(), 16)
        require(erasure.crc32c(" ".join(words).encode()) == check, "the key is mistyped")
    match words:
        case ["strewfs-key-1", key]:
            return bytes.fromhex(key)
        case ["strewfs-locked-key-1" as word, cost, salt, sealed]:
            lock = stretch(passphrase, bytes.fromhex(salt), int(cost))
            return unseal(lock, 0, bytes.fromhex(sealed), word.encode())
    raise Damaged("not a key file")


def derive(key, purpose, context=b""):
    # For 32 bytes, HKDF-Expand is a single HMAC.
    return hmac.digest(key, purpose.encode() + b"\0" + context + b"\1", "sha256")


def volume_id(key):
    return derive(key, "volume id")[:16]


def open_envelope(key, name, envelope):
    require(len(envelope) >= 40 + TAG_SIZE and envelope[:7] == b"strewfs", "not an envelope")
    require(envelope[8:24] == volume_id(key), "of another volume")
    contents = unseal(derive(key, "envelope", envelope[24:40]), 0, envelope[40:],
                      envelope[:40] + name.encode())
    if envelope[7] > VERSION:
        raise TooNew(f"{name} needs format {envelope[7]}")
    return contents


def open_cell(key, fragment_id, pack_id, stripe, place, sealed):
    row, column = place
    return unseal(derive(key, "cells", fragment_id), 256 * stripe + row, sealed,
                  encode_number(pack_id) + encode_number(column))


def unpack(frame, size, limit):
    require(size <= limit, "a frame is too large")
    try:
        require(zstandard.frame_content_size(frame) in (-1, size), "a frame has the wrong size")
        data = zstandard.ZstdDecompressor().decompress(frame, max_output_size=size)
    except zstandard.ZstdError as error:
        raise Damaged(str(error)) from None
    require(len(data) == size, "a frame has the wrong size")
    return data


def changesets(payload):
    return decode(list_of(string), unpack(payload.frame, payload.size, MAX_OBJECT_SIZE))


def apply(tables, changeset):
    for inode, offset in changeset.cuts:
        for key in [key for key in tables["extents"] if key[0] == inode and key[1] > offset]:
            del tables["extents"][key]
    for name, (key_fields, _) in TABLES.items():
        table, changes = tables[name], getattr(changeset, name)
        for key in changes.erase:
            table.pop(key, None)
        for row in changes.put:
            key = row[:len(key_fields)]
            table[key] = max(row, table.get(key, row)) if name == "id_marks" else row


def record_name(position):
    (epoch, random), sequence = position
    return f"catalog/log/{epoch:x}-{random:x}/{sequence // 1024:x}/{sequence:x}"


def record_position(name):
    epoch, random, sequence = (int(part, 16) for part in RECORD_NAME.fullmatch(name).groups())
    return (epoch, random), sequence


def names_in(folder, pattern):
    names = (path.relative_to(folder).as_posix() for path in folder.glob("catalog/**/*"))
    return set(filter(pattern.fullmatch, names))


def fragment_name(pack, column):
    fragment = pack.fragments[column]
    return f"data/{pack.id // 4096:x}/{pack.id:x}-{fragment.mount:x}-{fragment.id.hex()}"


def availability(target):
    whole, fraction = divmod(10**15 - target, 10**13)
    return f"{whole}.{fraction:013}".rstrip("0").rstrip(".") + "%"


class Volume:
    def __init__(self, key, folders):
        self.key = key
        self.folders = [Path(folder) for folder in folders]
        self.backends = {}
        for folder in self.folders:
            with contextlib.suppress(OSError, Damaged):
                marker = (folder / "strewfs-volume").read_bytes()
                self.backends[decode(number, open_envelope(key, "strewfs-volume", marker))] = folder
        self.tables = {name: {} for name in TABLES}
        self.records = {folder: names_in(folder, RECORD_NAME) for folder in self.folders}
        names = set().union(*(names_in(folder, MANIFEST_NAME) for folder in self.folders))
        self.manifests = [found[0] for name in names if (found := self.load(name, MANIFEST))]
        self.head, head_hash = self.find_head()
        for payload in self.history(self.head.position, head_hash):
            for changeset in changesets(payload):
                apply(self.tables, decode(CHANGESET, changeset))
        self.entries, self.extents, self.xattrs = map(self.group, ("entries", "extents", "xattrs"))
        # Neighbouring extents mostly share a pack.
        self.read_pack = functools.lru_cache(4)(self.read_pack)

    def load(self, name, kind):
        """The contents and hash of the first copy that opens, or None."""
        for folder in self.folders:
            with contextlib.suppress(OSError, Damaged):
                envelope = (folder / name).read_bytes()
                contents = decode(kind, open_envelope(self.key, name, envelope))
                return contents, hashlib.sha256(envelope).digest()
        return None

    def find_head(self):
        heads = [(manifest.header, manifest.hash) for manifest in self.manifests]
        for name in sorted(set().union(*self.records.values()), key=record_position, reverse=True):
            if found := self.load(name, RECORD):
                record, digest = found
                heads.append((record.header, digest))
                break
        require(heads, "no record opens with this key")
        return max(heads)

    def surely_newest(self):
        replicas, quorum = self.head.membership
        folders = [self.backends.get(replica.backend) for replica in replicas]
        doubtful = [not folder or any(record_position(name) > self.head.position
                                      for name in self.records[folder]) for folder in folders]
        return sum(doubtful) < quorum

    def snapshot(self, digest):
        """The payloads of a whole snapshot that ends with this record, or None."""
        for manifest in self.manifests:
            if manifest.hash == digest:
                epoch, sequence = manifest.header.position
                folder = f"catalog/parts/{epoch.number:x}-{sequence:x}-{manifest.id:x}"
                parts = [self.load(f"{folder}/{i:x}", PAYLOAD) for i in range(manifest.parts)]
                if all(parts):
                    require(sum(part.size for part, _ in parts) == manifest.size,
                            "a snapshot has the wrong size")
                    return [part for part, _ in parts]
        return None

    def history(self, position, digest):
        """The payloads that lead from empty tables to this record."""
        payloads = []
        while position.sequence > 0:
            if (parts := self.snapshot(digest)) is not None:
                return parts + payloads[::-1]
            name = record_name(position)
            require(found := self.load(name, RECORD), f"{name} is lost")
            (header, payload), found_digest = found
            require(found_digest == digest, f"{name} has the wrong hash")
            payloads.append(payload)
            digest = header.previous
            position = position._replace(sequence=position.sequence - 1)
            if header.continues.sequence == position.sequence:
                position = header.continues
        return payloads[::-1]

    def group(self, table):
        """A table's rows in order, by their first field."""
        groups = collections.defaultdict(list)
        for row in sorted(self.tables[table].values()):
            groups[row[0]].append(row)
        return groups

    def row(self, table, *key):
        require(key in self.tables[table], f"{table} has no row {key}")
        return self.tables[table][key]

    def read_fragment(self, pack, column):
        # Every cell proves where it belongs, so a backend need not have its marker.
        for folder in self.folders:
            with contextlib.suppress(OSError):
                return (folder / fragment_name(pack, column)).read_bytes()
        return b""

    def check_header(self, pack, column, envelope):
        try:
            header = decode(FRAGMENT_HEADER, open_envelope(self.key, "fragment", envelope))
        except Damaged:
            return  # The cells open without it.
        # Another fragment under this name is as good as missing: its cells will not open.
        if header.id == pack.fragments[column].id:
            require(header[1:-1] == (pack.id, pack.size, pack.crc, pack.code, pack.cell_size,
                                     column), f"pack {pack.id} differs from its fragment")

    def read_stripes(self, pack):
        """For each stripe, the cells that open, by place."""
        data, parity = erasure.data_places(pack.code), erasure.parity_terms(pack.code)
        whole, rest = divmod(pack.size, len(data) * pack.cell_size)
        sizes = [pack.cell_size] * whole + ([-(-rest // len(data))] if rest else [])
        stripes = [{} for _ in sizes]
        for column, fragment in enumerate(pack.fragments):
            stored = self.read_fragment(pack, column)
            self.check_header(pack, column, stored[:FRAGMENT_HEADER_SIZE])
            end = FRAGMENT_HEADER_SIZE
            for places, (stripe, size) in itertools.product((data, parity), enumerate(sizes)):
                for place in sorted(place for place in places if place[1] == column):
                    start, end = end, end + size + TAG_SIZE
                    with contextlib.suppress(Damaged):
                        stripes[stripe][place] = open_cell(
                            self.key, fragment.id, pack.id, stripe, place, stored[start:end])
            require(end == pack.fragment_size, f"pack {pack.id} has the wrong fragment size")
        return stripes

    def read_pack(self, pack):
        stripes = self.read_stripes(pack)
        data = b"".join(erasure.rebuild(pack.code, cells) for cells in stripes)[:pack.size]
        require(erasure.crc32c(data) == pack.crc, f"pack {pack.id} has the wrong CRC-32C")
        return data

    def read_extent(self, extent):
        pack = self.row("packs", extent.pack)
        start, end = extent.offset, extent.offset + (extent.frame_size or extent.length)
        require(not any(start // SLICE_SIZE <= lost <= (end - 1) // SLICE_SIZE
                        for lost in pack.lost_slices), f"a slice of pack {pack.id} is lost")
        data = self.read_pack(pack)[start:end]
        if extent.frame_size:
            data = unpack(data, extent.block_size, MAX_BLOCK_SIZE)[extent.skip:][:extent.length]
        require(len(data) == extent.length, "an extent reaches beyond its bytes")
        return data

    def read_file(self, inode):
        """Yields it in pieces, since a hole can be larger than memory."""
        done = 0
        for extent in self.extents[inode.id]:
            start = extent.end - extent.length
            require(start >= done, "extents overlap")
            if start >= inode.size:
                break
            yield from zeros(start - done)
            yield self.read_extent(extent)[:inode.size - start]
            done = extent.end
        yield from zeros(inode.size - done)

    def walk(self):
        """Yields the path and inode of all below the root."""
        pending = [("", 1)]
        while pending:
            prefix, parent = pending.pop()
            for entry in self.entries[parent]:
                path, inode = prefix + os.fsdecode(entry.name), self.row("inodes", entry.inode)
                yield path, inode
                if stat.S_ISDIR(inode.mode):
                    pending.append((path + "/", inode.id))

    def describe_inode(self, inode):
        entry = {"mode": stat.filemode(inode.mode), "owner": [inode.uid, inode.gid],
                 "modified": inode.mtime}
        if stat.S_ISLNK(inode.mode):
            entry["target"] = os.fsdecode(inode.symlink)
        else:
            xattrs = {os.fsdecode(row.name): row.value for row in self.xattrs[inode.id]}
            if inode.target:
                xattrs["user.strewfs.availability"] = availability(inode.target).encode()
            entry["xattrs"] = {name: value.hex() for name, value in xattrs.items()}
        if stat.S_ISREG(inode.mode):
            digest = hashlib.sha256()
            for piece in self.read_file(inode):
                digest.update(piece)
            entry.update(size=inode.size, digest=digest.hexdigest())
        if stat.S_ISCHR(inode.mode) or stat.S_ISBLK(inode.mode):
            entry["device"] = inode.device
        if not stat.S_ISDIR(inode.mode):
            entry["links"] = inode.links
        return entry

    def describe(self):
        return {path: self.describe_inode(inode) for path, inode in self.walk()}


def zeros(size):
    for done in range(0, size, 1 << 20):
        yield bytes(min(1 << 20, size - done))


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Describes a volume's tree, in JSON.")
    parser.add_argument("--cat", metavar="PATH", help="write out this file instead")
    parser.add_argument("key_file", type=Path)
    parser.add_argument("backend", nargs="+", help="a folder with a backend's objects")
    options = parser.parse_args(arguments)
    line = options.key_file.read_text()
    passphrase = os.fsencode(getpass.getpass()) if line.startswith("strewfs-locked") else b""
    volume = Volume(read_key(line, passphrase), options.backend)
    if not volume.surely_newest():
        print("Newer records may be missing or damaged.", file=sys.stderr)
    if options.cat is None:
        print(json.dumps(volume.describe(), indent=1, sort_keys=True))
        return
    inode = dict(volume.walk()).get(options.cat)
    if not inode or not stat.S_ISREG(inode.mode):
        sys.exit(f"{options.cat} is not a file of this volume")
    sys.stdout.buffer.writelines(volume.read_file(inode))


if __name__ == "__main__":
    try:
        main()
    except (Damaged, TooNew, OSError) as error:
        sys.exit(str(error))
