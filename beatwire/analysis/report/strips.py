"""ECG on ruled paper, at 25 mm/s: rhythm strips and beat shapes."""

import math
from typing import NamedTuple

import numpy as np

from beatwire.analysis.episodes import SVT, VF, VT
from beatwire.analysis.report import svg
from beatwire.analysis.report.exhibits import Exhibit
from beatwire.analysis.report.shapes import AFTER_S, BEFORE_S, Shape
from beatwire.analysis.report.wording import duration
from beatwire.analysis.scan import Scan
from beatwire.analysis.spool import thin
from beatwire.stream.source import Samples

MM_PER_S = 25
ROW_S = svg.PAGE_WIDTH / MM_PER_S
LOWEST_ROW, TALLEST_ROW, OVERVIEW_HEIGHT, SHAPE_HEIGHT = 20, 30, 17, 25
LABEL_ROOM = 4.0  # above the trace
ROW_GAP = 1.0
CONTEXT_S = 0.6  # the least that is shown on either side of an event
LEAD_IN_S = 2.4  # before the onset of a long event
MOST_POINTS = 2600
LONGEST_TRACED_S = 90  # an overview of more shows the rate of each beat
LONGEST_BEATLESS_S = 3600  # of VF or asystole, which have no rate to show
MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3}
GAINS = (10, 5, 2.5)  # mm/mV


class Strip(NamedTuple):
    drawings: list[str]
    scale: str
    height: float


def _gain(unit: str, reach: float, room: float) -> tuple[float, str]:
    """Millimetres a unit, and its caption: the standard gain if that suits, and else one that fits."""
    millivolts = MILLIVOLTS.get(unit.lower())
    if millivolts:
        small = 0.1 < reach * millivolts < 0.6  # but a flat line stays flat
        for gain in (20, *GAINS) if small else GAINS:
            if reach * millivolts * gain <= room:
                return gain * millivolts, f"{gain:g} mm/mV"
    return room / (reach or 1), "height scaled to fit"


def _extent(samples: Samples) -> tuple[float, float]:
    known = samples[np.isfinite(samples)]
    return (known.min(), known.max()) if len(known) else (0.0, 0.0)


def _row_starts(scan: Scan, exhibit: Exhibit) -> tuple[list[float], bool]:
    """Where each row begins, and whether the rows hold the whole event."""
    grave = exhibit.kind in (VF, VT, SVT, "asystole")
    most = 5 if exhibit.kind == "mark" else 3 if grave or exhibit.kind in ("bradycardia", "extreme") else 2
    context = -1 if exhibit.kind == "extreme" else CONTEXT_S  # a rate shows without its first and last beat
    rows = max(1, math.ceil((exhibit.offset - exhibit.onset + 2 * context) / ROW_S))

    def within(start: float, rows: int = 1) -> float:
        return max(0.0, min(start, scan.duration - rows * ROW_S))

    if rows <= most:
        first = within((exhibit.onset + exhibit.offset - rows * ROW_S) / 2, rows)
        return [first + row * ROW_S for row in range(rows) if first + row * ROW_S < scan.duration], True
    ending = [within(exhibit.offset + LEAD_IN_S - ROW_S)] if grave else []
    return [within(exhibit.onset - LEAD_IN_S), *ending], False


def draw_strip(scan: Scan, exhibit: Exhibit, usual_reach: float) -> Strip:
    """The whole event at 25 mm/s, or its onset and end around an overview of all of it.

    All rows share a gain, which is never more than the usual beats need.
    """
    starts, whole = _row_starts(scan, exhibit)
    rows = [scan.window(start, start + ROW_S) for start in starts]
    reach = max(usual_reach, *(np.ptp(_extent(samples)) for _, samples in rows))
    gain, scale = _gain(scan.unit, reach, TALLEST_ROW - LABEL_ROOM)
    height = min(max(5 * math.ceil((reach * gain + LABEL_ROOM) / 5), LOWEST_ROW), TALLEST_ROW)
    drawings = [_draw_row(scan, exhibit, *row, gain, height) for row in rows]
    total = len(rows) * (height + ROW_GAP)
    if not whole:
        drawings.insert(1, _draw_overview(scan, exhibit))
        total += OVERVIEW_HEIGHT + ROW_GAP
    return Strip(drawings, f"{MM_PER_S} mm/s · {scale}", total)


def _event_bar(exhibit: Exhibit, start: float, seconds: float, height: float) -> str:
    """A bar under the event, or a line at a mark."""
    places = np.array([exhibit.onset, exhibit.offset, exhibit.mark or 0])
    left, right, mark = (places - start) / seconds * svg.PAGE_WIDTH
    if exhibit.mark is not None:
        return svg.rule(mark, LABEL_ROOM, mark, height, "mark") if 0 <= mark <= svg.PAGE_WIDTH + 0.1 else ""
    left, right = np.clip([left, right], 0, svg.PAGE_WIDTH)
    return svg.boxes([(left, height - 0.8, right - left, 0.8)], f"solid {exhibit.style}")


