import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.devices.mqtt import inbox
from beatwire.health import Health
from beatwire.mqtt.address import parse_broker
from beatwire.mqtt.packets import MAX_PAYLOAD, Splitter, encode_publish, encode_topic
from beatwire.mqtt.topics import check_filters, name_device, topic_level

PING_REPLY, ACKNOWLEDGE_7 = b"\xd0\x00", b"\x40\x02\x00\x07"


def split(data, size):
    splitter = Splitter()
    parts = [splitter.feed(data[start : start + size]) for start in range(0, len(data), size)]
    return [[each for part in column for each in part] for column in zip(*parts, strict=True)]


def test_packets_as_the_standard_lays_them_out():
    assert encode_publish(encode_topic("a/b"), b"hi") == b"\x30\x07\x00\x03a/bhi"
    assert encode_publish(encode_topic("a"), bytes(123), 10, True)[:8] == b"\x33\x80\x01\x00\x01a\x00\x0a"


@given(st.lists(st.tuples(st.integers(0, 20_000), st.booleans()), max_size=4), st.sampled_from([1, 7, 10**6]))
def test_packets_come_out_the_same_however_they_are_cut(shapes, size):
    messages = [(b"t", b"x" * (length % 300 if size == 1 else length), retain) for length, retain in shapes]
    packets = [encode_publish(b"\0\1t", payload, 9 * retain, retain) for _, payload, retain in messages]
    found, acknowledged, replies, others = split(PING_REPLY + b"".join(packets) + ACKNOWLEDGE_7, size)
    assert (found, acknowledged, bytes(others)) == (messages, [7], PING_REPLY)
    assert bytes(replies) == b"\x40\x02\x00\x09" * sum(retain for _, retain in shapes)


@pytest.mark.parametrize("size", [1000, 10**7])
def test_an_oversized_payload_is_passed_over(size):
    data = encode_publish(b"\0\1a", bytes(MAX_PAYLOAD + 1)) + encode_publish(b"\0\1b", b"1")
    assert split(data, size)[0] == [(b"a", None, False), (b"b", b"1", False)]


@given(st.binary(min_size=1))
def test_any_bytes_are_split_or_rejected_whatever_the_cuts(data):
    def outcome(size):
        try:
            return split(data, size)
        except ValueError:
            return None

    assert outcome(1) == outcome(len(data))


@pytest.mark.parametrize(
    ("topic", "filters", "name"),
    [
        ("beatwire/ann/ecg", ["#"], "ann"),
        ("ward/3/bed/7", ["ward/+/bed/+"], "3/7"),
        ("ESP32/ecg", ["ESP32/ecg"], "ESP32/ecg"),
        ("ecg", ["ecg/#"], "ecg"),
        ("beatwire//ecg", ["beatwire/+/ecg"], "beatwire//ecg"),
        ("east/1", ["west/+", "east/+"], "east/1"),
        ("east/1/more", ["east/+"], None),
    ],
)
def test_device_names(topic, filters, name):
    assert name_device(topic, filters) == name


@given(st.text(st.characters(), max_size=30))
def test_any_name_makes_one_harmless_level(name):
    level = topic_level(name)
    assert level.encode() and level.isprintable() and not set(level) & set("/+#")
    assert topic_level(level) == level


@pytest.mark.parametrize(
    "filters", [[""], ["a/#/b"], ["a+"], ["a\0"], ["$share/g/a"], ["a/+", "+/b"], ["a", "a/#"]]
)
def test_bad_filters(filters):
    with pytest.raises(BeatwireError):
        check_filters(filters)


def test_broker_addresses(monkeypatch):
    monkeypatch.setenv("BEATWIRE_MQTT_USERNAME", "other")
    broker = parse_broker("mqtts://ann:se%2Fcret@[::1]")
    assert (str(broker), broker.username, broker.password) == ("mqtts://[::1]:8883", "ann", "se/cret")
    assert "cret" not in repr(broker)
    assert (str(parse_broker("localhost")), parse_broker("localhost").username) == (
        "mqtt://localhost:1883",
        "other",
    )


@pytest.mark.parametrize(
    "url", ["http://a:secret@h", "mqtt://a:secret/@h", "mqtt://a:secret@", "a:secret@h..i"]
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(BeatwireError, match="mqtt://HOST") as error:
        parse_broker(url)
    assert "secret" not in str(error.value)


def test_a_flood_gets_its_own_share_of_the_queue_and_of_the_turns(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_DEVICE_BYTES", 2500)
    monkeypatch.setattr(inbox, "MAX_QUEUE_BYTES", 4500)
    health = Health()
    queue = inbox.Inbox(health)
    payload = bytes(1000)
    queue.put([(topic, payload, False) for topic in [b"a"] * 10 + [b"b", b"c"]])
    taken = [queue.take()[1:] for _ in range(queue.waiting)]
    assert taken == [(b"a", payload), (b"b", payload), (b"c", None), (b"a", payload), (b"a", None)]
    assert (health.counts["refused", "device_queue_full"], health.counts["refused", "queue_full"]) == (8, 1)
    assert health.problems() == ["overloaded"]
    queue.put([(b"a", payload, False)])
    assert queue.take()[2] == payload
