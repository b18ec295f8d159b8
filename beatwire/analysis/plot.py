"""The trace with its beats, episodes and marks, as a matplotlib figure."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beatwire.analysis.episodes import AF, SVT, VF, VT
from beatwire.analysis.scan import Scan
from beatwire.analysis.spool import thin
from beatwire.outputs.wording import alert_title

LABEL_COLOURS = {"N": "#5b6672", "S": "#1565c0", "V": "#b3261e", "F": "#7b3fa0", "Q": "#98a2ad"}
EPISODE_COLOURS = {  # faults of the signal are grey
    VF: "#6d0f0a",
    VT: "#d62728",
    "asystole": "#000000",
    "bradycardia": "#8c564b",
    "tachycardia": "#e377c2",
    "pause": "#9467bd",
    SVT: "#1f77b4",
    AF: "#ff9f1c",
    "bigeminy": "#2ca02c",
    "trigeminy": "#bcbd22",
    "couplet": "#17becf",
    "frequent_pvcs": "#aec7e8",
}
MOST_LETTERS = 90  # beyond this the labels would overlap, and become ticks
MOST_POINTS = 20_000
BLOCK_S = 600  # read at a time


def plot_scan(scan: Scan, start: float, stop: float, axes: Axes | None = None) -> Figure:
    """`start` and `stop` are in the scan's own time, and the axis is in the file's."""
    if axes is None:
        _, axes = pyplot.subplots(figsize=(12, 3.6), layout="constrained")
    blocks = []
    for first in np.arange(start, stop, BLOCK_S):
        last = min(first + BLOCK_S, stop)
        blocks.append(thin(*scan.window(first, last), MOST_POINTS * (last - first) / (stop - start)))
    times, samples = np.concatenate(blocks, axis=1)
    axes.plot(scan.offset + times, samples, color="#17212b", linewidth=0.8)
    axes.margins(y=0.18)
    axes.set_xlim(scan.offset + start, scan.offset + stop)
    axes.set_xlabel("Seconds from the start of the recording")
    axes.set_ylabel(scan.unit, parse_math=False)
    title = " · ".join(filter(None, [scan.name, scan.lead, f"from {scan.at(start)}"]))
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    _label_beats(axes, scan, start, stop)
    _draw_episodes(axes, scan, start, stop)
    for mark in scan.marks:
        if start <= mark.time <= stop:
            name = f"Mark: {mark.note[:40]}".removesuffix(": ").replace("$", r"\$")
            axes.axvline(scan.offset + mark.time, color="#00796b", linestyle="--", label=name)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small")
    figure = axes.figure.figure
    assert isinstance(figure, Figure)
    return figure


def _label_beats(axes: Axes, scan: Scan, start: float, stop: float) -> None:
    beats, top = scan.beats_between(start, stop), axes.get_xaxis_transform()
    for row, (label, colour) in enumerate(LABEL_COLOURS.items()):
        times = scan.offset + beats["time"][beats["label"] == label]
        if len(beats) <= MOST_LETTERS:
            for time in times:
                axes.text(time, 0.93, label, color=colour, ha="center", weight="bold", transform=top)
        elif label != "N" and len(times):
            heights = np.full(len(times), 1.01 - 0.03 * row)
            axes.plot(times, heights, "|", color=colour, transform=top, label=f"{label} beats")


def _draw_episodes(axes: Axes, scan: Scan, start: float, stop: float) -> None:
    shown = [episode for episode in scan.episodes if episode.offset > start and episode.onset < stop]
    kinds = list(dict.fromkeys(episode.kind for episode in shown))
    for row, kind in enumerate(kinds):
        spans = [(scan.offset + each.onset, each.duration) for each in shown if each.kind == kind]
        colour = EPISODE_COLOURS.get(kind, "#98a2ad")
        lane = 0.01 + 0.025 * row, 0.02
        axes.broken_barh(
            spans, lane, color=colour, transform=axes.get_xaxis_transform(), label=alert_title(kind)
        )
