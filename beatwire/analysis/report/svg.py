"""The few drawing marks that the report uses. Lengths are in millimetres on paper."""

from collections.abc import Iterable
from html import escape

import numpy as np

from beatwire.stream.source import Samples

PAGE_WIDTH = 180.0


def drawing(width: float, height: float, title: str, marks: Iterable[str]) -> str:
    return (
        f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{escape(title)}">'
        f"{''.join(marks)}</svg>"
    )


def height_of(drawing: str) -> float:
    return float(drawing.split('"', 2)[1].split()[-1])


def _runs(known: np.ndarray) -> Iterable[slice]:
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    return (slice(start, stop) for start, stop in edges.reshape(-1, 2))


def _points(x: Samples, y: Samples) -> str:
    return " ".join(f"{across:.2f} {down:.2f}" for across, down in zip(x.tolist(), y.tolist(), strict=True))


def curve(x: Samples, y: Samples, style: str) -> str:
    """A line that breaks wherever `y` is unknown."""
    parts = "".join(f"M{_points(x[run], y[run])}h0" for run in _runs(np.isfinite(y)))
    return f'<path class="{style}" d="{parts}"/>'


def band(x: Samples, low: Samples, high: Samples, style: str) -> str:
    parts = "".join(
        f"M{_points(x[run], low[run])} {_points(x[run][::-1], high[run][::-1])}z"
        for run in _runs(np.isfinite(low))
    )
    return f'<path class="{style}" d="{parts}"/>'


def dots(x: Samples, y: Samples, style: str) -> str:
    """Dots that would fall on each other are drawn once, so that a day weighs no more than an hour."""
    places = np.unique(np.rint(np.column_stack([x, y]) * 3), axis=0) / 3
    parts = "".join(f"M{across:.1f} {down:.1f}h0" for across, down in places.tolist())
    return f'<path class="{style}" d="{parts}"/>'


def rule(x1: float, y1: float, x2: float, y2: float, style: str = "rule") -> str:
    return f'<path class="{style}" d="M{x1:.2f} {y1:.2f} {x2:.2f} {y2:.2f}"/>'


def boxes(rectangles: Iterable[tuple[float, float, float, float]], style: str) -> str:
    parts = "".join(f"M{x:.2f} {y:.2f}h{wide:.2f}v{high:.2f}h{-wide:.2f}z" for x, y, wide, high in rectangles)
    return f'<path class="{style}" d="{parts}"/>'


def words(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text class="{style}" x="{x:.2f}" y="{y:.2f}">{escape(text)}</text>'


def ecg_paper(width: float, height: float) -> str:
    def lines(step: int) -> str:
        upright = "".join(f"M{x} 0v{height:g}" for x in range(0, int(width) + 1, step))
        return upright + "".join(f"M0 {y}h{width:g}" for y in range(0, int(height) + 1, step))

    return f'<path class="fine" d="{lines(1)}"/><path class="bold" d="{lines(5)}"/>'
