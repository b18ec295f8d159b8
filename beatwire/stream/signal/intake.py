"""Gathers one tick of raw samples, and notes what only they can show: gaps, flat lines and clipping.

Samples are kept as differences. The offset then costs no precision, and a gap causes no step.
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, TICK
from beatwire.stream.source import Samples

TICK_S = TICK / RATE
HISTORY = 384  # room for the filter's memory at the highest rate
LARGEST = 1e15  # anything beyond is no measurement, and its square would overflow
BRIDGED_S = 0.025  # a dropout this short cannot hide a QRS, so it is not a gap
RAIL_MEMORY_TICKS = 15

INTAKE = np.dtype(
    [
        ("fs", "f8"),
        ("ticks", "i8"),  # completed so far
        ("received", "i8"),
        ("tick_start", "i8"),  # the input samples of this tick
        ("tick_stop", "i8"),
        ("last", "f8"),  # the last good sample; NaN before the first
        ("missing", "i8"),  # samples since then
        ("breaks", "i8"),  # rises with every tick that holds part of a gap
        ("resumed", "i8"),  # the sample that ended the last gap
        ("quantum", "f8"),  # the smallest step seen
        ("repeats", "i8"),  # samples equal to the one before
        ("high", "f8"),  # of this tick
        ("low", "f8"),
        ("swing", "f8"),  # from low to high, in the last tick
        ("on_high_rail", "i8"),
        ("on_low_rail", "i8"),
        ("high_rail", "f8"),  # the extremes of the last seconds
        ("low_rail", "f8"),
        ("high_rail_tick", "i8"),
        ("low_rail_tick", "i8"),
        ("centre", "f8"),  # the resting level; NaN before the input has moved
        ("flat_ticks", "i8"),
        ("clipped", "f8"),
        ("steps", "f4", HISTORY + 408),
    ],
    align=True,
)


def start_intake(intake: Record, fs: float) -> None:
    intake["fs"] = fs
    intake["tick_stop"] = np.ceil(fs * TICK / RATE)
    intake["last"] = intake["centre"] = np.nan
    intake["quantum"] = intake["low"] = intake["low_rail"] = np.inf
    intake["high"] = intake["high_rail"] = -np.inf


@kernel
def take_samples(intake: Record, samples: Samples, start: int) -> int:
    """Take samples from `start` on, up to the end of the tick. Return how many."""
    count = min(len(samples) - start, intake.tick_stop - intake.received)
    at = HISTORY + intake.received - intake.tick_start
    last, missing, quantum = intake.last, intake.missing, intake.quantum
    high, low, on_high, on_low, repeats = intake.high, intake.low, 0, 0, 0
    high_rail, low_rail = intake.high_rail, intake.low_rail
    unsettled = missing > 0 or np.isnan(last)
    for k in range(count):
        value = samples[np.uint64(start + k)]
        step = 0.0
        if abs(value) < LARGEST:
            if unsettled:
                if missing > BRIDGED_S * intake.fs:
                    intake.breaks += 1
                    intake.resumed = intake.received + k
                    last = value
                if np.isnan(last):
                    last = value
                missing, unsettled = 0, False
            step = value - last
            last = value
            repeats += step == 0
            size = abs(step) if step != 0 else np.inf
            quantum = size if size < quantum else quantum
            high = value if value > high else high
            low = value if value < low else low
            on_high += value == high_rail
            on_low += value == low_rail
        else:
            missing += 1
            unsettled = True
        intake.steps[np.uint64(at + k)] = step
    intake.last, intake.missing, intake.quantum = last, missing, quantum
    intake.high, intake.low = high, low
    intake.on_high_rail += on_high
    intake.on_low_rail += on_low
    intake.repeats += repeats
    intake.received += count
    return count  # type: ignore[no-any-return]


@kernel
def in_gap(intake: Record) -> bool:
    return intake.missing > BRIDGED_S * intake.fs  # type: ignore[no-any-return]


@kernel
def resolution(intake: Record) -> float:
    """One count of the converter, or 0 if the input never rests long enough to show it."""
    return intake.quantum if intake.repeats > 16 else 0.0  # type: ignore[no-any-return]


@kernel
def close_tick(intake: Record, memory: int) -> None:
    """Judge the finished tick, and keep its last `memory` steps for the filter."""
    length = intake.tick_stop - intake.tick_start
    intake.breaks += in_gap(intake)
    intake.flat_ticks = intake.flat_ticks + 1 if intake.high == intake.low else 0
    intake.swing = max(intake.high - intake.low, 0.0)
    if intake.high > intake.low:
        level = intake.last
        intake.centre = level if np.isnan(intake.centre) else intake.centre + 0.05 * (level - intake.centre)

    # A rail lies well away from the resting level, in a signal that spans many counts.
    span = intake.high_rail - intake.low_rail
    pinned = 0
    if span > 16 * intake.quantum:
        pinned += intake.on_high_rail * (intake.high_rail - intake.centre > 0.15 * span)
        pinned += intake.on_low_rail * (intake.centre - intake.low_rail > 0.15 * span)
    clipped = intake.clipped + 0.05 * ((pinned / length if pinned > 1 else 0.0) - intake.clipped)
    intake.clipped = clipped if clipped > 1e-6 else 0.0
    if intake.high >= intake.high_rail or intake.ticks - intake.high_rail_tick > RAIL_MEMORY_TICKS:
        intake.high_rail, intake.high_rail_tick = intake.high, intake.ticks
    if intake.low <= intake.low_rail or intake.ticks - intake.low_rail_tick > RAIL_MEMORY_TICKS:
        intake.low_rail, intake.low_rail_tick = intake.low, intake.ticks

    for k in range(HISTORY - memory, HISTORY):
        intake.steps[np.uint64(k)] = intake.steps[np.uint64(k + length)]
    intake.high, intake.low, intake.on_high_rail, intake.on_low_rail = -np.inf, np.inf, 0, 0
    intake.ticks += 1
    intake.tick_start = intake.tick_stop
    intake.tick_stop = max(
        np.ceil((intake.ticks + 1) * intake.fs / (RATE // TICK) - 1e-6), intake.tick_start + 1
    )


def leap(intake: Record, most: int) -> int:
    """Pass over whole ticks of an open gap, `most` samples at most. Return how many samples."""
    per_tick = float(intake["fs"]) / (RATE // TICK)
    ticks = int(intake["ticks"]) + max(0, int(most / per_tick) - 1)
    start, stop = (int(np.ceil(tick * per_tick - 1e-6)) for tick in (ticks, ticks + 1))
    passed = start - int(intake["received"])
    if passed <= 0:
        return 0
    intake["ticks"], intake["tick_start"], intake["tick_stop"] = ticks, start, stop
    intake["received"] = start
    intake["missing"] += passed
    return passed


def move_to(intake: Record, sample: int) -> None:
    """Make `sample` the next one of a stream that has had none."""
    leap(intake, sample)
    while intake["tick_stop"] <= sample:
        intake["ticks"] += 1
        intake["tick_start"] = intake["tick_stop"]
        intake["tick_stop"] = np.ceil((intake["ticks"] + 1) * intake["fs"] / (RATE // TICK) - 1e-6)
    intake["received"], intake["resumed"], intake["missing"], intake["breaks"] = sample, sample, 0, 1
