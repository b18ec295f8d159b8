"""A database's beat scores, as JSON and as tables."""

from collections.abc import Collection
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from beatwire.research.databases import DS2
from beatwire.research.evaluation.scoring import BeatScore

# Record 232 holds three quarters of DS2's S beats, so S is also given without it.
S_HEAVY = "mitdb/232"


def summarise_beats(scores: dict[str, BeatScore], trained_on: Collection[str]) -> dict[str, Any]:
    def pooled(names: Collection[str]) -> dict[str, Any]:
        return sum((scores[name] for name in names), BeatScore()).to_dict()

    parts = {}
    ds2 = [name for name in (f"mitdb/{number}" for number in DS2) if name in scores]
    if len(ds2) == len(DS2):
        if len(scores) > len(DS2):
            parts["DS2"] = pooled(ds2)
        parts["DS2-232"] = pooled([name for name in ds2 if name != S_HEAVY])
    return {
        "gross": pooled(scores),
        "parts": parts,
        "trained_on": [name for name in scores if name in trained_on],
        "records": {name: score.to_dict() for name, score in scores.items()},
    }


def _cells(score: dict[str, Any]) -> list[str]:
    qrs, classes = score["qrs"], score["classes"]
    fine = (qrs["se"], qrs["ppv"], score["accuracy"])
    coarse = (classes[label][figure] for label in "SV" for figure in ("se", "ppv", "f1"))
    return [
        str(qrs["hits"] + qrs["misses"]),
        *("-" if value is None else f"{value:.2f}" for value in fine),
        *("-" if value is None else f"{value:.1f}" for value in coarse),
    ]


def beat_tables(title: str, result: dict[str, Any]) -> Group:
    table = Table(
        title=Text(f"{title}: beats, in percent"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        collapse_padding=True,
        show_edge=False,
    )
    table.add_column("record")
    for heading in (
        "beats",
        "QRS\nSe",
        "QRS\nPPV",
        "accu-\nracy",
        "S\nSe",
        "S\nPPV",
        "S\nF1",
        "V\nSe",
        "V\nPPV",
        "V\nF1",
    ):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, score in result["records"].items():
        table.add_row(Text(name.rpartition("/")[2] + "*" * (name in result["trained_on"])), *_cells(score))
    table.add_section()
    for name, score in result["parts"].items():
        table.add_row(name, *_cells(score))
    table.add_row("gross", *_cells(result["gross"]), style="bold")

    confusion = result["gross"]["confusion"]
    matrix = Table(box=box.SIMPLE_HEAD)
    matrix.add_column("reference \\ reported")
    for column in confusion["columns"]:
        matrix.add_column(column, justify="right")
    for name, counts in zip(confusion["rows"], confusion["counts"], strict=True):
        matrix.add_row(name, *map(str, counts))
    warning = "* The model was trained on this record, so its figures flatter it.\n"
    notes = [Text(warning)] if result["trained_on"] else []
    if result["parts"]:
        notes.append(Text("DS2-232 is DS2 without record 232, which holds three quarters of its S beats.\n"))
    return Group(table, matrix, *notes)
