"""Makes the archive of a small volume in today's format: make_volume.py STREWFS ARCHIVE

Run it as root, once for each new format. An archive that was released is never made again.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(TESTS / "mount"))

from harness import KIB, Volume, fsync_path, strewfs, wait_until  # noqa: E402
from servers import Etcd  # noqa: E402
from trees import describe, flip_bits, write_varied_tree  # noqa: E402

# The key is public, so the claims must tell nothing of the machine that this runs on.
HOME = Path("/srv/volume")
IN_PRIVATE = ["unshare", "--pid", "--uts", "--mount-proc", "--kill-child", "bash", "-ec",
              'hostname example; mount -t tmpfs tmpfs /srv; "$@"; exit', "private"]

# The first two take more than one stripe.
CODES = {"xcode:5": 250 * KIB, "rs:3+2": 50 * KIB, "xcode:3": 1000, "rs:2+3": 999, "copies:3": 99}


def write_history(volume):
    """So many records that a snapshot replaces them, and so many rows that it has two parts."""
    ballast = volume.root / "ballast"
    ballast.mkdir()
    for number in range(150):
        (ballast / str(number)).touch()
        os.setxattr(ballast / str(number), "user.zeros", bytes(60 * KIB))
    while volume.status()["catalog"]["snapshot"] is None:
        for number in range(100):
            os.utime(volume.root, (number, number))
            fsync_path(volume.root)
    strewfs("heal", volume.root)
    shutil.rmtree(ballast)


def write_files(volume, rng):
    for code, size in CODES.items():
        volume.write_config(code=code, compression="none")
        volume.remount()
        volume.save(code, rng.randbytes(size))
    volume.write_config(code="xcode:5", compression="zstd")
    volume.remount()
    text = b"".join(b"line %d\n" % (number % 97) for number in range(40_000))
    volume.save("zstd", text)
    with open(volume.root / "zstd", "r+b") as source, open(volume.root / "shared", "wb") as copy:
        os.pwrite(source.fileno(), b"written over", 70_000)
        os.copy_file_range(source.fileno(), copy.fileno(), 100_000, 5, 4096)
        source.truncate(300_000)
    volume.save("deleted", b"gone")
    (volume.root / "deleted").unlink()
    os.setxattr(volume.root / "copies:3", "user.strewfs.availability", b"99.9%")
    os.mknod(volume.root / "device", 0o020600, os.makedev(300, 70_000))
    os.mknod(volume.root / "disk", 0o060600, os.makedev(8, 1))
    os.mknod(volume.root / "socket", 0o140700)
    os.utime(volume.root / "socket", ns=(0, -1_234_567_890_123_456_789))
    subprocess.run(["setfacl", "-m", "u:1234:r", volume.root / "shared"], check=True)


def write_over_domains(volume):
    """Changes the membership, and leaves the keeper's notes."""
    text = volume.config.read_text() + '[target]\nsurvive_loss_of = ["site"]\n'
    for name, site in zip(volume.backends, "aabbc"):
        text = text.replace(f"{name}]\n", f'{name}]\ndomains.site = "{site}"\n')
    volume.config.write_text(text)
    volume.remount()
    time.sleep(61)  # The logbook joins the first change after a minute.
    volume.save("over domains", b"on three sites")
    time.sleep(2)
    strewfs("backend", "drain", volume.root, "store_a", "--cancel")
    volume.write_config()
    volume.remount()


def lose_a_slice(volume, rng):
    volume.write_config(fsync="local")
    volume.remount()
    with volume.unplugged(volume.backends):
        wait_until(lambda: len(volume.offline()) == 5, "it has no backend")
        volume.save("rotten", rng.randbytes(65 * KIB))
        volume.discard()
    [spooled] = (volume.state / "current/spool").glob("*.pack")
    flip_bits(spooled, [64 * KIB + 1], rng)
    strewfs("sync", volume.mount().root, status=None)
    (volume.root / "rotten").unlink()
    strewfs("umount", volume.root, status=1)  # It tells of the damage.
    spooled.with_suffix(".pack.damaged").unlink()
    volume.write_config(fsync="backends")
    volume.mount()


def abandon_a_record(volume):
    """It reaches two backends, and another machine goes on without those."""
    volume.save("abandoned", b"never acknowledged")
    volume.discard()
    names = list(volume.backends)
    for name in names[2:]:
        volume.records(name)[-1].unlink()
    volume.write_config(state_dir="other")
    with volume.unplugged(names[:2]):
        volume.mount("--take-over").unmount()
    volume.write_config(state_dir="state")
    volume.mount()
    assert not (volume.root / "abandoned").exists()
    for folder in "other", *volume.state.glob("superseded-*"), *volume.state.glob("rescued-*"):
        shutil.rmtree(folder)


def write_in_cluster(volume):
    etcd = Etcd()
    etcd.start()
    volume.unmount()
    volume.cluster = {"etcd": etcd.urls}
    volume.write_config()
    volume.mount().save("from a cluster", b"its ids are large")
    volume.unmount()
    strewfs("cluster", "leave", volume.config)
    volume.cluster = None
    etcd.stop()


def save_description(volume, name):
    text = json.dumps(describe(volume.root), default=bytes.hex, indent=1, sort_keys=True)
    (HOME / name).write_text(text)


def make(archive):
    rng = random.Random(1)
    volume = Volume(HOME, backends=[Path(f"disk{number}") for number in range(1, 6)],
                    state_dir="state", keep_history="0s")
    os.chdir(HOME)
    volume.init().mount()
    write_varied_tree(volume.root, rng)
    os.truncate(volume.root / "hard link", 3000)
    write_history(volume)
    write_files(volume, rng)
    write_over_domains(volume)
    lose_a_slice(volume, rng)
    abandon_a_record(volume)
    write_in_cluster(volume)

    # The last mount dies with a file in its spool.
    volume.write_config(fsync="local", keep_history="100y")
    volume.mount().sync()
    save_description(volume, "on-backends.json")
    with volume.unplugged(volume.backends):
        wait_until(lambda: len(volume.offline()) == 5, "it has no backend")
        volume.save("spooled", rng.randbytes(1000))
        save_description(volume, "with-state.json")
        volume.discard()

    (HOME / "locked.key").write_bytes(volume.key.read_bytes())
    volume.write_config(key_file="locked.key")
    strewfs("passphrase", volume.config, "--new", "env:WORD", env={**os.environ, "WORD": "sesame"})
    volume.write_config(key_file="volume.key")
    for name in ("current/reserve", "strewfs.log", "control.sock"):
        (volume.state / name).unlink()
    with tarfile.open(archive, "w:xz") as tar:
        tar.add(".")


if __name__ == "__main__":
    if os.uname().nodename != "example":
        sys.exit(subprocess.run([*IN_PRIVATE, sys.executable, "-B", *sys.argv]).returncode)
    os.environ["STREWFS"] = os.path.abspath(sys.argv[1])
    make(os.path.abspath(sys.argv[2]))
