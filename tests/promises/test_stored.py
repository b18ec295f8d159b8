"""Recordings, configurations and models from each release open whole, and still work."""

from datetime import UTC, datetime

import numpy as np
import wfdb

import beatwire
from beatwire import Monitor
from tests.helpers import parse_events
from tests.promises.command_lines import run_many
from tests.promises.release import (
    FORMAT_2,
    FORMAT_2_LEAD_OFF,
    FS,
    LEAD_OFF,
    LOST,
    format_2_signal,
    interrupted_signal,
    live_signal,
    synthetic_ecg,
)

MATCH_S = 0.15


def record_name(folder):
    (events,) = folder.glob("*.jsonl")
    return events.with_suffix("")


def distances(times, others):
    return np.abs(np.subtract.outer(times, others)).min(axis=1)


def test_recordings_replay_whole(release, tmp_path):
    """Recording the replay shows exactly which samples were read."""
    signals = {"wearer": live_signal(), "interrupted": interrupted_signal()}
    lines = [
        ["replay", release / name, "--speed", "max", "--jsonl", "--record", tmp_path / name]
        for name in signals
    ]
    runs = dict(zip(signals, run_many(lines), strict=True))
    for name, run in runs.items():
        assert run.status == 0, run.stderr
        read = wfdb.rdrecord(record_name(tmp_path / name))
        stored = wfdb.rdrecord(record_name(release / name)).p_signal[:, 0]
        assert read.fs == FS
        np.testing.assert_array_equal(read.p_signal[:, 0], stored)
        present = np.isfinite(stored)
        np.testing.assert_array_equal(stored[present], signals[name][present])

        then = wfdb.rdann(str(record_name(release / name)), "beats").sample / FS
        now = [beat["time"] for beat in parse_events(run.stdout, "beat")]
        assert np.mean(distances(then, now) < MATCH_S) > 0.9 and np.mean(distances(now, then) < MATCH_S) > 0.9

    starts = [alert for alert in parse_events(runs["wearer"].stdout, "alert") if alert["state"] == "start"]
    for kind, (first, last) in {"lead_off": LEAD_OFF, "no_data": LOST}.items():
        assert any(
            alert["kind"] == kind and first / FS - 1 <= alert["onset"] <= last / FS for alert in starts
        )


def test_a_recording_of_format_2_opens_whole():
    name = record_name(FORMAT_2)
    for path in (FORMAT_2, name.with_suffix(".marks")):
        ecg = beatwire.read(path)
        np.testing.assert_allclose(ecg.samples, format_2_signal(), rtol=0, atol=1e-12)
    assert (ecg.fs, ecg.unit, ecg.start) == (FS, "mV", datetime(2026, 3, 1, 22, 15, 0, 250_000, UTC))
    assert [(mark.time, mark.note) for mark in ecg.marks] == [(8.0, 'étourdi <b>"on the stairs"</b>')]

    episodes = beatwire.analyze(FORMAT_2).episodes
    assert "bradycardia" in set(episodes.kind), "75 a minute is slow only by the stored limit"
    onset = episodes[episodes.kind == "lead_off"].onset.iloc[0]
    assert abs(onset - FORMAT_2_LEAD_OFF[0] / FS) <= 1


def test_a_configuration_still_takes_effect(release):
    def kinds(rate, config):
        return {
            event.kind
            for event in Monitor(FS, config=config).push(synthetic_ecg(rate))
            if event.type == "alert"
        }

    path = release / "config.toml"
    assert "bradycardia" in kinds(50, path) - kinds(50, None)
    assert "tachycardia" in kinds(110, str(path)) - kinds(110, None)
    assert "pause" in kinds(20, None) - kinds(20, path)


def test_a_user_model_labels_the_demo(release):
    """The demo's reference has about one V beat in five. This model never saw that wearer."""
    options = ["--model", release / "model.bwm", "--config", release / "config.toml"]
    own, shipped = run_many([["demo", "--jsonl", *options], ["demo", "--jsonl"]])
    assert own.status == 0, own.stderr
    beats = parse_events(own.stdout, "beat")
    labels = np.array([beat["label"] for beat in beats])
    assert 450 < len(labels) < 550
    assert 0.13 < np.mean(labels == "V") < 0.3 and np.mean(labels == "N") > 0.6
    assert beats != parse_events(shipped.stdout, "beat"), "the shipped model was used in its place"


def test_a_user_model_finds_v_beats_of_unseen_wearers(release, data):
    """A change to the features or the detector must not spoil a forest that was fitted before it."""
    matched = total = 0
    for number in ("200", "221", "233"):
        name = str(data / "mitdb" / number)
        record, notes = wfdb.rdrecord(name, channel_names=["MLII"]), wfdb.rdann(name, "atr")
        symbols, times = np.array(notes.symbol), notes.sample / record.fs
        monitor = Monitor(record.fs, model=release / "model.bwm")
        events = monitor.push(record.p_signal[:, 0]) + monitor.flush()
        found = [event.time for event in events if event.type == "beat" and event.label == "V"]
        reference = times[np.isin(symbols, ["V", "E"])]
        assert found, number
        matched += np.sum(distances(reference, found) <= MATCH_S)
        total += len(reference) + len(found)
    assert 2 * matched / total > 0.96  # V F1; release 0.1.0 scores 0.988 with its own model
