"""Whatever fails around a listener, alerts get out, and nothing looks well that is not."""

import fcntl
import json
import os
import pty
import signal
import termios
import time
import urllib.error
import urllib.request
from datetime import datetime

import pytest

from beatwire.cli.app import hide_logins
from tests import wearers
from tests.helpers import start_beatwire
from tests.mosquitto import free_port, wait_until
from tests.wearers import FS, VF

ARREST = wearers.signal(20, 40, 20)


def problems(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        opener.open(f"http://127.0.0.1:{port}/health").close()
    except urllib.error.HTTPError as error:
        with error:
            return json.load(error)["problems"]
    except OSError:
        return ["not up"]
    return []


@pytest.mark.parametrize("obstacle", ["unread pipe", "Ctrl-S"])
def test_output_that_is_blocked_or_closed_stops_nothing(mosquitto, obstacle):
    watcher, port = mosquitto.watch("beatwire/+/alert"), free_port()
    options = ["--publish", mosquitto.url, "--metrics", port]
    if obstacle == "Ctrl-S":
        far, near = pty.openpty()
        termios.tcflow(near, termios.TCOOFF)
    else:
        far, near = os.pipe()
        os.write(near, bytes(fcntl.fcntl(near, fcntl.F_SETPIPE_SZ, 4096)))
        options.append("--jsonl")
    listener = start_beatwire(
        "listen", mosquitto.url, *options, stdout=near, stderr=near, env={"TERM": "xterm", "PYTHONUTF8": 1}
    )
    try:
        wait_until(lambda: problems(port) == ["standard output is blocked"])
        watcher.publish("beatwire/ann/ecg", "this brings a warning")
        wearers.send(watcher, ARREST, range(35))
        watcher.wait_for("alert", kind=VF, state="start")
        if obstacle == "unread pipe":
            os.close(far)
            wait_until(lambda: "cannot write to standard output (Broken pipe)" in problems(port))
            wearers.send(watcher, ARREST, range(35, 80))
            watcher.wait_for("alert", kind=VF, reason="recovered")
        listener.terminate()
        assert listener.wait(60) == 0
    finally:
        listener.kill()
        os.close(near)


def test_backlogs_rivals_marks_and_the_last_word(mosquitto, start):
    leaves = ("alert", "status", "marked", "vitals", "+/status")
    watcher = mosquitto.watch(*(f"beatwire/+/{leaf}" for leaf in leaves))
    watcher.publish("beatwire/ann/mark", "stale", retain=True)
    command = ("listen", mosquitto.url, "--jsonl", "--publish", mosquitto.url)
    listener = start(*command).says("listening to")
    subscriber = start("subscribe", mosquitto.url, "--alerts").says("subscribed")

    long = wearers.signal(40, 25, 80)
    taken = time.time() - len(long) / FS
    for second in [*range(20), 130, 131, *range(20, 130), 132]:
        watcher.publish("beatwire/ann/ecg", wearers.message(long, second, timestamp=taken + second))
    began, ended = watcher.wait_for("alert", 2, device="ann", kind=VF, late=True)
    assert 39 < began["onset"] < began["time"] < 50 and 64 < ended["time"] < 75
    assert datetime.fromisoformat(began["timestamp"]).timestamp() == pytest.approx(
        taken + began["time"], abs=0.01
    )
    assert VF not in str(watcher.events("status", device="ann"))
    listener.until(lambda: listener.events("alert", kind=VF, late=True))

    notes = {"": "", "dizzy\x1b[2J": "dizzy\x1b[2J", '{"note": "é"}': "é", "x" * 999: "x" * 200}
    for payload in notes:
        watcher.publish("beatwire/ann/mark", payload)
    marks = watcher.wait_for("marked", 4)
    assert [(mark["note"], mark["time"]) for mark in marks] == [(note, 133) for note in notes.values()]

    for second in range(6):
        for samples, first_index in ((long, 0), (ARREST[25 * FS :], 777_000)):
            watcher.publish("beatwire/twin/ecg", wearers.message(samples, second, first_index))
    watcher.wait_for("alert", device="twin", kind="duplicate_device", state="start")

    wearers.send(watcher, ARREST, range(35), "bob")
    wait_until(lambda: VF in str(watcher.events("status", device="bob")[-1:]))
    listener.process.kill()
    watcher.wait_for("status", type="monitor", reason="lost")
    newcomer = start("subscribe", mosquitto.url)
    newcomer.until(lambda: "bob  offline; LAST SEEN WITH: Ventricular fibrillation" in newcomer.out)
    assert "is OFFLINE (it died" in newcomer.out

    start(*command)  # to which bob does not come back
    (status,) = watcher.wait_for("status", device="bob", online=False)
    assert [alert["kind"] for alert in status["interrupted"]] == [VF] and status["profile"] == "resting"
    subscriber.stop(signal.SIGINT)
    assert "[late: found in a backlog]" in subscriber.out
    assert "ann  symptom marked: dizzy\\x1b[2J" in subscriber.out


@pytest.mark.parametrize("password", ["s3cret", "s3 c'r\\et", "s3@cret"])
def test_a_misplaced_url_is_quoted_without_its_password(password):
    url = f"mqtt://ann:{password}@host"
    for quoted in (url, repr(url), url.replace("//", "/")):
        assert "ann:***@host" in hide_logins(f"unexpected argument ({quoted})", ["listen", url])


def test_errors_hide_passwords(start):
    command = start("subscribe", "mqtt://127.0.0.1:1", "mqtt://ann:s3cret@127.0.0.1")
    assert command.wait() == 2 and "ann:***@" in command.err and "s3cret" not in command.err
