"""What a monitor reports. Read fields by name: later releases may add more."""

from typing import Any, NamedTuple

LABELS = ("N", "S", "V", "F", "Q")

RHYTHM_KINDS = (
    "asystole",
    "pause",
    "bradycardia",
    "tachycardia",
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "supraventricular_tachycardia",
    "atrial_fibrillation",
    "bigeminy",
    "trigeminy",
    "couplet",
    "frequent_pvcs",
)
TECHNICAL_KINDS = ("lead_off", "poor_signal", "no_data")
ALERT_KINDS = RHYTHM_KINDS + TECHNICAL_KINDS
SEVERITIES = ("info", "warning", "critical")


class Peak(NamedTuple):
    """An R peak, as soon as it is seen."""

    time: float
    sample: int

    @property
    def type(self) -> str:
        return "peak"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "peak", "time": self.time, "sample": self.sample}


class Beat(NamedTuple):
    """A labelled beat, reported by the next peak or within 2.5 s."""

    time: float
    sample: int
    label: str
    confidence: float
    rr: float | None  # seconds since the last beat; None for the first, and after a gap
    width: float | None = None  # QRS width at half height, in seconds
    prematurity: float | None = None  # rr over the usual interval; under 1 is early
    similarity: float | None = None  # correlation with the wearer's template
    subtype: str | None = None  # a finer class, from the models that know any

    @property
    def type(self) -> str:
        return "beat"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "beat", **dict(zip(self._fields, self, strict=True))}


class Vitals(NamedTuple):
    """The state of the heart and of the signal, once a second. None means unknown."""

    time: float
    heart_rate: float | None
    quality: float
    rmssd: float | None = None  # milliseconds
    sdnn: float | None = None  # milliseconds
    pnn50: float | None = None  # percent
    s_count: int = 0  # since the stream began
    v_count: int = 0
    ectopic_burden: float | None = None  # percent of recent beats

    @property
    def type(self) -> str:
        return "vitals"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "vitals", **dict(zip(self._fields, self, strict=True))}


class Alert(NamedTuple):
    """The start or the end of an episode."""

    kind: str
    state: str  # "start" or "end"
    severity: str
    time: float  # when it was decided
    onset: float  # when the condition began
    rate: float | None = None  # beats a minute, where a rate is the evidence
    run_length: int | None = None  # beats, where a count is the evidence

    @property
    def type(self) -> str:
        return "alert"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "alert", **dict(zip(self._fields, self, strict=True))}


Event = Peak | Beat | Vitals | Alert
