"""The two screens of the live view: one device in full, and a table of many."""

import heapq
from collections import deque
from collections.abc import Collection

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Column, Table
from rich.text import Text

from beatwire.outputs.sample_buffer import SampleBuffer
from beatwire.outputs.status import StreamStatus
from beatwire.outputs.terminal.braille import draw_trace
from beatwire.outputs.terminal.text import clock, describe_event
from beatwire.outputs.wording import DISCLAIMER, SEVERITY_MARKS, alert_title, alert_tone, natural_order
from beatwire.printable import printable
from beatwire.stream.events import LABELS, Alert, Beat, Mark

LABEL_STYLES = {"N": "green", "S": "bold cyan", "V": "bold magenta", "F": "bold yellow", "Q": "dim"}
TONE_COLOURS = {"info": "yellow", "technical": "cyan", "warning": "yellow", "critical": "red"}
LEADING_STYLES = {"technical": "black on cyan", "warning": "black on yellow", "critical": "bold white on red"}
LOW_BATTERY = 15  # percent
CELLS_A_SECOND = 16
MOST_SECONDS = 15
PAST_EVENTS = 3
NOTICE_LINES = 4  # left free above the view, for the page's link and other notices


def frame(body: RenderableType, title: str) -> Panel:
    return Panel(
        body,
        title=Text(f"beatwire · {title}", "bold not dim"),
        title_align="left",
        subtitle=f"{DISCLAIMER} · Ctrl-C stops",
        subtitle_align="right",
        border_style="dim",
    )


class DeviceScreen:
    """One device in full."""

    def __init__(self, status: StreamStatus) -> None:
        self.status = status
        self.buffer = SampleBuffer(int((MOST_SECONDS + 1) * status.stream.fs))
        self.beats: deque[Beat] = deque(maxlen=6 * MOST_SECONDS)
        self.past_events: deque[Alert | Mark] = deque(maxlen=PAST_EVENTS)

    def draw(self, width: int, height: int) -> Panel:
        stream = self.status.stream
        past = [Text(f"{clock(event.time)}  {describe_event(event)}", "dim") for event in self.past_events]
        past += [Text()] * (PAST_EVENTS - len(past))
        trace = self._trace(
            min(max(width - 4, 1), MOST_SECONDS * CELLS_A_SECOND), min(max(height - 10 - NOTICE_LINES, 2), 12)
        )
        lines = [self._readings(), _active_alerts(self.status), *trace, self._counts(), *past]
        for line in lines:
            line.no_wrap, line.overflow = True, "ellipsis"
        facts = [printable(stream.device), f"{stream.fs:g} Hz", clock(self.status.seconds)]
        if stream.battery is not None:
            facts.append(f"battery {stream.battery}%")
        return frame(Group(*lines), " · ".join(facts))

    def _readings(self) -> Text:
        vitals = self.status.current
        low, high, profile = self.status.limits
        limits = "-".join("off" if limit is None else f"{limit:g}" for limit in (low, high))
        line = Text.assemble(
            (f"♥ {_heart_rate(self.status)} bpm", f"bold {_rate_colour(self.status)}"),
            (f" {limits} {profile}", "dim"),
            "   quality ",
            _quality(self.status),
        )
        for name in ("PR", "QRS", "QTc"):
            value = vitals and getattr(vitals, name.lower())
            line.append(f"   {name} {'--' if value is None else f'{value:.0f}'}")
        return line.append(" ms")

    def _counts(self) -> Text:
        counts = self.status.counts
        parts = [Text(f"{label} {counts[label]:,}", LABEL_STYLES[label]) for label in LABELS]
        if (vitals := self.status.current) and vitals.rmssd is not None:
            parts.append(Text(f"RMSSD {vitals.rmssd:.0f} ms"))
        return Text("   ").join([Text(f"Beats {counts.total():,}"), *parts])

    def _trace(self, columns: int, rows: int) -> list[Text]:
        """A row of labels over the trace. Cells keep their samples as they scroll, so nothing shimmers."""
        stream = self.status.stream
        first = int(self.status.seconds * CELLS_A_SECOND) - columns
        edges = (np.arange(2 * first, 2 * (first + columns) + 1) * stream.fs // (2 * CELLS_A_SECOND)).astype(
            int
        )
        samples = self.buffer.read(edges[0], edges[-1] + 1)
        labels = [" "] * columns
        cells = {int(beat.time * CELLS_A_SECOND) - first: beat.label for beat in self.beats}
        cells = {cell: label for cell, label in cells.items() if 0 <= cell < columns}
        for cell, label in cells.items():
            labels[cell] = label
        lines = [
            Text(row, "green")
            for row in [
                "".join(labels),
                *draw_trace(samples, edges - edges[0], rows, self.status.beat_height),
            ]
        ]
        for cell, label in cells.items():
            if label != "N":
                for line in lines:
                    line.stylize(LABEL_STYLES[label], max(cell - 1, 0), cell + 2)
        return lines


