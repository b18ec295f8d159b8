"""MATLAB files that come without a WFDB header."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.devices.files.leads import choose_lead
from beatwire.devices.files.recording import PIECE, Recording, cut, settle_rate
from beatwire.errors import BeatwireError

_RATE_NAME = re.compile(r"fs|sr|sfreq|srate|freq(uency)?|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
_TIME_NAME = re.compile(r"t|tm|time", re.I)
_MIN_LENGTH = 50


def open_matlab(path: Path, lead: str | None, fs: float | None) -> Recording:
    arrays = _numeric_arrays(_load(path))
    channels, stated = {}, None
    for name, array in arrays.items():
        if array.size == 1 and _RATE_NAME.fullmatch(name):
            stated = float(array.item())
        elif array.ndim == 1 and len(array) >= _MIN_LENGTH and not _TIME_NAME.fullmatch(name):
            channels[name] = array
        elif array.ndim == 2 and max(array.shape) >= _MIN_LENGTH > min(array.shape):
            rows = array if array.shape[0] < array.shape[1] else array.T
            channels.update({f"{name} {number}": row for number, row in enumerate(rows, 1)})
    if not channels:
        raise BeatwireError(f"{path} holds no array of samples")
    rate = fs if stated is None else settle_rate(path.stem, stated, fs)
    if rate is None:
        raise BeatwireError(
            f"{path} has no variable `fs` and no {path.stem}.hea beside it; give the rate with --fs HZ"
        )
    names, signals = list(channels), list(channels.values())
    position = choose_lead(path.stem, names, lead, lambda index: (signals[index][:PIECE].astype(float), rate))
    signal = signals[position].astype(np.float64)
    if signals[position].dtype == np.int16:
        signal[signal == -32768] = np.nan  # as in PhysioNet's exports
    pieces = [signal[start : start + PIECE] for start in range(0, len(signal), PIECE)]
    return Recording(
        path.stem, rate, names[position], "", len(signal), lambda start, stop: cut(iter(pieces), start, stop)
    )


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            return loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise BeatwireError(f"{path} is in MATLAB's 7.3 format; save it again with `-v7`") from None
        except Exception:  # scipy reports damage through whatever error it runs into
            raise BeatwireError(f"{path} is damaged, or is not a MATLAB file; save it again") from None


def _numeric_arrays(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    """By name, with the fields of structures among them."""
    arrays = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            arrays.update(_numeric_arrays(value))
        elif isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "iuf":
            arrays[name] = np.asarray(value)
    return {name: array for name, array in arrays.items() if not name.startswith("__")}
