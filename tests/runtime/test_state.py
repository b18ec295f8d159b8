"""`--state`, through real processes that are killed."""

import asyncio
import contextlib
import resource
import sqlite3
import stat
import threading

import pytest

from beatwire import BeatwireError
from beatwire.health import Health
from beatwire.monitor import monitor_factory
from beatwire.outputs.base import Output
from beatwire.outputs.mqtt.outbox import Outgoing
from beatwire.runtime import database, saver
from beatwire.runtime.database import Changes
from beatwire.runtime.router import Router
from beatwire.runtime.store import StateFolder
from beatwire.stream.source import Chunk
from tests import wearers
from tests.mosquitto import Mosquitto, wait_until
from tests.wearers import FS, VF

ARREST = wearers.signal(20, 40, 20)


def test_alerts_for_an_absent_broker_and_an_open_episode_outlive_a_kill(mosquitto, start, tmp_path):
    with Mosquitto(tmp_path).start() as away:
        subscriber = away.watch("beatwire/+/alert", "beatwire/+/status")
        away.stop()
        command = ("listen", mosquitto.url, "--jsonl", "--publish", away.url)
        durable = start(*command, "--state", tmp_path / "state").says("listening to")
        forgetful = start(*command).says("listening to")
        sender = mosquitto.watch()
        wearers.send(sender, ARREST, range(35), "gone")
        wearers.send(sender, ARREST, range(35))
        for listener in (durable, forgetful):
            listener.until(lambda listener=listener: len(listener.events("alert", kind=VF)) == 2)
        with pytest.raises(BeatwireError, match="another beatwire is using"):
            StateFolder(tmp_path / "state")
        durable.process.kill()
        forgetful.process.terminate()
        assert forgetful.wait() == 1 and "never reached" in forgetful.err
        assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "state").iterdir()} == {0o600}

        wearers.send(sender, ARREST, range(35, 80))  # the broker keeps these for the session
        away.start()
        second = start(*command, "--state", tmp_path / "state")
        second.until(lambda: subscriber.events("alert", kind=VF, state="end"))
        second.until(lambda: subscriber.events("status", device="ann", online=True, alerts=[]))
        gone = subscriber.wait_for("status", device="gone")
        assert not any(status["online"] for status in gone) and VF in str(gone[-1]["interrupted"])
        second.stop()
    began, ended = wearers.alerts(subscriber, kind=VF, device="ann")
    assert began["time"] == durable.events("alert", kind=VF, device="ann")[0]["time"]
    assert ended["reason"] == "recovered" and 59 < ended["time"] < 70
    assert ended["onset"] == pytest.approx(began["onset"], abs=0.5)
    assert second.events("alert", kind=VF, state="start"), "this process's own outputs must show it too"


class Collector(Output):
    def __init__(self):
        self.alerts, self.past, self.streams = [], {}, []

    def history(self, device, episodes):
        self.past[device] = episodes

    def begin(self, stream):
        self.streams.append((stream.position / FS, stream.monitor.template()))

    def events(self, stream, events):
        self.alerts += [event for event in events if event.type == "alert" and event.kind == VF]


def run_board(folder, samples):
    async def source():
        yield Chunk("board", FS, samples[:FS])
        yield Chunk("board", FS, samples[FS:])

    with contextlib.closing(StateFolder(folder)) as state:
        store, collector = state.open(), Collector()
        saving = saver.StateSaver(store.hand_over(), store.save, Health())
        router = Router(monitor_factory(), [saving, collector], live=True)
        saving.restore(router)
        asyncio.run(router.run(source()))
    return collector


def test_any_live_source_goes_on_with_its_time_its_usual_beat_its_episode_and_its_history(tmp_path):
    first = run_board(tmp_path, ARREST[: 35 * FS])
    assert [(alert.state, alert.reason) for alert in first.alerts] == [("start", None), ("end", "stopped")]
    second = run_board(tmp_path, ARREST[35 * FS :])
    ((seconds, usual_beat),) = second.streams
    assert seconds >= 35 and usual_beat is not None and first.streams == [(0, None)]
    assert [(alert.state, alert.reason) for alert in second.alerts] == [("start", None), ("end", "recovered")]
    assert second.alerts[0].onset == pytest.approx(first.alerts[0].onset)
    assert [end["reason"] for end in second.past["board"] if end["kind"] == VF] == ["stopped"]


