# ruff: noqa: F811
import numpy as np
import pytest

from beatwire import Monitor
from beatwire.devices.synthetic import WEARERS, draw_ecg
from tests.helpers import run_beatwire
from tests.mosquitto import mosquitto  # noqa: F401


@pytest.mark.parametrize("wearer", WEARERS)
def test_a_synthetic_wearer_is_monitored_as_described(wearer):
    events = Monitor(360).push(draw_ecg(wearer, 360, 120 * 360, np.random.default_rng(1)))
    labels = [event.label for event in events if event.type == "beat"]
    assert len(labels) == pytest.approx(2 * wearer.rate, rel=0.07)
    ventricular = len(labels) / wearer.ventricular_every if wearer.ventricular_every else 0
    assert labels.count("V") == pytest.approx(ventricular, abs=2)
    kinds = {event.kind for event in events if event.type == "alert"}
    assert kinds == ({"atrial_fibrillation"} if wearer.fibrillating else set())


def test_three_simulated_devices_are_three_wearers(mosquitto):
    watcher = mosquitto.watch("beatwire/#")
    result = run_beatwire("simulate", "--mqtt", mosquitto.url, "--devices", 3, "--stop", 1, "--speed", "max")
    assert result.returncode == 0, result.stderr
    likeness = np.corrcoef([message["samples"] for message in watcher.wait_for("ecg", 3)])
    assert likeness[np.triu_indices(3, 1)].max() < 0.7
