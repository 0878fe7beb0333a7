"""Configs as people type them, and wrong calls: a message, an exit code, and nothing changed."""

import os
import shutil

import pytest

from harness import mount_types, refused, strewfs
from trees import unchanged


def edit_config(volume, old, new):
    """Returns "FILE:LINE" of the last line that was put in."""
    before, found, after = volume.config.read_text().partition(old)
    assert found
    volume.config.write_text(before + new + after)
    return f"{volume.config}:{len((before + new).splitlines())}"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_from_notepad_with_loose_values_works(new_volume, monkeypatch, encoding):
    volume = new_volume(folder="mes données")
    monkeypatch.setenv("HOME", str(volume.folder))
    lines = ["[volume]", 'code = "XCode:5"', 'cache_size = "10 GB"', 'compression = "ZSTD"',
             'state_dir = "~/état local/"', "[target]", 'availability = "99.9%"']
    for number in range(5):
        lines += [f"[backends.b{number}]", f'url = "~/disque à part {number}/"']
    volume.config.write_bytes("\r\n".join(lines).encode(encoding))

    volume.init().mount()
    (volume.root / "file").write_text("contents")
    volume.remount()
    assert (volume.root / "file").read_text() == "contents"
    assert volume.status()["state_dir"] == str(volume.folder / "état local")
    assert (volume.folder / "disque à part 4/strewfs-volume").is_file()


@pytest.mark.parametrize("old, new, explains", [
    pytest.param("[volume]", '[volume]\ncache_sise = "1g"', ["cache_sise", "cache_size"],
                 id="unknown key"),
    pytest.param('"xcode:5"', '"xcode:6"', ["prime", "xcode:5"], id="xcode:6"),
    pytest.param('"xcode:5"', '"rs:5+2"', ["7", "5", "backends"], id="too few backends"),
    pytest.param('disk5"', 'disk1/"', ["store_a", "store_e"], id="two backends at one place"),
    pytest.param('"xcode:5"', '"xcode:5', [], id="broken TOML"),
])
def test_a_wrong_config_gets_file_line_and_cause(new_volume, old, new, explains):
    volume = new_volume()
    where = edit_config(volume, old, new)
    with unchanged(volume.folder):
        for call in (["init", volume.config], ["mount", volume.config, volume.root]):
            message = refused(*call)
            assert f"{where}:" in message
            assert [word for word in explains if word not in message.partition(where)[2]] == []


@pytest.mark.parametrize("inside, named", [("disk3", "store_c"), ("state", "state_dir")])
def test_a_mount_may_not_hide_a_backend_or_state_dir(new_volume, inside, named):
    volume = new_volume()
    where = edit_config(volume, f'/{inside}"', f'/mnt/{inside}"')
    volume.init()
    with unchanged(volume.folder):
        message = refused("mount", volume.config, volume.root)
        assert not volume.is_mounted()
    assert where in message and named in message


@pytest.mark.parametrize("mounted_before", [False, True])
def test_the_wrong_key_is_refused(new_volume, mounted_before):
    volume, other = new_volume().init(), new_volume().init()
    if mounted_before:
        volume.mount().unmount()
    right_key = volume.key.read_bytes()
    shutil.copy(other.key, volume.key)
    with unchanged(*volume.backends.values()):
        assert str(volume.key) in refused("mount", volume.config, volume.root)
    assert not volume.is_mounted()
    volume.key.write_bytes(right_key)
    volume.mount()


@pytest.mark.parametrize("spoil", [os.unlink, lambda key: os.truncate(key, 10)],
                         ids=["missing", "cut short"])
def test_an_unusable_key_is_named_and_not_replaced(new_volume, spoil):
    volume = new_volume().init()
    spoil(volume.key)
    with unchanged(volume.folder):
        assert str(volume.key) in refused("mount", volume.config, volume.root)


@pytest.mark.parametrize("settings", [{}, {"passphrase": "sesame"}], ids=["plain", "locked"])
def test_a_key_may_be_typed_in_from_paper_and_a_slip_is_noticed(new_volume, settings):
    volume = new_volume(**settings).init()
    *start, digits, check = volume.key.read_text().split()

    def type_in(*words):
        volume.key.write_bytes(("\ufeff" + " \r\n".join([*start, *words]).upper()).encode())

    slip = digits[:9] + ("1" if digits[9] == "0" else "0") + digits[10:]
    for words in [slip, check], [digits[1:], check], [digits, check, "more"]:
        type_in(*words)
        with unchanged(volume.folder):
            assert "mistyped" in refused("passphrase", volume.config, "--remove")
    for words in [digits[:7], digits[7:], check], [digits]:
        type_in(*words)
        volume.mount().unmount()


@pytest.mark.parametrize("name", ["current", "identity", "incoming"])
def test_a_state_dir_with_things_of_the_users_in_the_way_is_refused(
        volume, new_volume, another_machine, name):
    other = another_machine(volume)
    (other.state / name / "precious").mkdir(parents=True)
    with unchanged(other.state):
        assert name in refused("mount", other.config, other.root, "--read-only")
        assert name in refused("check", other.config)
        fresh = new_volume(state_dir=other.state)
        assert name in refused("init", fresh.config)


