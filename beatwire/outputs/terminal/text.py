"""Times, names and alerts as words."""

import sys
from collections import Counter

from beatwire.outputs.wording import SEVERITY_MARKS, alert_evidence, alert_title, ending_words, length_words
from beatwire.printable import printable
from beatwire.stream.events import LABELS, Alert, Mark


def clock(seconds: float) -> str:
    minutes, second = divmod(max(0, int(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def count_labels(counts: Counter[str]) -> str:
    return "  ".join(f"{label} {counts[label]:,}" for label in LABELS)


def describe_alert(alert: Alert) -> str:
    title = alert_title(alert.kind)
    if alert.state == "end":
        return f"{title} {ending_words(alert)} ({length_words(alert)})"
    when = f"{'at' if alert.kind == 'couplet' else 'since'} {clock(alert.onset)}"
    facts = filter(None, [alert.severity, when, alert_evidence(alert)])
    return f"{SEVERITY_MARKS[alert.severity]} {title} ({', '.join(facts)})"


def describe_event(event: Alert | Mark) -> str:
    if isinstance(event, Alert):
        return describe_alert(event)
    return f"Symptom marked: {printable(event.note)}" if event.note else "Symptom marked"


def write_lines(lines: list[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    text = "".join(f"{line}\n" for line in lines)
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()
