"""Warnings about backends that fail together, and about parity that removing a backend costs."""

import json

import pytest

from harness import MIB, info, strewfs


def warnings_of(*command):
    return json.loads(strewfs(*command, "--json").stdout)["warnings"]


def about_parity(warnings):
    return [warning for warning in warnings if "parity" in warning]


def parity_of(path):
    return min(layout["n"] - layout["k"] for layout in info(path)["layouts"])


def test_backends_on_one_disk_are_named_and_the_volume_stays_healthy(new_volume, small_disk):
    shared, own = small_disk("64m"), small_disk("64m")
    volume = new_volume("auto", [shared / "x", own / "y", shared / "z"])
    words = 'backends "store_a" and "store_c" are on the same filesystem'
    assert words in strewfs("init", volume.config).stderr
    assert words in strewfs("backend", "test", volume.config, "store_c").stdout
    assert words in strewfs("status", volume.mount().root).stdout
    assert volume.status()["health"] == "ok"
    for command in [("backend", "test", volume.config), ("status", volume.root),
                    ("reload", volume.root)]:
        (warning,) = warnings_of(*command)
        assert words in warning


def test_a_link_does_not_hide_a_shared_disk(new_volume, small_disk, scratch):
    disk = small_disk("64m")
    (scratch / "link").symlink_to(disk)
    volume = new_volume("auto", [disk / "x", scratch / "link/y"])
    assert "the same filesystem" in strewfs("init", volume.config).stderr


def test_separate_disks_give_no_warning_even_when_unplugged(new_volume, small_disk):
    volume = new_volume("auto", [small_disk("64m") / "store" for _ in range(3)])
    assert "warning" not in strewfs("init", volume.config).stderr
    assert warnings_of("backend", "test", volume.config) == []
    assert volume.mount().status()["warnings"] == []
    with volume.unplugged(["store_a", "store_b"]):
        assert volume.status()["warnings"] == []


def test_backends_on_one_server_are_named(new_volume, webdav):
    volume = new_volume("auto", [webdav.backend(), webdav.backend()])
    words = '"store_a" and "store_b" are on the same server'
    assert words in strewfs("init", volume.config).stderr
    assert words in warnings_of("backend", "test", volume.config)[0]
    assert words in volume.mount().status()["warnings"][0]


@pytest.fixture
def five(new_volume, rng):
    """Five backends, the default of survive, and a file that survives the loss of two."""
    volume = new_volume("auto", 5).init().mount()
    volume.save("file", rng.randbytes(MIB))
    assert parity_of(volume.root / "file") == 2
    return volume


def remove_last(volume):
    del volume.backends["store_e"]
    volume.write_config()


def test_drain_says_how_to_keep_the_parity_and_that_works(five):
    assert "set survive = 2" in strewfs("backend", "drain", five.root, "store_e").stderr
    five.survive = 2
    remove_last(five)
    assert about_parity(warnings_of("reload", five.root)) == []
    strewfs("heal", five.root)
    assert parity_of(five.root / "file") == 2


def test_a_drain_that_costs_no_parity_gives_no_warning(five):
    five.survive = 2
    five.write_config()
    strewfs("reload", five.root)
    assert warnings_of("backend", "drain", five.root, "store_e") == []


def test_reload_and_the_log_say_when_the_default_of_survive_falls(five):
    strewfs("backend", "drain", five.root, "store_e")
    remove_last(five)
    words = "the default of survive is 1, not 2"
    said = strewfs("reload", five.root).stdout
    assert said.count(words) == 1 and "set survive = 2" in said
    assert words in five.log()
    assert words in about_parity(five.status()["warnings"])[0]

    five.survive = 1
    five.write_config()
    strewfs("reload", five.root)
    assert about_parity(five.status()["warnings"]) == []


def test_reload_says_so_for_an_empty_volume_too(new_volume):
    volume = new_volume("auto", 5).init().mount()
    strewfs("backend", "drain", volume.root, "store_e")
    remove_last(volume)
    assert "set survive = 2" in about_parity(warnings_of("reload", volume.root))[0]


@pytest.mark.parametrize("drained", [True, False])
def test_a_mount_with_the_shorter_config_says_so(five, drained):
    if drained:
        strewfs("backend", "drain", five.root, "store_e")
    five.unmount()
    remove_last(five)
    five.delete_state()
    five.mount()
    for said in (five.said_at_mount, five.log()):
        assert "the default of survive is 1, not 2" in said and "set survive = 2" in said


def test_parity_above_survive_is_not_lowered_silently(five):
    five.survive = 1
    remove_last(five)
    five.write_config(code="rs:3+1")
    (warning,) = about_parity(warnings_of("reload", five.root))
    assert "from 2 to 1" in warning and 'code = "auto"' in warning
