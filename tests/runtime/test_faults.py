"""Seeded faults all around a listener, while wearers go in and out of fibrillation.

The full run: BEATWIRE_FAULTS=100 pytest -s --timeout 0 tests/runtime/test_faults.py
"""

import fcntl
import json
import os
import random
import signal
import threading
import time
from collections import Counter

import numpy as np

from beatwire import Monitor
from tests import wearers
from tests.helpers import start_beatwire
from tests.mosquitto import wait_until
from tests.wearers import FS, VF

FAULTS = int(os.environ.get("BEATWIRE_FAULTS", 4))
DEVICES = ("a", "b", "c")
SPEED = 25  # times life
MOST_SECONDS_A_FAULT = 30
SAVING_EVERY_CHANGE = ("allow_anonymous true", "autosave_interval 1", "autosave_on_changes true")


class Rig:
    def __init__(self, broker, folder, seed):
        self.broker, self.folder, self.random = broker, folder, random.Random(seed)
        self.subscriber = broker.watch("beatwire/+/alert", "beatwire/+/status", "beatwire/monitors/#")
        self.witness = broker.watch("beatwire/+/ecg")  # learns which samples the broker kept
        self.progress = broker.watch("beatwire/+/marked")
        self.sender = broker.watch()
        self.signals = {device: self.write_script() for device in DEVICES}
        self.second, self.printed = 0, []
        self.reading = threading.Event()
        self.reading.set()
        self.start_listener()

    def write_script(self):
        seconds = []
        while sum(seconds) < (FAULTS + 2) * MOST_SECONDS_A_FAULT:
            seconds += [self.random.randint(15, 30), self.random.randint(8, 20)]
        return wearers.signal(*seconds)

    def start_listener(self):
        reader, writer = os.pipe()
        if hasattr(fcntl, "F_SETPIPE_SZ"):
            fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
        options = ["--jsonl", "--publish", self.broker.url, "--state", self.folder / "state"]
        self.listener = start_beatwire("listen", self.broker.url, *options, stdout=writer, stderr=writer)
        os.close(writer)
        threading.Thread(target=self.read, args=(reader, self.printed), daemon=True).start()

    def read(self, reader, lines):
        with open(reader, buffering=256) as pipe:
            for line in pipe:
                lines.append(line)
                self.reading.wait()

    def live(self, seconds):
        for second in range(self.second, self.second + seconds):
            for device, samples in self.signals.items():
                payload = json.dumps(wearers.message(samples, second))
                self.sender.client.publish(f"beatwire/{device}/ecg", payload, qos=1)
            time.sleep(1 / SPEED)
        self.second += seconds

    def live_a_while(self):
        self.live(self.random.randint(3, MOST_SECONDS_A_FAULT // 2))

    def wait_for_listener(self):
        """A mark is timed after the ECG that came before it, so its return shows that to be analysed."""
        note = f"{self.second} {time.time()}"
        for device in DEVICES:
            self.sender.client.publish(f"beatwire/{device}/mark", note, qos=1)
        wait_until(
            lambda: (
                self.listener.poll() is not None
                or len({mark["device"] for mark in self.progress.events("marked", note=note)}) == len(DEVICES)
            ),
            "the listener to catch up",
        )
        assert self.listener.poll() is None, self.printed[-20:]

    def kill_listener(self):
        time.sleep(self.random.uniform(0, 0.02))
        self.listener.kill()
        self.listener.wait()
        self.live_a_while()
        self.start_listener()

    def kill_broker(self):
        self.broker.kill()
        self.live_a_while()
        self.broker.start()

    def freeze_broker(self):
        self.broker.process.send_signal(signal.SIGSTOP)
        self.live_a_while()
        time.sleep(self.random.choice([0, 0, 4]))  # at times long enough to be taken for silent devices
        self.broker.process.send_signal(signal.SIGCONT)

    def block_output(self):
        self.reading.clear()
        self.live_a_while()
        self.wait_for_listener()
        self.reading.set()

    def kept(self, device):
        samples = np.full(self.second * FS, np.nan)
        for each in self.witness.messages:
            if each.topic == f"beatwire/{device}/ecg":
                message = json.loads(each.payload)
                samples[message["index"] :][:FS] = message["samples"]
        return samples


def episodes(alerts):
    """Kind, onset and end. Each start must have one end."""
    found, started = [], {}
    for alert in alerts:
        if alert["state"] == "start":
            assert alert["kind"] not in started, alert
            started[alert["kind"]] = alert["onset"]
        else:
            found.append((alert["kind"], started.pop(alert["kind"]), alert["time"]))
    assert not started
    return found


def unmatched(some, others):
    return [
        (kind, onset, end)
        for kind, onset, end in some
        if not any(kind == other[0] and onset <= other[2] and other[1] <= end for other in others)
    ]


def test_every_episode_reaches_a_persistent_subscriber(mosquitto, tmp_path):
    mosquitto.restart(*SAVING_EVERY_CHANGE)
    rig = Rig(mosquitto, tmp_path, seed=int(os.environ.get("BEATWIRE_SEED", 1)))
    faults = [rig.kill_listener, rig.kill_broker, rig.freeze_broker, rig.block_output] * (FAULTS // 4)
    rig.random.shuffle(faults)
    try:
        wait_until(lambda: any("listening to" in line for line in rig.printed), "the listener")
        rig.live(15)
        for fault in faults:
            if rig.random.random() < 0.8:  # otherwise it strikes during the recovery from the last
                rig.wait_for_listener()
            rig.live_a_while()
            fault()
        rig.live(10)
        rig.wait_for_listener()
        rig.listener.terminate()
        assert rig.listener.wait(60) == 0, rig.printed[-20:]
    finally:
        rig.listener.kill()
    wait_until(lambda: rig.subscriber.events("status", type="monitor")[-1]["reason"] == "stopped")

    (tmp_path / "printed").write_text("".join(rig.printed))  # to study a failure by
    (tmp_path / "delivered").write_text("\n".join(map(json.dumps, rig.subscriber.events("alert"))))
    tally, missed, added = Counter(), [], []
    for device in DEVICES:
        samples, monitor = rig.kept(device), Monitor(FS)
        events = monitor.push(samples) + monitor.flush()
        expected = episodes(event.to_dict() for event in events if event.type == "alert")
        alerts = wearers.alerts(rig.subscriber, device=device)
        delivered = episodes(alert for alert in alerts if "late" not in alert)
        delivered += episodes(alert for alert in alerts if "late" in alert)
        missed += [(device, *each) for each in unmatched(expected, delivered)]
        added += [(device, *each) for each in unmatched(delivered, expected) if each[0] != "no_data"]
        tally.update(kind for kind, *_ in expected)
        tally["seconds that the broker lost"] += int(np.isnan(samples).sum()) // FS
    print(f"\n{len(faults)} faults; {dict(tally)}; missed {missed}; added {added}")
    assert tally[VF] >= len(DEVICES)
    assert missed == []
