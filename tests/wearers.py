"""Wearers who go in and out of ventricular fibrillation, as MQTT messages."""

import numpy as np

from tests.stream.rhythm.hearts import FS, beats, ecg, fibrillating_ventricles

VF = "ventricular_fibrillation"


def signal(*seconds):
    """Sinus rhythm and fibrillation in turn, for so many seconds each, in ADC counts."""
    parts = [
        fibrillating_ventricles(length) if turn % 2 else ecg(beats(2 * length))[: length * FS]
        for turn, length in enumerate(seconds)
    ]
    return np.round(np.concatenate(parts) * 200)


def message(samples, second, first_index=0, **fields):
    content = samples[second * FS :][:FS].astype(int).tolist()
    return {"fs": FS, "index": first_index + second * FS, "samples": content, **fields}


def send(client, samples, seconds, device="ann"):
    for second in seconds:
        client.publish(f"beatwire/{device}/ecg", message(samples, second))


def alerts(watcher, **fields):
    """Each once, in the order of their first coming."""
    return list({alert["id"]: alert for alert in watcher.events("alert", **fields)}.values())
