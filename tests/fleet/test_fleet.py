import contextlib
import ipaddress
import re
import signal
import time

import psutil
import pytest

from beatwire import BeatwireError
from beatwire.fleet.shares import Shares, known_topics, open_shares
from beatwire.runtime.store import StateFolder
from tests.mosquitto import wait_until

DEVICES = ["a", "b", "c", "d"]
ALWAYS_TOO_SLOW = "[bradycardia]\nrate = 150\nbeats = 2\n[tachycardia]\nrate = 250\n"
A_RUNNER = '[devices."d*"]\nprofile = "active"\n'


class Wearers:
    """Their time moves only when the test says so, however slow the machine is."""

    def __init__(self, client, ecg):
        self.client, self.ecg, self.second = client, ecg, 0

    def send(self, seconds):
        for second in range(self.second, self.second + seconds):
            samples = self.ecg[second % 300 * 360 :][:360].tolist()
            for device in DEVICES:
                self.client.publish(
                    f"beatwire/{device}/ecg", {"fs": 360, "index": second * 360, "samples": samples}
                )
        self.second += seconds

    def send_until(self, condition):
        wait_until(lambda: self.send(1) or time.sleep(0.5) or condition())


def test_a_killed_workers_devices_resume_where_they_were(mosquitto, start, ecg, tmp_path):
    pytest.importorskip("ray")
    (tmp_path / "alerts.toml").write_text(ALWAYS_TOO_SLOW + A_RUNNER)
    watcher = mosquitto.watch(
        *(f"beatwire/+/{leaf}" for leaf in ("beat", "vitals", "alert", "status", "marked"))
    )
    options = ("--checkpoint", 0.1, "--config", tmp_path / "alerts.toml", "--state", tmp_path / "state")
    fleet = start("fleet", mosquitto.url, "--metrics", 0, *options)
    fleet.says("is running", 2).until(lambda: fleet.get("/health")[0] == 200)
    wearers = Wearers(watcher, ecg)

    def status(device):
        return watcher.events("status", device=device)[-1]

    def slow(status):
        return [alert["onset"] for alert in status["alerts"] if alert["kind"] == "bradycardia"]

    def latest(leaf, device):
        return [{"time": 0}, *watcher.events(leaf, device=device)][-1]

    wearers.send_until(lambda: fleet.metric("devices") == 4)
    wearers.send(70)  # the first V beats come after 45 s
    fleet.until(lambda: all(latest("vitals", device)["time"] > 69 for device in DEVICES))
    counted = fleet.metric("samples_total")  # counts travel with the checkpoints
    wearers.send_until(lambda: fleet.metric("samples_total") > counted and slow(status("a")))
    assert_on_loopback(psutil.Process(fleet.process.pid))
    assert [status(device)["profile"] for device in DEVICES] == ["resting"] * 3 + ["active"]
    watcher.publish("beatwire/b/mark", "dizzy")
    watcher.wait_for("marked", device="b", note="dizzy")

    shares = {device: status(device)["monitor"][-1] for device in DEVICES}
    assert sorted(shares.values()) == ["1", "1", "2", "2"]
    assert fleet.metric("messages_total") <= 4 * wearers.second  # no message went to both
    before, v_count = status("a"), latest("vitals", "a")["v_count"]
    worker = psutil.Process(int(re.search(rf"worker {shares['a']} is running \(process (\d+)", fleet.err)[1]))
    worker.suspend()
    try:
        fleet.until(lambda: f"worker {shares['a']} does not answer" in fleet.get("/health")[1])
    finally:
        worker.kill()
    killed_at = latest("vitals", "a")["time"]
    wearers.send(5)
    fleet.says("has died").says("with 2 devices")

    wait_until(lambda: status("a")["run"] != before["run"] and status("a")["online"])
    assert slow(status("a")) == slow(before) != []
    fleet.until(lambda: fleet.get("/health")[0] == 200)
    wearers.send_until(lambda: all(latest("beat", device)["time"] > killed_at + 10 for device in DEVICES))

    assert fleet.metric("gaps_total") == 0  # the broker kept, for the successor, what came meanwhile
    first = next(beat for beat in watcher.events("beat", device="a") if beat["time"] > killed_at + 4)
    assert first["rr"] is not None and first["similarity"] is not None
    assert (
        next(each for each in watcher.events("vitals", device="a") if each["time"] > killed_at + 2)["v_count"]
        >= v_count
        > 0
    )
    assert fleet.metric("worker_restarts_total") == 1

    family = psutil.Process(fleet.process.pid).children(recursive=True)
    fleet.stop(signal.SIGINT)
    wait_until(lambda: not any(status(device)["online"] for device in DEVICES))
    wait_until(lambda: not any(map(is_alive, family)), "Ray to end")

    with contextlib.closing(StateFolder(tmp_path / "state")) as folder:
        with pytest.raises(BeatwireError, match="--workers 2 or more"):
            open_shares(folder, 1, ["beatwire/+/ecg"])
        dealt, stores = open_shares(folder, 3, ["beatwire/+/ecg"])
    for worker, (topics, store) in enumerate(zip(dealt.topics, stores, strict=True), 1):
        mine = [device for device in DEVICES if shares[device] == str(worker)]
        assert sorted(topics) == [f"beatwire/{device}/ecg" for device in mine]
        assert (sorted(store.saved.wearers), store.saved.outgoing) == (mine, [])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_on_loopback(driver):
    addresses = []
    for process in filter(is_alive, [driver, *driver.children(recursive=True)]):
        with contextlib.suppress(psutil.NoSuchProcess):
            assert "dashboard.py" not in " ".join(process.cmdline()), "it would ask cloud metadata services"
            addresses += [
                end.ip for each in process.net_connections() for end in (each.laddr, each.raddr) if end
            ]
    assert len(addresses) > 10
    assert all(ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback for address in addresses)


def test_shares_from_filters_or_from_a_list_of_devices(tmp_path):
    names = tmp_path / "names"
    names.write_text("\ufeffann\r\n\nb/c\nann\ndee\n", encoding="utf-8")
    shares = Shares(2)
    shares.assign(known_topics(["ward/+/ecg"], 2, names))
    assert shares.topics == [["ward/ann/ecg", "ward/dee/ecg"], ["ward/b%2Fc/ecg"]]
    assert known_topics(["east/+", "west/+"], 2, None) == ["east/+", "west/+"]
    assert known_topics(["ward/+"], 2, None) == []
    with pytest.raises(BeatwireError, match="one --topic"):
        known_topics(["ward/#"], 2, names)
