"""`python -m beatwire.models.rhythm`: fit the shipped networks again, or cross-validate them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from beatwire.errors import BeatwireError
from beatwire.evaluation.rhythm import RHYTHM_DATABASES, count_case, load_cases, rhythm_table, summarise
from beatwire.models.rhythm.fitting import fit_networks
from beatwire.models.rhythm.lessons import FOLDS, fold_of, gather_lessons
from beatwire.monitor import Monitor
from beatwire.stream.rhythm import learned
from beatwire.stream.rhythm.networks import Network

CREDIT = (
    "Fitted on PhysioNet data, as labelled by their authors: cudb, vfdb, mitdb without DS2, svdb, nsrdb, "
    "nstdb, afdb, and the CinC Challenges of 2015 and 2017. See docs/alerts.md."
)


def write_networks(networks: Mapping[str, Network], seed: int) -> Path:
    entries = {
        name: {**network._asdict(), "codes": network.codes.tolist()} for name, network in networks.items()
    }
    stored = {"version": learned.VERSION, "credit": CREDIT, "seed": seed, "networks": entries}
    path = Path(learned.__file__).with_name(learned.FILE_NAME)
    path.write_text(json.dumps(stored, separators=(",", ":")) + "\n")
    return path


def score_unseen(database: str, folds: Sequence[Mapping[str, Network]]) -> dict[str, Any]:
    """Each record is monitored with the networks that were fitted without its patient."""
    records = {}
    for case in load_cases(database):
        monitor = Monitor(case.record.fs)
        learned.install_networks(monitor.states[0]["rhythm"], folds[fold_of(case.record.name)])
        records[case.record.name] = count_case(database, case, monitor)
    return summarise(database, records)


def main(
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Print five-fold figures, and write nothing.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Fit the VF and AF networks on the databases under BEATWIRE_DATA, and replace the shipped ones."""
    console, notices = Console(), Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    try:
        lessons = list(track(gather_lessons(), "Listening", console=notices, transient=True))
        noises = [lesson for lesson in lessons if lesson.database == "noise"]
        if not cross_validate:
            notices.print(f"wrote {write_networks(fit_networks(lessons, noises, seed), seed)}")
            return
        folds = [
            fit_networks([lesson for lesson in lessons if fold_of(lesson.name) != fold], noises, seed)
            for fold in track(range(FOLDS), "Fitting", console=notices, transient=True)
        ]
        for database in RHYTHM_DATABASES:
            console.print(rhythm_table(database, score_unseen(database, folds)))
    except (BeatwireError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    typer.run(main)
