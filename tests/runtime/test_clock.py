import numpy as np
import pytest

from beatwire.runtime.clock import WallClock

EPOCH = 1.8e9


def errors(arrivals, truths=None, stamps=None):
    """How far the end of each one-second message is timed from its arrival, or from the truth."""
    clock, started, found = WallClock(), EPOCH + arrivals[0] - 1, []
    for second, arrived in enumerate(arrivals):
        clock.stamp = None if stamps is None else EPOCH + stamps[second]
        started = clock.follow(started, second, second + 1, EPOCH + arrived)
        found.append(started + second + 1 - EPOCH - (arrivals if truths is None else truths)[second])
    return np.abs(found)


@pytest.mark.parametrize("pace", [0.9, 0.99, 1, 1.01, 1.1])
def test_a_wrong_crystal_does_not_drift(pace):
    jitter = np.random.default_rng(0).uniform(0, 0.2, 3600)
    assert errors(np.arange(3600) * pace + jitter).max() < 2


def test_a_backlog_at_the_start_leaves_no_event_in_the_future():
    assert errors(np.concatenate([np.arange(600) * 0.001, 1 + np.arange(60)])).max() < 0.3


@pytest.mark.parametrize("speed", [2, 1000])
def test_messages_held_up_on_the_way_keep_their_true_times(speed):
    truths = np.arange(400.0)
    arrivals = np.where(truths < 50, truths, np.maximum(truths, 150 + (truths - 50) / speed))
    assert errors(arrivals, truths).max() < 0.01


def test_a_device_that_paused_its_count_is_soon_on_time_again():
    assert errors(np.concatenate([np.arange(10), 70 + np.arange(10)]))[13:].max() < 0.01


def test_a_devices_own_time_is_taken_unless_it_is_impossible():
    seconds = np.arange(10.0)
    assert errors(seconds + 601, truths=seconds + 1, stamps=seconds).max() < 0.01
    for wrong in (3600, -1e8):
        assert errors(seconds, stamps=seconds + wrong).max() < 0.01
