"""The encoding and the structures of docs/format.md.

A type is a function that takes its value from a stream.
"""

import collections
import io


class Damaged(Exception):
    """The stored bytes are not what the format says."""


def require(condition, complaint):
    if not condition:
        raise Damaged(complaint)


def decode(kind, data):
    stream = io.BytesIO(data)
    value = kind(stream)
    require(not stream.read(1), "bytes are left over")
    return value


def take(stream, size):
    require(size < 1 << 63 and len(data := stream.read(size)) == size, "bytes are missing")
    return data


def number(stream):
    value = 0
    for shift in range(0, 64, 7):
        byte, = take(stream, 1)
        value |= (byte & 127) << shift
        if byte < 128:
            break
    require(byte < 128 and value < 1 << 64, "a number has over 64 bits")
    return value


def encode_number(value):
    if value < 128:
        return bytes([value])
    return bytes([value & 127 | 128]) + encode_number(value >> 7)


def signed(stream):
    value = number(stream)
    return -(value + 1) // 2 if value % 2 else value // 2


def string(stream):
    return take(stream, number(stream))


def id16(stream):
    return take(stream, 16)


def hash32(stream):
    return take(stream, 32)


def time(stream):
    """In nanoseconds."""
    return signed(stream) * 10**9 + number(stream)


def list_of(kind):
    return lambda stream: tuple(kind(stream) for _ in range(number(stream)))


def structure(**fields):
    result = collections.namedtuple("Structure", fields)
    return lambda stream: result(*(kind(stream) for kind in fields.values()))


def numbers(names):
    return dict.fromkeys(names.split(), number)


CODE = structure(**numbers("kind k n"))
POSITION = structure(epoch=structure(**numbers("number random")), sequence=number)
FRAGMENT = structure(backend=number, mount=number, id=id16, stored=signed)
FRAGMENT_HEADER = structure(id=id16, **numbers("pack size crc"), code=CODE,
                            **numbers("cell_size column"), padding=io.BytesIO.read)

# The fields of each table's key, and its other fields.
TABLES = {
    "inodes": (numbers("id"), dict(
        numbers("mode uid gid links device size allocated"), atime=time, mtime=time, ctime=time,
        parent=number, position=number, symlink=string, target=number)),
    "entries": (dict(parent=number, name=string), numbers("inode position")),
    "extents": (numbers("inode end"), numbers("length pack offset frame_size block_size skip")),
    "xattrs": (dict(inode=number, name=string), dict(value=string)),
    "packs": (numbers("id"), dict(
        numbers("size crc"), code=CODE, cell_size=number, fragment_size=number,
        fragments=list_of(FRAGMENT), lost_slices=list_of(number), target=number, default=number)),
    "backends": (numbers("id"), dict(name=string, location=string)),
    "id_marks": (numbers("series"), numbers("next")),
    "released": (dict(backend=number, object=string), dict(stored=signed, released=signed)),
    "chores": (numbers("kind subject"), dict(ids=list_of(id16))),
    "notes": (dict(name=string), dict(value=string)),
}
CHANGESET = structure(cuts=list_of(structure(**numbers("inode offset"))), **{
    name: structure(erase=list_of(structure(**key)), put=list_of(structure(**key, **others)))
    for name, (key, others) in TABLES.items()})

MEMBERSHIP = structure(replicas=list_of(structure(backend=number, domains=list_of(string))),
                       quorum=number)
HEADER = structure(position=POSITION, previous=hash32, continues=POSITION, membership=MEMBERSHIP,
                   former=MEMBERSHIP, commit=id16, time=time,
                   **numbers("weight added removed floor"))
PAYLOAD = structure(size=number, frame=string)
RECORD = structure(header=HEADER, payload=PAYLOAD)
MANIFEST = structure(header=HEADER, hash=hash32, **numbers("id parts size"))
