"""The packets that carry the traffic, PUBLISH and PUBACK, in MQTT 3.1.1 and 5. Bytes only, no I/O."""

from typing import NamedTuple

PUBLISH, PUBACK = 0x30, 0x40
PUBACK_BYTES = 4
FIRST_FAILURE = 0x80  # of MQTT 5's reason codes
QOS_1, QOS_BITS, RETAIN = 0x02, 0x06, 0x01
MAX_PAYLOAD = 1 << 20

# The topic, the payload (None if it was over MAX_PAYLOAD), and whether the broker had retained it.
Message = tuple[bytes, bytes | None, bool]


def encode_topic(topic: str) -> bytes:
    """With its length in front, as a packet holds it."""
    name = topic.encode()
    return len(name).to_bytes(2) + name


def encode_publish(
    topic: bytes, payload: bytes, packet_id: int = 0, retain: bool = False, mqtt5: bool = False
) -> bytes:
    """`topic` comes from `encode_topic`. A packet id makes it QoS 1."""
    first = PUBLISH | retain
    if packet_id:
        first |= QOS_1
        topic += packet_id.to_bytes(2)
    if mqtt5:
        topic += b"\0"  # no properties
    length = len(topic) + len(payload)
    if 127 < length < 16384:  # every event
        return b"%c%c%c%b%b" % (first, length & 127 | 128, length >> 7, topic, payload)
    header = [first]
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    header.append(length)
    return bytes(header) + topic + payload


class Arrivals(NamedTuple):
    messages: list[Message]
    acknowledged: list[int]  # ids of our packets that the broker now has
    replies: bytearray  # acknowledgements that we owe
    others: bytearray  # every other packet, whole
    refused: list[tuple[int, int]]  # ids of our packets that the broker would not take, and its reason codes


class Splitter:
    """Cuts a broker's byte stream into packets. An oversized payload is passed over, never stored."""

    def __init__(self, mqtt5: bool = False) -> None:
        self._mqtt5 = mqtt5
        self._held = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> Arrivals:
        """Raises ValueError if the bytes are not MQTT."""
        found = Arrivals([], [], bytearray(), bytearray(), [])
        data = self._held + data
        start, size = self._to_skip, len(data)
        while start + 2 <= size:
            bounds = find_body(data, start + 1)
            if bounds is None or not _take_packet(data, start, *bounds, found, self._mqtt5):
                break
            start = bounds[1]
        self._held, self._to_skip = data[start:], max(0, start - size)
        return found


def find_body(data: bytes, at: int) -> tuple[int, int] | None:
    """The bounds of what follows the length that is written at `at`. None if more bytes must come first."""
    length = 0
    for count, byte in enumerate(data[at : at + 4]):
        length |= (byte & 127) << 7 * count
        if byte < 128:
            return at + count + 1, at + count + 1 + length
        if count == 3:
            raise ValueError("a packet's length has no end")
    return None


def _take_packet(data: bytes, start: int, body: int, end: int, found: Arrivals, mqtt5: bool) -> bool:
    """False if more bytes must come first."""
    first, size = data[start], len(data)
    if first & 0xF0 != PUBLISH:
        if end - body > MAX_PAYLOAD:
            raise ValueError("a control packet is too long")
        if end > size:
            return False
        if first != PUBACK:
            found.others.extend(data[start:end])
        elif end - body > 2 and data[body + 2] >= FIRST_FAILURE:
            found.refused.append((int.from_bytes(data[body : body + 2]), data[body + 2]))
        else:
            found.acknowledged.append(int.from_bytes(data[body : min(body + 2, end)]))
        return True
    if body + 2 > size:
        return False
    topic_end = body + 2 + (data[body] << 8 | data[body + 1])
    payload = topic_end + 2 if first & QOS_BITS else topic_end
    if mqtt5:
        properties = (
            (payload, payload + 1) if data[payload : payload + 1] == b"\0" else find_body(data, payload)
        )
        if properties is None:
            return False
        payload = properties[1]
    if payload > end:
        raise ValueError("a topic is longer than its packet")
    oversized = end - payload > MAX_PAYLOAD
    if (payload if oversized else end) > size:
        return False
    if first & QOS_BITS:
        found.replies.extend(bytes((PUBACK, 2)) + data[topic_end : topic_end + 2])
    content = None if oversized else data[payload:end]
    found.messages.append((data[body + 2 : topic_end], content, bool(first & RETAIN)))
    return True
