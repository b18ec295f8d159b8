"""A `--state` folder in each released format opens whole, and monitoring goes on from it."""

import json
import shutil
from pathlib import Path

import pytest

from tests.promises.add_state import send
from tests.promises.release import SECONDS, synthetic_ecg

STATES = Path(__file__).parent / "states"


@pytest.mark.parametrize("name", ["format-1"])
def test_its_alerts_are_delivered_and_its_episode_and_time_go_on(mosquitto, start, tmp_path, name):
    folder = shutil.copytree(STATES / name, tmp_path / name)
    undelivered = json.loads((folder / "undelivered.json").read_text())
    watcher = mosquitto.watch("beatwire/+/alert")
    options = ("--jsonl", "--publish", mosquitto.url, "--state", folder, "--idle", 1e10)
    listener = start("listen", mosquitto.url, *options).says("listening to")
    assert watcher.wait_for("alert", len(undelivered))[: len(undelivered)] == undelivered

    send(watcher, synthetic_ecg(75), SECONDS)
    listener.until(lambda: any(each["time"] > 2 * SECONDS - 2 for each in listener.events("vitals")))
    (began,) = (alert for alert in undelivered if alert["kind"] == "bradycardia")
    ended = watcher.wait_for("alert", kind="bradycardia", state="end")[0]
    assert ended["onset"] == pytest.approx(began["onset"]) and ended["time"] >= SECONDS - 1
    assert listener.events("beat")[0]["similarity"] > 0.9, "the usual beat is known from the start"
    assert "afresh" not in listener.stop().err
