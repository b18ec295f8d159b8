"""The two MQTT 3.1.1 packets that carry the traffic, PUBLISH and PUBACK. Bytes only, no I/O."""

from typing import NamedTuple

PUBLISH, PUBACK = 0x30, 0x40
QOS_1, QOS_BITS, RETAIN = 0x02, 0x06, 0x01
MAX_PAYLOAD = 1 << 20

# The topic, the payload (None if it was over MAX_PAYLOAD), and whether the broker had retained it.
Message = tuple[bytes, bytes | None, bool]


def encode_topic(topic: str) -> bytes:
    """With its length in front, as a packet holds it."""
    name = topic.encode()
    return len(name).to_bytes(2) + name


def encode_publish(topic: bytes, payload: bytes, packet_id: int = 0, retain: bool = False) -> bytes:
    """`topic` comes from `encode_topic`. A packet id makes it QoS 1."""
    first = PUBLISH | retain
    if packet_id:
        first |= QOS_1
        topic += packet_id.to_bytes(2)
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


class Splitter:
    """Cuts a broker's byte stream into packets. An oversized payload is passed over, never stored."""

    def __init__(self) -> None:
        self._held = b""
        self._to_skip = 0

    def feed(self, data: bytes) -> Arrivals:
        """Raises ValueError if the bytes are not MQTT."""
        found = Arrivals([], [], bytearray(), bytearray())
        data = self._held + data
        start, size = self._to_skip, len(data)
        while start + 2 <= size:
            bounds = _find_body(data, start)
            if bounds is None or not _take_packet(data, start, *bounds, found):
                break
            start = bounds[1]
        self._held, self._to_skip = data[start:], max(0, start - size)
        return found


def _find_body(data: bytes, start: int) -> tuple[int, int] | None:
    length = 0
    for count, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * count
        if byte < 128:
            return start + count + 2, start + count + 2 + length
        if count == 3:
            raise ValueError("a packet's length has no end")
    return None


def _take_packet(data: bytes, start: int, body: int, end: int, found: Arrivals) -> bool:
    """False if more bytes must come first."""
    first, size = data[start], len(data)
    if first & 0xF0 != PUBLISH:
        if end - body > MAX_PAYLOAD:
            raise ValueError("a control packet is too long")
        if end > size:
            return False
        if first == PUBACK:
            found.acknowledged.append(int.from_bytes(data[body:end]))
        else:
            found.others.extend(data[start:end])
        return True
    if body + 2 > size:
        return False
    topic_end = body + 2 + (data[body] << 8 | data[body + 1])
    payload = topic_end + 2 if first & QOS_BITS else topic_end
    if payload > end:
        raise ValueError("a topic is longer than its packet")
    oversized = end - payload > MAX_PAYLOAD
    if (payload if oversized else end) > size:
        return False
    if first & QOS_BITS:
        found.replies.extend(bytes((PUBACK, 2)) + data[topic_end:payload])
    content = None if oversized else data[payload:end]
    found.messages.append((data[body + 2 : topic_end], content, bool(first & RETAIN)))
    return True
