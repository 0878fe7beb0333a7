"""The keeper on real mounts, mostly under a workload whose data is verified."""

import contextlib
import json
import os
import random
import shutil
import threading
import time
import urllib.request

import pytest

from harness import KIB, MIB, files_under, fsync_path, info, refused, strewfs, wait_until
from servers import free_ports


class Workload:
    """Overwrites, syncs and reads back a few files, on a thread, for the length of a `with`."""

    def __init__(self, root, rng):
        self.rng = random.Random(rng.random())
        self.files = {root / f"busy{number}": bytearray(self.rng.randbytes(200 * KIB))
                      for number in range(3)}
        for path, contents in self.files.items():
            path.write_bytes(contents)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._error = None
        self.steps = 0

    def _step(self):
        path, contents = self.rng.choice(list(self.files.items()))
        offset, data = self.rng.randrange(150 * KIB), self.rng.randbytes(20 * KIB)
        with open(path, "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), data, offset)
            contents[offset:offset + len(data)] = data
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.read() == contents

    def _run(self):
        try:
            while not self._stop.wait(0.1):
                self._step()
                self.steps += 1
        except BaseException as error:
            self._error = error

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: self.steps > 0 or self._error, "the workload has run")
        self._stop.set()
        self._thread.join()
        if self._error:
            raise self._error


@pytest.fixture
def kept(new_volume):
    """Makes and mounts a volume whose keeper works by itself."""
    def make(code="xcode:5", backends=5, **settings):
        return new_volume(code, backends, **{"upkeep": "auto"} | settings).init().mount()
    return make


def fill(volume, rng, count=4, size=MIB, folder="."):
    """Files in a pack each."""
    (volume.root / folder).mkdir(exist_ok=True)
    files = {volume.root / folder / f"file{number}": rng.randbytes(size) for number in range(count)}
    for path, contents in files.items():
        volume.save(path, contents)
    return files


def assert_reads(files):
    for path, contents in files.items():
        assert path.read_bytes() == contents, path


def command(*words, status=0):
    return json.loads(strewfs(*words, "--json", status=status).stdout)


def stored(volume, name):
    return next(each["stored_bytes"] for each in volume.status()["backends"]
                if each["name"] == name)


def all_fragments(volume):
    return {path for name, folder in volume.backends.items() if folder.exists()
            for path in volume.fragments(name)}


def fragment_bytes(volume):
    total = 0
    for path in all_fragments(volume):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def add_backend(volume, name):
    volume.backends[name] = volume.folder / f"place-{len(name)}-{name[-1]}"
    volume.write_config()
    strewfs("reload", volume.root)


def destroy(volume, name):
    """At one moment, as a disk fails."""
    shutil.rmtree(volume.backends[name].rename(volume.folder / "doomed"))


def assert_survives_two_more(volume, files, rng):
    """From a copy of the backends, on a machine that has nothing else."""
    volume.sync()
    volume.daemon.suspend()
    copy = volume.folder / "copy"
    present = [name for name, folder in volume.backends.items() if folder.exists()]
    for name in rng.sample(present, len(present) - 2):
        shutil.copytree(volume.backends[name], copy / volume.backends[name].name)
    volume.daemon.resume()
    shutil.copy(volume.key, copy)
    (copy / "strewfs.toml").write_text(volume.config.read_text().replace(
        str(volume.folder), str(copy)))
    result = strewfs("get", copy / "strewfs.toml", "/", copy / "out")
    assert "stale" not in result.stderr
    assert_reads({copy / "out" / path.relative_to(volume.root): data
                  for path, data in files.items()})
    shutil.rmtree(copy)


def test_every_backend_is_lost_in_turn_and_rebuilt_with_no_command(kept, rng):
    volume = kept(repair_after="1s")
    files = fill(volume, rng)
    with Workload(volume.root, rng) as workload:
        for name in list(volume.backends):
            add_backend(volume, f"new_{name}")
            destroy(volume, name)

            def is_rebuilt():
                status = volume.status()
                return (stored(volume, name) == 0 and name not in status["catalog"]["replicas"]
                        and not status["catalog"]["behind"] and status["at_risk_bytes"] == 0)

            wait_until(is_rebuilt, f"{name} is rebuilt")
            assert_survives_two_more(volume, files, rng)
            assert not volume.backends.pop(name).exists()
    volume.write_config()
    strewfs("reload", volume.root)
    assert volume.status()["health"] == "ok"
    volume.unmount()
    volume.delete_state()
    volume.mount()
    assert_reads(files | workload.files)


