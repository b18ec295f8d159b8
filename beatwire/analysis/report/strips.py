"""ECG on ruled paper, at 25 mm/s: rhythm strips and beat shapes."""

import numpy as np

from beatwire.analysis.report import svg
from beatwire.analysis.report.shapes import AFTER_S, BEFORE_S, Shape
from beatwire.analysis.report.wording import timestamp
from beatwire.analysis.scan import Scan
from beatwire.stream.source import Samples

MM_PER_S = 25
STRIP_S = svg.PAGE_WIDTH / MM_PER_S
HEIGHT = 40
LABEL_ROOM = 4.5  # above the trace
MOST_POINTS = 2600
MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3}
GAINS = (10, 5, 2.5)  # mm/mV


def _gain(unit: str, reach: float, room: float) -> tuple[float, str]:
    """Millimetres a unit, and its caption: the standard gain if that suits, and else one that fits."""
    millivolts = MILLIVOLTS.get(unit.lower())
    if millivolts:
        small = 0.1 < reach * millivolts < 0.6  # but a flat line stays flat
        for gain in (20, *GAINS) if small else GAINS:
            if reach * millivolts * gain <= room:
                return gain * millivolts, f"{gain:g} mm/mV"
    return room / (reach or 1), "height scaled to fit"


def _thin(x: Samples, y: Samples) -> tuple[Samples, Samples]:
    """Fewer points, keeping the lowest and the highest of each group so that no peak is cut."""
    group = 2 * len(y) // MOST_POINTS
    if group < 3:
        return x, y
    groups = y[: len(y) // group * group].reshape(-1, group)
    ends = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0).T
    kept = (ends + group * np.arange(len(groups))[:, None]).ravel()
    return x[kept], y[kept]


def draw_strip(scan: Scan, start: float, usual_reach: float, onset: float | None = None) -> tuple[str, str]:
    """The strip from about `start`, and its scale. It is never magnified beyond what usual beats need."""
    fs = scan.fs
    start = max(0.0, min(start, scan.duration - STRIP_S))
    signal = scan.signal.window(round(start * fs), round(STRIP_S * fs))
    known = signal[np.isfinite(signal)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    gain, scale = _gain(scan.unit, max(high - low, usual_reach), HEIGHT - LABEL_ROOM - 0.5)
    x = np.arange(len(signal)) / fs * MM_PER_S
    y = (HEIGHT + LABEL_ROOM) / 2 - (signal - (low + high) / 2) * gain
    marks = [svg.ecg_paper(svg.PAGE_WIDTH, HEIGHT), svg.curve(*_thin(x, y), "trace")]
    if len(known) < len(signal):
        marks.append(svg.curve(x, np.where(np.isnan(signal), HEIGHT - 1.5, np.nan), "absent"))
        scale += " · grey bar: no samples"
    if onset is not None:
        marks.insert(1, svg.rule((onset - start) * MM_PER_S, 4, (onset - start) * MM_PER_S, HEIGHT, "onset"))
    first, last = np.searchsorted(scan.beats["time"], [start + 0.05, start + STRIP_S - 0.05])
    for time, label in scan.beats[["time", "label"]][first:last]:
        marks.append(svg.words((time - start) * MM_PER_S, 3.4, label, f"middle beat {label}"))
    title = f"ECG from {timestamp(scan.offset + start)}"
    return svg.drawing(svg.PAGE_WIDTH, HEIGHT, title, marks), f"{MM_PER_S} mm/s · {scale}"


def draw_shapes(shapes: list[Shape], unit: str) -> tuple[list[str], str]:
    """One drawing a shape, all on one scale, and that scale."""
    low = min(shape.median.min() for shape in shapes)
    high = max(shape.median.max() for shape in shapes)
    gain, scale = _gain(unit, high - low, HEIGHT - 2)
    width, drawings = round((BEFORE_S + AFTER_S) * 2 * MM_PER_S), []
    for shape in shapes:
        every = max(1, len(shape.median) // 250)
        x = np.linspace(0, width, len(shape.median), endpoint=False)[::every]
        under, median, over = (HEIGHT / 2 - (line[::every] - (low + high) / 2) * gain for line in shape[2:])
        marks = [
            svg.ecg_paper(width, HEIGHT),
            svg.band(x, under, over, f"spread {shape.label}"),
            svg.curve(x, median, f"trace form {shape.label}"),
        ]
        drawings.append(svg.drawing(width, HEIGHT, f"A typical {shape.label} beat", marks))
    return drawings, f"{2 * MM_PER_S} mm/s, {scale}"
