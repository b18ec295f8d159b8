"""The accuracy floors, through the commands that users run."""

import json

import numpy as np
import pytest

from beatwire import Monitor
from beatwire.research.databases import DS2, PACED, list_records, load_record
from beatwire.research.evaluation.challenges import LEAD_IN_S, standstills
from beatwire.research.evaluation.scoring import match_beats, score_beats
from tests.helpers import parse_events, run_beatwire


def evaluate(*arguments):
    result = run_beatwire("evaluate", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_svdb_cross_validated(data):
    beats = evaluate("svdb", "--cross-validate")["svdb"]["beats"]
    gross = beats["gross"]
    assert len(beats["records"]) >= 52
    assert gross["qrs"]["se"] >= 99.7
    assert gross["qrs"]["ppv"] >= 99.8
    assert gross["classes"]["V"]["f1"] >= 87.5
    assert gross["classes"]["S"]["f1"] >= 77


def test_mitdb(data):
    beats = evaluate("mitdb")["mitdb"]["beats"]
    assert len(beats["records"]) == 48
    assert beats["gross"]["qrs"]["se"] >= 99.9
    assert beats["gross"]["qrs"]["ppv"] >= 99.9
    ds2 = beats["parts"]["DS2"]
    assert min(ds2["qrs"]["se"], ds2["qrs"]["ppv"]) >= 99.5
    assert ds2["accuracy"] >= 96.3
    assert ds2["classes"]["V"]["f1"] >= 97
    assert ds2["classes"]["S"]["f1"] >= 80
    assert "mitdb/101" in beats["trained_on"]
    assert "mitdb/100" not in beats["trained_on"]
    for number in PACED:
        counts = np.array(beats["records"][f"mitdb/{number}"]["confusion"]["counts"])
        assert counts[4, 2] < 0.02 * counts[4].sum(), "paced beats read as ventricular"


def test_nstdb(data):
    beats = evaluate("nstdb")["nstdb"]["beats"]
    assert len(beats["records"]) >= 6
    assert beats["gross"]["qrs"]["se"] >= 98
    assert beats["gross"]["qrs"]["ppv"] >= 97


def label_beats(record):
    monitor = Monitor(record.fs)
    beats = [event for event in monitor.push(record.signal) + monitor.flush() if event.type == "beat"]
    return np.array([beat.time for beat in beats]), np.array([beat.label for beat in beats])


def test_healthy_moving_wearers_get_few_ectopic_labels(data):
    paths = [*list_records("ctu", None), *list_records("troika", None)]
    labels = np.concatenate([label_beats(load_record(path, annotator=None))[1] for path in paths])
    assert len(labels) > 11_000
    assert np.isin(labels, ["S", "V"]).mean() <= 0.005
    assert np.mean(labels == "Q") <= 0.05


def test_beats_are_found_in_noisy_strips(data):
    hits = wanted = reported = 0
    for path in list_records("cpsc2019", "qrs"):
        record = load_record(path, annotator="qrs")
        truth, found = (times[np.abs(times - 5) < 4.5] for times in (record.times, label_beats(record)[0]))
        hits += np.sum(match_beats(truth, found) >= 0)
        wanted, reported = wanted + len(truth), reported + len(found)
    assert hits / wanted >= 0.955
    assert hits / reported >= 0.975


def test_the_p_waves_of_a_standstill_are_no_beats_in_unseen_wearers(data):
    unseen = [record for record in standstills() if any(str(number) in record.name for number in DS2)]
    assert len(unseen) == 4 * len(DS2)
    assert [record.name for record in unseen if label_beats(record)[0][-1] > LEAD_IN_S + 2.5] == []


def test_replay_gives_the_beats_that_evaluate_scores(data):
    record = load_record(data / "mitdb" / "221")
    beats = parse_events(run_beatwire("replay", "mitdb/221", "--speed", "max", "--jsonl").stdout, "beat")
    score = score_beats(record, [beat["time"] for beat in beats], [beat["label"] for beat in beats])
    assert evaluate("mitdb/221")["mitdb/221"]["beats"]["gross"] == score.to_dict()
    assert score.of("V").f1 > 95


def test_the_median_baseline_works_with_the_shipped_model(data):
    record = load_record(data / "mitdb" / "221")
    beats = [event for event in Monitor(360, baseline="median").push(record.signal) if event.type == "beat"]
    assert score_beats(record, [beat.time for beat in beats], [beat.label for beat in beats]).of("V").f1 > 95


def test_the_table_shows_records_the_gross_and_the_confusion(data):
    lines = run_beatwire("evaluate", "mitdb/101").stdout.splitlines()
    starts = [line.split()[0] for line in lines if line.strip()]
    assert {"101*", "gross", "N", "V", "false", "*"} <= set(starts)
    assert "…" not in "".join(lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["absent"], "absent"), (["afdb"], "no signal"), (["ds2", "--cross-validate"], "not trained on")],
)
def test_evaluate_says_what_is_wrong(data, arguments, cause):
    result = run_beatwire("evaluate", *arguments)
    assert result.returncode == 1
    assert cause in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
