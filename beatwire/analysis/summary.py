"""A recording's figures by name, as one row of a table."""

from typing import Any

from beatwire.analysis.episodes import AF, PAUSES, SVT, VF, VT
from beatwire.analysis.figures import WAVES, Figures, Rates
from beatwire.stream.events import LABELS

Summary = dict[str, Any]


def summarise(figures: Figures) -> Summary:
    """Plain values that JSON can hold. What is unknown is None, as is the count of a muted alert."""
    scan, longest = figures.scan, figures.longest_rr
    row: Summary = {
        "name": scan.name,
        "lead": scan.lead,
        "fs": scan.fs,
        "start": scan.clock.iso_start(),
        "duration": scan.duration,
        "analysable_percent": _percent(figures.analysable, scan.duration),
        "beats": len(scan.beats),
        **{f"{label.lower()}_beats": figures.count(label) for label in LABELS},
        **_rates("", figures.rates()),
        "longest_rr": longest and longest.value,
    }
    for name, rates in figures.day_and_night.items():
        row |= _rates(f"{name}_", rates)
    for label, ectopy in figures.ectopy.items():
        row |= {
            f"{label.lower()}_percent": _percent(ectopy.beats, len(scan.beats)),
            f"{label.lower()}_couplets": len(ectopy.couplets),
            f"{label.lower()}_runs": len(ectopy.runs),
        }
    row |= _episodes(figures)
    row |= {name: wave.median if (wave := figures.wave(name)) else None for name in WAVES}
    return row | {"marks": len(scan.marks)}


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _rates(prefix: str, rates: Rates | None) -> Summary:
    mean, slowest, fastest = rates or (None, None, None)
    values = {"mean": mean, "min": slowest and slowest.value, "max": fastest and fastest.value}
    return {f"{prefix}{name}_rate": value for name, value in values.items()}


def _episodes(figures: Figures) -> Summary:
    names = {AF: "af", VF: "vf", VT: "vt", SVT: "svt"}
    row: Summary = {}
    for kind in (AF, VF, VT, SVT, *PAUSES, "bradycardia", "tachycardia"):
        episodes = figures.episodes(kind)
        found: Summary = {"episodes": len(episodes), "longest": episodes[0].duration if episodes else None}
        if kind == AF:
            found["percent"] = _percent(figures.af_seconds, figures.analysable)
            found |= _rates("", figures.rates(figures.in_af))
        if kind in (VT, SVT):
            longest, fastest = figures.longest_run(kind), figures.fastest_run(kind)
            found |= {"max_beats": longest and longest.run_length, "max_rate": fastest and fastest.rate}
        known = figures.af_is_known if kind == AF else kind not in figures.scan.settings.muted
        row |= {f"{names.get(kind, kind)}_{name}": value if known else None for name, value in found.items()}
    return row
