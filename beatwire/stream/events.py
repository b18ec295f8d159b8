"""What a monitor reports. Read fields by name: later releases may add more."""

from typing import Annotated, Any, NamedTuple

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
TECHNICAL_KINDS = ("lead_off", "poor_signal", "no_data", "duplicate_device")
ALERT_KINDS = RHYTHM_KINDS + TECHNICAL_KINDS
SEVERITIES = ("info", "warning", "critical")
STATES = ("start", "end")
REASONS = ("recovered", "replaced", "unseen", "stopped")  # why an episode ended

# Compiled code fills each field with a number, by its name here. The annotation says what Python gets:
# a float rounded to so many decimals, or the word at that position in a tuple. NaN becomes None.
Seconds = Annotated[float, 6]
Figure = Annotated[float | None, 3]
FineFigure = Annotated[float | None, 4]


class Peak(NamedTuple):
    """An R peak, as soon as it is seen."""

    time: float
    sample: int

    @property
    def type(self) -> str:
        return "peak"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "peak", **dict(zip(self._fields, self, strict=True))}


class Beat(NamedTuple):
    """A labelled beat, reported by the next peak or within 2.5 s."""

    time: float
    sample: int
    label: Annotated[str, LABELS]
    confidence: Annotated[float, 4]
    rr: float | None  # seconds since the last beat; None for the first, and after a gap
    width: FineFigure = None  # QRS width at half height, in seconds
    prematurity: FineFigure = None  # rr over the usual interval; under 1 is early
    similarity: FineFigure = None  # correlation with the wearer's template
    subtype: str | None = None  # a finer class, from the models that know any
    nn: float | None = None  # `rr` again, if it is a normal-to-normal interval that counts in variability

    @property
    def type(self) -> str:
        return "beat"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "beat", **dict(zip(self._fields, self, strict=True))}


class Vitals(NamedTuple):
    """The state of the heart and of the signal, once a second. None means unknown."""

    time: Seconds
    heart_rate: Figure
    quality: Annotated[float, 3]
    rmssd: Figure = None  # milliseconds
    sdnn: Figure = None  # milliseconds
    pnn50: Figure = None  # percent
    s_count: int = 0  # since the stream began
    v_count: int = 0
    ectopic_burden: Figure = None  # percent of recent beats
    pr: Figure = None  # this and the next three are in milliseconds, of the wearer's usual beat
    qrs: Figure = None
    qt: Figure = None
    qtc: Figure = None

    @property
    def type(self) -> str:
        return "vitals"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "vitals", **dict(zip(self._fields, self, strict=True))}


class Alert(NamedTuple):
    """The start or the end of an episode."""

    kind: Annotated[str, ALERT_KINDS]
    state: Annotated[str, STATES]
    severity: Annotated[str, SEVERITIES]
    time: Seconds  # when it was decided
    onset: Seconds  # when the condition began
    rate: Figure = None  # beats a minute, where a rate is the evidence
    run_length: int | None = None  # beats, where a count is the evidence
    reason: Annotated[str | None, REASONS] = None  # on an end
    offset: Annotated[float | None, 6] = None  # on an end: when the condition ended, or was last seen
    gradual: bool | None = None  # of a rate: it looks like the sinus node's

    @property
    def type(self) -> str:
        return "alert"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "alert", **dict(zip(self._fields, self, strict=True))}


class Mark(NamedTuple):
    """A moment at which the wearer felt something. It comes from the page or from MQTT."""

    time: float
    note: str = ""

    @property
    def type(self) -> str:
        return "mark"

    def to_dict(self) -> dict[str, Any]:
        return {"type": "mark", "time": self.time, "note": self.note}


Event = Peak | Beat | Vitals | Alert | Mark
