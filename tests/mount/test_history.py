"""The way back: `history`, and --at for `mount` and `get`."""

import errno
import os
import shutil
import time
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import pytest

from harness import detach, errno_of, mount_types, refused, strewfs, wait_until
from trees import assert_same, describe, read_files, write_varied_tree


@dataclass
class Past:
    record: int
    time: datetime
    tree: dict


@pytest.fixture
def past(volume, rng):
    """The moment of `volume` just before its tree was deleted. The writer stays mounted."""
    write_varied_tree(volume.root / "tree", rng)
    volume.save("note", b"before")
    moment = Past(volume.status()["catalog"]["record"], datetime.now(timezone.utc),
                  describe(volume.root))
    shutil.rmtree(volume.root / "tree")
    volume.save("note", b"after")
    return moment


@pytest.fixture
def view(volume, another_machine):
    """A second mount point for the very config of `volume`."""
    second = another_machine(volume)
    second.config = volume.config
    return second


SPELLINGS = {
    "record": lambda past: f"record:{past.record}",
    "UTC": lambda past: f"{past.time:%Y-%m-%dT%H:%M:%S.%fZ}",
    "local": lambda past: f"{past.time.astimezone():%Y-%m-%d %H:%M:%S.%f}",
    "offset": lambda past: past.time.astimezone(timezone(timedelta(hours=-7))).isoformat(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_deleted_tree_can_be_mounted_and_fetched_while_the_writer_goes_on(
        volume, past, view, scratch, spelling):
    moment = SPELLINGS[spelling](past)
    assert_same(describe(view.mount("--at", moment).root), past.tree)
    assert errno_of((view.root / "note").unlink) == errno.EROFS
    strewfs("get", volume.config, "/", scratch / "copy", "--at", moment)
    assert_same(describe(scratch / "copy"), past.tree)
    view.unmount()
    volume.save("new", b"the writer goes on")
    assert sorted(os.listdir(volume.root)) == ["new", "note"]


def test_a_date_without_a_zone_is_in_the_users_own(volume, past, scratch):
    there = past.time.astimezone(timezone(timedelta(hours=9)))
    strewfs("get", volume.config, "note", scratch, "--at", f"{there:%Y-%m-%d %H:%M:%S.%f}",
            env=os.environ | {"TZ": "JST-9"})
    assert (scratch / "note").read_bytes() == b"before"


def test_seconds_ago_reaches_back_past_a_change(volume, view, scratch):
    volume.save("note", b"before")
    saved = time.time()
    # "Ago" counts from when the command reads it, so that has this long to start.
    time.sleep(3)
    volume.save("note", b"after")

    def just_after_the_first_save():
        return f"{time.time() - saved:.3f} s ago"

    assert read_files(view.mount("--at", just_after_the_first_save()).root) == {"note": b"before"}
    strewfs("get", volume.config, "note", scratch, "--at", just_after_the_first_save())
    assert (scratch / "note").read_bytes() == b"before"


def test_a_view_of_the_past_stays_put_while_the_writer_goes_on(volume, past, view, another_machine):
    view.mount("--at", f"record:{past.record}")
    follower = another_machine(volume).mount("--read-only")
    for name in ("one", "two"):
        volume.save(name, b"")
        wait_until((follower.root / name).exists, "a follower has had time to move")
    assert_same(describe(view.root), past.tree)


def test_a_view_of_the_past_leaves_nothing_in_state_dir(volume, past, view):
    view.mount("--at", f"record:{past.record}").daemon.kill()
    detach(view.root)
    view.mount("--at", f"record:{past.record}").unmount()
    assert os.listdir(volume.state / "views") == []


def test_the_past_outlives_the_machine_and_two_backends(volume, past, another_machine, rng):
    volume.daemon.kill()
    volume.delete_backends(rng.sample(sorted(volume.backends), 2))
    other = another_machine(volume).mount("--take-over")
    other.remount("--at", SPELLINGS["UTC"](past))
    assert_same(describe(other.root), past.tree)


def test_each_moment_that_history_lists_can_be_reached_by_record_and_by_time(volume, scratch):
    saved = {}
    for name in ("a", "b", "c"):
        volume.save(name, name.encode())
        saved[volume.status()["catalog"]["record"]] = read_files(volume.root)
        volume.remount()

    moments = volume.history()["moments"]
    assert saved.keys() <= {moment["record"] for moment in moments}
    for moment in moments:
        by_record, by_time = scratch / f"{moment['record']}", scratch / moment["time"]
        strewfs("get", volume.config, "/", by_record, "--at", f"record:{moment['record']}")
        strewfs("get", volume.config, "/", by_time, "--at", moment["time"])
        assert read_files(by_record) == read_files(by_time)
    assert {record: read_files(scratch / str(record)) for record in saved} == saved


def test_history_shows_where_names_were_removed(volume, past):
    history = volume.history()
    assert history["last_record"] == volume.status()["catalog"]["record"]
    before = [moment for moment in history["moments"] if moment["record"] <= past.record]
    after = history["moments"][len(before):]
    assert sum(moment["names_added"] for moment in before) == len(past.tree)
    assert sum(moment["names_removed"] for moment in before) == 0
    assert sum(moment["names_removed"] for moment in after) == len(past.tree) - 1
    assert volume.history("--limit", 1)["moments"] == history["moments"][-1:]
    text = strewfs("history", volume.config).stdout
    assert f"record:{past.record} " in text and "--at" in text


def test_keep_history_bounds_what_is_on_offer(volume, past, view, scratch):
    volume.write_config(keep_history="1s")
    wait_until(lambda: volume.history()["first_record"] > past.record, "the moment has expired")
    assert past.record not in [moment["record"] for moment in volume.history()["moments"]]
    for call in (["mount", volume.config, view.root], ["get", volume.config, "/", scratch / "out"]):
        assert "keep_history" in refused(*call, "--at", SPELLINGS["UTC"](past))
    assert read_files(view.mount("--at", "now").root) == {"note": b"after"}


def test_a_moment_that_cannot_be_had_is_a_wrong_call(volume, view, scratch):
    explanations = {"": "empty", "yesterday-ish": "2h ago", "2026-02-30": "not a time",
                    "2 fortnights ago": "fortnights", "record:": "history", "record:-1": "history",
                    "record:0": "no record", "record:999": "no record", "2h ago": "did not exist",
                    "2d ago": "keep_history"}
    for moment, explanation in explanations.items():
        for call in (["mount", volume.config, view.root],
                     ["get", volume.config, "/", scratch / "out"]):
            assert explanation in refused(*call, "--at", moment).lower()
    assert mount_types(view.root) == [] and not (scratch / "out").exists()
