import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.mqtt.payloads import Packet
from beatwire.devices.mqtt.timeline import Timeline
from beatwire.stream.source import Chunk, Gap, Stall

FS = 100


class Device:
    """Sends samples whose values are their own numbers."""

    def __init__(self):
        self.items, self.reports = [], []
        self.timeline = Timeline("a", FS, 0, lambda _, reason, __: self.reports.append(reason))

    def send(self, *indexes, at=0, size=100, offset=0, numbered=True):
        for index in indexes:
            packet = Packet(np.arange(size) + float(index + offset), FS, index if numbered else None)
            self.items += self.timeline.accept(packet, at)

    def wait(self, until):
        self.items += self.timeline.expire(until)

    @property
    def story(self):
        """A chunk as its first value, and a gap as minus its length."""
        words = {
            Chunk: lambda item: item.samples[0],
            Gap: lambda item: -item.length,
            Stall: lambda _: "stall",
        }
        return [words[type(item)](item) for item in self.items]


@pytest.fixture
def device():
    return Device()


def test_repeats_are_dropped_and_swaps_mended(device):
    device.send(0, 0, 200, 200, 100, 300, 100, 200, 400)
    assert device.story == [0, 100, 200, 300, 400]
    assert device.reports == ["repeat"] * 4


def test_a_loss_is_waited_for_and_then_becomes_a_gap(device):
    device.send(0, 300)
    device.wait(1)
    assert device.story == [0]
    device.wait(2)
    device.send(100, 200, 400, at=2)
    assert device.story == [0, -200, 300, 400]
    assert device.reports == ["loss", "late", "late"]


@pytest.mark.parametrize("offset", [0, 5], ids=["same samples", "other samples"])
def test_a_restart_goes_on_after_a_gap_as_long_as_the_silence(device, offset):
    device.send(*range(0, 1000, 100))
    device.send(0, 100, 200, at=3, offset=offset)
    assert device.story[10:] == [-200, offset, 100 + offset, 200 + offset]
    assert device.reports == ["restart"]


@pytest.mark.parametrize("stray", [0, 250, 10**6, 2**62])
def test_one_stray_index_changes_nothing(device, stray):
    device.send(*range(0, 1000, 100), stray, 1000)
    assert device.story == list(range(0, 1100, 100))
    assert device.reports == ["out_of_place"]


def test_a_long_jump_is_a_gap_and_an_absurd_one_a_restart(device):
    device.send(0, 50_000, 50_100, 10**12, 10**12 + 100)
    assert device.story == [0, -49_900, 50_000, 50_100, -1, 10**12, 10**12 + 100]


def test_overlapping_windows_are_trimmed(device):
    device.send(0, 40, 80)
    np.testing.assert_array_equal(np.concatenate([item.samples for item in device.items]), np.arange(180))


def test_an_index_that_counts_messages_ends_in_no_data_and_not_in_a_false_signal(device):
    for second in range(5):
        device.send(second, at=second, offset=1000 * second)
        device.wait(second)
    assert device.story == [0, "stall"]
    assert set(device.reports) == {"out_of_place"}


def test_after_silence_the_index_or_else_the_clock_says_what_is_missing():
    for numbered, story in ((True, [0, "stall", 100]), (False, [0, "stall", -900, 100])):
        device = Device()
        device.send(0, numbered=numbered)
        for second in range(10):
            device.wait(second)
        device.send(100, at=10, numbered=numbered)
        assert device.story == story


def test_a_device_that_sends_rarely_is_not_silent(device):
    device.send(0, size=1000)
    device.wait(20)
    assert device.story == [0]


@pytest.mark.parametrize(("size", "reports"), [(100, []), (101, []), (77, ["rate"]), (1, ["rate"])])
def test_a_wrong_rate_is_noticed_once(device, size, reports):
    for second in range(100):
        device.send(0, at=second, size=size, numbered=False)
        device.wait(second)
    assert device.reports == reports


@given(st.lists(st.integers(1, 30), max_size=60))
def test_whatever_the_order_each_sample_lands_at_its_own_place(numbers):
    device = Device()
    device.send(0, *(100 * number for number in numbers))
    device.items += device.timeline.finish()
    position, delivered = 0, set()
    for entry in device.story:
        assert entry in (position, -abs(entry))
        delivered.add(entry // 100)
        position += 100 if entry >= 0 else -entry
    assert delivered >= set(numbers)
