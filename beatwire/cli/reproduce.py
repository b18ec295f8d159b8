"""`beatwire reproduce`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from beatwire.cli.options import within
from beatwire.errors import BeatwireError
from beatwire.models.papers import DETECTORS, MODELS

METHODS = (*DETECTORS, *MODELS, "default")
PICTURES = (".png", ".svg", ".pdf")


def reproduce(
    method: Annotated[
        str | None,
        typer.Argument(
            metavar="[METHOD]", help=f"One of {', '.join(METHODS)}. Without it, all, which takes minutes."
        ),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(
            callback=within(1),
            metavar="N",
            help="How many random draws to average, where a paper uses few beats.",
        ),
    ] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save forest-paper's curves as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Rerun published methods, and compare them with their papers and with beatwire's own."""
    if method not in (None, *METHODS):
        raise BeatwireError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    names = list(METHODS if method is None else dict.fromkeys([method, "default"]))
    if plot is not None:
        _check_plot(plot, names)

    from rich.console import Console

    from beatwire.research.databases import database_folder
    from beatwire.research.reproduce.results import Result

    database_folder("mitdb")
    results: list[Result] = []
    with Console(stderr=True).status("loading") as status:
        from beatwire.research.reproduce import display
        from beatwire.research.reproduce.methods import rerun
        from beatwire.research.reproduce.mitdb import Mitdb

        mitdb = Mitdb(
            lambda step: status.update(f"{len(results) + 1}/{len(names)} {names[len(results)]}: {step}")
        )
        for name in names:
            results.append(rerun(name, mitdb, seeds))
    if as_json:
        print(json.dumps([display.to_json(result) for result in results], indent=1))
    else:
        display.print_results(results, seeds)
    if plot is not None:
        display.draw_curves([curve for result in results for curve in result.curves], plot)


def _check_plot(plot: Path, names: list[str]) -> None:
    """Refuse now, not after minutes of work."""
    if "forest-paper" not in names:
        raise BeatwireError("only forest-paper has curves to plot; name it, or leave out --plot")
    if plot.suffix.lower() not in PICTURES:
        raise BeatwireError(f"cannot draw {plot}; end its name in one of {', '.join(PICTURES)}")
    if not plot.parent.is_dir():
        raise BeatwireError(f"cannot draw {plot}: the folder {plot.parent} does not exist")
