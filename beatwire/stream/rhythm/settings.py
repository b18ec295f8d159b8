"""The thresholds that users may change."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from beatwire.errors import BeatwireError
from beatwire.stream.events import RHYTHM_KINDS, TECHNICAL_KINDS

MOST_BEATS = 60
PROFILES = ("resting", "active")


def threshold(default: float, lowest: float, highest: float) -> Any:
    return field(default=default, metadata={"range": (lowest, highest)})


@dataclass(frozen=True, kw_only=True)
class AlertSettings:
    """Each name is an alert kind and a quantity. Rates are in beats a minute."""

    asystole_seconds: float = threshold(4.0, 2, 30)
    pause_seconds: float = threshold(2.5, 1, 30)
    bradycardia_rate: float = threshold(40.0, 15, 150)
    bradycardia_beats: int = threshold(5, 2, MOST_BEATS)
    tachycardia_rate: float = threshold(140.0, 50, 300)
    tachycardia_beats: int = threshold(17, 2, MOST_BEATS)
    ventricular_fibrillation_seconds: float = threshold(4.0, 4, 30)
    ventricular_tachycardia_rate: float = threshold(100.0, 50, 300)
    ventricular_tachycardia_beats: int = threshold(5, 3, MOST_BEATS)
    supraventricular_tachycardia_rate: float = threshold(120.0, 80, 300)
    supraventricular_tachycardia_beats: int = threshold(6, 3, MOST_BEATS)
    atrial_fibrillation_seconds: float = threshold(10.0, 10, 3600)
    bigeminy_cycles: int = threshold(3, 2, 20)
    trigeminy_cycles: int = threshold(3, 2, 20)
    frequent_pvcs_per_minute: int = threshold(10, 1, 100)
    lead_off_seconds: float = threshold(1.0, 0.5, 3)
    poor_signal_seconds: float = threshold(2.0, 0, 10)
    no_data_seconds: float = threshold(1.0, 0, 3)
    muted: tuple[str, ...] = ()  # rhythm kinds that are never reported
    profile: str = "resting"  # under "active", a sinus rate that changes gradually is no alert

    def __post_init__(self) -> None:
        for setting in THRESHOLDS:
            value = getattr(self, setting.name)
            lowest, highest = setting.metadata["range"]
            whole = setting.type is int
            in_range = isinstance(value, Real) and not isinstance(value, bool) and lowest <= value <= highest
            if not in_range or (whole and value != int(value)):
                number = "a whole number" if whole else "a number"
                raise BeatwireError(
                    f"{setting.name} must be {number} from {lowest} to {highest}, not {value!r}"
                )
            object.__setattr__(self, setting.name, int(value) if whole else float(value))
        if self.profile not in PROFILES:
            raise BeatwireError(f"unknown profile {self.profile!r}; {suggest(self.profile, PROFILES)}")
        if self.bradycardia_rate >= self.tachycardia_rate:
            raise BeatwireError(
                f"bradycardia_rate ({self.bradycardia_rate:g}) must be under "
                f"tachycardia_rate ({self.tachycardia_rate:g})"
            )
        object.__setattr__(self, "muted", _check_muted(self.muted))


THRESHOLDS = tuple(setting for setting in fields(AlertSettings) if setting.metadata)


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    known = list(known)
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def _check_muted(muted: object) -> tuple[str, ...]:
    if not isinstance(muted, list | tuple | set | frozenset):
        raise BeatwireError(f'muted must be a list of alert kinds, such as ["couplet"], not {muted!r}')
    for kind in muted:
        if kind in TECHNICAL_KINDS:
            raise BeatwireError(f"{kind} cannot be muted: it says when rhythm alerts are held back")
        if kind not in RHYTHM_KINDS:
            raise BeatwireError(f"muted names the unknown alert {kind!r}; {suggest(kind, RHYTHM_KINDS)}")
    return tuple(kind for kind in RHYTHM_KINDS if kind in muted)
