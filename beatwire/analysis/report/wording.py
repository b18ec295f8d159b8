"""Numbers, durations and episodes as the report words them."""

import math
from collections.abc import Sequence

from beatwire.analysis.episodes import AF, SVT, VF, VT, Episode
from beatwire.analysis.figures import Run
from beatwire.devices.files.recording import format_duration

UNKNOWN = "–"
LABEL_NAMES = {"N": "normal", "S": "supraventricular", "V": "ventricular", "F": "fusion", "Q": "unclassified"}
WAVE_NAMES = {"pr": "PR", "qrs": "QRS", "qt": "QT", "qtc": "QTc"}
# The order in which a doctor wants to hear of them. Couplets and frequent PVCs are told from the beats.
GRAVITY = (VF, "asystole", VT, "bradycardia", "tachycardia", "pause", SVT, AF, "bigeminy", "trigeminy")
BRIEF_RUN_S = 10  # a shorter one is told by its beats alone
_UNFINISHED = {"unseen": "until the signal was lost", "stopped": "until the recording ended"}


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    return f"{value:,.{digits}f}\u00a0{unit}".strip()


def share(part: float, whole: float) -> str:
    """Rounding never turns a few into none, nor most into all."""
    if not whole:
        return UNKNOWN
    percent = 100 * part / whole
    if 1e-9 < percent < 0.1:
        return "<\u00a00.1\u00a0%"
    return number(99.9 if 99.9 < percent < 100 - 1e-9 else percent, 1, "%")


def duration(seconds: float) -> str:
    text = format_duration(round(seconds, 1))
    return text.removesuffix(" 0 s").removesuffix(" 0 min").replace(" ", "\u00a0")


def counted(count: int, noun: str) -> str:
    return f"{count:,}\u00a0{noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], joint: str = "and") -> str:
    return f"{', '.join(items[:-1])} {joint} {items[-1]}" if len(items) > 1 else "".join(items)


def run_words(run: Run) -> str:
    return f"{counted(run.length, 'beat')} at {number(run.rate, 0, 'bpm')}"


def episode_words(episode: Episode, onset: str = "") -> str:
    """How long it lasted and at what rate, perhaps from when. An episode whose end nobody saw says so."""
    words, rate = duration(episode.duration), number(episode.rate, 0, "bpm")
    if episode.kind in (VT, SVT) and episode.run_length:
        beats = counted(episode.run_length, "beat") + f" at {rate}" * bool(episode.rate)
        words = beats if episode.duration < BRIEF_RUN_S else f"{words}, {beats}"
    elif episode.rate and episode.kind in (VT, SVT, "bradycardia", "tachycardia"):
        words += f" at a mean of {rate}"
    when = " ".join(filter(None, [onset and f"from {onset}", _UNFINISHED.get(episode.reason or "")]))
    return f"{words}, {when}" if when else words
