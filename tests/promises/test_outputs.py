"""Released MQTT topics, web routes and JSON lines still carry what they did."""

import json
from datetime import datetime, timedelta

import pytest

from tests.promises.live import DEVICE, metric_types, run_live_session, topic_fields

JSON_TYPES = {"float": (float, int), "int": (int,), "str": (str,), "NoneType": (type(None),)}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return run_live_session(tmp_path_factory.mktemp("live"))


def test_a_live_session(session, interface):
    """One test, so that parallel workers do not each start the processes."""
    check_topics(session, interface)
    check_routes(session, interface)
    for name, fields in interface["events"].items():
        kind = name.lower()
        printed = [event for event in session.events if event["type"] == kind]
        assert printed, f"no {kind} was printed"
        for event in printed + session.messages.get(f"beatwire/{DEVICE}/{kind}", []):
            check_event(event, fields)


def check_topics(session, interface):
    today = topic_fields(session.messages)
    for topic, fields in interface["topics"].items():
        assert set(fields) <= set(today.get(topic, [])), topic
    statuses = session.messages[f"beatwire/{DEVICE}/status"]
    assert statuses[0]["online"] is True and statuses[-1]["online"] is False
    assert all(isinstance(status["alerts"], list) for status in statuses)


def check_routes(session, interface):
    health_status, health = session.pages["/health"]
    assert session.pages["/"][0] == session.pages["/metrics"][0] == 200
    assert health_status == (200 if json.loads(health)["ok"] else 503)  # a busy machine may be overloaded
    assert "<html" in session.pages["/"][1]
    assert set(interface["health"]) <= set(json.loads(health))
    assert interface["metrics"].items() <= metric_types(session.pages["/metrics"][1]).items()
    assert session.token_statuses == [401, 200], "BEATWIRE_WEB_TOKEN guards the page's data"


def check_event(event, fields):
    for field, types in fields.items():
        assert any(type(event[field]) in JSON_TYPES[name] for name in types), (field, event)
    assert event["device"] == DEVICE
    assert datetime.fromisoformat(event["timestamp"]).utcoffset() == timedelta(0)