def _draw_row(
    scan: Scan, exhibit: Exhibit, times: Samples, samples: Samples, gain: float, height: int
) -> str:
    start = times[0]
    x = (times - start) * MM_PER_S
    y = (height + LABEL_ROOM - 0.8) / 2 - (samples - np.mean(_extent(samples))) * gain
    marks = [svg.ecg_paper(svg.PAGE_WIDTH, height), _event_bar(exhibit, start, ROW_S, height)]
    marks.append(svg.curve(*thin(x, y, MOST_POINTS), "trace"))
    if len(absent := x[np.isnan(samples)]):
        marks.append(svg.curve(x, np.where(np.isnan(samples), height / 2, np.nan), "absent"))
        if len(absent) > scan.fs:
            marks.append(svg.words(float(np.median(absent)), height / 2 - 2, "no samples", "middle"))
    for time, label in scan.beats_between(start, start + ROW_S)[["time", "label"]]:
        across = np.clip((time - start) * MM_PER_S, 1.2, svg.PAGE_WIDTH - 1.2)
        marks.append(svg.words(across, 3.1, label, f"middle beat {label}"))
    if exhibit.offset - exhibit.onset > ROW_S:
        marks.append(svg.words(0.8, height - 1.5, scan.at(start), "stamp"))
    return svg.drawing(svg.PAGE_WIDTH, height, f"ECG from {scan.at(start)}", marks)


def _draw_overview(scan: Scan, exhibit: Exhibit) -> str:
    """All of a long event on one line."""
    length = exhibit.offset - exhibit.onset
    start, stop = max(exhibit.onset - length / 10, 0), min(exhibit.offset + length / 10, scan.duration)
    top, room = 4.0, OVERVIEW_HEIGHT - 5.5
    marks = [svg.boxes([(0, 0, svg.PAGE_WIDTH, OVERVIEW_HEIGHT)], "ground")]
    if length <= (LONGEST_BEATLESS_S if exhibit.kind in (VF, "asystole") else LONGEST_TRACED_S):
        times, samples = thin(*scan.window(start, stop), MOST_POINTS * 2)
        low, high = _extent(samples)
        x = (times - start) / (stop - start) * svg.PAGE_WIDTH
        marks.append(svg.curve(x, top + room * (high - samples) / (high - low or 1), "trace thin"))
        shown = "the ECG, compressed"
    else:
        beats = scan.beats_between(start, stop)
        beats = beats[beats["rr"] > 0]
        rates = 60 / beats["rr"]
        low, high = np.percentile(rates, [0.5, 99.5]) if len(rates) else (60, 100)
        low, high = low // 20 * 20, (high // 20 + 1) * 20
        x = (beats["time"] - start) / (stop - start) * svg.PAGE_WIDTH
        marks.append(svg.dots(x, top + room * np.clip((high - rates) / (high - low), 0, 1), "dots small"))
        shown = f"the rate of each beat, from {low:.0f} to {high:.0f} bpm" if len(rates) else "no beats"
    title = f"{duration(stop - start)} from {scan.at(start)}: {shown}"
    marks += [_event_bar(exhibit, start, stop - start, OVERVIEW_HEIGHT), svg.words(0.8, 2.9, title, "stamp")]
    return svg.drawing(svg.PAGE_WIDTH, OVERVIEW_HEIGHT, title, marks)


def draw_shapes(shapes: list[Shape], unit: str) -> tuple[list[str], str]:
    """One drawing a shape, all on one scale, and that scale."""
    low = min(shape.median.min() for shape in shapes)
    high = max(shape.median.max() for shape in shapes)
    gain, scale = _gain(unit, high - low, SHAPE_HEIGHT - 2)
    width, drawings = round((BEFORE_S + AFTER_S) * 2 * MM_PER_S), []
    for shape in shapes:
        every = max(1, len(shape.median) // 250)
        x = np.linspace(0, width, len(shape.median), endpoint=False)[::every]
        under, median, over = (
            SHAPE_HEIGHT / 2 - (line[::every] - (low + high) / 2) * gain for line in shape[2:]
        )
        marks = [
            svg.ecg_paper(width, SHAPE_HEIGHT),
            svg.band(x, under, over, f"spread {shape.label}"),
            svg.curve(x, median, f"trace form {shape.label}"),
        ]
        drawings.append(svg.drawing(width, SHAPE_HEIGHT, f"A typical {shape.label} beat", marks))
    return drawings, f"{2 * MM_PER_S} mm/s, {scale}"
