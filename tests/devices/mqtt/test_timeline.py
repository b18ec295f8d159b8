import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.deliveries import Duplicate, Late, LateEnd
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
            Late: lambda item: f"late {item.samples[0]:.0f} at {-item.before}",
            LateEnd: lambda _: "late end",
            Duplicate: lambda item: "rival" if item.present else "rival gone",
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
    assert device.story == [0, -200, 300, "late 100 at -300", "late 200 at -200", "late end", 400]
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
    for item, entry in zip(device.items, device.story, strict=True):
        if isinstance(item, Late):
            assert item.samples[0] == position - item.before and item.samples[0] // 100 not in delivered
            delivered.add(item.samples[0] // 100)
        if isinstance(entry, str):
            continue
        assert entry in (position, -abs(entry))
        delivered.add(entry // 100)
        position += 100 if entry >= 0 else -entry
    assert delivered >= set(numbers)


def test_a_backlog_is_sorted_and_used_once(device):
    device.send(0)
    device.wait(599)
    device.send(60_000, 60_100, 300, 100, 100 + 60_100, 200, at=600)
    device.wait(602.5)
    assert device.story[4:] == [60_100, 60_200, *(f"late {at} at {at - 60_300}" for at in (100, 200, 300))]
    device.send(200, at=603)
    assert len(device.story) == 9


def test_a_backlog_from_before_the_stream_began_is_no_restart(device):
    device.send(5000, 0, 100, 200, 5100)
    device.items += device.timeline.finish()
    assert device.story == [
        5000,
        5100,
        "late 0 at -5200",
        "late 100 at -5100",
        "late 200 at -5000",
        "late end",
    ]


@pytest.mark.parametrize("burst", [1, 5])
@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 500), (90_000, 0), (0, 90_000), (0, 10**9)])
def test_two_devices_on_one_name_are_noticed_and_so_is_the_end_of_it(device, first, second, burst):
    size = 100 // burst
    for at in range(30):
        device.send(first + 100 * at, at=at)
        for part in range(burst):
            index = second + 100 * at + size * part
            device.send(index, at=at + (part + 0.5) / burst, size=size, offset=0.5)
        device.wait(at + 0.99)
    assert [word for word in device.story if "rival" in str(word)] == ["rival"]
    device.wait(45)
    assert "rival gone" in device.story


def test_a_bookmark_carries_the_repeats_the_holes_and_what_was_held(device):
    device.send(0, 200)
    device.wait(2)
    device.send(400, at=2)
    successor = Device()
    successor.timeline.resume(device.timeline.bookmark(2), 2)
    for index in (200, 400):
        successor.items += successor.timeline.reconsider(Packet(np.arange(100.0) + index, FS, index), 2)
    successor.send(200, 300, 100, at=2)
    assert successor.story == [300, 400, "late 100 at -400", "late end"]
    assert successor.reports == ["repeat", "late"]


@pytest.mark.parametrize(("blocks", "size", "every_s"), [(1, 6000, 1), (3, 2000, 1.5), (20, 100, 0.66)])
def test_a_backlog_from_before_the_stream_may_come_in_large_blocks_or_slowly(device, blocks, size, every_s):
    live = [(at, 9000 + 100 * at, 100) for at in range(30)]
    stored = [(1.1 + block * every_s, block * size, size) for block in range(blocks)]
    for at, index, length in sorted(live + stored):
        device.wait(at)
        device.send(index, at=at, size=length)
    assert [word for word in device.story if not str(word).startswith("late")] == [each[1] for each in live]
    assert sum(len(item.samples) for item in device.items if isinstance(item, Late)) == blocks * size


@pytest.mark.parametrize("first_goes_on", [True, False])
def test_a_new_count_that_begins_with_a_burst_is_not_taken_for_a_backlog_for_long(device, first_goes_on):
    device.send(900_000)
    device.send(0, 100, at=0.5)
    for at in range(1, 30):
        device.send(*[900_000 + 100 * at] * first_goes_on, 100 + 100 * at, at=at)
        device.wait(at + 0.9)
    assert "rival" in device.story if first_goes_on else device.story[-1] == 3000
