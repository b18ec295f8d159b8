"""`beatwire.read`: one lead of a saved ECG, for use from Python."""

import functools
import os
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from beatwire.devices.files import Recording, open_recording
from beatwire.stream.source import Samples


class Ecg(Recording):
    """A recording whose samples are read when they are first asked for."""

    @functools.cached_property
    def samples(self) -> Samples:
        """The whole lead, in `unit`. NaN means missing."""
        return np.concatenate([np.empty(0), *self.pieces()])

    @property
    def times(self) -> Samples:
        """The time of each sample, in seconds."""
        return np.arange(len(self.samples)) / self.fs

    @property
    def duration(self) -> float:
        return (len(self.samples) if self.length is None else self.length) / self.fs

    def pieces(self, start_s: float = 0, stop_s: float | None = None) -> Iterator[Samples]:
        if "samples" in vars(self):  # a pipe cannot be read twice, and the user may have edited them
            return iter([self.samples[slice(*self.span(start_s, stop_s))]])
        return super().pieces(start_s, stop_s)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Samples:
        return np.array(self.samples, dtype, copy=copy)


def read(path: str | os.PathLike[str], *, lead: str | int | None = None, fs: float | None = None) -> Ecg:
    """Open whatever `beatwire replay` opens: a file, or a PhysioNet record such as "mitdb/208".

    `lead` is a channel's name, or its position from 1. `fs` is for a file that lacks its true rate.
    """
    recording = open_recording(str(path), lead=None if lead is None else str(lead), fs=fs)
    return Ecg(**{field.name: getattr(recording, field.name) for field in fields(recording)})