def test_without_a_spare_the_layout_narrows_and_widens_again_when_one_comes(kept, rng):
    volume = kept(repair_after="1s")
    files = fill(volume, rng)
    path = next(iter(files))
    destroy(volume, "store_c")
    wait_until(lambda: stored(volume, "store_c") == 0
               and len(volume.status()["catalog"]["replicas"]) == 4, "it is rebuilt")
    assert [(each["k"], each["n"]) for each in info(path)["layouts"]] == [(2, 4)]
    assert_survives_two_more(volume, files, rng)

    volume.backends["store_c"].mkdir()
    strewfs("backend", "replace", volume.root, "store_c")
    assert command("heal", volume.root)["health"] == "ok"
    assert [(each["k"], each["n"]) for each in info(path)["layouts"]] == [(3, 5)]
    assert "store_c" in volume.status()["catalog"]["replicas"]
    assert volume.check("--read-data")["health"] == "ok"


def rot(path, rng):
    with open(path, "r+b") as file:
        file.seek(rng.randrange(200, path.stat().st_size))
        byte = file.read(1)[0]
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([byte ^ 1]))


def test_rot_in_cold_data_is_found_and_mended_by_the_schedule(kept, rng):
    volume = kept(scrub_every="3s", keep_history="0s")
    files = fill(volume, rng)
    rotten = [rng.choice(volume.fragments(name)) for name in ("store_a", "store_d")]
    for path in rotten:
        rot(path, rng)
    with Workload(volume.root, rng):
        wait_until(lambda: not any(path.exists() for path in rotten), "both are replaced")
    assert volume.status()["keeper"]["damaged_fragments"] >= 2
    volume.unmount()
    assert volume.check("--read-data")["health"] == "ok"
    volume.mount()
    assert_reads(files)


def test_a_failed_read_queues_its_pack_and_the_queue_outlives_the_mount(new_volume, rng):
    volume = new_volume().init().mount()
    files = fill(volume, rng, count=1)
    volume.remount()
    volume.fragments("store_b")[0].unlink()
    assert_reads(files)
    wait_until(lambda: volume.status()["keeper"]["damaged_packs"] == 1, "it is queued")
    assert volume.status()["health"] == "degraded"
    assert not info(volume.root / "file0")["target_met"]
    with volume.unplugged(["store_c", "store_d"]):
        wait_until(lambda: len(volume.offline()) == 2, "both are missed")
        status = volume.status()
        assert status["lost_files"] == ["file0"] and "backends come back" in status["summary"]
    wait_until(lambda: volume.status()["health"] == "degraded", "they are back")
    volume.unmount()
    volume.write_config(upkeep="auto")
    volume.mount()
    wait_until(lambda: volume.status()["health"] == "ok", "it is repaired")
    assert volume.check("--read-data")["health"] == "ok"


def test_scrub_mends_what_it_can_and_names_the_files_that_are_lost(volume, rng):
    files = fill(volume, rng, count=2)
    for name in ("store_a", "store_b"):
        rot(volume.fragments(name)[0], rng)
    rot(volume.records("store_c")[-1], random.Random(0))
    outcome = command("scrub", volume.root)
    assert outcome["damaged_fragments"] == 2 and outcome["verified_bytes"] >= 2 * MIB
    assert volume.check("--read-data")["health"] == "ok"

    for name in ("store_a", "store_b", "store_c"):
        max(volume.fragments(name)).unlink()
    assert command("scrub", volume.root, status=4)["health"] == "unreadable"
    status = volume.status()
    assert (status["lost_files"], status["availability"]) == (["file1"], 0)
    assert status["unreadable_bytes"] == len(files[volume.root / "file1"])
    assert status["at_risk_bytes"] == 0
    assert info(volume.root / "file1")["availability"] == 0
    assert info(volume.root / "file0")["target_met"]
    assert "file1" in strewfs("status", volume.root, status=4).stdout
    volume.unmount()
    assert volume.mount("--read-only").status()["lost_files"] == ["file1"]
    volume.unmount()
    assert volume.mount().status()["lost_files"] == ["file1"]
    (volume.root / "file1").unlink()
    del files[volume.root / "file1"]
    volume.sync()
    assert volume.status()["lost_files"] == []
    assert_reads(files)


