import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.bluetooth.frames import (
    MOVESENSE_FRAME,
    POLAR_FRAME,
    Reply,
    is_off_skin,
    read_battery,
    read_movesense_reply,
    read_polar_reply,
)
from beatwire.devices.bluetooth.timeline import Timeline
from tests.devices.bluetooth.straps import movesense_frame, polar_frame


def test_a_real_h10_capture(data):
    lines = [bytes.fromhex(line) for line in (data / "h10" / "frames.hex").read_text().split()]
    first = POLAR_FRAME.decode(lines[0])
    assert first.stamp == pytest.approx(599622173.760485265, abs=1e-6)
    samples = first.samples.tolist()
    assert (len(samples), samples[:3], samples[-1]) == (73, [122, 103, 131], -20)
    assert (min(samples), samples.index(2233), sum(samples)) == (-262, 17, 6115)
    timeline = Timeline("strap", POLAR_FRAME, 130)
    chunks = [item for line in lines for item in timeline.feed(0, line)]
    assert [len(chunk.samples) for chunk in chunks] == [73] * 6
    assert chunks[0].fs == pytest.approx(130.17, abs=0.005)


def test_a_movesense_packet_of_16_bit_microvolts():
    frame = MOVESENSE_FRAME.decode(bytes.fromhex("0263 c3060200 baff c5ff c9ff" + "caff" * 13))
    assert (frame.stamp, frame.samples.tolist()) == (pytest.approx(132.803), [-70, -59, -55] + [-54] * 13)


@given(st.lists(st.integers(-(2**23), 2**23 - 1), min_size=16, max_size=80))
def test_samples_come_back(values):
    assert POLAR_FRAME.decode(polar_frame(5, values)).samples.tolist() == values
    microvolts = MOVESENSE_FRAME.decode(movesense_frame(5, values[:16])).samples
    assert microvolts == pytest.approx(np.array(values[:16]) * 0.38147, rel=1e-5)


def test_other_frames_are_not_ecg():
    ecg = polar_frame(5, [1, 2, 3])
    for other in (b"\x02" + ecg[1:], ecg[:9] + b"\x80" + ecg[10:], ecg[:-1], ecg[:10]):
        assert POLAR_FRAME.decode(other) is None
    assert MOVESENSE_FRAME.decode(movesense_frame(5, range(16), reference=7)) is None


@given(st.sampled_from([b"", b"\x00", b"\x01", b"\xf0", b"\x01\x63", b"\x02\x63"]), st.binary(max_size=250))
def test_any_bytes_are_safe(opening, rest):
    data = opening + rest
    for layout in (POLAR_FRAME, MOVESENSE_FRAME):
        frame = layout.decode(data)
        assert frame is None or (len(frame.samples) and np.isfinite(frame.samples).all())
    assert {read_polar_reply(data), read_movesense_reply(data)} <= {None, *Reply}
    assert read_battery(data) in (None, *range(101))
    assert is_off_skin(data) in (True, False)


@pytest.mark.parametrize(
    ("text", "reply"),
    [
        ("f0 02 00 00 00 00", Reply.STARTED),
        ("f0 03 00 06 00", Reply.STOPPED),
        ("f0 02 00 05 00", Reply.REFUSED),
        ("f0 00 01 0a", Reply.SMALL_PACKETS),
        ("01 00", Reply.ENDED),
        ("01 02", None),
        ("0f 05 00 00", None),
    ],
)
def test_polar_replies(text, reply):
    assert read_polar_reply(bytes.fromhex(text)) is reply


def test_contact_counts_only_where_it_is_sensed():
    assert [is_off_skin(bytes([flags, 60])) for flags in (0x10, 0x16, 0x14)] == [False, False, True]
