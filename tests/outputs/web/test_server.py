import asyncio
import http.client
import json
import logging
import socket
import time
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest

from beatwire import BeatwireError
from beatwire.cli.web_options import WebOptions
from beatwire.outputs.base import Stream
from beatwire.outputs.web import episodes, server
from beatwire.outputs.web.access import choose_token
from beatwire.outputs.web.device_list import DeviceList
from beatwire.outputs.web.device_view import Cursor
from beatwire.outputs.web.server import LivePage
from beatwire.stream.events import Alert, Mark
from beatwire.stream.source import End, Gap
from tests.scripted import FS, Script, ScriptedMonitor, Station, pulse

TOKEN = "correct-horse-battery"


@pytest.fixture
def station(request):
    station = Station(token=getattr(request, "param", None))
    station.beats("ann", "NNVN")
    yield station
    station.stop()


@pytest.fixture
def devices():
    return DeviceList()


@pytest.fixture
def script(devices):
    return Script(devices)


def fetch(station, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(station.url).netloc, timeout=60)
    connection.request(method, path, body, headers=headers)
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return response.status, body


def strip_of(view, index):
    return json.loads(view.find_strip(view.log.episodes[index].id))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "LOCALHOST:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "[::1]:8360"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://["}, 403),
    ],
)
def test_host_and_origin_are_checked(station, headers, status):
    assert fetch(station, "/", **headers)[0] == status
    assert fetch(station, "/api/acknowledge", "POST", **headers)[0] == status


@pytest.mark.parametrize("station", [TOKEN], indirect=True)
def test_a_token_guards_all_data(station):
    posts = [("POST", "/api/acknowledge"), ("POST", "/api/mark")]
    for method, path in [("GET", "/api/state"), ("GET", "/api/strip"), *posts]:
        for headers in [{}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}]:
            assert fetch(station, path, method, **headers)[0] == 401
    proof = {"Authorization": f"Bearer {TOKEN}", "Host": "monitor.example"}
    assert fetch(station, "/api/state", **proof)[0] == 200
    assert fetch(station, "/api/state", **proof, Origin="http://other.example")[0] == 403


def test_only_loopback_goes_without_a_token():
    assert {choose_token(address, None) for address in ("127.0.0.1", "::1", "localhost")} == {None}
    tokens = {
        choose_token(address, None) for address in ("0.0.0.0", "::", "192.0.2.1", "monitor.example", "")
    }
    assert len(tokens) == 5
    assert min(map(len, tokens)) >= 20
    for weak in ("", "short", "long but with spaces", "é" * 20):
        with pytest.raises(BeatwireError, match="--web-token"):
            choose_token("0.0.0.0", weak)


def test_a_chosen_token_is_not_logged(caplog):
    with caplog.at_level(logging.INFO):
        Station(token=TOKEN).stop()
    assert "live page at http://127.0.0.1:" in caplog.text
    assert TOKEN not in caplog.text


def test_a_port_or_address_asks_for_the_page_and_a_token_does_not():
    assert WebOptions(web_token=TOKEN).outputs() == []
    assert len(WebOptions(web_port=0).outputs()) == len(WebOptions(web_address="::1").outputs()) == 1


def test_a_busy_port_is_an_error_only_when_it_was_asked_for(station, monkeypatch):
    busy = urlsplit(station.url).port
    with pytest.raises(BeatwireError, match=r"already in use.*--web-port"):
        asyncio.run(LivePage("127.0.0.1", busy, None).open())
    monkeypatch.setattr(server, "USUAL_PORT", busy)
    second = Station(port=None)
    assert urlsplit(second.url).port != busy
    assert fetch(second, "/")[0] == 200
    second.stop()


def test_bad_requests_are_refused(station):
    id = station.page.views["ann"].id
    assert fetch(station, "/..%2Fserver.py")[0] == 404
    assert fetch(station, "/api/strip?device=ann&alert=none")[0] == 404
    assert fetch(station, "/api/acknowledge?device=nobody", "POST")[0] == 404
    assert fetch(station, f"/api/state?id={id}&sample=many")[0] == 400
    huge = urlencode(dict.fromkeys(Cursor._fields, 10**30))
    assert json.loads(fetch(station, f"/api/state?id={id}&{huge}")[1])["view"]["samples"] == []


