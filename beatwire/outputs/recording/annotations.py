"""Beats and rhythms in WFDB's MIT annotation format, which `wfdb` can write only all at once."""

import struct

from beatwire.outputs.recording.disk import GrowingFile
from beatwire.outputs.wording import alert_offset
from beatwire.stream.events import Alert

BEAT_CODES = {"N": 1, "V": 5, "F": 6, "S": 9, "Q": 13}
_NOISE, _RHYTHM, _SKIP, _SUBTYPE, _TEXT = 14, 28, 59, 61, 63
_UNREADABLE = 0xFF  # the subtype -1

# Of the alerts active at once, the first listed here names the rhythm.
RHYTHM_NAMES = {
    "ventricular_fibrillation": "(VF",
    "asystole": "(ASYS",
    "ventricular_tachycardia": "(VT",
    "atrial_fibrillation": "(AFIB",
    "supraventricular_tachycardia": "(SVTA",
    "bigeminy": "(B",
    "trigeminy": "(T",
    "tachycardia": "(TACH",
    "bradycardia": "(BRADY",
}
NO_RHYTHM_ALERT = "(N"
_FAULTS = ("lead_off", "poor_signal", "no_data")  # the technical alerts that hide the heart


def _word(code: int, value: int = 0) -> bytes:
    return struct.pack("<H", code << 10 | value)


class AnnotationFile(GrowingFile):
    def __init__(self) -> None:
        super().__init__(trailer=_word(0))
        self.sample = 0

    def add(self, sample: int, code: int, text: str = "", subtype: int = 0) -> None:
        """The format keeps time order, so a mark is never placed before the last one."""
        interval = max(sample - self.sample, 0)
        self.sample += interval
        while interval > 1023:
            skip = min(interval, 2**31 - 1)
            self.pending += _word(_SKIP) + struct.pack("<HH", skip >> 16, skip & 0xFFFF)
            interval -= skip
        self.pending += _word(code, interval)
        if subtype:
            self.pending += _word(_SUBTYPE, subtype)
        if text:
            self.pending += _word(_TEXT, len(text)) + text.encode("ascii") + bytes(len(text) % 2)


class RhythmFile(AnnotationFile):
    """A `+` at each change of rhythm, and a `~` where the signal is lost or regained."""

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs = fs
        self.active: set[str] = set()
        self.rhythm = NO_RHYTHM_ALERT
        self.fault = ""

    def follow(self, alerts: list[Alert]) -> None:
        """Alerts that came together. A rhythm that was lost from sight is not marked as over."""
        sample = None
        for alert in alerts:
            if alert.reason == "stopped":
                continue
            if alert.state == "start":
                self.active.add(alert.kind)
            else:
                self.active.discard(alert.kind)
            sample = round((alert.onset if alert.state == "start" else alert_offset(alert)) * self.fs)
            recovered = alert.state == "end" and alert.reason in (None, "recovered")
            if self._rhythm_now() != NO_RHYTHM_ALERT or (recovered and alert.kind in RHYTHM_NAMES):
                self._mark_rhythm(sample)
            fault = next((kind for kind in _FAULTS if kind in self.active), "")
            if fault != self.fault:
                self.add(sample, _NOISE, fault, _UNREADABLE if fault else 0)
                self.fault = fault
        if sample is not None and not self.fault:
            self._mark_rhythm(sample)

    def _rhythm_now(self) -> str:
        return next((name for kind, name in RHYTHM_NAMES.items() if kind in self.active), NO_RHYTHM_ALERT)

    def _mark_rhythm(self, sample: int) -> None:
        if (rhythm := self._rhythm_now()) != self.rhythm:
            self.add(sample, _RHYTHM, rhythm)
            self.rhythm = rhythm
