"""What a monitor must remember across a restart, by name and in plain values, for later releases to read."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.stream.compiled.jit import Record
from beatwire.stream.events import Alert
from beatwire.stream.rhythm import reopen_episodes, save_episodes
from beatwire.stream.signal.intake import move_to

VERSION = 1


INDICES = ("dominant",)  # never taken from a file, since kernels check no bounds
COUNTS = ("s_count", "v_count")


@functools.cache
def _plain_names(layout: np.dtype[Any]) -> tuple[str, ...]:
    return tuple(name for name in layout.names or () if not layout[name].base.names and name not in INDICES)


def _save(record: Record) -> dict[str, Any]:
    """The record's own numbers. Those that JSON cannot hold are left out."""
    saved = {}
    for name in _plain_names(record.dtype):
        value = record[name]
        if np.isfinite(value).all() if value.ndim else math.isfinite(value):
            saved[name] = value.tolist()
    return saved


def _load(record: Record, saved: Mapping[str, Any]) -> None:
    """Names that this release has dropped, or given another shape, are learnt afresh."""
    for name in saved.keys() & _plain_names(record.dtype):
        if np.shape(saved[name]) == record.dtype[name].shape and np.isfinite(saved[name]).all():
            record[name] = saved[name]


def _parts(state: Record) -> dict[str, Record]:
    templates = state["templates"]
    return {
        "usual_beat": templates["clusters"][templates["dominant"]],
        "templates": templates,
        "gain": state["detector"]["history"],
        "wearer": state["rhythm"]["wearer"],
    }


def take_snapshot(state: Record) -> dict[str, Any]:
    return {
        "version": VERSION,
        "fs": float(state["intake"]["fs"]),
        "samples": int(state["intake"]["received"]),
        **{name: _save(record) for name, record in _parts(state).items()},
        **{name: int(state["vitals"][name]) for name in COUNTS},
        "episodes": save_episodes(state["rhythm"]),
    }


def apply_snapshot(state: Record, snapshot: Mapping[str, Any], lost: int) -> list[Alert]:
    try:
        if snapshot["version"] > VERSION:
            raise ValueError(f"it has version {snapshot['version']}; upgrade beatwire")
        fs = float(state["intake"]["fs"])
        sample = round(snapshot["samples"] * fs / snapshot["fs"]) + lost
        if min(sample, lost) < 0:
            raise ValueError("its time is negative")
        move_to(state["intake"], sample)
        state["signal"]["time"] = sample / fs
        state["vitals"]["second"] = sample // fs
        for name, record in _parts(state).items():
            _load(record, snapshot.get(name, {}))
        for name in COUNTS:
            state["vitals"][name] = snapshot.get(name, 0)
        return reopen_episodes(state["rhythm"], snapshot["episodes"], sample / fs)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise BeatwireError(f"cannot resume from this snapshot ({error})") from None
