"""A key that is protected by a passphrase."""

import contextlib
import os
import select
import stat
import subprocess
import termios

import pytest

from harness import PATIENCE_SECONDS, program, refused, strewfs, wait_until
from trees import read_files, unchanged

SECRET = "correct horse, bättery staple"
FILES = {"file": b"contents"}


def on_a_terminal(arguments, answers):
    """Types each answer at its prompt. Returns the exit status and all that the terminal showed."""
    master, terminal = os.openpty()
    process = subprocess.Popen(["setsid", "--ctty", program(), *arguments],
                               stdin=terminal, stdout=terminal, stderr=terminal)
    os.close(terminal)
    shown = b""

    def read_more():
        nonlocal shown
        assert select.select([master], [], [], PATIENCE_SECONDS)[0], f"it hangs after {shown}"
        shown += os.read(master, 4096)

    try:
        for count, answer in enumerate(answers, start=1):
            while shown.count(b"assphrase: ") < count:
                read_more()
            # The prompt comes a moment before the echo goes, though too briefly for a person.
            wait_until(lambda: not termios.tcgetattr(master)[3] & termios.ECHO, "the echo is off")
            os.write(master, f"{answer}\n".encode())
        # Reading fails once nothing has the terminal open.
        with contextlib.suppress(OSError):
            while True:
                read_more()
        return process.wait(PATIENCE_SECONDS), shown.decode()
    finally:
        process.kill()
        process.wait()
        os.close(master)


@pytest.fixture
def locked(new_volume, monkeypatch):
    """An unmounted volume with FILES, whose key is locked with SECRET. $RIGHT holds that."""
    monkeypatch.setenv("RIGHT", SECRET)
    monkeypatch.setenv("OTHER", "another passphrase")
    volume = new_volume().init().mount()
    volume.save("file", FILES["file"])
    volume.unmount()
    strewfs("passphrase", volume.config, "--new", "env:RIGHT")
    return volume


def test_a_passphrase_in_the_config_locks_the_key_from_init_on(new_volume, monkeypatch):
    monkeypatch.setenv("RIGHT", SECRET)
    volume = new_volume(passphrase="env:RIGHT").init().mount()
    volume.save("file", FILES["file"])
    volume.unmount()
    assert [path for path, contents in read_files(volume.folder).items()
            if SECRET.encode() in contents] == []
    monkeypatch.setenv("RIGHT", SECRET.upper())
    assert "wrong passphrase" in refused("mount", volume.config, volume.root)


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"], ids=["bare", "LF", "CRLF"])
def test_a_passphrase_may_come_from_a_file_beside_the_config(locked, ending):
    (locked.folder / "secret").write_bytes((SECRET + ending).encode())
    locked.write_config(passphrase="file:secret")
    assert read_files(locked.mount().root) == FILES


def test_every_command_takes_the_passphrase_and_changes_nothing_without_it(locked, scratch):
    calls = [["check"], ["history"], ["get", "file", scratch / "copy"], ["reform"],
             ["mount", locked.root], ["passphrase", "--remove"]]
    with unchanged(scratch):
        for command, *rest in calls:
            message = refused(command, locked.config, *rest, "--passphrase", "env:OTHER")
            assert "wrong passphrase" in message and str(locked.key) in message
    for command, *rest in calls[:4]:
        strewfs(command, locked.config, *rest, "--passphrase", "env:RIGHT")
    assert (scratch / "copy").read_bytes() == FILES["file"]


def test_a_passphrase_that_cannot_be_had_is_explained(locked, monkeypatch):
    monkeypatch.setenv("EMPTY", "")
    monkeypatch.delenv("UNSET", raising=False)
    explanations = {"env:UNSET": "UNSET", "env:EMPTY": "empty", "file:absent": "absent",
                    "prompt": "no terminal", SECRET: "command line"}
    with unchanged(locked.folder):
        for source, explanation in explanations.items():
            message = refused("mount", locked.config, locked.root, "--passphrase", source,
                              start_new_session=True)
            assert explanation in message and SECRET not in message
        assert "env:" in refused("mount", locked.config, locked.root, start_new_session=True)


def test_mount_asks_on_the_terminal_without_echo_and_outlives_it(locked):
    status, shown = on_a_terminal(["mount", locked.config, locked.root], [SECRET])
    assert status == 0, shown
    locked.adopt_daemon()
    assert SECRET not in shown
    assert read_files(locked.root) == FILES


def test_a_wrong_answer_at_the_prompt_is_refused(locked):
    status, shown = on_a_terminal(["mount", locked.config, locked.root], ["a guess"])
    assert status == 2 and "wrong passphrase" in shown and not locked.is_mounted()


def test_a_new_passphrase_must_be_typed_twice_alike(locked):
    with unchanged(locked.folder):
        status, shown = on_a_terminal(["passphrase", locked.config], [SECRET, "one", "two"])
    assert status == 2 and "differ" in shown
    other = os.environ["OTHER"]
    status, shown = on_a_terminal(["passphrase", locked.config], [SECRET, other, other])
    assert status == 0 and other not in shown
    assert read_files(locked.mount("--passphrase", "env:OTHER").root) == FILES


def test_changing_and_removing_the_passphrase_rewrites_only_the_key(locked):
    with unchanged(locked.state, *locked.backends.values()):
        strewfs("passphrase", locked.config, "--passphrase", "env:RIGHT", "--new", "env:OTHER",
                umask=0)
        assert stat.S_IMODE(locked.key.stat().st_mode) == 0o600
        refused("history", locked.config, "--passphrase", "env:RIGHT")
        strewfs("passphrase", locked.config, "--passphrase", "env:OTHER", "--remove")
    locked.delete_state()
    assert read_files(locked.mount().root) == FILES


def test_the_passphrase_can_be_set_under_a_running_mount(volume, monkeypatch):
    monkeypatch.setenv("RIGHT", SECRET)
    plain_key = volume.key.read_text().split()[1]
    strewfs("passphrase", volume.config, "--new", "env:RIGHT")
    assert plain_key not in volume.key.read_text()
    volume.save("file", FILES["file"])
    volume.remount("--passphrase", "env:RIGHT")
    assert read_files(volume.root) == FILES
