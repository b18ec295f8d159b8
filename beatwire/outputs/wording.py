"""The words that every output uses for an alert, and the order of alerts."""

from beatwire.stream.events import SEVERITIES, TECHNICAL_KINDS, Alert

DISCLAIMER = "Not a medical device"
SEVERITY_MARKS = {"info": "!", "warning": "!!", "critical": "!!!"}


def alert_title(kind: str) -> str:
    return kind.replace("_", " ").capitalize().replace("pvcs", "PVCs")


def alert_evidence(alert: Alert) -> str:
    if alert.kind == "frequent_pvcs" and alert.rate is not None:  # this rate is not the heart's
        return f"{alert.rate:.0f} a minute"
    facts = [] if alert.rate is None else [f"{alert.rate:.0f} bpm"]
    if alert.run_length is not None:
        facts.append(f"{alert.run_length} beat{'s' * (alert.run_length != 1)}")
    return ", ".join(facts)


def alert_urgency(alert: Alert) -> int:
    """Above 0. At equal severity the heart comes before the equipment."""
    return 2 * SEVERITIES.index(alert.severity) + (1 if alert.kind in TECHNICAL_KINDS else 2)
