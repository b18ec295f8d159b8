import time
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire import BeatwireError
from beatwire.analysis.clock import Clock
from beatwire.cli.file_options import FileOptions
from beatwire.cli.simulate import _excerpt
from tests.analysis.scripts import recording_of

EVENING = datetime(2026, 3, 1, 22, 15, 3, 400_000)


@given(st.none() | st.integers(0, 86_399_999), st.sampled_from([1800, 86_000, 400_000]), st.floats(0, 0.999))
def test_a_printed_time_reads_back(milliseconds, duration, place):
    clock = Clock(
        (milliseconds and datetime(2026, 3, 1) + timedelta(milliseconds=milliseconds)) or None, duration
    )
    start, _ = clock.span(clock.format(place * duration), None)
    assert -1e-3 < place * duration - start < 1


def test_times_of_day_run_past_midnight():
    clock = Clock(EVENING, 86_400)
    assert clock.format(7200) == "00:15:03"
    assert clock.span("23:15", "1:15:03.4") == pytest.approx((3596.6, 10_800))
    assert clock.span("22:15:03", "22:15:03") == pytest.approx((0, 86_399.6))
    assert clock.span("90", 120) == (90, 120)
    assert Clock(EVENING, 200_000).format(7200) == "day 2 00:15:03"


@pytest.mark.parametrize(
    ("start", "typed", "words"),
    [
        (None, "5:00", "hours:minutes:seconds"),
        (None, "soon", "give seconds"),
        (EVENING, "0:05:00", "from 22:15:03"),
    ],
)
def test_a_doubtful_time_is_refused(start, typed, words):
    with pytest.raises(BeatwireError, match=words):
        Clock(start, 1800).span(typed, None)


def test_a_start_in_utc_is_shown_in_local_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        clock = Clock.of(recording_of([0], start=EVENING.replace(tzinfo=UTC)))
    time.tzset()
    assert (clock.format(0), clock.start.tzname()) == ("07:15:03", "JST")


def test_simulate_takes_printed_times():
    assert _excerpt(None, FileOptions(start="0:01:00", stop="90")).length == 30 * 360