def test_a_state_dir_may_be_prepared_and_may_lose_its_catalog_at_once(new_volume, tmp_path):
    volume = new_volume()
    (volume.state / "incoming").mkdir(parents=True)
    (tmp_path / "fast disk").mkdir()
    (volume.state / "cache").symlink_to(tmp_path / "fast disk")
    volume.init()
    (volume.state / "current").rename(tmp_path / "moved")
    volume.mount().save("file", b"contents")


def test_what_the_user_puts_among_the_views_and_in_the_cache_stays(volume):
    kept = [volume.state / "views/20260314/photo", volume.state / "cache/some-archive"]
    for path in kept:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"x" * (2 << 20))
    volume.save("file", b"contents")
    volume.unmount()
    volume.write_config(cache_size="1MiB")
    strewfs("prefetch", volume.mount().root / "file")
    assert volume.check()["health"] == "ok"
    assert all(path.exists() for path in kept)


def test_a_second_mount_of_one_state_dir_is_refused(volume, new_volume):
    elsewhere = new_volume().root
    assert str(volume.state) in refused("mount", volume.config, elsewhere, status=1)
    refused("mount", volume.config, volume.root, status=1)
    assert (mount_types(elsewhere), mount_types(volume.root)) == ([], ["fuse.strewfs"])
    (volume.root / "file").write_text("the first mount goes on")
    volume.sync()


def test_a_second_init_changes_nothing(new_volume):
    volume = new_volume().init()
    with unchanged(volume.folder):
        refused("init", volume.config, status=1)


def test_init_does_not_take_a_backend_of_another_volume(new_volume, scratch):
    first = new_volume().init()
    second = new_volume(backends=[*(scratch / name for name in "abcd"), first.backends["store_a"]])
    with unchanged(scratch):
        assert "store_e" in refused("init", second.config, status=1)


def test_init_never_overwrites_a_key(new_volume):
    volume, other = new_volume(), new_volume().init()
    shutil.copy(other.key, volume.key)
    strewfs("init", volume.config, status=None)
    assert volume.key.read_bytes() == other.key.read_bytes()


def test_init_with_backends_never_overwrites_a_config(new_volume):
    volume = new_volume()
    with unchanged(volume.folder):
        result = strewfs("init", volume.config, "--backend", volume.folder / "new", status=None)
    assert result.returncode in (1, 2) and str(volume.config) in result.stderr


def test_init_with_a_wrong_code_writes_nothing(scratch):
    with unchanged(scratch):
        message = refused("init", scratch / "new.toml", "--backend", scratch / "disk",
                          "--code", "xcode:6")
    assert "prime" in message


def test_mount_before_init_says_to_init(new_volume):
    volume = new_volume()
    with unchanged(volume.folder):
        assert "strewfs init" in refused("mount", volume.config, volume.root)


def test_missing_paths_are_named(new_volume, scratch):
    volume, missing = new_volume().init(), scratch / "missing"
    assert str(missing) in refused("init", missing)
    assert str(missing) in refused("mount", missing, volume.root)
    assert str(volume.key) in refused("mount", volume.config, volume.key)


def test_an_unknown_mount_option_is_named_and_leaves_the_volume_usable(new_volume):
    volume = new_volume().init()
    result = strewfs("mount", volume.config, volume.root, "-o", "no_such_option", status=2)
    assert "no_such_option" in result.stderr and not volume.is_mounted()
    volume.mount()


@pytest.mark.parametrize("command", ["umount", "sync", "status", "info"])
def test_commands_refuse_what_is_not_a_strewfs_mount(small_disk, command):
    disk = small_disk(4096)
    assert str(disk) in refused(command, disk)
    assert mount_types(disk) == ["tmpfs"]


@pytest.mark.parametrize("call", ["", "frobnicate", "mount", "mount only.toml", "status a b",
                                  "init a.toml --no-such-option"])
def test_a_wrong_call_exits_with_2(call):
    assert strewfs(*call.split(), status=2).stderr


@pytest.mark.parametrize("call, named", [
    ("mount CONFIG DIR --take-over --read-only", "--take-over"),
    ("mount CONFIG DIR --take-over --at now", "--take-over"),
    ("mount CONFIG DIR --at", "--at"),
    ("get CONFIG file", "DEST"),
    ("check CONFIG --at now", "--at"),
    ("history CONFIG --limit 0", "--limit"),
    ("history CONFIG --limit many", "--limit"),
    ("reform CONFIG --replace", "--replace"),
    ("passphrase CONFIG --remove --new prompt", "--remove"),
    ("passphrase CONFIG --new visible-to-all", "--new"),
])
def test_a_wrong_option_is_named_and_changes_nothing(new_volume, call, named):
    volume = new_volume().init()
    paths = {"CONFIG": volume.config, "DIR": volume.root}
    with unchanged(volume.folder):
        assert named in refused(*(paths.get(word, word) for word in call.split()))


@pytest.mark.parametrize("call", ["check", "history", "get / copy", "reform"])
def test_commands_on_a_config_name_a_missing_config_and_a_wrong_key(new_volume, scratch, call):
    command, *rest = call.split()
    assert "absent.toml" in refused(command, "absent.toml", *rest, cwd=scratch)
    volume, other = new_volume().init(), new_volume().init()
    shutil.copy(other.key, volume.key)
    with unchanged(*volume.backends.values()):
        assert str(volume.key) in refused(command, volume.config, *rest, cwd=scratch)
