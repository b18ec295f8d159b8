"""Scoring the alerts end to end: AF, VF, ICU alarms, and false alerts on healthy hearts."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beatwire.errors import BeatwireError
from beatwire.research.databases import (
    DS2,
    Span,
    database_folder,
    list_records,
    load_record,
)
from beatwire.research.evaluation.challenge_measures import CHALLENGE_MEASURES, CHALLENGES
from beatwire.research.evaluation.episodes import (
    Episode,
    collect_episodes,
    count_episodes,
    fibrillation_spans,
    rhythm_spans,
    within,
)
from beatwire.research.evaluation.measure import (
    AF,
    CRITICAL_OR_TECHNICAL,
    VF,
    VT,
    Case,
    Counts,
    Measure,
    is_active,
)
from beatwire.research.evaluation.moving import HEALTHY_MEASURES
from beatwire.research.evaluation.scoring import percent
from beatwire.stream.events import RHYTHM_KINDS, Beat, Event

if TYPE_CHECKING:
    from rich.console import Group

ALARMS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("bradycardia",),
    "Tachycardia": ("tachycardia",),
    "Ventricular_Tachycardia": (VT, VF),
    "Ventricular_Flutter_Fib": (VT, VF),
}
ANNOTATORS = {"cinc2015": None, "cinc2017": None, "ctu": None, "troika": None, "cpsc2019": "qrs"}
STEP_S = 0.1  # durations are counted on this grid
PROMPT_S = 10.0
ALARM_WINDOW_S = 16.0


def _overlap(case: Case, episodes: list[Episode], kind: str, truth: list[Span], left_out: str) -> Counts:
    grid = np.arange(STEP_S / 2, case.record.duration, STEP_S)
    grid = grid[~within(grid, rhythm_spans(case.record, left_out))]
    true = within(grid, truth)
    found = within(grid, [(episode.onset, episode.end) for episode in episodes if episode.kind == kind])
    cells = {
        "hit_s": true & found,
        "missed_s": true & ~found,
        "false_s": ~true & found,
        "clear_s": ~true & ~found,
    }
    return {name: round(STEP_S * int(cell.sum()), 1) for name, cell in cells.items()}


def _count_af_time(case: Case, episodes: list[Episode]) -> Counts:
    time = _overlap(case, episodes, AF, rhythm_spans(case.record, "(AFIB"), "(AFL")
    return {**time, **count_episodes(case.record, episodes)}


def _count_af_recording(case: Case, episodes: list[Episode]) -> Counts:
    true, found = case.verdict == "A", any(episode.kind == AF for episode in episodes)
    poor = any(episode.kind == "poor_signal" for episode in episodes)
    group = "noisy" if case.verdict == "~" else "readable"
    cells = {"hits": true and found, "misses": true and not found, "false": found and not true}
    return {name: 1 for name, holds in {**cells, group: True, f"{group}_poor": poor}.items() if holds}


def _count_vf(case: Case, episodes: list[Episode]) -> Counts:
    spans = fibrillation_spans(case.record)
    starts = [start for start, stop in spans if stop - start >= PROMPT_S]
    prompt = sum(is_active(episodes, (VF, VT), start, start + PROMPT_S) for start in starts)
    return {**_overlap(case, episodes, VF, spans, "(VT"), "episodes": len(starts), "prompt": prompt}


def _count_alarm(case: Case, episodes: list[Episode]) -> Counts:
    alarm, truth = case.verdict.split()
    kept = is_active(episodes, ALARMS[alarm], case.record.duration - ALARM_WINDOW_S, np.inf)
    right = kept == (truth == "true")
    heard = is_active(episodes, CRITICAL_OR_TECHNICAL, case.record.duration - ALARM_WINDOW_S, np.inf)
    silent = int(truth == "true" and not heard)
    return {
        "silent": silent,
        f"{alarm}_silent": silent,
        truth: 1,
        f"{truth}_right": int(right),
        f"{alarm}_{truth}": 1,
        f"{alarm}_{truth}_right": int(right),
    }


def _share(total: Counts, part: str, *rest: str) -> float | None:
    return percent(total[part], total[part] + sum(total[name] for name in rest))


def _rate_af_time(total: Counts) -> dict[str, Any]:
    return {"se": _share(total, "hit_s", "missed_s"), "ppv": _share(total, "hit_s", "false_s")}


def _rate_af_recordings(total: Counts) -> dict[str, Any]:
    f1 = percent(2 * total["hits"], 2 * total["hits"] + total["misses"] + total["false"])
    return {"se": _share(total, "hits", "misses"), "ppv": _share(total, "hits", "false"), "f1": f1}


def _rate_vf(total: Counts) -> dict[str, Any]:
    return {
        "episodes": total["episodes"],
        "within_10_s": percent(total["prompt"], total["episodes"]),
        "se": _share(total, "hit_s", "missed_s"),
        "sp": _share(total, "clear_s", "false_s"),
    }


def _rate_alarms(total: Counts, prefix: str = "") -> dict[str, Any]:
    true, false = total[f"{prefix}true"], total[f"{prefix}false"]
    return {
        "true": true,
        "true_kept": percent(total[f"{prefix}true_right"], true),
        "true_silent": percent(total[f"{prefix}silent"], true),
        "false": false,
        "false_dropped": percent(total[f"{prefix}false_right"], false),
    }


def _rate_kind(total: Counts, kind: str) -> dict[str, Any]:
    due, found, raised, right = (total[f"{kind}_{name}"] for name in ("due", "found", "raised", "right"))
    return {"episodes": due, "se": percent(found, due), "alerts": raised, "ppv": percent(right, raised)}


VF_MEASURE = Measure("VF episodes alerted, and VF by duration", _count_vf, _rate_vf)
MEASURES = {
    "mitdb": Measure("AF by duration", _count_af_time, _rate_af_time),
    "cinc2017": Measure("AF by recording", _count_af_recording, _rate_af_recordings),
    "cudb": VF_MEASURE,
    "vfdb": VF_MEASURE,
    "cinc2015": Measure("ICU alarms, from one lead", _count_alarm, _rate_alarms),
    **HEALTHY_MEASURES,
    **CHALLENGE_MEASURES,
}
HEADINGS = {"se": "Se %", "ppv": "PPV %", "sp": "Sp %", "f1": "F1", "within_10_s": "within 10 s %",
            "flagged": "flagged %", "true_silent": "silent %", "s_and_v": "S and V %", "blind": "blind %",
            "rate_right": "rate right %", "to_the_end": "to the end %",
            "with_critical": "with a critical alert %",
            "critical_an_hour": "an hour",
            "true_kept": "kept %", "false_dropped": "dropped %", AF: "AF", VF: "VF", VT: "VT"}  # fmt: skip


def _annotator(database: str) -> str | None:
    return ANNOTATORS.get(Path(database).name, "atr")


def list_cases(database: str) -> list[Path]:
    """A made-up test gives the records of mitdb, which it is made from."""
    return list_records("mitdb" if database in CHALLENGES else database, _annotator(database))


def load_cases(database: str) -> Iterator[Case]:
    """`database` is one of `MEASURES`, or the path of a folder with such a name."""
    name = Path(database).name
    if database in CHALLENGES:
        yield from map(Case, CHALLENGES[database]())
        return
    rates = _read_rates(database_folder(database) / "rates.csv") if name == "troika" else {}
    verdicts = _read_reference(database_folder(database) / "REFERENCE.csv") if name == "cinc2017" else {}
    for path in list_cases(database):
        record = load_record(path, annotator=_annotator(database))
        if name == "cinc2015":
            alarm, truth, *_ = (*(comment.strip() for comment in record.comments), "", "")
            if alarm not in ALARMS or truth not in ("True alarm", "False alarm"):
                raise BeatwireError(f"the header of {path} does not name its alarm and whether it is true")
            yield Case(record, f"{alarm} {truth.split()[0].lower()}")
        elif name == "cinc2017" and path.name not in verdicts:
            raise BeatwireError(f"REFERENCE.csv has no label for {path}; add its line, or remove the record")
        else:
            yield Case(record, verdicts.get(path.name, ""), rates.get(path.name, ()))


def _read_rows(path: Path) -> list[list[str]]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise BeatwireError(f"cannot read the labels in {path}: {error.strerror}") from None
    return [row for row in csv.reader(lines) if len(row) >= 2]


def _read_reference(path: Path) -> dict[str, str]:
    return {Path(row[0]).name: row[1].strip() for row in _read_rows(path)}


def _read_rates(path: Path) -> dict[str, list[tuple[float, ...]]]:
    rates: dict[str, list[tuple[float, ...]]] = {}
    for name, *numbers in _read_rows(path)[1:]:
        try:
            start, stop, rate = map(float, numbers)
        except ValueError:
            raise BeatwireError(
                f"each row of {path} must hold a record, a start, an end and a rate"
            ) from None
        rates.setdefault(name, []).append((start, stop, rate))
    return rates


def count_case(name: str, case: Case, events: Sequence[Event]) -> Counts:
    beats = [event for event in events if isinstance(event, Beat)]
    return MEASURES[name].tally(case, collect_episodes(events)) | MEASURES[name].tally_beats(case, beats)


def summarise(name: str, records: dict[str, Counts]) -> dict[str, Any]:
    """Gross figures in percent, the same for parts of the database, and each record's counts."""

    def pool(counts: Sequence[Counts]) -> Counts:
        total: Any = Counter()
        for one in counts:
            total.update(one)
        return total  # type: ignore[no-any-return]

    rate, total = MEASURES[name].rate, pool(list(records.values()))
    parts: dict[str, Any] = {}
    details: dict[str, Any] = {}
    if name == "cinc2015":
        parts = {alarm: _rate_alarms(total, f"{alarm}_") for alarm in ALARMS}
    elif name == "cinc2017":
        details["poor_signal by recording"] = {
            group: {"recordings": total[group], "flagged": percent(total[f"{group}_poor"], total[group])}
            for group in ("noisy", "readable")
        }
    elif name == "mitdb":
        unseen = pool([records.get(f"mitdb/{number}", {}) for number in DS2])
        parts = {"DS2": rate(unseen)}
        for title, counts in (("all records", total), ("DS2", unseen)):
            kinds = [kind for kind in RHYTHM_KINDS if kind not in ("asystole", VF)]
            details[f"alerts by episode, {title}"] = {kind: _rate_kind(counts, kind) for kind in kinds}
    measure = MEASURES[name].title
    return {"measure": measure, "gross": rate(total), "parts": parts, "details": details, "records": records}


def rhythm_table(database: str, result: dict[str, Any]) -> "Group":
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    main = {**result["parts"], f"all {len(result['records'])} records": result["gross"]}
    tables = []
    for title, rows in {result["measure"]: main, **result["details"]}.items():
        table = Table(
            "",
            title=Text(f"{database}: {title}"),
            title_justify="left",
            min_width=56,
            pad_edge=False,
            collapse_padding=True,
        )
        for figure in next(iter(rows.values())):
            table.add_column(HEADINGS.get(figure, figure.replace("_", " ")), justify="right")
        for name, figures in rows.items():
            cells = (
                f"{v:.1f}" if isinstance(v, float) else "-" if v is None else str(v) for v in figures.values()
            )
            table.add_row(name.replace("_", " "), *cells)
        tables.append(table)
    return Group(*tables)
