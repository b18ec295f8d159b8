"""The words that every output uses for an alert, and the order of alerts."""

import re

from beatwire.stream.events import SEVERITIES, TECHNICAL_KINDS, Alert

DISCLAIMER = "Not a medical device"
SEVERITY_MARKS = {"info": "!", "warning": "!!", "critical": "!!!"}
# Among alerts of one severity. Kinds that are not listed come after these.
_GRAVEST_FIRST = (
    "ventricular_fibrillation",
    "asystole",
    "ventricular_tachycardia",
    "bradycardia",
    "pause",
    "supraventricular_tachycardia",
    "atrial_fibrillation",
    "tachycardia",
    "lead_off",
    "no_data",
)
_GRAVITY = {kind: len(_GRAVEST_FIRST) - place for place, kind in enumerate(_GRAVEST_FIRST)}
_ENDINGS = {
    "recovered": "ended",
    "replaced": "gave way to another rhythm",
    "unseen": "still present when the signal was lost",
    "stopped": "still present when monitoring stopped",
}
_TECHNICAL_ENDINGS = {
    **_ENDINGS,
    "replaced": "gave way to another signal problem",
    "unseen": "gave way to another signal problem",
}


def alert_title(kind: str) -> str:
    return kind.replace("_", " ").capitalize().replace("pvcs", "PVCs")


def alert_evidence(alert: Alert) -> str:
    if alert.kind == "frequent_pvcs" and alert.rate is not None:  # this rate is not the heart's
        return f"{alert.rate:.0f} a minute"
    facts = [] if alert.rate is None else [f"{alert.rate:.0f} bpm"]
    if alert.run_length is not None:
        facts.append(f"{alert.run_length} beat{'s' * (alert.run_length != 1)}")
    return ("the longest " if _is_several_runs(alert) else "") + ", ".join(facts)


def _is_several_runs(alert: Alert) -> bool:
    """Couplets close together share one episode, whose figures are those of the longest."""
    if alert.kind != "couplet" or alert.state != "end" or not alert.rate or not alert.run_length:
        return False
    return alert_duration(alert) > 60 * alert.run_length / alert.rate  # a beat more than that run spans


def alert_urgency(alert: Alert) -> int:
    """Above 0. At equal severity the heart comes before the equipment."""
    return 2 * SEVERITIES.index(alert.severity) + (1 if alert.kind in TECHNICAL_KINDS else 2)


def alert_gravity(alert: Alert) -> tuple[int, int]:
    """Finer than urgency: fibrillation comes before a fast rate, though both are critical."""
    return alert_urgency(alert), _GRAVITY.get(alert.kind, 0)


def alert_tone(alert: Alert) -> str:
    """What chooses its colour. Trouble with the equipment must not look like trouble with the heart."""
    return "technical" if alert.kind in TECHNICAL_KINDS else alert.severity


def natural_order(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A key that sorts bed-2 before bed-10."""
    parts = re.split(r"0*([0-9]+)", name.casefold())
    return [(len(part), part) if place % 2 else part for place, part in enumerate(parts)], name


def ending_reason(alert: Alert) -> str:
    """Of an `end`. A couplet is over before it is reported, whatever ends its episode."""
    return "recovered" if alert.kind == "couplet" else alert.reason or "recovered"


def ending_words(alert: Alert) -> str:
    """How an episode ended, to follow its title. Only a recovery may read as one."""
    words = _TECHNICAL_ENDINGS if alert.kind in TECHNICAL_KINDS else _ENDINGS
    return words[ending_reason(alert)]


def alert_offset(alert: Alert) -> float:
    """Of an `end`: when the condition ended, or was last seen. Older events give only the decision's time."""
    return alert.time if alert.offset is None else alert.offset


def alert_duration(alert: Alert) -> float:
    """Of an `end`: the seconds that the condition lasted, which is less than its alert did."""
    return max(alert_offset(alert) - alert.onset, 0.0)


def is_unresolved(alert: Alert) -> bool:
    """Of an `end`: nobody saw the condition stop, so it may go on."""
    return alert.reason in ("unseen", "stopped")


def length_words(alert: Alert) -> str:
    """Of an `end`: how long the condition lasted."""
    seconds = alert_duration(alert)
    if seconds < 120:
        length = f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    else:
        length = f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
    if alert.kind == "couplet":
        return f"on and off for {length}" if _is_several_runs(alert) else "once"
    return f"{length} or more" if is_unresolved(alert) else length
