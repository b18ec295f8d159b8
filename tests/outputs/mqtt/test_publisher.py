"""The publisher against real Mosquitto, fed with events of the test's choosing."""

import asyncio
import contextlib
import json
import re
import signal
import ssl
import subprocess

import pytest
import trustme

from beatwire import Alert, Beat, BeatwireError, Vitals
from beatwire.health import Health
from beatwire.monitor import monitor_factory
from beatwire.mqtt import receiver
from beatwire.mqtt.address import parse_broker
from beatwire.mqtt.link import Link
from beatwire.outputs.base import Stream
from beatwire.outputs.mqtt import publisher as publishing
from beatwire.runtime.router import Router
from beatwire.stream.source import Battery, Chunk, Gap
from tests import wearers
from tests.mosquitto import PATIENCE_S, find_program, wait_until
from tests.wearers import FS, VF

BEAT, VITALS = Beat(1.0, 360, "N", 0.9, None), Vitals(1.0, 60.0, 1.0)


def alert(time):
    return Alert("pause", "start", "warning", float(time), 0.0)


@contextlib.asynccontextmanager
async def publishing_to(broker, device="ann", **options):
    health, stream = Health(), Stream(device, 360, None, None)
    publisher = publishing.Publisher(
        parse_broker(broker) if isinstance(broker, str) else broker, health, **options
    )
    health.outputs = {"publisher": publisher.problems}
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
            send(BEAT, *map(alert, range(700, 900)))
            mosquitto.start()
            await until(lambda: not health.problems())
            assert health.counts["reconnects", "publish"] == 1

    asyncio.run(run())
    watcher.wait_for("alert", time=899)
    alerts = {event["id"]: event["time"] for event in watcher.events("alert")}
    assert list(alerts.values()) == list(range(900))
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
    configs = {config["name"]: config for config in watcher.wait_for("config", 20)}
    assert all(
        re.fullmatch(r"homeassistant(/[\w-]+){3}/config", each.topic, re.ASCII) for each in watcher.messages
    )
    assert len({config["unique_id"] for config in configs.values()}) == 20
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


def speak_only_3_1_1(monkeypatch):
    log_in = Link._log_in
    monkeypatch.setattr(Link, "_log_in", lambda link, mqtt5: log_in(link, mqtt5=False))


