"""Makes trees of files, and describes them so that two can be compared."""

import contextlib
import errno
import hashlib
import os
import stat

from harness import KIB, MIB, files_under


def write_random_file(path, size, rng):
    with open(path, "wb") as file:
        for offset in range(0, size, MIB):
            file.write(rng.randbytes(min(MIB, size - offset)))


def sample_files(rng):
    """Contents by name: empty, tiny, compressible, and beside the usual block sizes."""
    sizes = [0, 1, 4 * KIB - 1, 64 * KIB, 64 * KIB + 1, MIB - 1, 6 * MIB + 13]
    files = {f"random-{size}": rng.randbytes(size) for size in sizes}
    files["text"] = b"".join(b"line %d\n" % rng.randrange(1000) for _ in range(50_000))
    return files


def write_varied_tree(folder, rng):
    """Every kind of entry and of metadata."""
    (folder / "inner/empty").mkdir(parents=True)
    file = folder / "inner" / os.fsdecode(b"odd name\n\xff")
    write_random_file(file, 300 * KIB, rng)
    os.link(file, folder / "hard link")
    os.setxattr(file, "user.note", rng.randbytes(100))
    os.chown(file, 1234, 5678)
    file.chmod(0o4750)
    os.utime(file, ns=(1, 1_234_567_890_123_456_789))
    with open(folder / "sparse", "wb") as sparse:
        sparse.seek(4 * MIB)
        sparse.write(b"between holes")
        sparse.truncate(8 * MIB)
    (folder / "empty file").touch()
    (folder / "dangling").symlink_to("../nowhere")
    os.mkfifo(folder / "fifo")
    os.setxattr(folder / "inner", "user.on a folder", b"")
    (folder / "inner").chmod(0o1550)


def write_files(folder, files):
    for name, contents in files.items():
        (folder / name).write_bytes(contents)


def read_files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in files_under(folder)}


def wrong_files(folder, files):
    return [name for name, contents in files.items() if (folder / name).read_bytes() != contents]


def flip_bits(path, offsets, rng):
    contents = bytearray(path.read_bytes())
    for offset in offsets:
        contents[offset] ^= 1 << rng.randrange(8)
    path.write_bytes(contents)


def count_unreadable_parts(folder, files):
    """Reads piece by piece. Every piece must be right or fail with EIO."""
    piece = 256 * KIB
    unreadable = 0
    for name, contents in files.items():
        with open(folder / name, "rb", buffering=0) as file:
            offset = 0
            while offset < len(contents):
                try:
                    got = os.pread(file.fileno(), piece, offset)
                except OSError as error:
                    assert error.errno == errno.EIO
                    unreadable += 1
                    offset += piece
                    continue
                right = len(got) > 0 and contents.startswith(got, offset)
                assert right, f"wrong bytes from {name} at {offset}"
                # The kernel ends a read early where a page fails, and reports that to the next.
                offset += len(got)
    return unreadable


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe_entry(path, times, links):
    facts = os.lstat(path)
    entry = {"mode": stat.filemode(facts.st_mode), "owner": (facts.st_uid, facts.st_gid)}
    if times:
        entry["modified"] = facts.st_mtime_ns
    if stat.S_ISLNK(facts.st_mode):
        entry["target"] = os.readlink(path)
    else:
        entry["xattrs"] = {name: os.getxattr(path, name) for name in os.listxattr(path)
                           if not name.startswith("security.")}
    if stat.S_ISREG(facts.st_mode):
        entry.update(size=facts.st_size, digest=digest(path))
    if stat.S_ISCHR(facts.st_mode) or stat.S_ISBLK(facts.st_mode):
        entry["device"] = facts.st_rdev
    if links and not stat.S_ISDIR(facts.st_mode):
        entry["links"] = facts.st_nlink
    return entry


def describe(root, times=True, links=True):
    """Contents and metadata of all that lies below `root`, by relative path."""
    entries = {}
    pending = [root]
    while pending:
        for entry in list(os.scandir(pending.pop())):
            entries[os.path.relpath(entry, root)] = describe_entry(entry.path, times, links)
            if entry.is_dir(follow_symlinks=False):
                pending.append(entry.path)
    return entries


def assert_same(actual, expected):
    """Shows only the first differences between two descriptions, which can be very large."""
    differing = sorted(path for path in actual.keys() | expected.keys()
                       if actual.get(path) != expected.get(path))
    assert not differing, "\n".join(
        f"{path!r}: {actual.get(path)}, expected {expected.get(path)}" for path in differing[:10])


@contextlib.contextmanager
def unchanged(*folders):
    before = [describe(folder) for folder in folders]
    yield
    for folder, expected in zip(folders, before):
        assert_same(describe(folder), expected)