def tamper(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as sql, sql:
        sql.execute(statement)


@pytest.mark.parametrize("damage", ["rubbish", "cut", "checkpoint", "snapshot"])
def test_damage_is_said_and_monitoring_starts_afresh(tmp_path, caplog, damage):
    run_board(tmp_path, ARREST[: 30 * FS])
    file = tmp_path / "state.sqlite"
    if damage in ("rubbish", "cut"):
        file.write_bytes(b"rubbish" * 999 if damage == "rubbish" else file.read_bytes()[:9000])
    else:
        text = (
            "'{'"
            if damage == "checkpoint"
            else "json_set(CAST(checkpoint AS TEXT), '$.snapshot.version', 99)"
        )
        tamper(tmp_path, f"UPDATE wearers SET checkpoint = {text}")
    assert run_board(tmp_path, ARREST[: 5 * FS]).streams == [(0, None)]
    assert "afresh" in caplog.text
    assert len(list(tmp_path.glob("*.damaged-*"))) == (damage in ("rubbish", "cut"))


@pytest.mark.parametrize(
    ("statement", "advice"),
    [("PRAGMA user_version = 2", "upgrade beatwire"), ("PRAGMA application_id = 1", "another program")],
)
def test_a_file_that_is_not_ours_to_change_is_refused(tmp_path, statement, advice):
    run_board(tmp_path, ARREST[: 2 * FS])
    tamper(tmp_path, statement)
    with pytest.raises(BeatwireError, match=advice):
        run_board(tmp_path, ARREST[: 2 * FS])
    with pytest.raises(BeatwireError, match="cannot keep state in"):
        StateFolder(tmp_path / "state.sqlite")


def test_the_history_keeps_the_latest_within_its_limits(monkeypatch):
    monkeypatch.setattr(database, "MOST_EPISODES", 300)
    held = database.Database(None)
    held.load()
    held.save(Changes(episodes=[("old", b"0"), *(("ann", b"%d" % number) for number in range(500))]))
    assert held.load().episodes == {"ann": [b"%d" % number for number in range(400, 500)]}


def test_no_alert_waits_for_a_disk_that_hangs_and_it_is_saved_later(tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "HOLD_S", 0.05)
    answers, save = threading.Event(), database.Database.save
    monkeypatch.setattr(database.Database, "save", lambda *call: answers.wait() and save(*call))

    async def run(store):
        saving, sent = saver.StateSaver(store.hand_over(), store.save, Health()), asyncio.Event()
        await saving.open()
        saving.keep(Outgoing("1", "topic", b"alert"))
        saving.when_saved(sent.set)
        assert not sent.is_set()
        await sent.wait()
        assert saving.problems() == [saver.SLOW]
        answers.set()
        while saving.problems():
            await asyncio.sleep(0.01)
        await saving.close()
        return await store.load()

    with contextlib.closing(StateFolder(tmp_path)) as state:
        assert asyncio.run(run(state.open())).outgoing == [Outgoing("1", "topic", b"alert")]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to fill a process's disk")
def test_a_full_disk_shows_in_the_health_and_holds_up_no_alert(mosquitto, start, tmp_path):
    watcher = mosquitto.watch("beatwire/+/alert")
    options = ("--publish", mosquitto.url, "--metrics", 0, "--state", tmp_path)
    listener = start("listen", mosquitto.url, *options).says("listening to")
    limits = resource.prlimit(listener.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(listener.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    wearers.send(watcher, ARREST, range(35))
    watcher.wait_for("alert", kind=VF)
    wait_until(lambda: "cannot save the state" in listener.get("/health")[1])
    assert listener.metric('output_failing{output="statesaver"}') == 1
    resource.prlimit(listener.process.pid, resource.RLIMIT_FSIZE, limits)
    wait_until(lambda: listener.metric('output_failing{output="statesaver"}') == 0)
    listener.process.kill()
    listener.process.wait()
    with contextlib.closing(StateFolder(tmp_path)) as state:
        assert VF.encode() in state.open().saved.wearers["ann"]