def draw_table(statuses: Collection[StreamStatus], title: str, height: int) -> Panel:
    """As many devices as fit, the most urgent first."""
    shown = heapq.nsmallest(
        max(height - 4 - NOTICE_LINES, 1),
        statuses,
        key=lambda status: ([-part for part in status.gravity], natural_order(status.stream.device)),
    )
    numbers = ["bpm", "Quality", "Beats", "S", "V"]
    batteries = any(status.stream.battery is not None for status in shown)
    table = Table(
        Column("Device", no_wrap=True, max_width=24),
        *(Column(name, justify="right", no_wrap=True) for name in numbers + ["Battery"] * batteries),
        Column("Alerts", no_wrap=True, ratio=1),
        box=None,
        pad_edge=False,
        expand=True,
    )
    for status in shown:
        counts = (f"{count:,}" for count in (status.counts.total(), status.counts["S"], status.counts["V"]))
        name = Text(printable(status.stream.device))
        rate = Text(_heart_rate(status), _rate_colour(status))
        table.add_row(
            name, rate, _quality(status), *counts, *[_battery(status)] * batteries, _active_alerts(status)
        )
    hidden = len(statuses) - len(shown)
    return frame(Group(table, Text(f"and {hidden:,} more", "dim")) if hidden else table, title)


def _heart_rate(status: StreamStatus) -> str:
    vitals = status.current
    return "--" if vitals is None or vitals.heart_rate is None else f"{vitals.heart_rate:.0f}"


def _quality(status: StreamStatus) -> Text:
    vitals = status.current
    if vitals is None:
        return Text("--")
    return Text(f"{vitals.quality:.0%}", "" if vitals.quality >= 0.5 else "bold cyan")


def _battery(status: StreamStatus) -> Text:
    percent = status.stream.battery
    return Text() if percent is None else Text(f"{percent}%", "bold cyan" if percent <= LOW_BATTERY else "")


def _rate_colour(status: StreamStatus) -> str:
    tones = (alert_tone(alert) for alert in status.alerts)
    return next((TONE_COLOURS[tone] for tone in tones if tone in LEADING_STYLES), "green")


def _active_alerts(status: StreamStatus) -> Text:
    """Only the gravest is filled with its colour. A lost signal must not hide the emergency before it."""
    badges: list[Text] = []
    critical = sum(alert.severity == "critical" for alert in status.alerts)
    for alert in [*status.alerts[:critical], *status.unseen_emergencies, *status.alerts[critical:]]:
        tone, mark, title = alert_tone(alert), SEVERITY_MARKS[alert.severity], alert_title(alert.kind)
        if alert.state == "end":
            badges.append(Text.assemble((f" {mark} Last seen: {title} ", f"bold {TONE_COLOURS[tone]}")))
        else:
            style = TONE_COLOURS[tone] if badges else LEADING_STYLES.get(tone, TONE_COLOURS[tone])
            badges.append(Text.assemble((f" {mark} {title} ", style)))
    if not badges and (cut := status.unfinished):
        return Text(f"Stopped during: {', '.join(map(alert_title, sorted(cut)))}", "bold")
    return Text(" ").join(badges or [Text("No active alert", "dim")])
