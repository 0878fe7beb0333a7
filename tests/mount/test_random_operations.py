"""The same random calls on a mount and on a plain directory must have the same outcome."""

import errno
import hashlib
import mmap
import os
import stat

from harness import KIB, MIB, fsync_path, opened
from syscalls import RENAME_EXCHANGE, RENAME_NOREPLACE, fallocate, punch_hole, renameat2
from trees import assert_same, describe

ROUNDS = 6
OPERATIONS_A_ROUND = 700


def write(root, path, offset, contents):
    with opened(root / path) as file:
        return os.pwrite(file, contents, offset)


def append(root, path, contents):
    with opened(root / path, os.O_WRONLY | os.O_APPEND | os.O_CREAT) as file:
        return os.write(file, contents)


def rewrite(root, path, contents):
    return (root / path).write_bytes(contents)


def write_mapped(root, path, offset, contents):
    with opened(root / path) as file:
        if os.fstat(file).st_size < offset + len(contents):
            os.ftruncate(file, offset + len(contents))
        with mmap.mmap(file, 0) as memory:
            memory[offset:offset + len(contents)] = contents


def read(root, path, offset, length):
    with opened(root / path, os.O_RDONLY) as file:
        # Otherwise the kernel would answer for the daemon.
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        return hashlib.sha256(os.pread(file, length, offset)).hexdigest()


def truncate(root, path, offset):
    os.truncate(root / path, offset)


def punch(root, path, offset, length):
    with opened(root / path, os.O_RDWR) as file:
        punch_hole(file, offset, length)


def allocate(root, path, offset, length):
    with opened(root / path) as file:
        fallocate(file, 0, offset, length)


def copy_range(root, path, offset, other, other_offset, length):
    with opened(root / path, os.O_RDONLY) as source, opened(root / other) as target:
        if os.path.sameopenfile(source, target):
            return None
        done = 0
        while done < length and (step := os.copy_file_range(
                source, target, length - done, offset + done, other_offset + done)):
            done += step
        return done


def rename(root, path, other, flags):
    renameat2(root / path, root / other, flags)


def link(root, path, other):
    os.link(root / path, root / other, follow_symlinks=False)


def symlink(root, path, name):
    os.symlink(name, root / path)


def unlink(root, path):
    os.unlink(root / path)


def make_folder(root, folder):
    os.mkdir(root / folder)


def remove_folder(root, folder):
    os.rmdir(root / folder)


def rename_folder(root, folder, other_folder, flags):
    renameat2(root / folder, root / other_folder, flags)


def list_folder(root, folder):
    return sorted(os.listdir(root / folder))


def change_mode(root, path, mode):
    os.chmod(root / path, mode)


def change_owner(root, path, owner):
    os.lchown(root / path, owner, owner + 1)


def set_attribute(root, path, name, value):
    os.setxattr(root / path, f"user.{name}", value)


def remove_attribute(root, path, name):
    os.removexattr(root / path, f"user.{name}")


def examine(root, path):
    facts = os.lstat(root / path)
    return facts.st_mode, stat.S_ISDIR(facts.st_mode) or (facts.st_size, facts.st_nlink)


WEIGHTS = {
    write: 20, append: 5, rewrite: 3, write_mapped: 3, read: 20, truncate: 5, punch: 5, allocate: 2,
    copy_range: 8, rename: 5, link: 3, symlink: 1, unlink: 6, make_folder: 3, remove_folder: 2,
    rename_folder: 2, list_folder: 2, change_mode: 2, change_owner: 1, set_attribute: 2,
    remove_attribute: 1, examine: 4,
}


class Arguments:
    """Draws a value for each parameter of an operation, by the parameter's name."""

    def __init__(self, rng):
        self.rng = rng

    def draw_for(self, operation):
        parameters = operation.__code__.co_varnames[1:operation.__code__.co_argcount]
        return {name: getattr(self, name)() for name in parameters}

    # There are few names, so that operations keep meeting the same files.
    def name(self):
        return self.rng.choice("abcde")

    def folder(self):
        return "/".join(self.rng.choices("xy", k=self.rng.randint(1, 2)))

    def path(self):
        return f"{self.folder()}/{self.name()}" if self.rng.random() < 0.3 else self.name()

    def offset(self):
        unit = self.rng.choice([1, 4 * KIB, 64 * KIB, MIB])
        aligned = unit * self.rng.randrange(min(4 * MIB // unit, 5000))
        return max(0, aligned + self.rng.choice([-1, 0, 0, 1]))

    def length(self):
        return self.rng.randint(1, self.rng.choice([10, 5000, 5000, 200 * KIB, 2 * MIB]))

    def contents(self):
        length = self.length()
        if self.rng.random() < 0.5:
            return self.rng.randbytes(length)
        return (self.rng.choice([b"\0", self.rng.randbytes(7)]) * length)[:length]

    def flags(self):
        return self.rng.choice([0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE])

    def mode(self):
        return self.rng.randrange(0o1000)

    def owner(self):
        return self.rng.randrange(1000, 1005)

    def value(self):
        return self.rng.randbytes(self.rng.randrange(100))

    other, other_folder, other_offset = path, folder, offset


def outcome(operation, root, arguments):
    try:
        return "done", operation(root, **arguments)
    except OSError as error:
        return "failed", errno.errorcode[error.errno]


def test_random_operations_agree_with_a_plain_directory(volume, scratch, rng):
    plain = scratch / "plain"
    plain.mkdir()
    source = Arguments(rng)
    done = 0
    for _ in range(ROUNDS):
        for operation in rng.choices(list(WEIGHTS), WEIGHTS.values(), k=OPERATIONS_A_ROUND):
            arguments = source.draw_for(operation)
            expected = outcome(operation, plain, arguments)
            shown = {name: len(value) if isinstance(value, bytes) else value
                     for name, value in arguments.items()}
            assert outcome(operation, volume.root, arguments) == expected, (
                f"{operation.__name__} {shown}")
            done += expected[0] == "done"
            if rng.random() < 0.01:
                fsync_path(volume.root)
        expected_tree = describe(plain, times=False)
        assert_same(describe(volume.root, times=False), expected_tree)
        volume.remount()
        assert_same(describe(volume.root, times=False), expected_tree)
    assert done > ROUNDS * OPERATIONS_A_ROUND / 4, "too few calls succeeded to show anything"