def test_each_answer_holds_just_what_is_new(station):
    first = json.loads(fetch(station, "/api/state")[1])["view"]
    station.beats("ann", "S", heart_rate=75.0)
    second = json.loads(fetch(station, f"/api/state?{urlencode({'id': first['id'], **first['cursor']})}")[1])[
        "view"
    ]
    assert [beat["label"] for beat in first["beats"]] == list("NNVN")
    assert [beat["label"] for beat in second["beats"]] == ["S"]
    assert second["start"] == len(first["samples"]) == 4 * FS
    np.testing.assert_allclose(second["samples"], pulse(0.05), atol=1e-6)
    assert first["trend"]["rates"] + second["trend"]["rates"] == [None, 60, 60, 60, 60, 75]
    assert "episodes" not in second


def test_a_browser_that_never_reads_holds_nothing_up(station):
    station.beats("ann", "N" * 30)
    address = urlsplit(station.url)
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect((address.hostname, address.port))
        stuck.sendall(b"GET /api/state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        assert stuck.recv(12) == b"HTTP/1.1 200"
        station.beats("ann", "N" * 3600)
        view = json.loads(fetch(station, "/api/state")[1])["view"]
        station.stop()
    assert view["counts"]["N"] == 3633
    assert (len(view["samples"]), len(view["beats"]), len(view["trend"]["rates"])) == (30 * FS, 30, 3600)


@pytest.mark.parametrize("chunk_s", [0.1, 7, 200])
def test_a_strip_is_the_same_however_the_signal_was_chunked(devices, script, chunk_s):
    signal, step = np.arange(200.0 * FS), round(chunk_s * FS)
    alert = Alert("pause", "start", "warning", 50.0, 47.0)
    for start in range(0, len(signal), step):
        script.send("ann", signal[start : start + step], [alert] * (start <= 50 * FS < start + step))
    script.beats("ann", "N" * 60)
    strip = strip_of(devices.views["ann"], 0)
    assert strip["complete"]
    assert strip["samples"] == list(range(43 * FS, 54 * FS))


def test_a_strip_keeps_the_signal_before_a_long_gap(devices, script):
    script.beats("ann", "N" * 10)
    script.alert("ann", "lead_off", "warning")
    assert not strip_of(devices.views["ann"], 0)["complete"]
    script.router.handle(Gap("ann", FS, 10**9, lead_off=True))
    script.beats("ann", "NN")
    strip = strip_of(devices.views["ann"], 0)
    assert [sample is None for sample in strip["samples"]] == [False] * 6 * FS + [True] * 4 * FS
    assert len(strip["beats"]) == 6


def test_minor_alerts_cannot_push_out_a_critical_one(devices, script, monkeypatch):
    monkeypatch.setattr(episodes, "STORE_BYTES", 100_000)
    for kind, severity in [("ventricular_tachycardia", "critical")] + [("couplet", "info")] * 80:
        script.alert("ann", kind, severity)
        script.alert("ann", kind, severity, "end")
        script.beats("ann", "VV")
    view = devices.views["ann"]
    assert len(view.log.episodes) == 51
    assert strip_of(view, 0)["complete"]
    assert view.find_strip(view.log.episodes[1].id) is None


def test_the_overview_puts_the_most_urgent_first(devices, script):
    for number in range(1000):
        script.beats(f"well-{number}", "N")
    script.alert("x-info", "couplet", "info")
    script.alert("x-technical", "poor_signal", "warning")
    script.alert("x-warning", "pause", "warning")
    script.alert("y-over", "asystole", "critical")
    script.alert("y-over", "asystole", "critical", "end")
    script.alert("z-critical", "asystole", "critical")
    script.beats("y-gone", "N")
    script.router.handle(End("y-gone"))
    for device in list(script.router.streams):  # however long the above took, none has gone silent
        script.send(device)
    overview = devices.describe_overview("")
    names = [tile["name"] for tile in overview["tiles"]]
    assert names[:7] == ["z-critical", "y-over", "x-warning", "x-technical", "y-gone", "x-info", "well-0"]
    assert (overview["found"], len(names)) == (1006, 48)
    assert [tile["name"] for tile in devices.describe_overview("WELL-999")["tiles"]] == ["well-999"]


def test_a_returning_device_keeps_its_alerts_and_departed_ones_are_bounded(devices, script):
    script.alert("ann", "asystole", "critical")
    script.alert("ann", "asystole", "critical", "end", reason="stopped")
    script.router.handle(End("ann"))
    script.beats("ann", "N")
    for number in range(150):
        script.beats(f"visitor-{number}", "N")
        script.router.handle(End(f"visitor-{number}"))
    [alert] = devices.views["ann"].describe_tile()["alerts"]
    assert (alert["title"], alert["ending"]) == ("Asystole", "still present when monitoring stopped")
    assert len(devices.views) == 101


def test_a_restored_stream_shows_its_active_alerts(devices, script):
    active = {"asystole": Alert("asystole", "start", "critical", 104.0, 100.0)}
    script.router.adopt(Stream("ann", FS, ScriptedMonitor(FS), None, 500 * FS, active))
    script.beats("ann", "NN")
    assert devices.describe_alarms() == {"devices": 1, "alerting": 1, "alarm": "critical"}


def test_names_sort_by_their_numbers_and_the_tile_under_the_pointer_stays(devices, script):
    for number in range(60, 0, -1):
        script.beats(f"Bed-{number:02}" if number == 3 else f"bed-{number}", "N")
    script.alert("bed-20", "tachycardia", "critical")
    script.alert("bed-30", "ventricular_fibrillation", "critical")
    for device in list(script.router.streams):
        script.send(device)
    names = [tile["name"] for tile in devices.describe_overview("", keep="bed-59")["tiles"]]
    assert names[:6] + names[-2:] == [
        "bed-30",
        "bed-20",
        "bed-1",
        "bed-2",
        "Bed-03",
        "bed-4",
        "bed-47",
        "bed-59",
    ]


def test_what_is_wrong_now_leads_unless_an_emergency_was_lost_from_sight(devices, script):
    def showing():
        return [(alert["title"], alert["phase"]) for alert in devices.views["ann"].describe_tile()["alerts"]]

    script.alert("ann", "ventricular_tachycardia", "critical")
    script.alert("ann", "ventricular_tachycardia", "critical", "end")
    script.alert("ann", "lead_off", "warning")
    assert showing() == [("Lead off", "ongoing"), ("Ventricular tachycardia", "over")]
    script.alert("ann", "asystole", "critical")
    script.alert("ann", "asystole", "critical", "end", reason="unseen")
    assert showing()[0] == ("Asystole", "unresolved")


def ended(kind, reason, onset):
    alert = Alert(kind, "end", "critical", onset + 30, onset, reason=reason, offset=onset + 20)
    return Stream("ann", FS, None, 1_700_000_000.0).describe(alert)


def test_past_episodes_are_listed_and_only_a_last_emergency_calls_again(devices, script):
    devices.history("ann", [ended("pause", "recovered", 10), ended("asystole", "stopped", 100)])
    devices.history("bob", [ended("asystole", "stopped", 10), ended("pause", "recovered", 100)])
    script.beats("cy", "N")
    tiles = devices.describe_overview("")["tiles"]
    assert [(tile["name"], tile["state"], len(tile["alerts"])) for tile in tiles] == [
        ("ann", "absent", 1),
        ("cy", "live", 0),
        ("bob", "absent", 0),
    ]
    listed = devices.views["ann"].describe_since(Cursor())["episodes"]
    assert [(row["length"], row["started"]) for row in listed] == [
        ("20 s or more", 1_700_000_000),
        ("20 s", 1_700_000_000),
    ]

    active = {"asystole": Alert("asystole", "start", "critical", 104.0, 100.0)}
    script.router.adopt(Stream("ann", FS, ScriptedMonitor(FS), None, 500 * FS, active))
    listed = devices.views["ann"].describe_since(Cursor())["episodes"]
    assert [(row["title"], row["phase"]) for row in listed] == [("Asystole", "ongoing"), ("Pause", "over")]


def test_an_episode_that_an_earlier_run_left_open_is_listed_once(devices, script):
    devices.history("ann", [ended("asystole", "stopped", 100)])
    script.router.adopt(Stream("ann", FS, ScriptedMonitor(FS), None, 500 * FS))
    cut = Alert("bradycardia", "end", "critical", 130, 90, reason="stopped", offset=130)
    script.send("ann", events=[Alert("asystole", "start", "critical", 104, 100), cut])
    view = devices.views["ann"]
    assert [(old.alert.kind, old.phase) for old in view.log.episodes] == [
        ("asystole", "ongoing"),
        ("bradycardia", "unresolved"),
    ]
    assert view.find_strip(view.log.episodes[0].id) is None


def test_an_emergency_in_a_backlog_calls_but_leaves_the_live_one_open(devices, script):
    script.beats("ann", "N" * 10)
    script.alert("ann", "asystole", "critical")
    start = Alert("asystole", "start", "critical", 5, 1)
    devices.late(
        script.router.streams["ann"], [start, start._replace(state="end", reason="recovered", offset=6)]
    )
    alerts = devices.views["ann"].describe_tile()["alerts"]
    assert [(alert["length"], alert["late"]) for alert in alerts] == [("ongoing", False), ("5.0 s", True)]


def test_a_mark_needs_a_monitored_device_and_a_short_note(station):
    assert fetch(station, "/api/mark?device=nobody", "POST")[0] == 404
    assert fetch(station, "/api/mark", "POST", "x" * 201)[0] == 400
    assert fetch(station, "/api/mark", "POST", Origin="http://other.example")[0] == 403
    assert json.loads(fetch(station, "/api/mark", "POST", b" caf\xe9 ")[1])["time"] == 4
    station.call(station.script.router.handle, End("ann"))
    assert fetch(station, "/api/mark", "POST")[0] == 409
    assert [entry.mark for entry in station.page.views["ann"].log.entries] == [Mark(4, "caf\ufffd")]


def test_infinities_and_names_that_are_not_text_still_make_json(station):
    station.send("caf\udce9", [1.0, np.inf, np.nan, 1e300])
    view = json.loads(fetch(station, "/api/state?" + urlencode({"device": "caf\\udce9"}))[1])["view"]
    assert view["samples"] == [1, None, None, None]


def test_an_episode_that_went_on_through_a_restart_is_listed_once(devices):
    devices.history("ann", [ended("asystole", "stopped", 100), ended("asystole", "recovered", 100)])
    assert [old.phase for old in devices.views["ann"].log.episodes] == ["over"]


def test_an_emergency_from_an_earlier_run_calls_until_the_heart_is_in_sight(devices, script):
    def showing():
        return [alert["title"] for alert in devices.views["ann"].describe_tile()["alerts"]]

    backlog = {**ended("pause", "recovered", 10), "late": True}
    faults = [ended("no_data", "recovered", 150), ended("lead_off", "stopped", 120)]
    devices.history("ann", [ended("asystole", "unseen", 100), backlog, *faults])
    script.alert("ann", "lead_off", "warning")
    script.alert("ann", "no_data", "warning")
    script.alert("ann", "no_data", "warning", "end")
    assert showing() == ["Asystole", "Lead off"]
    script.alert("ann", "lead_off", "warning", "end")
    assert showing() == []


@pytest.mark.parametrize("silent_s", [10, 600])
def test_a_mark_in_a_silence_keeps_its_time_and_borrows_no_signal(devices, script, silent_s):
    script.beats("ann", "N" * 30)
    stream, view = script.router.streams["ann"], devices.views["ann"]
    script.alert("ann", "no_data", "warning")
    before = time.time()
    stream.started = before - 30 - silent_s
    stream.mark("fainted")
    symptom = view.log.entries[-1]
    assert before - 0.01 <= stream.started + symptom.mark.time <= time.time() + 0.01
    samples = json.loads(view.find_strip(symptom.id))["samples"]
    assert len(samples) == pytest.approx(20 * FS, abs=1)
    assert set(samples[-9 * FS :]) == {None}
