import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.mqtt.packets import MAX_PAYLOAD, Splitter, encode_publish, encode_topic

PING_REPLY, ACKNOWLEDGE_7 = b"\xd0\x00", b"\x40\x02\x00\x07"


def split(data, size, mqtt5=False):
    splitter = Splitter(mqtt5)
    parts = [splitter.feed(data[start : start + size]) for start in range(0, len(data), size)]
    return [[each for part in column for each in part] for column in zip(*parts, strict=True)]


def test_packets_as_the_standard_lays_them_out():
    assert encode_publish(encode_topic("a/b"), b"hi") == b"\x30\x07\x00\x03a/bhi"
    assert encode_publish(encode_topic("a"), bytes(123), 10, True)[:8] == b"\x33\x80\x01\x00\x01a\x00\x0a"


@pytest.mark.parametrize("mqtt5", [False, True])
@given(st.lists(st.tuples(st.integers(0, 20_000), st.booleans()), max_size=4), st.sampled_from([1, 7, 10**6]))
def test_packets_come_out_the_same_however_they_are_cut(mqtt5, shapes, size):
    messages = [(b"t", b"x" * (length % 300 if size == 1 else length), retain) for length, retain in shapes]
    packets = [
        encode_publish(b"\0\1t", payload, 9 * retain, retain, mqtt5) for _, payload, retain in messages
    ]
    found, acknowledged, replies, others, _ = split(
        PING_REPLY + b"".join(packets) + ACKNOWLEDGE_7, size, mqtt5
    )
    assert (found, acknowledged, bytes(others)) == (messages, [7], PING_REPLY)
    assert bytes(replies) == b"\x40\x02\x00\x09" * sum(retain for _, retain in shapes)


@pytest.mark.parametrize("size", [1000, 10**7])
def test_an_oversized_payload_is_passed_over(size):
    data = encode_publish(b"\0\1a", bytes(MAX_PAYLOAD + 1)) + encode_publish(b"\0\1b", b"1")
    assert split(data, size)[0] == [(b"a", None, False), (b"b", b"1", False)]


@given(st.binary(min_size=1), st.booleans())
def test_any_bytes_are_split_or_rejected_whatever_the_cuts(data, mqtt5):
    def outcome(size):
        try:
            return split(data, size, mqtt5)
        except ValueError:
            return None

    assert outcome(1) == outcome(len(data))


@pytest.mark.parametrize("size", [1, 100])
def test_mqtt_5_properties_are_passed_over_and_reason_codes_read(size):
    with_expiry = b"\x30\x0b\x00\x01a\x05\x02\x00\x00\x00\x09hi"
    no_subscribers, not_authorized = b"\x40\x03\x00\x01\x10", b"\x40\x04\x00\x02\x87\x00"
    found, acknowledged, _, _, refused = split(with_expiry + no_subscribers + not_authorized, size, True)
    assert (found, acknowledged, refused) == ([(b"a", b"hi", False)], [1], [(2, 0x87)])