def test_a_backend_that_keeps_failing_lowers_its_estimate_and_redundancy_rises(kept, rng):
    volume = kept("auto", 7, learn_over="20s", availability="99.99%")
    files = fill(volume, rng, count=2)
    path = next(iter(files))
    (before,) = info(path)["layouts"]
    flaky = before["backends"][0]

    def has_moved():
        layouts = info(path)["layouts"]
        return all(each["n"] - each["k"] > 2 or flaky not in each["backends"] for each in layouts)

    with Workload(volume.root, rng):
        deadline = time.monotonic() + 120
        while not has_moved():
            assert time.monotonic() < deadline
            with volume.unplugged([flaky]):
                time.sleep(2)
            time.sleep(1)
    line = next(each for each in volume.status()["backends"] if each["name"] == flaky)
    assert line["observed_availability"] < line["estimated_availability"] < 0.99
    (after,) = info(path)["layouts"]
    assert after["n"] / after["k"] > before["n"] / before["k"]
    assert_reads(files)


def test_a_blink_and_a_steady_volume_move_nothing(kept, rng):
    volume = kept(backends=6, repair_after="1h")
    fill(volume, rng, count=6)
    earlier = all_fragments(volume)
    with Workload(volume.root, rng), volume.unplugged(["store_b"]):
        wait_until(lambda: volume.offline() == {"store_b"}, "it is missed")
        time.sleep(8)
    wait_until(lambda: volume.status()["health"] == "ok", "it is back")
    time.sleep(3)
    assert earlier <= all_fragments(volume)
    assert volume.status()["keeper"]["moved_packs"] == 0


def test_when_all_fail_at_once_none_is_blamed(kept, rng):
    volume = kept(repair_after="1s", learn_over="1s")
    fill(volume, rng, count=1)
    with volume.unplugged(volume.backends):
        wait_until(lambda: len(volume.offline()) == 5 and "blamed" in volume.log(), "it is seen")
        before = [each["observed_availability"] for each in volume.status()["backends"]]
        time.sleep(3)
        assert [each["observed_availability"] for each in volume.status()["backends"]] == before


def test_raising_a_trees_target_re_encodes_it_and_lowering_it_frees_the_space(kept, rng):
    volume = kept("auto", 8, keep_history="0s")
    files = fill(volume, rng, folder="precious")
    others = fill(volume, rng, folder="plain")
    usual = info(next(iter(others)))["layouts"][0]

    def parities(paths):
        return {each["n"] - each["k"] for path in paths for each in info(path)["layouts"]}

    before = fragment_bytes(volume)
    strewfs("target", volume.root / "precious", "99.999%")
    with Workload(volume.root, rng):
        wait_until(lambda: min(parities(files)) > usual["n"] - usual["k"], "it is re-encoded")
    assert all(info(path)["availability"] >= 0.99999 for path in files)
    assert parities(others) == {usual["n"] - usual["k"]}

    for path in volume.root.glob("busy*"):
        path.unlink()
    command("heal", volume.root)
    assert fragment_bytes(volume) > 1.05 * before
    strewfs("target", volume.root / "precious", "default")
    command("heal", volume.root)
    assert fragment_bytes(volume) == before
    volume.remount()
    assert_reads(files | others)


