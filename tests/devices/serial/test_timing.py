"""Rates, gaps and silence, on a made-up clock."""

import random

import numpy as np
import pytest

from beatwire.devices.serial.boards import BOARDS
from beatwire.devices.serial.intake import Intake
from beatwire.devices.serial.text import Text
from beatwire.errors import BeatwireError
from beatwire.stream.source import Chunk, End, Gap, Stall


def arrivals(name, rate, seconds, *, lost=range(0), off=range(0), late=None, format=None, burst=4):
    """Sample number n has the value 1 + n % 1000. Bursts come up to 15 ms late, and never out of order."""
    format, jitter, time = format or BOARDS[name].formats[0], random.Random(0), 0.0
    for first in range(0, int(rate * seconds), burst):
        numbers = [n for n in range(first, first + burst) if n not in lost]
        data = b"".join(format.encode([None if n in off else 1 + n % 1000], n, rate) for n in numbers)
        due = (first + burst) / rate
        time = max(time, due + jitter.uniform(0, 0.015), late[1] if late and due > late[0] else 0)
        yield 100 + time, data


def connect(name, fs=None):
    intake = Intake("board", fs, None)
    intake.connect(BOARDS[name], BOARDS[name].formats[0], 100, 115200)
    return intake


def run(name, stream, fs=None, intake=None):
    intake = intake or connect(name, fs)
    return [item for arrival in stream for item in intake.feed([arrival])]


def signal(items):
    pieces = [item for item in items if isinstance(item, Chunk | Gap)]
    return np.concatenate([p.samples if isinstance(p, Chunk) else np.full(p.length, np.nan) for p in pieces])


def slip(items):
    """How far the last sample lies from its true place."""
    samples = signal(items)
    return (len(samples) - samples[-1] + 500) % 1000 - 500


def gaps(items):
    return [item for item in items if isinstance(item, Gap)]


@pytest.mark.parametrize(("rate", "burst"), [(192, 4), (243.7, 4), (250, 50), (1000, 16), (250, 250)])
def test_an_unknown_rate_is_measured_and_no_sample_is_lost_meanwhile(rate, burst):
    items = run("text", arrivals("text", rate, 8, burst=burst))
    assert items[0].fs == pytest.approx(rate, rel=0.003)
    assert len(items[0].samples) > 4 * rate
    assert (signal(items)[0], gaps(items)) == (2, [])


@pytest.mark.parametrize("trouble", [{"late": (0, 1.5)}, {"late": (3, 4.9)}, {"lost": range(500, 700)}])
def test_a_backlog_or_a_loss_does_not_bias_the_measurement(trouble):
    items = run("text", arrivals("text", 250, 14, **trouble))
    assert items[0].fs == pytest.approx(250, rel=0.01)


def test_stamps_give_the_rate_at_any_speed():
    data = Text("{millis},{count}\n").encode([500, 510, 490] * 400, 0, 360)
    assert run("text", [(100, data)])[0].fs == pytest.approx(360, abs=0.2)


@pytest.mark.parametrize(("rate", "words"), [(22, "22 samples a second, too slow"), (9000, "--fs")])
def test_a_rate_out_of_range_is_refused(rate, words):
    with pytest.raises(BeatwireError, match=words):
        run("text", arrivals("text", rate, 7))


@pytest.mark.parametrize(("declared", "warnings"), [(256, 1), (244, 1), (253, 0), (None, 0), (500, 1)])
def test_a_wrong_declared_rate_is_warned_of_once(declared, warnings, caplog):
    items = run("olimex", arrivals("olimex", 250, 35), fs=declared)
    warned = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert len(warned) == warnings
    assert all("--fs 250" in message or "--fs 249.9" in message for message in warned)
    assert not gaps(items)


@pytest.mark.parametrize(
    ("name", "rate"), [("olimex", 125), ("olimex", 500), ("olimex", 256), ("max30001", 121.5)]
)
def test_a_measured_rate_overrules_the_nominal_one_from_the_first_sample(name, rate, caplog):
    items = run(name, arrivals(name, rate, 30))
    assert [item.fs for item in items] == [pytest.approx(rate, rel=0.003)] * len(items)
    assert (signal(items)[0], slip(items), gaps(items)) == (1, 0, [])
    assert "restart with --fs" not in caplog.text


def test_a_nominal_rate_is_confirmed_in_two_seconds():
    assert run("olimex", arrivals("olimex", 250, 2))[0].fs == 250


def test_a_rate_that_the_line_cannot_carry_is_a_recording_played_fast():
    assert {item.fs for item in run("olimex", arrivals("olimex", 1250, 13, burst=20))} == {250}


def test_samples_kept_for_measuring_survive_an_unplug():
    intake = connect("olimex")
    assert run("olimex", arrivals("olimex", 125, 4), intake=intake) == []
    items = intake.disconnect()
    assert (len(signal(items)), items[0].fs) == (500, pytest.approx(125, rel=0.01))


def test_a_board_that_changes_its_rate_is_followed():
    faster = [(time + 8, data) for time, data in arrivals("ads1292r", 250, 25)]
    items = run("ads1292r", [*arrivals("ads1292r", 125, 8), *faster])
    assert (items[0].fs, items[-1].fs) == (125, pytest.approx(250, rel=0.003))
    assert len({item.fs for item in items}) == 2


