"""The heart-rate trend and the Poincaré plot."""

import math

import numpy as np

from beatwire.analysis.figures import Figures, Periods
from beatwire.analysis.report import svg
from beatwire.analysis.report.wording import timestamp
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import ALERT_KINDS
from beatwire.stream.source import Samples

STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
LEFT, RIGHT = 35.0, svg.PAGE_WIDTH - 5
RATE_TOP, RATE_HEIGHT, BAR_HEIGHT, LANE_HEIGHT = 3.0, 38.0, 8.0, 3.6


def round_step(duration: float, most: int) -> int:
    """The shortest round period that cuts `duration` into `most` pieces or fewer."""
    days = 86400 * math.ceil(duration / most / 86400)
    return next((step for step in STEPS_S if duration / step <= most), days)


def trend_step(duration: float) -> int:
    return max(5, round_step(duration, 300))


class _Trend:
    """Heart rate, ectopic beats and episodes, one under the other on one time axis."""

    def __init__(self, figures: Figures) -> None:
        self.figures, self.scan = figures, figures.scan
        self.marks: list[str] = []
        self.bottom = RATE_TOP + RATE_HEIGHT

    def across(self, seconds: Samples) -> Samples:
        return LEFT + (RIGHT - LEFT) * seconds / self.scan.duration

    def draw(self) -> str:
        periods = self.figures.periods(self.figures.edges(trend_step(self.scan.duration)))
        edges = self.across(periods.edges)
        self.draw_rate(periods, edges)
        for label, counts in periods.ectopic.items():
            self.draw_bars(label, counts, edges)
        self.bottom += 1.5
        for kind in ALERT_KINDS:
            self.draw_lane(kind)
        hidden = [
            (edges[at], RATE_TOP, edges[at + 1] - edges[at], RATE_HEIGHT)
            for at in np.flatnonzero(periods.hidden >= 0.5)
        ]
        marks = [svg.boxes(hidden, "hidden"), *self.time_axis(), *self.marks]
        title = "Heart rate, ectopic beats and episodes over time"
        return svg.drawing(svg.PAGE_WIDTH, self.bottom + 5, title, marks)

    def draw_rate(self, periods: Periods, edges: Samples) -> None:
        rates = self.figures.running_rates(self.figures.seen)[1]
        step = 20 if rates.max(initial=0) <= 200 else 50
        low, high = rates.min(initial=60) // step * step, -(-rates.max(initial=100) // step) * step

        def down(rate: Samples) -> Samples:
            return RATE_TOP + RATE_HEIGHT * (high - rate) / (high - low)

        ticks = np.arange(low, high + 1, step)
        for rate, y in zip(ticks, down(ticks), strict=True):
            self.marks += [svg.rule(LEFT, y, RIGHT, y), svg.words(LEFT - 1.5, y + 0.8, f"{rate:g}", "end")]
        middles = (edges[:-1] + edges[1:]) / 2
        self.marks += [
            svg.words(0, RATE_TOP + RATE_HEIGHT / 2, "Heart rate, bpm", "name"),
            svg.band(middles, down(periods.slowest), down(periods.fastest), "range"),
            svg.curve(middles, down(periods.mean), "mean"),
        ]

    def draw_bars(self, label: str, counts: Samples, edges: Samples) -> None:
        self.bottom += BAR_HEIGHT + 3
        heights = BAR_HEIGHT * counts / max(1, counts.max())
        bars = [
            (edges[at], self.bottom, 0.85 * (edges[at + 1] - edges[at]), -heights[at])
            for at in np.flatnonzero(counts)
        ]
        self.marks += [
            svg.rule(LEFT, self.bottom, RIGHT, self.bottom),
            svg.boxes(bars, f"solid {label}"),
            svg.words(0, self.bottom - BAR_HEIGHT / 2 + 1, f"{label} beats", "name"),
            svg.words(LEFT - 1.5, self.bottom - BAR_HEIGHT + 1.6, f"{max(1, counts.max()):g}", "end"),
            svg.words(LEFT - 1.5, self.bottom, "0", "end"),
        ]

    def draw_lane(self, kind: str) -> None:
        episodes = [episode for episode in self.scan.episodes if episode.kind == kind]
        if not episodes:
            return
        spans = self.across(np.array([(episode.onset, episode.offset) for episode in episodes])).round(1)
        bars = {(start, self.bottom + 0.7, max(stop - start, 0.3), 2.2) for start, stop in spans}
        self.marks += [
            svg.words(0, self.bottom + 2.6, alert_title(kind), "name"),
            svg.boxes(sorted(bars), f"solid {episodes[0].severity}"),
        ]
        self.bottom += LANE_HEIGHT

    def time_axis(self) -> list[str]:
        scan, marks = self.scan, []
        step = round_step(scan.duration, 8)
        ticks = np.arange(math.ceil(scan.offset / step) * step, scan.offset + scan.duration + 1e-6, step)
        for time, x in zip(ticks, self.across(ticks - scan.offset), strict=True):
            marks.append(svg.rule(x, RATE_TOP, x, self.bottom + 1))
            marks.append(svg.words(x, self.bottom + 4, timestamp(time), "middle"))
        return marks


def draw_trend(figures: Figures) -> str:
    return _Trend(figures).draw()


def draw_poincare(pairs: Samples, sd1: float, sd2: float) -> str:
    """Pairs are counted into cells, so that a day's page is no heavier than an hour's."""
    left, top, side, cells = 12.0, 2.0, 54.0, 110
    step = 100 if np.ptp(pairs) < 500 else 200 if np.ptp(pairs) < 1100 else 400
    low, high = pairs.min() // step * step, (pairs.max() // step + 1) * step
    scale = side / (high - low)
    marks = [svg.rule(left, top + side, left + side, top)]
    for tick in np.arange(low, high + 1, step):
        x, y = left + (tick - low) * scale, top + side - (tick - low) * scale
        marks += [svg.rule(x, top, x, top + side), svg.words(x, top + side + 3.5, f"{tick:g}", "middle")]
        marks += [svg.rule(left, y, left + side, y), svg.words(left - 1.2, y + 0.8, f"{tick:g}", "end")]
    counts, *_ = np.histogram2d(pairs[:, 0], pairs[:, 1], cells, [(low, high)] * 2)
    depth = np.ceil(4 * np.log1p(counts) / np.log1p(counts.max()))
    for level in range(1, 5):
        places = (np.argwhere(depth == level) + 0.5) * side / cells
        dots = "".join(f"M{left + x:.1f} {top + side - y:.1f}h0" for x, y in places)
        marks.append(f'<path class="dots" opacity="{0.1 + level * 0.225:g}" d="{dots}"/>')
    centre = (pairs.mean() - low) * scale
    marks += [
        f'<ellipse rx="{sd2 * scale:.2f}" ry="{sd1 * scale:.2f}" '
        f'transform="translate({left + centre:.2f} {top + side - centre:.2f}) rotate(-45)"/>',
        svg.words(left + side / 2, top + side + 7.5, "NN interval, ms", "middle name"),
        '<g transform="rotate(-90)">',
        svg.words(-top - side / 2, 2.5, "Next interval, ms", "middle name"),
        "</g>",
    ]
    return svg.drawing(70, 66, "Poincaré plot", marks)