def test_overwriting_ten_times_leaves_little_more_than_the_live_bytes(kept, rng):
    volume = kept(keep_history="0s")
    size, piece = 24 * MIB, 48 * KIB
    contents = bytearray(rng.randbytes(size))
    volume.save("file", contents)
    with Workload(volume.root, rng), open(volume.root / "file", "r+b", buffering=0) as file:
        for _ in range(10 * size // piece):
            offset, data = rng.randrange(size - piece), rng.randbytes(piece)
            os.pwrite(file.fileno(), data, offset)
            contents[offset:offset + piece] = data
    volume.sync()

    def is_lean():
        with contextlib.suppress(FileNotFoundError):
            return volume.stored_bytes() <= 1.25 * 5 / 3 * size

    wait_until(is_lean, "the dead bytes are collected")
    volume.remount()
    assert (volume.root / "file").read_bytes() == contents


def test_heal_merges_tiny_packs_and_defragments(new_volume, rng):
    volume = new_volume(keep_history="0s").init().mount()
    small = fill(volume, rng, count=20, size=100)
    contents = bytearray(rng.randbytes(2 * MIB))
    volume.save("patched", contents)
    with open(volume.root / "patched", "r+b", buffering=0) as file:
        for offset in rng.sample(range(0, 2 * MIB, 4 * KIB), 300):
            contents[offset:offset + 10] = rng.randbytes(10)
            os.pwrite(file.fileno(), contents[offset:offset + 10], offset)
    times = (volume.root / "patched").stat().st_mtime_ns
    assert info(volume.root / "patched")["extents"] > 300
    command("heal", volume.root)
    assert len(volume.fragments("store_a")) < 5
    assert info(volume.root / "patched")["extents"] < 10
    volume.remount()
    assert (volume.root / "patched").stat().st_mtime_ns == times
    assert_reads(small | {volume.root / "patched": contents})


def test_a_full_volume_gives_up_history_and_takes_writes_again(new_volume, small_disk, rng):
    disks = [small_disk(24 * MIB) / "store" for _ in range(3)]
    volume = new_volume("rs:2+1", disks, upkeep="auto").init().mount()
    for _ in range(4):
        contents = rng.randbytes(30 * MIB)
        volume.save("file", contents)
        assert (volume.root / "file").read_bytes() == contents
        (volume.root / "file").unlink()


def test_history_and_min_storage_time_hold_deleted_data(new_volume, rng):
    volume = new_volume().init().mount()
    fill(volume, rng, count=1)
    (volume.root / "file0").unlink()
    command("heal", volume.root)
    assert len(all_fragments(volume)) == 5

    volume.write_config(keep_history="0s")
    volume.config.write_text(volume.config.read_text() + 'min_storage_time = "90d"\n')
    strewfs("reload", volume.root)
    command("heal", volume.root)
    assert all_fragments(volume) == set(volume.fragments("store_e")) != set()


def test_the_past_and_a_follower_still_read_after_repairs(new_volume, another_machine, rng):
    volume = new_volume(backends=7).init().mount()
    files = fill(volume, rng, count=3)
    record = volume.status()["catalog"]["record"]
    follower = another_machine(volume).mount("--read-only")
    (volume.root / "file0").unlink()
    for name in ("store_a", "store_b"):
        destroy(volume, name)
    command("heal", volume.root, status=3)
    assert (follower.root / "file1").read_bytes() == files[volume.root / "file1"]
    for name in ("store_c", "store_d"):
        destroy(volume, name)
    past = another_machine(volume).mount("--at", f"record:{record}")
    assert_reads({past.root / path.name: contents for path, contents in files.items()})


def test_kills_in_the_middle_of_upkeep_lose_nothing_and_leak_nothing(kept, rng):
    volume = kept(backends=7, keep_history="0s", repair_limit="40MB/s")
    files = fill(volume, rng, count=8, size=600 * KIB)
    for _ in range(6):
        for path in rng.sample(list(files), 3):
            files[path] = files[path][:300 * KIB] + rng.randbytes(300 * KIB)
            with open(path, "r+b") as file:
                file.seek(300 * KIB)
                file.write(files[path][300 * KIB:])
        strewfs("target", volume.root, rng.choice(["default", "99.9999%"]), status=None)
        fsync_path(volume.root)
        for path in volume.fragments(rng.choice(list(volume.backends)))[:3]:
            path.unlink(missing_ok=True)
        healing = threading.Thread(target=lambda: strewfs("heal", volume.root, status=None))
        healing.start()
        time.sleep(rng.uniform(0.02, 0.4))
        volume.daemon.kill()
        healing.join()
        volume.mount()
        assert_reads(files)
        command("heal", volume.root, status=None)
    assert volume.status()["stored_bytes"] == fragment_bytes(volume)
    assert volume.check("--read-data")["health"] == "ok"


@pytest.mark.parametrize("stranger", ["empty", "foreign"])
def test_a_stranger_in_a_backends_place_is_left_alone_and_proves_nothing(
        kept, new_volume, rng, stranger):
    volume = kept(repair_after="1h", keep_history="0s")
    files = fill(volume, rng, count=2)
    place = volume.backends["store_b"]
    place.rename(volume.folder / "away")
    if stranger == "empty":
        place.mkdir()
    else:
        other = new_volume().init().mount()
        fill(other, rng, count=2)
        other.unmount()
        shutil.copytree(other.backends["store_b"], place)
        assert "not a blank one" in refused("backend", "replace", volume.root, "store_b", status=1)
    before = {path: path.read_bytes() for path in files_under(place)}
    earlier = set(volume.fragments("store_a"))
    with Workload(volume.root, rng):
        strewfs("reload", volume.root)
        command("scrub", volume.root, status=3)
    assert earlier <= set(volume.fragments("store_a"))
    assert volume.status()["keeper"]["damaged_fragments"] == 0
    command("heal", volume.root, status=3)
    assert {path: path.read_bytes() for path in files_under(place)} == before

    # When the real one returns, what was rebuilt without it is deleted from it.
    shutil.rmtree(place)
    (volume.folder / "away").rename(place)
    assert command("heal", volume.root)["health"] == "ok"
    assert volume.status()["stored_bytes"] == fragment_bytes(volume)
    assert_reads(files)


def test_a_backend_is_added_and_another_drained_while_mounted(kept, rng):
    volume = kept(backends=6, keep_history="0s")
    files = fill(volume, rng, count=12, size=4 * MIB)
    with Workload(volume.root, rng):
        add_backend(volume, "seventh")
        command("heal", volume.root)
        assert stored(volume, "seventh") > stored(volume, "store_a") / 3
        assert "no longer needed" in strewfs("backend", "drain", volume.root, "store_a").stdout
        assert volume.fragments("store_a") == [] and len(volume.records("store_a")) <= 1
        shutil.rmtree(volume.backends.pop("store_a"))
        volume.write_config()
        strewfs("reload", volume.root)
    assert volume.status()["health"] == "ok"
    assert_survives_two_more(volume, files, rng)


def test_what_would_lose_data_is_refused(new_volume, rng):
    volume = new_volume("copies:3", 3).init().mount()
    volume.survive = 2
    volume.write_config()
    strewfs("reload", volume.root)
    files = fill(volume, rng, count=1)
    result = strewfs("backend", "drain", volume.root, "store_a", status=1)
    assert "still needs" in result.stderr and volume.fragments("store_a") != []
    strewfs("backend", "drain", volume.root, "store_a", "--cancel")
    assert "marker" in refused("backend", "replace", volume.root, "store_a", status=1)
    assert "store_z" in refused("backend", "drain", volume.root, "store_z")

    volume.backends = {f"other{number}": volume.folder / f"other{number}" for number in range(3)}
    volume.write_config()
    assert "backend drain" in refused("reload", volume.root)
    volume.config.write_text("[volume]\nspool_szie = 1\n")
    assert "spool_size" in refused("reload", volume.root)
    assert volume.status()["health"] == "ok"
    assert_reads(files)


def test_metrics_and_alerts_tell_of_an_outage(new_volume, scratch, rng):
    port, told = free_ports(), scratch / "alerts"
    volume = new_volume(
        repair_after="1s", metrics_listen=f"127.0.0.1:{port}",
        on_alert=f"echo $STREWFS_EVENT $STREWFS_BACKEND >> {told}")
    name = "$(touch planted)"
    volume.backends[f"'{name}'"] = volume.backends.pop("store_a")
    volume.write_config()
    fill(volume.init().mount(), rng, count=1)

    def metrics():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}/metrics") as reply:
            lines = reply.read().decode().splitlines()
        return dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))

    def has_told(line):
        return told.exists() and line in told.read_text().splitlines()

    assert metrics()['strewfs_health{state="ok"}'] == "1" and metrics()["strewfs_files"] == "1"
    with volume.unplugged([f"'{name}'"]):
        wait_until(lambda: has_told(f"backend_offline {name}") and has_told("degraded"), "it tells")
        assert metrics()[f'strewfs_backend_up{{backend="{name}"}}'] == "0"
        assert int(metrics()["strewfs_at_risk_bytes"]) >= MIB
    wait_until(lambda: has_told(f"backend_online {name}") and has_told("ok"), "it tells again")