def deny_everything(mosquitto, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite elsewhere\n")
    mosquitto.restart("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")


def test_what_the_access_list_denies_is_an_error(mosquitto, tmp_path):
    deny_everything(mosquitto, tmp_path)
    with pytest.raises(BeatwireError, match=r"refuses messages on beatwire/ann/.*not authorized"):
        publish(mosquitto.url, BEAT, alert(1))


def test_refused_alerts_show_in_the_health_and_go_out_in_order_once_allowed(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr("beatwire.mqtt.sender.REFUSED_RETRY_S", 0.1)
    deny_everything(mosquitto, tmp_path)
    watcher = mosquitto.watch("beatwire/+/alert")

    async def run():
        async with publishing_to(mosquitto.url) as (send, health):
            send(alert(1))
            await until(health.problems)
            assert health.problems() == ["the broker refuses messages: not authorized"]
            send(alert(2))
            (tmp_path / "acl").write_text("topic readwrite #\n")
            mosquitto.process.send_signal(signal.SIGHUP)
            await until(lambda: not health.problems())

    asyncio.run(run())
    assert [event["time"] for event in watcher.wait_for("alert", 2)] == [1, 2]


def test_under_3_1_1_a_status_that_does_not_come_back_is_a_warning(mosquitto, tmp_path, monkeypatch, caplog):
    speak_only_3_1_1(monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr("beatwire.outputs.mqtt.presence.LAST_READ_BACK_S", PATIENCE_S)
        publish(mosquitto.url, alert(1))
    assert "cannot read" not in caplog.text
    deny_everything(mosquitto, tmp_path)
    publish(mosquitto.url, alert(1))
    assert "cannot read beatwire/ann/status back" in caplog.text


def test_a_broker_that_retains_nothing_is_named_and_still_gets_alerts(mosquitto, caplog):
    mosquitto.restart("allow_anonymous true", "retain_available false")
    watcher = mosquitto.watch("beatwire/+/alert")
    publish(mosquitto.url, alert(1))
    assert watcher.wait_for("alert") and "retain_available" in caplog.text


def test_a_late_subscriber_gets_more_statuses_than_the_default_queue_holds(mosquitto, start):
    sender = mosquitto.watch()
    for number in range(2000):
        status = {"type": "status", "device": str(number), "online": True, "alerts": [{"kind": VF}]}
        sent = sender.client.publish(f"beatwire/{number}/status", json.dumps(status), qos=1, retain=True)
    sent.wait_for_publish(PATIENCE_S)
    subscriber = start("subscribe", mosquitto.url, "--client-id", "ward-3")
    subscriber.until(lambda: subscriber.out.count("active: Ventricular fibrillation") == 2000)
    assert " as ward-3 " in mosquitto.log


def test_filters_go_eight_at_a_time_and_silence_is_said(mosquitto, monkeypatch, caplog):
    monkeypatch.setattr(receiver, "SILENCE_S", 0.05)
    mosquitto.restart("allow_anonymous true", "log_type all")

    async def run():
        link = receiver.Receiver(parse_broker(mosquitto.url), Health(), map(str, range(20)), print)
        link.start()
        await until(lambda: "nothing has come on 0, 1, 2, …" in caplog.text)
        await link.stop()

    asyncio.run(run())
    assert mosquitto.log.count("Received SUBSCRIBE") == 3


def test_one_wearers_status_marks_and_will(mosquitto):
    watcher = mosquitto.watch("beatwire/ann/status", "beatwire/ann/marked")
    samples = wearers.signal(20, 20, 30)

    def status():
        return ([{}, *watcher.events("status")])[-1]

    def kinds(field):
        return [alert["kind"] for alert in status().get(field, [])]

    async def run():
        publisher = publishing.Publisher(parse_broker(mosquitto.url), Health())
        publisher.takes_marks = True
        router, sender = Router(monitor_factory(), [publisher], live=True), publisher._sender
        await publisher.open()
        router.handle(Chunk("ann", FS, samples[: 20 * FS]))
        await until(lambda: sender.online and sender.subscribed.is_set() and status())
        router.handle(Battery("ann", 41))
        router.handle(Chunk("ann", FS, samples[20 * FS : 40 * FS]))
        watcher.publish("beatwire/ann/mark", "faint")
        await until(lambda: VF in kinds("alerts") and watcher.events("marked", note="faint", time=40))
        assert (status()["battery"], status()["profile"]) == (41, "resting")

        await until(lambda: sender.online and VF.encode() in sender._connection.login.will.payload)
        sender._connection.drop()  # as a kill would
        (will,) = await asyncio.to_thread(watcher.wait_for, "status", online=False)
        assert [alert["kind"] for alert in will["interrupted"]] == [VF]

        router.handle(Gap("ann", FS, 120 * FS, lead_off=True))
        await until(lambda: status()["online"] and kinds("alerts") == ["lead_off"])
        assert VF in kinds("interrupted")
        router.retire("ann")
        await until(lambda: not status()["online"])
        assert VF in kinds("interrupted")
        router.handle(Chunk("ann", FS, samples[40 * FS :]))
        await until(lambda: status()["online"] and not kinds("interrupted"))
        router.retire("ann")
        await publisher.close()

    asyncio.run(run())


def test_certificates_made_as_mosquittos_manual_says_pass_python_3_13s_defaults(
    mosquitto, tmp_path, monkeypatch
):
    if find_program("openssl") is None:
        pytest.skip("needs OpenSSL")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=authority",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run(
            [find_program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True
        )
    files = [f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key"]
    mosquitto.restart("allow_anonymous true", f"cafile {tmp_path}/ca.crt", *files)
    create = ssl.create_default_context

    def create_strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)
    publish(parse_broker(f"mqtts://localhost:{mosquitto.port}", cafile=f"{tmp_path}/ca.crt"), alert(1))
    with pytest.raises(BeatwireError, match="mismatch"):
        publish(parse_broker(f"mqtts://127.0.0.1:{mosquitto.port}", cafile=f"{tmp_path}/ca.crt"))
