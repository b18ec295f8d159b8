"""The trends of rate and of wave intervals, and the Poincaré plot."""

import math

import numpy as np

from beatwire.analysis.figures import Figures, Periods
from beatwire.analysis.report import svg
from beatwire.analysis.report.wording import GRAVITY, LABEL_NAMES, WAVE_NAMES
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import TECHNICAL_KINDS
from beatwire.stream.source import Samples

STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
LEFT, RIGHT = 36.0, svg.PAGE_WIDTH - 5
RATE_TOP, RATE_HEIGHT, BAR_HEIGHT, LANE_HEIGHT = 3.0, 36.0, 5.0, 3.2
WAVES_HEIGHT = 24.0


def round_step(duration: float, most: int) -> int:
    """The shortest round period that cuts `duration` into `most` pieces or fewer."""
    days = 86400 * math.ceil(duration / most / 86400)
    return next((step for step in STEPS_S if duration / step <= most), days)


def trend_step(duration: float) -> int:
    return max(5, round_step(duration, 300))


class _Chart:
    """Rows, one under the other on one time axis."""

    def __init__(self, figures: Figures) -> None:
        self.figures, self.scan = figures, figures.scan
        self.marks: list[str] = []
        self.bottom = RATE_TOP + RATE_HEIGHT

    def across(self, seconds: Samples) -> Samples:
        return LEFT + (RIGHT - LEFT) * seconds / self.scan.duration

    def time_axis(self) -> list[str]:
        """Ticks fall on round times of the clock."""
        scan, marks = self.scan, []
        step, phase = round_step(scan.duration, 8), scan.clock.origin + scan.offset
        ticks = np.arange(-phase % step, scan.duration + 1e-6, step)
        for time, x in zip(ticks, self.across(ticks), strict=True):
            marks.append(svg.rule(x, RATE_TOP, x, self.bottom + 1))
            words = scan.clock.format(scan.offset + time, brief=60 <= step <= 21600)
            marks.append(svg.words(x, self.bottom + 4, words, "middle"))
        return marks


class _WaveTrend(_Chart):
    def draw(self) -> str:
        edges = self.figures.edges(max(10, round_step(self.scan.duration, 150)))
        middles = self.across((edges[:-1] + edges[1:]) / 2)
        trends = {name: self.figures.wave_trend(name, edges) for name in WAVE_NAMES}
        high = 100 * math.ceil(np.nanmax([400, *np.concatenate(list(trends.values()))]) / 100)
        self.bottom = RATE_TOP + WAVES_HEIGHT
        for level in range(0, high + 1, 100):
            y = self.bottom - WAVES_HEIGHT * level / high
            self.marks += [svg.rule(LEFT, y, RIGHT, y), svg.words(LEFT - 1.5, y + 0.8, f"{level}", "end")]
        for row, name in enumerate(("qtc", "qt", "pr", "qrs")):
            wave, y = self.figures.wave(name), RATE_TOP + 2 + 6.5 * row
            spread = f"{wave.low:.0f} to {wave.high:.0f} ms" if wave else "not measured"
            self.marks += [
                svg.curve(middles, self.bottom - WAVES_HEIGHT * trends[name] / high, f"wave {name}"),
                svg.words(0, y, WAVE_NAMES[name], f"beat {name}"),
                svg.words(0, y + 2.8, spread),
            ]
        marks = [*self.time_axis(), *self.marks]
        return svg.drawing(svg.PAGE_WIDTH, self.bottom + 5, "Wave intervals over time", marks)


class _Trend(_Chart):
    """Heart rate, ectopic beats, episodes and marks."""

    def draw(self) -> str:
        periods = self.figures.periods(self.figures.edges(trend_step(self.scan.duration)))
        edges = self.across(periods.edges)
        self.draw_rate(periods, edges)
        for label, counts in periods.ectopic.items():
            self.draw_bars(label, counts, edges)
        self.bottom += 1.5
        for kind in (*GRAVITY, *TECHNICAL_KINDS):
            if episodes := self.scan.episodes_of(kind):
                style = "fault" if kind in TECHNICAL_KINDS else episodes[0].severity
                self.draw_lane(alert_title(kind), [(each.onset, each.offset) for each in episodes], style)
        if marks := [min(mark.time, self.scan.duration) for mark in self.scan.marks]:
            self.draw_lane("Symptoms", list(zip(marks, marks, strict=True)), "symptom")
        hidden = [
            (edges[at], RATE_TOP, edges[at + 1] - edges[at], RATE_HEIGHT)
            for at in np.flatnonzero(periods.hidden >= 0.5)
        ]
        drawn = [*self.nights(periods.edges), svg.boxes(hidden, "hidden"), *self.time_axis(), *self.marks]
        title = "Heart rate, ectopic beats and episodes over time"
        return svg.drawing(svg.PAGE_WIDTH, self.bottom + 5, title, drawn)

    def nights(self, edges: Samples) -> list[str]:
        night = self.figures.is_night(edges[:-1]) & (self.scan.clock.start is not None)
        changes = np.flatnonzero(np.diff(night, prepend=False, append=False))
        marks = []
        for left, right in self.across(edges[changes]).reshape(-1, 2):
            marks.append(svg.boxes([(left, RATE_TOP, right - left, RATE_HEIGHT)], "night"))
            marks.append(svg.words((left + right) / 2, RATE_TOP - 0.8, "night", "middle"))
        return marks

    def draw_rate(self, periods: Periods, edges: Samples) -> None:
        rates = np.concatenate([periods.slowest, periods.mean, periods.fastest])
        rates = rates[np.isfinite(rates)]
        step = 20 if rates.max(initial=0) <= 180 else 50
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
        if not counts.any():
            return
        self.bottom += BAR_HEIGHT + 3
        heights = BAR_HEIGHT * counts / counts.max()
        bars = [
            (edges[at], self.bottom, 0.85 * (edges[at + 1] - edges[at]), -heights[at])
            for at in np.flatnonzero(counts)
        ]
        self.marks += [
            svg.rule(LEFT, self.bottom, RIGHT, self.bottom),
            svg.boxes(bars, f"solid {label}"),
            svg.words(0, self.bottom - 0.5, f"{LABEL_NAMES[label].capitalize()} beats", "name"),
            svg.words(LEFT - 1.5, self.bottom - BAR_HEIGHT + 1.6, f"{counts.max():g}", "end"),
        ]

    def draw_lane(self, name: str, spans: list[tuple[float, float]], style: str) -> None:
        places = self.across(np.array(spans)).round(1)
        bars = {(start, self.bottom + 0.6, max(stop - start, 0.5), 2.1) for start, stop in places}
        self.marks += [
            svg.words(0, self.bottom + 2.4, name, "name"),
            svg.boxes(sorted(bars), f"solid {style}"),
        ]
        self.bottom += LANE_HEIGHT


def draw_trend(figures: Figures) -> str:
    return _Trend(figures).draw()


def draw_wave_trend(figures: Figures) -> str:
    return _WaveTrend(figures).draw()


def draw_poincare(pairs: Samples, sd1: float, sd2: float) -> str:
    """Pairs are counted into cells, so that a day's page is no heavier than an hour's."""
    left, top, side, cells = 12.0, 2.0, 34.0, 80
    step = 100 if np.ptp(pairs) < 350 else 200 if np.ptp(pairs) < 700 else 500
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
    return svg.drawing(50, 45, "Poincaré plot", marks)
