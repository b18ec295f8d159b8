"""The floors that the alerts must hold, on patients that the networks were not fitted on.

Each lies a little under its figure in docs/alert-accuracy.md, since another seed moves that figure.
"""

import json

import pytest

from beatwire.research.databases import DS2
from tests.helpers import run_beatwire


def evaluate(*arguments):
    result = run_beatwire("evaluate", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return {name: found["alerts"] for name, found in json.loads(result.stdout).items()}


def under(figures, **floors):
    return {name: figures[name] for name, floor in floors.items() if figures[name] < floor}


def test_cross_validated(data):
    found = evaluate(
        "cudb", "vfdb", "cinc2015", "cinc2017", "mitdb", "nsrdb", "--cross-validate", "--model", "rhythm"
    )
    gross = {name: result["gross"] for name, result in found.items()}
    assert under(gross["cudb"], within_10_s=95, se=77, sp=95) == {}
    assert under(gross["vfdb"], within_10_s=87) == {}
    assert under(gross["cinc2015"], true_kept=80, false_dropped=91) == {}
    assert gross["cinc2015"]["true_silent"] <= 14
    assert under(gross["cinc2017"], f1=75.5) == {}
    assert under(gross["mitdb"], se=90, ppv=80) == {}
    kinds = found["mitdb"]["details"]["alerts by episode, all records"]
    assert under(kinds["tachycardia"], se=80, ppv=90) == {}
    assert under(kinds["ventricular_tachycardia"], se=75, ppv=55) == {}
    assert under(kinds["supraventricular_tachycardia"], se=80, ppv=58) == {}
    assert gross["nsrdb"]["hours"] > 12
    assert (gross["nsrdb"]["asystole"], gross["nsrdb"]["ventricular_tachycardia"]) == (0, 0)
    assert (gross["nsrdb"]["ventricular_fibrillation"], gross["nsrdb"]["atrial_fibrillation"]) == (0, 0)


def test_moving_wearers(data):
    found = evaluate("ctu", "troika", "--profile", "active")
    ctu, troika = found["ctu"]["gross"], found["troika"]["gross"]
    assert ctu["critical"] + troika["critical"] == 0
    assert ctu["other_alerts"] + troika["other_alerts"] <= 1
    assert max(ctu["blind"], troika["blind"]) <= 6
    assert troika["rate_right"] >= 98


@pytest.mark.parametrize(("challenge", "floor"), [("standstill", 0.95), ("slow-vt", 1.0)])
def test_a_lethal_rhythm_never_goes_quiet(data, challenge, floor):
    records = evaluate(challenge)[challenge]["records"]
    unseen = [counts for name, counts in records.items() if int(name.split("-")[-1][:3]) in DS2]
    assert len(unseen) > 20
    assert sum(counts["to_the_end"] for counts in unseen) >= floor * len(unseen)
    assert not any(counts["silent"] for counts in records.values())


def test_most_streams_that_open_in_a_slow_vt_alert(data):
    records = evaluate("opening-vt")["opening-vt"]["records"]
    unseen = [counts for name, counts in records.items() if int(name.split("-")[-1][:3]) in DS2]
    assert sum(counts["to_the_end"] for counts in unseen) >= 0.45 * len(unseen) > 10


def test_shaking_seldom_draws_a_critical_alert(data):
    assert evaluate("shaking")["shaking"]["gross"]["with_critical"] <= 3


def test_the_ec13_waveforms(data):
    def started(name):
        lines = run_beatwire("replay", data / "ec13" / name, "--speed", "max", "--jsonl").stdout.splitlines()
        return [event["kind"] for event in map(json.loads, lines) if event.get("state") == "start"]

    assert all("bigeminy" in started(name) for name in ("aami3a", "aami3b", "aami3c"))
    for name in ("aami4b_d", "aami4b_h"):
        assert [kind for kind in started(name) if kind.startswith("ventricular")] == [
            "ventricular_tachycardia"
        ]
