"""One wearer sends ECG through `beatwire broker` to `beatwire listen`, with every output on."""

import json
import re
import time
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.helpers import parse_events, start_beatwire
from tests.promises.release import FS, LEAD_OFF, LOST, SECONDS, synthetic_ecg

DEVICE = "wearer"
TOKEN = "a-token-for-the-page"
PUBLISHED = [f"beatwire/+/{leaf}" for leaf in ("beat", "vitals", "alert", "status", "+/status")]
PUBLISHED += ["homeassistant/#"]


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


@contextmanager
def running(folder, command, *arguments, env=None):
    """Gives a function that waits for a pattern on standard error, and returns its group."""
    log = folder / f"{command}.err"
    with log.open("w") as errors, (folder / f"{command}.out").open("w") as output:
        process = start_beatwire(command, *arguments, env=env, stdout=output, stderr=errors)

    def search(pattern):
        assert process.poll() is None, log.read_text()
        return re.search(pattern, log.read_text())

    try:
        yield lambda pattern: wait_for(lambda: search(pattern), pattern)[1]
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


def fetch(url, token=None):
    request = Request(url, headers={"Authorization": f"Bearer {token}"} if token else {})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def send_ecg(client):
    samples = synthetic_ecg().astype(int).tolist()
    for index in range(0, SECONDS * FS, FS):
        payload = {"fs": FS, "index": index, "samples": samples[index : index + FS]}
        if index in range(*LEAD_OFF):
            payload["lead_off"] = True
        if index in range(*LOST):
            payload["samples"] = [None] * FS
        client.publish(f"beatwire/{DEVICE}/ecg", json.dumps(payload))


def run_live_session(folder):
    messages = {}

    def keep(_client, _data, message):
        messages.setdefault(message.topic, []).append(json.loads(message.payload))

    def reached_the_end():
        """Read from standard output, since a busy machine may shed the last vitals from MQTT."""
        whole_lines = (folder / "listen.out").read_text().rpartition("\n")[0]
        return any(vitals["time"] >= SECONDS - 2 for vitals in parse_events(whole_lines, "vitals"))

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = keep
    with running(folder, "broker", "--port", 0) as broker_says:
        port = int(broker_says(r"mqtt://127\.0\.0\.1:(\d+)\D"))
        url = f"mqtt://127.0.0.1:{port}"
        client.connect("127.0.0.1", port)
        client.subscribe([(topic, 1) for topic in PUBLISHED])
        client.loop_start()
        options = ["--publish", url, "--home-assistant", "--jsonl", "--record", folder / "recording"]
        options += ["--metrics", 0, "--web-port", 0]
        try:
            with running(folder, "listen", url, *options, env={"BEATWIRE_WEB_TOKEN": TOKEN}) as says:
                page = says(r"page at (http://127\.0\.0\.1:\d+)/")
                metrics = says(r"(http://127\.0\.0\.1:\d+)/metrics")

                def is_listening():
                    """A message that is refused shows that the subscription stands, and starts no stream."""
                    client.publish(f"beatwire/{DEVICE}/ecg", "{")
                    return "\nbeatwire_refused_total{" in fetch(f"{metrics}/metrics")[1]

                wait_for(is_listening, "listen to subscribe")
                send_ecg(client)
                wait_for(reached_the_end, "the last vitals")
                pages = {route: fetch(metrics + route) for route in ("/health", "/metrics")}
                pages["/"] = fetch(page)
                statuses = [fetch(f"{page}/api/state", token)[0] for token in (None, TOKEN)]
            wait_for(lambda: not messages[f"beatwire/{DEVICE}/status"][-1]["online"], "the last status")
        finally:
            client.disconnect()
            client.loop_stop()
    events = parse_events((folder / "listen.out").read_text())
    return SimpleNamespace(messages=messages, pages=pages, token_statuses=statuses, events=events)


def topic_fields(messages):
    """The fields that every message on a topic has. A monitor's name, which varies, is written as `+`."""
    return {
        re.sub(r"(?<=^beatwire/monitors/)[^/]+", "+", topic): sorted(set.intersection(*map(set, payloads)))
        for topic, payloads in sorted(messages.items())
    }


def metric_types(text):
    return dict(re.findall(r"(?m)^# TYPE (\w+) (\w+)", text))
