"""The two screens of the live view: one device's bedside, and a table of many."""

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
from beatwire.outputs.terminal.text import clock, describe_alert
from beatwire.outputs.wording import DISCLAIMER, SEVERITY_MARKS, alert_title
from beatwire.printable import printable
from beatwire.stream.events import LABELS, Alert, Beat

LABEL_STYLES = {"N": "green", "S": "bold cyan", "V": "bold magenta", "F": "bold yellow", "Q": "dim"}
SEVERITY_STYLES = {"info": "black on cyan", "warning": "black on yellow", "critical": "bold white on red"}
CELLS_A_SECOND = 16
MOST_SECONDS = 15
PAST_ALERTS = 3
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


class Bedside:
    """One device in full."""

    def __init__(self, status: StreamStatus) -> None:
        self.status = status
        self.buffer = SampleBuffer(int((MOST_SECONDS + 1) * status.stream.fs))
        self.beats: deque[Beat] = deque(maxlen=6 * MOST_SECONDS)
        self.past_alerts: deque[Alert] = deque(maxlen=PAST_ALERTS)

    def draw(self, width: int, height: int) -> Panel:
        stream = self.status.stream
        past = [Text(f"{clock(alert.time)}  {describe_alert(alert)}", "dim") for alert in self.past_alerts]
        past += [Text()] * (PAST_ALERTS - len(past))
        trace = self._trace(
            min(max(width - 4, 1), MOST_SECONDS * CELLS_A_SECOND), min(max(height - 10 - NOTICE_LINES, 2), 12)
        )
        lines = [self._readings(), _active_alerts(self.status), *trace, self._counts(), *past]
        for line in lines:
            line.no_wrap, line.overflow = True, "ellipsis"
        return frame(
            Group(*lines), f"{printable(stream.device)} · {stream.fs:g} Hz · {clock(self.status.seconds)}"
        )

    def _readings(self) -> Text:
        vitals = self.status.current
        line = Text.assemble((f"♥ {_heart_rate(self.status)} bpm", "bold green"), "    quality ")
        line += _quality(self.status)
        if vitals and vitals.rmssd is not None:
            line.append(f"    RMSSD {vitals.rmssd:.0f} ms")
        return line

    def _counts(self) -> Text:
        counts = self.status.counts
        parts = [Text(f"{label} {counts[label]:,}", LABEL_STYLES[label]) for label in LABELS]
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
        key=lambda status: (-status.urgency, status.stream.device),
    )
    table = Table(
        Column("Device", no_wrap=True, max_width=24),
        *(Column(name, justify="right", no_wrap=True) for name in ("bpm", "Quality", "Beats", "S", "V")),
        Column("Alerts", no_wrap=True, ratio=1),
        box=None,
        pad_edge=False,
        expand=True,
    )
    for status in shown:
        counts = (f"{count:,}" for count in (status.counts.total(), status.counts["S"], status.counts["V"]))
        name = Text(printable(status.stream.device))
        table.add_row(name, _heart_rate(status), _quality(status), *counts, _active_alerts(status))
    hidden = len(statuses) - len(shown)
    return frame(Group(table, Text(f"and {hidden:,} more", "dim")) if hidden else table, title)


def _heart_rate(status: StreamStatus) -> str:
    vitals = status.current
    return "--" if vitals is None or vitals.heart_rate is None else f"{vitals.heart_rate:.0f}"


def _quality(status: StreamStatus) -> Text:
    vitals = status.current
    if vitals is None:
        return Text("--")
    return Text(f"{vitals.quality:.0%}", "" if vitals.quality >= 0.5 else "bold yellow")


def _active_alerts(status: StreamStatus) -> Text:
    badges = [
        Text(f" {SEVERITY_MARKS[alert.severity]} {alert_title(alert.kind)} ", SEVERITY_STYLES[alert.severity])
        for alert in status.alerts
    ]
    return Text(" ").join(badges or [Text("No active alert", "dim")])
