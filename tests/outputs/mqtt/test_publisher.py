"""The publisher against real Mosquitto, fed with events of the test's choosing."""

import asyncio
import contextlib
import re
import signal

import pytest
import trustme

from beatwire import Alert, Beat, BeatwireError, Vitals
from beatwire.health import Health
from beatwire.mqtt.address import parse_broker
from beatwire.outputs.base import Stream
from beatwire.outputs.mqtt import publisher as publishing
from tests.mosquitto import PATIENCE_S, wait_until

BEAT, VITALS = Beat(1.0, 360, "N", 0.9, None), Vitals(1.0, 60.0, 1.0)


def alert(time):
    return Alert("pause", "start", "warning", float(time), 0.0)


@contextlib.asynccontextmanager
async def publishing_to(broker, device="ann", **options):
    health, stream = Health(), Stream(device, 360, None, None)
    publisher = publishing.Publisher(
        parse_broker(broker) if isinstance(broker, str) else broker, health, **options
    )
    await publisher.open()
    publisher.begin(stream)
    yield (lambda *events: publisher.events(stream, list(events))), health
    publisher.end(stream)
    await publisher.close()


def publish(broker, *events, **options):
    async def run():
        async with publishing_to(broker, **options) as (send, _):
            send(*events)

    asyncio.run(run())


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.01)


def test_alerts_outlast_a_broker_that_hangs_and_is_killed(mosquitto):
    watcher = mosquitto.watch("beatwire/#")
    mosquitto.restart()  # saves the watcher's session
    wait_until(lambda: watcher.subscriptions > 1)

    async def run():
        async with publishing_to(mosquitto.url) as (send, health):
            send(alert(0))
            await until(lambda: watcher.events("alert"))
            mosquitto.process.send_signal(signal.SIGSTOP)
            send(*map(alert, range(1, 700)))  # written, and never acknowledged
            await asyncio.sleep(0)
            mosquitto.kill()
            await until(health.problems)
            send(BEAT, *map(alert, range(700, 1200)))
            mosquitto.start()
            await until(lambda: not health.problems())
            assert health.counts["reconnects", "publish"] == 1

    asyncio.run(run())
    watcher.wait_for("alert", time=1199)
    alerts = {event["id"]: event["time"] for event in watcher.events("alert")}
    assert list(alerts.values()) == list(range(1200))
    assert {message.qos for message in watcher.messages if message.topic.endswith("alert")} == {1}


def test_a_broker_absent_at_start_gets_everything_later(mosquitto, caplog):
    watcher = mosquitto.watch("beatwire/#")
    mosquitto.stop()

    async def run():
        async with publishing_to(mosquitto.url) as (send, _):
            send(alert(1), alert(2))
            mosquitto.start()

    asyncio.run(run())
    assert [event["time"] for event in watcher.wait_for("alert", 2)] == [1, 2]
    assert "cannot reach" in caplog.text


def test_what_never_arrives_is_an_error(mosquitto, monkeypatch):
    monkeypatch.setattr(publishing, "PATIENCE_S", 0.1)
    mosquitto.stop()
    with pytest.raises(BeatwireError, match="1 alerts and 2 other events never reached"):
        publish(mosquitto.url, alert(1), BEAT, VITALS)


def test_vitals_are_shed_before_beats_and_alerts_are_kept(mosquitto, caplog):
    watcher = mosquitto.watch("beatwire/#")

    async def run():
        async with publishing_to(mosquitto.url) as (send, health):
            for health.lag in (0.0, 2.0, 60.0):
                send(VITALS, BEAT, alert(health.lag))
            assert "overloaded" in health.problems()
            assert (health.counts["shed", "vitals"], health.counts["shed", "beat"]) == (2, 1)

    asyncio.run(run())
    watcher.wait_for("alert", 3)
    assert [len(watcher.events(leaf)) for leaf in ("vitals", "beat", "alert")] == [1, 2, 3]
    assert "overloaded, so vitals" in caplog.text


def test_a_backlog_larger_than_the_socket_sheds_vitals_and_delivers_every_beat(mosquitto, monkeypatch):
    monkeypatch.setitem(publishing.SHED_LIMITS, "vitals", (1.0, 1 << 20))
    watcher = mosquitto.watch("beatwire/+/status", "beatwire/+/beat")
    beats = [BEAT._replace(sample=number, subtype="x" * 20_000) for number in range(600)]

    async def run():
        async with publishing_to(mosquitto.url) as (send, health):
            await until(lambda: watcher.events("status"))
            mosquitto.process.send_signal(signal.SIGSTOP)
            send(*beats)
            for _ in range(100):
                await asyncio.sleep(0)
            send(VITALS)
            mosquitto.process.send_signal(signal.SIGCONT)
            assert health.counts["shed", "vitals"] == 1

    asyncio.run(run())
    wait_until(lambda: len(watcher.messages) > 600)
    assert [event["sample"] for event in watcher.wait_for("beat", 600)] == list(range(600))


@pytest.mark.parametrize(
    ("name", "level"), [("a/b+#", "a%2Fb%2B%23"), ("Zoë ♥", "Zoë ♥"), ("\0\x1b\uffff", "%00%1B%EF%BF%BF")]
)
def test_awkward_names_stay_one_level(mosquitto, name, level):
    watcher = mosquitto.watch(f"beatwire/{level}/beat")
    publish(mosquitto.url, BEAT, device=name)
    assert watcher.wait_for("beat") == [{**BEAT.to_dict(), "device": name}]


def test_home_assistant_discovery(mosquitto):
    publish(mosquitto.url, device="Zoë/1", home_assistant=True)
    watcher = mosquitto.watch("homeassistant/#")
    configs = {config["name"]: config for config in watcher.wait_for("config", 19)}
    assert all(
        re.fullmatch(r"homeassistant(/[\w-]+){3}/config", each.topic, re.ASCII) for each in watcher.messages
    )
    assert len({config["unique_id"] for config in configs.values()}) == 19
    assert configs["Heart rate"]["state_topic"] == "beatwire/Zoë%2F1/vitals"
    assert configs["Asystole"]["state_topic"] == configs["Asystole"]["availability"][0]["topic"]


def test_tls_verifies_both_ends(mosquitto, tmp_path):
    authority = trustme.CA()
    files = {name: str(tmp_path / f"{name}.pem") for name in ("ca", "server", "client")}
    authority.cert_pem.write_to_path(files["ca"])
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files["server"])
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(files["client"])
    server = [f"cafile {files['ca']}", f"certfile {files['server']}", f"keyfile {files['server']}"]
    mosquitto.restart("allow_anonymous true", "require_certificate true", *server)
    watcher = mosquitto.watch(
        "beatwire/#", prepare=lambda client: client.tls_set(files["ca"], files["client"])
    )
    url = f"mqtts://127.0.0.1:{mosquitto.port}"

    publish(parse_broker(url, cafile=files["ca"], cert=files["client"]), *[BEAT] * 500, alert(1))
    assert len(watcher.wait_for("beat", 500)) == 500
    for address, options, advice in [
        (url, {"cert": files["client"]}, "not trusted"),
        (url.replace("127.0.0.1", "localhost"), {"cafile": files["ca"], "cert": files["client"]}, "mismatch"),
        (url, {"cafile": files["ca"]}, "client certificate"),
        (url, {"cafile": str(tmp_path / "none")}, "--cafile"),
    ]:
        with pytest.raises(BeatwireError, match=advice):
            publish(parse_broker(address, **options))
