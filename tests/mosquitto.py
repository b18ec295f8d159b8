"""A real Mosquitto on loopback, and a plain paho client to watch it with.

from tests.mosquitto import mosquitto  # noqa: F401

def test_it(mosquitto):
    watcher = mosquitto.watch("beatwire/#")
    run_beatwire("demo", "--publish", mosquitto.url)
    watcher.wait_for("beat")
"""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import paho.mqtt.client as paho
import pytest

PATIENCE_S = 120


def find_program(name):
    return shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


class Mosquitto:
    """`settings` are lines of mosquitto.conf. Sessions are saved by `stop`, and then survive `kill`."""

    def __init__(self, folder, *settings):
        self.folder, self.settings = Path(folder), list(settings)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self.watchers = []

    def start(self):
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *(self.settings or ["allow_anonymous true"]),
        ]
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n")
        with open(self.folder / "mosquitto.log", "w") as log:
            self.process = subprocess.Popen([find_program("mosquitto"), "-c", config], stderr=log)
        wait_until(lambda: self.process.poll() is not None or " running" in self.log, "Mosquitto")
        assert self.process.poll() is None, self.log
        return self

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text(errors="replace")

    def restart(self, *settings):
        self.stop()
        self.settings = list(settings)
        self.start()

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def watch(self, *filters, **options):
        self.watchers.append(Watcher(self.port, *filters, **options))
        return self.watchers[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for watcher in self.watchers:
            watcher.close()
        if self.process is not None:
            self.kill()


class Watcher:
    """Subscribed by the time it is made. It reconnects, in a session that the broker keeps."""

    def __init__(self, port, *filters, prepare=lambda client: None):
        self.messages = []
        self.subscriptions = 0
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, os.urandom(8).hex(), clean_session=False)
        self.client.on_connect = lambda *_: self.client.subscribe(
            [(name, 1) for name in filters or ["unused"]]
        )
        self.client.on_subscribe = lambda *_: setattr(self, "subscriptions", self.subscriptions + 1)
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.reconnect_delay_set(0.1, 0.5)
        prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_until(lambda: self.subscriptions, "the subscription")

    def events(self, leaf, **fields):
        """What has come on topics that end in `leaf`, and has these fields."""
        found = (json.loads(each.payload) for each in list(self.messages) if each.topic.endswith(f"/{leaf}"))
        return [event for event in found if fields.items() <= event.items()]

    def wait_for(self, leaf, count=1, **fields):
        wait_until(lambda: len(self.events(leaf, **fields)) >= count, f"{count} of {leaf} {fields}")
        return self.events(leaf, **fields)

    def publish(self, topic, payload, **options):
        payload = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.client.publish(topic, payload, qos=1, **options).wait_for_publish(PATIENCE_S)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def mosquitto(tmp_path_factory):
    if find_program("mosquitto") is None:
        pytest.skip("needs Mosquitto")
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker.start()
