"""The comparison as terminal tables, as JSON, and as a picture."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from beatwire.research.reproduce.results import Curve, Figures, Result

BAR_WIDTH = 40
LEGEND = (
    "Figures are percentages; ± is the standard deviation over {seeds} seeds. Live is DS2, end to "
    "end, through a monitor with that one choice and the shipped model. CPU is that monitor's seconds for "
    "an hour of signal."
)


def _lines(figures: Figures, prefix: str = "") -> list[str]:
    return [f"{prefix}{name} {figure}" for name, figure in figures.items()]


def _table(title: str, header: Sequence[str]) -> Table:
    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), min_width=len(title))
    table.title, table.title_justify = title, "left"
    return table


def _comparison(results: Sequence[Result]) -> Table:
    table = _table("", ["Method", "Paper", "Ours, paper's\nprotocol", "Ours, unseen\npatients", "CPU\ns/h"])
    table.leading = 1
    for result in results:
        # A published figure is shown with the digits that it was published with.
        paper = [f"{name} {figure.value:g}" for name, figure in result.paper.items()]
        cells = (paper, _lines(result.protocol), _lines(result.unseen) + _lines(result.live, "live "))
        table.add_row(
            result.method, *("\n".join(cell) or "-" for cell in cells), f"{result.cpu_s_per_hour:.2f}"
        )
    return table


def _chart(method: str, curve: Curve) -> Table:
    floor, top = int(min(curve.accuracy.values())) - 1, max(curve.accuracy.values())
    title = f"{method}: DS2 accuracy against the number of {curve.counted}"
    table = _table(title, [curve.counted.title(), "Acc", f"from {floor} %"])
    for count, accuracy in curve.accuracy.items():
        table.add_row(
            str(count), f"{accuracy:.2f}", "#" * round(BAR_WIDTH * (accuracy - floor) / (top - floor))
        )
    return table


def print_results(results: Sequence[Result], seeds: int) -> None:
    console = Console(highlight=False, markup=False)
    for result in results:
        for detail in result.details:
            title = f"{result.method}: {detail.title}"
            table = _table(title, detail.header)
            for row in detail.rows:
                table.add_row(*row)
            console.print(table, "")
        for curve in result.curves:
            console.print(_chart(result.method, curve), "")
    console.print(_comparison(results), "", LEGEND.format(seeds=seeds), sep="\n")
    for result in results:
        console.print(f"{result.method}: {result.note}")


def to_json(result: Result) -> dict[str, Any]:
    columns = {
        column: {name: figure._asdict() for name, figure in getattr(result, column).items()}
        for column in ("paper", "protocol", "unseen", "live")
    }
    return asdict(result) | columns


def draw_curves(curves: Sequence[Curve], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(curves), 3), layout="constrained")
    for axes, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        axes.plot(list(curve.accuracy), list(curve.accuracy.values()), marker="o")
        axes.set(xlabel=f"Number of {curve.counted}", ylabel="DS2 accuracy, %")
        axes.grid(alpha=0.3)
    figure.savefig(path)
