"""`plan` and `simulate`, and that a mount does as planned."""

import json
from pathlib import Path

import pytest

from harness import MIB, files_under, info, refused, strewfs

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def plan(config, status=0):
    return json.loads(strewfs("plan", config, "--json", status=status).stdout)


def in_sites(new_volume, scratch, sites):
    backends = [{"url": scratch / f"place{number}", "domains.site": site}
                for number, site in enumerate(sites)]
    volume = new_volume("auto", backends)
    volume.config.write_text(volume.config.read_text() + '[target]\nsurvive_loss_of = ["site"]\n')
    return volume


@pytest.mark.parametrize("sites", ["aaabbb", "aaaabb"])
@pytest.mark.parametrize("lost", ["a", "b"])
def test_a_volume_on_two_sites_reads_whole_after_either_is_deleted(
        new_volume, scratch, rng, sites, lost):
    volume = in_sites(new_volume, scratch, sites).init().mount()
    files = {f"file{number}": rng.randbytes(MIB) for number in range(6)}
    for name, contents in files.items():
        volume.save(name, contents)
    volume.unmount()
    volume.delete_state()
    for number, site in enumerate(sites):
        if site == lost:
            (scratch / f"place{number}").rename(scratch / f"gone{number}")
    volume.mount()
    assert {path.name: path.read_bytes() for path in volume.root.iterdir()} == files


@pytest.mark.parametrize("availability, k", [("99.9%", 6), ("99.9999%", 5)])
def test_plan_touches_nothing_and_the_mount_does_as_it_says(new_volume, availability, k):
    volume = new_volume("auto", 8, availability=availability)
    planned = plan(volume.config)
    assert files_under(volume.folder) == [volume.config]
    assert (planned["code"], planned["k"], planned["n"]) == ("rs", k, 8)
    assert planned["target_met"] and planned["catalog_copies"] == 5
    assert planned["availability"] == pytest.approx(
        planned["data_availability"] * planned["catalog_availability"], abs=1e-15)

    volume.init().mount().save("file", b"contents")
    facts = info(volume.root / "file")
    layouts = [(each["k"], each["backends"]) for each in facts["layouts"]]
    assert layouts == [(k, planned["backends"])]
    assert facts["availability"] == pytest.approx(planned["availability"], abs=1e-12)
    assert volume.status()["catalog"]["replicas"] == planned["catalog_backends"]


def test_a_target_out_of_reach_is_said_with_a_remedy_and_writes_go_on(new_volume):
    volume = new_volume("auto", 2, availability="99.9999%")
    assert not plan(volume.config, status=3)["target_met"]
    assert "Add 2 backends" in strewfs("plan", volume.config, status=3).stdout
    volume.init().mount().save("file", b"contents")
    assert "out of reach" in volume.said_at_mount
    assert "out of reach" in volume.status()["target_problem"]


def test_plan_tells_a_buyer_what_there_is_to_know():
    text = strewfs("plan", EXAMPLES / "two-sites.toml").stdout
    for part in ("rs:2+3", "2.50 x", "17.5 TiB", "72.00 when full", "any one site", "Cheaper",
                 "Safer", "ASSUMED", 'fsync = "local"'):
        assert part in text


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_runs_and_repeats_itself(example):
    call = ("simulate", example, "--runs", 2, "--years", 0.1, "--json")
    result = strewfs(*call).stdout
    assert strewfs(*call).stdout == result != strewfs(*call, "--seed", 2).stdout
    for variant in json.loads(result)["variants"]:
        overhead = variant["overhead"]
        assert 0 < overhead["mean"] <= overhead["high"] and len(variant["periods"]) == 20


def test_the_report_needs_nothing_else_and_keeps_names_as_text(new_volume, scratch):
    volume = new_volume()
    volume.config.write_text(
        volume.config.read_text() + "[simulation.variants.'<script>\"x\"']\nplacement = 'TBF'\n")
    strewfs("simulate", volume.config, "--years", 1, "--report", scratch / "page.html")
    page = (scratch / "page.html").read_text()
    assert page.count("<polyline") == 5 and "&#60;script&#62;" in page
    assert "<script" not in page and "http" not in page and "nan" not in page
    assert ".html" in refused("simulate", volume.config, "--report", volume.config)


@pytest.mark.parametrize("lines, said", [
    ("[simulation]\nfiles = 100000\nruns = 10000\nfile_size = 1", "the limit is"),
    ("[simulation]\nfiles = 1000000000", "from 1 to 100000"),
    ("[simulation]\neach_backend_times = 100", "256 backends"),
    ("[simulation.variants.x]\ncode = 'rs:9+2'", "cannot hold"),
    ("[simulation.variants.x]\nplacment = 'tbf'", '"placement"'),
    ("[threats.x]\nkind = 'room'\nevery = '500y'\neffects = {}", "strikes no backend"),
    ("[threats.x]\nkind = 'room'\neffects = {}", "lacks its every"),
    ("[threats.x]\neffects = [{ chance = '60%' }, { chance = 0.6 }]", "120%"),
    ("[bursts]\ngrowth = 1", "from 0 to 0.99"),
    ("[target]\nmax_yearly_loss = '0%'", "above 0"),
])
def test_a_wrong_or_absurd_simulation_is_refused_at_once(new_volume, lines, said):
    volume = new_volume()
    volume.config.write_text(volume.config.read_text() + lines + "\n")
    assert said in refused("simulate", volume.config)
