"""Rates and gaps from stamps, on a made-up clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.bluetooth.frames import MOVESENSE_FRAME, POLAR_FRAME
from beatwire.devices.bluetooth.timeline import Timeline
from beatwire.devices.bluetooth.uart import UartTimeline
from beatwire.stream.source import Chunk, Gap, Stall
from tests.devices.bluetooth.straps import movesense_frame, polar_frame

EPOCH = 599_622_173


def polar(numbers, fs=130.17, shift=lambda number: 0, delay=lambda number: 0):
    """Frame n holds the value n."""
    return [(n * 73 / fs + delay(n), polar_frame(EPOCH + n * 73 / fs + shift(n), [n] * 73)) for n in numbers]


def run(*connections, layout=POLAR_FRAME, nominal=130):
    timeline, items = Timeline("strap", layout, nominal), []
    for arrivals in connections:
        timeline.connect(arrivals[0][0])
        items += [item for arrival in arrivals for item in timeline.feed(*arrival)] + timeline.disconnect()
    return items


def gaps(items):
    return [item.length for item in items if isinstance(item, Gap)]


def frames(items):
    return [item.samples[0] for item in items if isinstance(item, Chunk)]


@pytest.mark.parametrize("fs", [123.6, 129.9, 130, 130.17, 136.4])
def test_the_rate_comes_from_the_stamps(fs):
    items = run(polar(range(200), fs))
    assert ({item.fs for item in items}, gaps(items), frames(items)) == ({fs}, [], list(range(200)))


def test_a_rate_that_drifts_far_is_followed():
    items = run(polar(range(300), 130, shift=lambda n: max(0, n - 100) * 73 * (1 / 126 - 1 / 130)))
    assert (items[0].fs, items[-1].fs, gaps(items)) == (130, pytest.approx(126, abs=0.01), [])


@given(st.sets(st.integers(1, 58), max_size=30), st.sampled_from([125, 250, 512]))
def test_every_sample_keeps_its_place_whatever_is_lost(lost, fs):
    kept = [n for n in range(120) if n not in lost]
    packets = [(0, movesense_frame(7 + n * 16 / fs, [n / 0.38146 + 0.5] * 16)) for n in kept]
    for items, size in ((run(polar(kept)), 73), (run(packets, layout=MOVESENSE_FRAME, nominal=fs), 16)):
        pieces = [i.samples if isinstance(i, Chunk) else np.full(i.length, -1) for i in items[:-1]]
        expected = [n if n in kept else -1 for n in range(120)]
        assert np.rint(np.concatenate(pieces)).tolist() == np.repeat(expected, size).tolist()


@pytest.mark.parametrize(
    "shift",
    [
        lambda n: -5.0 * (n >= 20),
        lambda n: -5.0 * (20 <= n < 30),
        lambda n: -1e8 * (n >= 2),
        lambda n: 5.0 * (n == 20),
        lambda n: -5.0 * (n == 20),
        lambda n: 1e8 * (n >= 20),
        lambda n: 0.04 * (n >= 2),
    ],
    ids=["back", "back and forth", "reset", "stray ahead", "stray behind", "set", "nudged"],
)
def test_a_clock_that_steps_makes_no_gap(shift):
    items = run(polar(range(50), shift=shift))
    assert ({item.fs for item in items}, gaps(items), frames(items)) == ({130.17}, [], list(range(50)))


def test_late_and_repeated_frames_make_no_gap():
    items = run(polar([*range(20), *range(19, 40)], delay=lambda n: 100 * (n > 10)))
    assert (gaps(items), frames(items)) == ([], list(range(40)))


def test_stamps_that_stand_still_leave_the_nominal_rate(caplog):
    items = run([(n, polar_frame(0, [n] * 73)) for n in range(20)])
    assert (items[0].fs, gaps(items), frames(items)) == (130, [], list(range(20)))
    assert caplog.text.count("do not fit 130 Hz") == 1


@pytest.mark.parametrize("shift", [0, -1e7, 1e7, -300], ids=["kept", "reset", "set", "rebooted"])
def test_an_absence_is_a_gap_of_its_length(shift):
    items = run(polar(range(10)), polar(range(1010, 1020), shift=lambda _: shift))
    assert [type(item) for item in items if not isinstance(item, Chunk)] == [Stall, Gap, Stall]
    assert gaps(items) == [pytest.approx(73_000, abs=1)]


@given(st.lists(st.tuples(st.integers(0, 2**33), st.integers(1, 80)), min_size=1, max_size=40))
def test_wild_stamps_lose_no_sample_and_invent_no_long_gap(stamped):
    items = run([(0, polar_frame(stamp / 1e3, [n] * size)) for n, (stamp, size) in enumerate(stamped)])
    assert frames(items) == list(range(len(stamped)))
    assert all(0 < length < 61 * 145 for length in gaps(items))


@pytest.mark.parametrize("ending", ["", "\r\n"])
def test_uart_values_with_or_without_line_endings(ending):
    timeline = UartTimeline("board", 250, None)
    timeline.connect(0)
    items = [item for n in range(500) for item in timeline.feed(n / 250, f"{300 + n % 7}{ending}".encode())]
    samples = np.concatenate([item.samples for item in items])
    assert samples[-400:].tolist() == [300 + n % 7 for n in range(100, 500)]
    assert samples.max() == 306


@given(st.lists(st.binary(max_size=40), max_size=60))
def test_uart_takes_any_bytes(notifications):
    timeline = UartTimeline("board", 250, None)
    timeline.connect(0)
    items = [item for data in [*notifications, b"\n512\n" * 200] for item in timeline.feed(0, data)]
    assert [item for item in items + timeline.stall() if isinstance(item, Chunk)][-1].samples[-1] == 512


def test_uart_values_without_line_endings_among_remarks_that_have_them():
    timeline, values = UartTimeline("board", 250, None), [300 + n % 7 for n in range(200)]
    timeline.connect(0)
    sent = [b"ECG ready\n", *(b"%d" % value for value in values), b"BPM: 70\n"] * 2
    items = [item for n, data in enumerate(sent) for item in timeline.feed(n / 250, data)]
    assert np.concatenate([item.samples for item in items])[-350:].tolist() == values[50:] + values


def test_a_long_absence_keeps_its_duration_though_the_rate_has_drifted():
    slowed = polar(range(200), 130, shift=lambda n: max(0, n - 10) * 73 * (1 / 128 - 1 / 130))
    last = POLAR_FRAME.decode(slowed[-1][1]).stamp
    back = [(slowed[-1][0] + 3600, polar_frame(last + 3600, [0] * 73))]
    [gap] = [item for item in run(slowed, back) if isinstance(item, Gap)]
    assert gap.length / gap.fs == pytest.approx(3600, abs=1)
