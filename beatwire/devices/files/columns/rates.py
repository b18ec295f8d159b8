"""The sampling rates that a file states in its variables, fields or columns, and whose each one is."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from beatwire.devices.files.columns.clock import names_time
from beatwire.devices.files.leads import names_something_else, words

Key = tuple[str, ...]  # the names that lead to a variable, from the outermost structure in

_RATE_NAME = re.compile(
    r"(?:^| )(?:fs|fsample|sr|s ?freq|s ?rate|sampl(?:e|ing) ?(?:rate|freq(?:uency)?)"
    r"|abtastrate|messrate)(?: |$)"
    r"|^(?:freq(?:uency)?|hz)(?: hz)?$"
)

_OTHER_SOURCE = re.compile(r"video|cam(era)?|audio|imu|stim\w*|notch|filt(er)?|mains|line|cutoff")
_FIGURE = re.compile(r"\s*(\d+(?:[.,]\d*)?(?:e\+?\d+)?)\s*(k?)(?:hz)?\s*", re.I)


def names_rate(name: str) -> bool:
    return bool(_RATE_NAME.search(" ".join(words(name))))


def _stated_rates(variables: Mapping[Key, Any]) -> dict[Key, float]:
    rates = {}
    for key, value in variables.items():
        if key and names_rate(key[-1]) and not isinstance(value, list) and np.size(value) == 1:
            match = _FIGURE.fullmatch(str(np.asarray(value).item()))
            if match and (rate := float(match[1].replace(",", "."))):
                rates[key] = rate * (1000 if match[2] or "khz" in key[-1].lower() else 1)
    return rates


def own_rate(key: Key, variables: Mapping[Key, Any], signals: Collection[Key]) -> float | None:
    """None if no rate is this signal's, or if several might be."""
    rates = _stated_rates(variables)
    found = {rates[other] for other in nearest(key, rates, signals)}
    return found.pop() if len(found) == 1 else None


def nearest(key: Key, candidates: Iterable[Key], signals: Collection[Key]) -> list[Key]:
    """Those that belong most closely to `key`: `ecg.fs` and `fs_ecg` before `fs`, never `ppg.fs`."""
    own = set(words(" ".join(key)))
    candidates = list(candidates)
    others = [signal for signal in signals if signal not in candidates]
    foreign = {word for signal in others for word in words(" ".join(signal))} - own
    closeness = {}
    for other in candidates:
        shared = next((at for at, pair in enumerate(zip(key, other, strict=False)) if pair[0] != pair[1]), 0)
        parts = words(" ".join(other[shared:]))
        telling = [
            word for word in parts if not (word.isdecimal() or word in ("column", "data") or names_time(word))
        ]
        if other[-1][-1:].isdecimal() and other[-1].rpartition(" ")[0] == key[-1].rpartition(" ")[0] != "":
            telling = []  # a column of the same matrix
        if not any(word in foreign or (word not in own and _names_sensor(word)) for word in telling):
            closeness[other] = shared, len(own.intersection(parts))
    return [other for other, close in closeness.items() if close == max(closeness.values())]


def _names_sensor(word: str) -> bool:
    other = names_something_else(word) or _OTHER_SOURCE.fullmatch(word)
    return bool(other) and word not in ("rate", "index", "counter")
