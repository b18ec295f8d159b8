"""The sections after the strips: variability, wave intervals, beat shapes and tables."""

import numpy as np

from beatwire.analysis import variability
from beatwire.analysis.episodes import AF
from beatwire.analysis.figures import WAVES, Figures
from beatwire.analysis.report import charts, strips
from beatwire.analysis.report.markup import scrolling, section, side_by_side, table
from beatwire.analysis.report.shapes import Shape
from beatwire.analysis.report.wording import GRAVITY, LABEL_NAMES, UNKNOWN, episode_words, number, share
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import LABELS, TECHNICAL_KINDS

MOST_LISTED = 1000
MOST_SHAPES = 5  # one row
FEWEST_ALIKE = 3
MOST_PERIODS = 26
MOSTLY_AF = 0.8  # what lies between such episodes is more likely undetected AF than sinus rhythm


def describe_variability(figures: Figures) -> str:
    title, times, nn = "Heart-rate variability", figures.times, figures.nn
    if figures.af_seconds > MOSTLY_AF * figures.analysable:
        return section(title, "<p>Not given, since atrial fibrillation fills most of the recording.</p>")
    hrv = variability.measure_time(times, nn) | variability.measure_poincare(nn)
    if hrv["sd1"] is None or hrv["sd2"] is None:
        return section(title, "<p>Too few normal intervals to measure.</p>")
    hrv |= variability.measure_bands(times, nn) | figures.nn_shares()

    def rows(*measures: tuple[str, str, int, str]) -> list[tuple[str, str]]:
        return [(name, number(hrv[key], digits, unit)) for name, key, digits, unit in measures]

    time = rows(
        ("Mean NN", "mean_nn", 0, "ms"),
        ("SDNN, overall spread", "sdnn", 1, "ms"),
        ("SDANN, of 5-minute means", "sdann", 1, "ms"),
        ("RMSSD, beat to beat", "rmssd", 1, "ms"),
        ("pNN50, changes over 50 ms", "pnn50", 1, "%"),
        ("SD1, across the ellipse", "sd1", 1, "ms"),
        ("SD2, along the ellipse", "sd2", 1, "ms"),
    )
    bands = rows(
        ("Very low (VLF)", "vlf", 0, "ms²"),
        ("Low (LF)", "lf", 0, "ms²"),
        ("High (HF)", "hf", 0, "ms²"),
        ("LF/HF", "lf_hf", 2, ""),
    )
    used, rejected = (number(hrv[name], 1, "%") for name in ("nn_percent", "rejected_percent"))
    note = (
        f"From {number(hrv['nn_count'])} normal-to-normal (NN) intervals, {used} of all. "
        f"Of the intervals between normal beats, {rejected} were rejected."
    )
    plot = charts.draw_poincare(variability.successive_pairs(nn), hrv["sd1"], hrv["sd2"])
    parts = (
        table(("Time", ""), time),
        table(("Frequency", ""), bands),
        f'<figure class="poincare">{plot}</figure>',
    )
    return section(title, side_by_side(*parts), note=note)


def describe_waves(figures: Figures) -> str:
    if not any(map(figures.wave, WAVES)):
        return ""
    note = (
        "Of the usual beat in one lead, with the 5th to 95th percentile. QTc is corrected as by Fridericia."
    )
    return section("Wave intervals", scrolling(charts.draw_wave_trend(figures)), note=note)


def describe_shapes(figures: Figures, shapes: list[Shape]) -> str:
    beats = [shape.share * figures.count(shape.label) for shape in shapes]
    commonest = sorted(range(len(shapes)), key=lambda at: -beats[at])[:MOST_SHAPES]
    shapes = [shapes[at] for at in sorted(commonest) if beats[at] >= FEWEST_ALIKE]
    if not shapes:
        return ""
    drawings, scale = strips.draw_shapes(shapes, figures.scan.unit)
    cards = "".join(
        f'<figure><figcaption><b class="{shape.label}">{100 * shape.share:.0f}\u00a0% of {shape.label}</b>'
        f"</figcaption>{drawing}</figure>"
        for shape, drawing in zip(shapes, drawings, strict=True)
    )
    counts = [
        f"{count:,} {LABEL_NAMES[label]} ({label})" for label in LABELS if (count := figures.count(label))
    ]
    note = f"Beats: {', '.join(counts)}. The commonest forms, as median and 10th to 90th percentile; {scale}."
    return section("Beat shapes", f'<div class="shapes">{cards}</div>', note=note)


def describe_periods(figures: Figures) -> str:
    scan = figures.scan
    step = max(60, charts.round_step(scan.duration, 7 if scan.duration < 4 * 3600 else MOST_PERIODS))
    step = max(step, 3600) if scan.duration >= 4 * 3600 else step
    periods = figures.periods(figures.edges(step, scan.clock.origin + scan.offset))
    onsets = [episode.onset for episode in scan.episodes_of(*GRAVITY[: GRAVITY.index(AF)])]
    counts = [periods.beats, periods.slowest, periods.mean, periods.fastest, *periods.ectopic.values()]
    known = figures.af_is_known
    rows = [
        (
            scan.at(start),
            share(1 - hidden, 1),
            *map(number, values),
            share(af, 1 - hidden) if known else UNKNOWN,
            number(others),
        )
        for start, hidden, af, others, *values in zip(
            periods.edges[:-1],
            periods.hidden,
            periods.af,
            np.histogram(onsets, periods.edges)[0],
            *counts,
            strict=True,
        )
    ]
    head = (
        "From",
        "Analysed",
        "Beats",
        "Slowest",
        "Mean",
        "Fastest",
        "V beats",
        "S beats",
        "In AF",
        "Other episodes",
    )
    return section("Hour by hour" if step == 3600 else "Period by period", table(head, rows))


def list_episodes(figures: Figures) -> str:
    """Folded away, and on screen only."""
    episodes = [each for kind in (*GRAVITY, *TECHNICAL_KINDS) for each in figures.episodes(kind)]
    shown = sorted(episodes[:MOST_LISTED], key=lambda episode: episode.onset)
    rows = [(figures.scan.at(each.onset), alert_title(each.kind), episode_words(each)) for each in shown]
    title = (
        f"The gravest {len(shown):,} of {len(episodes):,}" if len(shown) < len(episodes) else "List of all"
    )
    listing = table(("Onset", "Kind", "Length"), rows, "prose")
    return f"<details><summary>{title} episodes</summary>{listing}</details>" if rows else ""
