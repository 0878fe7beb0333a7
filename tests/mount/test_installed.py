"""The package, used as an administrator and an ordinary user would."""

import json
import os
import re
import shlex
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import PATIENCE_SECONDS, program, refused, run, strewfs

CHECKOUT = Path(__file__).resolve().parents[2]
BUILD_SECONDS = 3000
NOBODY = 65534
AS_NOBODY = f"setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups"


@pytest.fixture(scope="module")
def package():
    with tempfile.TemporaryDirectory(prefix="strewfs-package-") as folder:
        os.chmod(folder, 0o755)
        built = subprocess.run([CHECKOUT / "scripts/package", folder], capture_output=True,
                               text=True, timeout=BUILD_SECONDS)
        assert built.returncode == 0, built.stdout[-4000:] + built.stderr[-4000:]
        yield Path(built.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def files(package):
    run("dpkg-deb", "--extract", package, package.parent / "files")
    return package.parent / "files"


@pytest.fixture
def system(files, scratch):
    """Runs a script in namespaces of its own, where the package is installed."""
    def run_script(script, fuse_mode="666"):
        (scratch / "dev").mkdir(exist_ok=True)
        return run("unshare", "--pid", "--mount-proc", "--kill-child", "bash", "-euc", f"""
            mount -t overlay -o lowerdir={files}/usr:/usr overlay /usr
            mount -t overlay -o lowerdir={files}/sbin:/usr/sbin overlay /usr/sbin
            mount -t tmpfs tmpfs dev
            mknod -m {fuse_mode} dev/fuse c 10 229
            mount --bind dev/fuse /dev/fuse
            {script}""", cwd=scratch, env={"PATH": "/usr/bin:/usr/sbin", "LC_ALL": "C.UTF-8"})
    return run_script


def test_the_package_depends_on_every_library_that_the_program_loads(package, files):
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    named = set(re.findall(r"(?:^|[,|] )([^\s,]+)", depends))
    needed = re.findall(r"NEEDED +(\S+)", run("objdump", "-p", files / "usr/bin/strewfs").stdout)
    assert len(needed) > 10 and "fuse3" in named
    for library in needed:
        owners = re.findall(r"(?m)^[^:]+", run("dpkg-query", "--search", f"*/{library}").stdout)
        aliases = run("dpkg-query", "--show", "--showformat=${Provides} ", *owners).stdout
        assert not named.isdisjoint([*owners, *re.split(r"[ ,]", aliases)]), library
    assert str(CHECKOUT).encode() not in (files / "usr/bin/strewfs").read_bytes()
    assert "Apache-2.0" in (files / "usr/share/doc/strewfs/copyright").read_text()


def test_the_man_pages_name_every_command_and_option(system):
    pages = system("MANWIDTH=200 man --nh --warnings strewfs strewfs.toml mount.strewfs")
    assert pages.stderr == ""
    waiting, missing = [[]], []
    while waiting:
        command = waiting.pop()
        text = strewfs(*command, "--help").stdout
        listed = text.partition("Subcommands:")[2].partition("\n\n")[0]
        waiting += [[*command, name] for name in re.findall(r"(?m)^  ([a-z]+) ", listed)]
        options = re.findall(r"(?m)^  (?:-\w,)?(--[a-z-]+)", text)
        missing += [word for word in [" ".join(command), *options] if word not in pages.stdout]
    assert missing == []
    assert "spool_size" in pages.stdout and "_netdev" in pages.stdout


@pytest.mark.parametrize("typed, offered", [
    ("re", "reload reclaim reform"),
    ("backend ''", "test drain replace"),
    ("mount vol.toml --ta", "--take-over"),
    ("backend drain files --c", "--cancel"),
    ("status ''", ""),
])
def test_bash_completes_commands_and_options(system, typed, offered):
    said = system(f"""
        source /usr/share/bash-completion/completions/strewfs
        COMP_WORDS=(strewfs {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        _strewfs strewfs "${{COMP_WORDS[-1]}}" || true; echo "${{COMPREPLY[*]}}" """)
    assert said.stdout == offered + "\n"


def test_the_example_config_meets_its_target(system):
    said = system("strewfs plan --json /usr/share/doc/strewfs/examples/strewfs.toml")
    assert json.loads(said.stdout)["target_met"]


def test_fstab_mounts_a_volume(system, new_volume, scratch):
    volume = new_volume(folder="my volume")
    (scratch / "secret").write_text("open sesame")
    strewfs("init", volume.config, "--passphrase", f"file:{scratch}/secret")
    config, root = (str(path).replace(" ", r"\040") for path in (volume.config, volume.root))
    (scratch / "fstab").write_text(
        f"{config} {root} strewfs defaults,allow_other,_netdev,nofail,x-systemd.automount,"
        f"passphrase=file:{scratch}/secret,log={scratch}/own.log 0 0\n")
    said = system("""
        mount --fstab fstab --all
        mount --fstab fstab --all
        echo kept > 'my volume/mnt/file'
        umount 'my volume/mnt'
        mount --fstab fstab -o ro "$PWD/my volume/mnt"
        cat 'my volume/mnt/file'
        touch 'my volume/mnt/other' || echo refused
        strewfs umount 'my volume/mnt'
        mount -t strewfs missing.toml 'my volume/mnt' || echo $?""")
    assert said.stdout.split("\n")[:3] == ["kept", "refused", "1"]
    assert "mounted at" in (scratch / "own.log").read_text() and volume.log() == ""


def test_an_ordinary_user_needs_no_root(system):
    said = system(f"""
        install -d -o {NOBODY} home && cd home
        {AS_NOBODY} bash -euc '
            umask 0
            strewfs init vol.toml --backend a --backend b --backend c >&2
            mkdir files && strewfs mount vol.toml files
            head -c 3000000 /dev/urandom | tee original > files/file
            strewfs umount files >&2 && strewfs mount vol.toml files
            cmp original files/file && strewfs prefetch files >&2 && strewfs status files >&2
            find state volume.key -type f -o -type d -o -type s | wc -l
            find state volume.key -perm /077
            fusermount3 -u files && echo unmounted'""")
    count, *rest = said.stdout.splitlines()
    assert int(count) > 8 and rest == ["unmounted"]


def test_a_user_is_told_when_the_fuse_device_is_closed_to_them(system):
    said = system(f"""
        install -d -o {NOBODY} home && cd home
        {AS_NOBODY} bash -uc '
            strewfs init vol.toml --backend a > /dev/null && mkdir files
            strewfs mount vol.toml files; echo $?
            strewfs check vol.toml > /dev/null; echo $?'""", fuse_mode="600")
    assert said.stdout == "1\n0\n" and "chmod 666 /dev/fuse" in said.stderr


def test_the_commands_of_the_unit_report_readiness_log_and_flush(files, new_volume, scratch):
    """The test plays systemd's part, with the journal's socket in a mount namespace."""
    volume = new_volume(fsync="local").init()
    unit = (files / "lib/systemd/system/strewfs@.service").read_text()
    settings = dict(re.findall(r"(?m)^(\w+)=-?(.*)", unit))
    values = {"${CONFIG}": volume.config, "${MOUNT_POINT}": volume.root, "${OPTIONS}": "nodev",
              "/usr/bin/strewfs": program()}
    start, reload, stop = ([str(values.get(word, word)) for word in shlex.split(settings[key])]
                           for key in ("ExecStart", "ExecReload", "ExecStop"))
    assert settings["Type"] == "notify"
    with (socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
          socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as journal):
        for end, name in ((manager, "notify"), (journal, "socket")):
            end.bind(str(scratch / name))
            end.settimeout(PATIENCE_SECONDS)
        service = subprocess.Popen(
            ["unshare", "--mount", "bash", "-ec",
             f"mount -t tmpfs tmpfs /run; mkdir -p /run/systemd/journal; "
             f'mount --bind {scratch} /run/systemd/journal; exec "$@"', "unit", *start],
            env={**os.environ, "NOTIFY_SOCKET": str(scratch / "notify")})
        volume.adopt_daemon(service.pid)
        assert manager.recv(100) == b"READY=1"
        inside = ["nsenter", f"--target={service.pid}", "--mount"]
        run(*inside, *reload)
        run(*inside, "cp", volume.config, volume.root / "before")
        run(*inside, *stop)
        run(*inside, "cp", volume.config, volume.root / "after")
        service.terminate()
        assert service.wait(PATIENCE_SECONDS) == 0
        while b"mounted at" not in (entry := journal.recv(4096)):
            pass
    assert b"PRIORITY=6\n" in entry and b"SYSLOG_IDENTIFIER=strewfs\n" in entry
    volume.delete_state()
    assert sorted(os.listdir(volume.mount().root)) == ["after", "before"]


def test_a_log_that_cannot_be_opened_stops_the_mount(new_volume):
    volume = new_volume().init()
    assert "log" in refused("mount", volume.config, volume.root, "--log", volume.folder, status=1)
    assert not volume.is_mounted()