@pytest.mark.parametrize(("name", "rate"), [("olimex", 250), ("cyton", 250), ("chords", 500)])
@pytest.mark.parametrize("count", [1, 100, 255, 256, 257, 512, 1300])
def test_lost_packets_are_counted_exactly_however_often_the_counter_wraps(name, rate, count):
    items = run(name, arrivals(name, rate, 9, lost=range(502, 502 + count)), fs=rate)
    assert [gap.length for gap in gaps(items)] == [count]
    assert np.flatnonzero(np.isnan(signal(items)))[0] == 502


@pytest.mark.parametrize(("name", "rate"), [("ads1292r", 125), ("text", 250), ("bitalino", 1000)])
@pytest.mark.parametrize("seconds", [0.16, 3])
def test_the_clock_sizes_a_loss_that_no_counter_can(name, rate, seconds):
    lost = range(4 * rate, int((4 + seconds) * rate))
    items = run(name, arrivals(name, rate, 9, lost=lost), fs=rate)
    assert len(gaps(items)) == 1
    assert abs(slip(items)) <= 0.02 * rate


@pytest.mark.parametrize("count", [3, 37, 83])
def test_a_short_loss_outruns_a_four_bit_counter_but_not_the_clock(count):
    items = run("bitalino", arrivals("bitalino", 1000, 3, lost=range(2000, 2000 + count)))
    assert [gap.length for gap in gaps(items)] == [count]


def test_losses_in_quick_succession_are_each_a_gap():
    items = run("text", arrivals("text", 250, 6, lost={*range(500, 560), *range(580, 640)}), fs=250)
    assert [gap.length for gap in gaps(items)] == pytest.approx([60, 60], abs=4)


@pytest.mark.parametrize("name", ["olimex", "text"])
@pytest.mark.parametrize("until", [3.3, 4.024, 7])
def test_samples_that_are_only_late_make_no_gap(name, until):
    items = run(name, arrivals(name, 250, 9, late=(3, until)), fs=250)
    assert not gaps(items)
    assert len(signal(items)) >= 9 * 250 - 1


def test_silence_stalls_once_and_becomes_a_gap_when_it_ends():
    items = run("olimex", arrivals("olimex", 250, 12, lost=range(500, 2000)))
    assert [type(item) for item in items if not isinstance(item, Chunk)] == [Stall, Gap]


def test_a_replug_is_a_gap_as_long_as_the_absence():
    intake = connect("olimex")
    items = run("olimex", arrivals("olimex", 250, 2), intake=intake) + intake.disconnect()
    assert isinstance(items[-1], Stall)
    intake.connect(BOARDS["olimex"], BOARDS["olimex"].formats[0], 110)
    items = run("olimex", [(time + 10, data) for time, data in arrivals("olimex", 250, 2)], intake=intake)
    assert [gap.length for gap in gaps(items)] == pytest.approx([2000], abs=4)


def test_lead_off_marks_are_timed_by_the_clock():
    before = list(arrivals("text", 192, 2))
    marks = [(102 + at / 80, b"!\r\n" * 4) for at in range(1, 401)]  # 320 a second for 5 s
    items = run("text", [*before, *marks, *((time + 7, data) for time, data in before)], fs=192)
    assert all(gap.lead_off for gap in gaps(items))
    assert sum(gap.length for gap in gaps(items)) == pytest.approx(5 * 192, abs=5)


def test_lead_off_marks_played_fast_are_counted():
    stream = [
        (100 + (time - 100) / 500, data) for time, data in arrivals("text", 250, 9, off=range(500, 1500))
    ]
    assert sum(gap.length for gap in gaps(run("text", stream, fs=250))) == 1000


def test_leads_off_is_reported_before_the_rate_is_known():
    items = run("text", arrivals("text", 200, 10, off=range(600)))
    end = items.index(End("board"))
    assert end > 0
    assert all(item.lead_off for item in items[:end])
    assert items[end + 1].fs == pytest.approx(200, rel=0.003)


@pytest.mark.parametrize(("every", "dropout"), [(1, 0.15), (1, 0.4), (0.7, 0.2)])
def test_frequent_dropouts_are_gaps_and_not_a_lower_rate(every, dropout):
    kept = [each for each in arrivals("max30001", 125, 30) if (each[0] - 100) % every < every - dropout]
    items = run("max30001", kept)
    assert {item.fs for item in items} == {125}
    assert len(gaps(items)) > 20


def test_a_backlog_does_not_save_a_wrong_nominal_rate():
    items = run("max30001", arrivals("max30001", 121.5, 12, late=(1, 1.6)))
    assert items[0].fs == pytest.approx(121.5, rel=0.005)


@pytest.mark.parametrize(("later", "given", "used"), [(125, None, 125), (210, None, 250), (125, 250, 250)])
def test_text_whose_rate_changes_far_is_followed_unless_a_rate_was_given(later, given, used):
    slower = [(time + 8, data) for time, data in arrivals("text", later, 25)]
    items = run("text", [*arrivals("text", 250, 8), *slower], given)
    assert items[-1].fs == pytest.approx(used, rel=0.01)


def test_printed_times_show_that_a_delay_lost_nothing():
    stamped = arrivals("text", 250, 12, format=Text("{millis},{count}\n"))
    items = run("text", [(time + 0.3 * (time > 106), data) for time, data in stamped])
    assert (gaps(items), slip(items)) == ([], -1)


def test_the_clock_sizes_a_silence_after_a_lead_off_mark_among_printed_times():
    stream = arrivals(
        "text", 250, 12, format=Text("{millis},{count}\n"), off=range(1000, 1004), lost=range(1004, 1400)
    )
    assert sum(gap.length for gap in gaps(run("text", stream))) == pytest.approx(400, abs=8)
