"""The keeper's repairs and alerts, mostly under a workload whose data is verified."""

import os
import random
import threading
import time
import urllib.request

from harness import KIB, MIB, fsync_path, info, strewfs, wait_until
from servers import free_ports
from upkeep import (Workload, add_backend, all_fragments, assert_reads, assert_survives_two_more,
                    command, destroy, fill, fragment_bytes, stored)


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
