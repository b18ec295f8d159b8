"""Which stretches of the ECG the report shows: every grave kind, and then what else its pages hold."""

import enum
from collections.abc import Callable, Iterator
from typing import NamedTuple

from beatwire.analysis.episodes import PAUSES, SVT, VT, Episode
from beatwire.analysis.figures import RATE_INTERVALS, Figures, Run
from beatwire.analysis.report.findings import PATTERNS, episodes_near, rhythm_at, untold_run
from beatwire.analysis.report.wording import GRAVITY, LABEL_NAMES, episode_words, number, run_words
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import TECHNICAL_KINDS

MOST_TRIED = 80
MOST_MARKS = 200
BRIEF_S = 15
UNREMARKABLE_RR_S = 1.5
MARK_BEFORE_S, MARK_AFTER_S = 10.0, 2.0
ORDER = (*GRAVITY[:-2], "mark", "run", "extreme", "couplet", *PATTERNS, *TECHNICAL_KINDS)


class Need(enum.IntEnum):
    ALWAYS = enum.auto()
    FINDING = enum.auto()  # the first page names it
    EXAMPLE = enum.auto()
    MORE = enum.auto()
    ON_REQUEST = enum.auto()


class Exhibit(NamedTuple):
    need: Need
    rank: int  # within its kind
    kind: str
    title: str
    facts: str
    onset: float
    offset: float
    severity: str = "info"
    mark: float | None = None

    @property
    def is_episode(self) -> bool:
        return self.kind not in ("mark", "extreme")

    @property
    def style(self) -> str:
        return (
            "symptom" if self.kind == "mark" else "fault" if self.kind in TECHNICAL_KINDS else self.severity
        )


def choose_exhibits(
    figures: Figures, fit: Callable[[list[Exhibit]], bool], most_episodes: int | None = None
) -> list[Exhibit]:
    """The gravest first. As many are taken as `fit`, unless `most_episodes` says how many are wanted."""
    found = [*_marks(figures), *_episodes(figures), *_runs(figures), *_extremes(figures)]
    found.sort(key=lambda each: (each.need, each.rank, ORDER.index(each.kind)))
    if most_episodes is not None:
        wanted = [each for each in found if each.is_episode][:most_episodes]
        return _in_order(wanted + [each for each in found if not each.is_episode])
    chosen: list[Exhibit] = []
    for exhibit in [each for each in found if each.need < Need.ON_REQUEST][
        : MOST_TRIED + len(figures.scan.marks)
    ]:
        if any(_repeats(exhibit, other) for other in chosen):
            continue
        if exhibit.need == Need.ALWAYS or fit(_in_order([*chosen, exhibit])):
            chosen.append(exhibit)
    return _in_order(chosen)


def _repeats(exhibit: Exhibit, other: Exhibit) -> bool:
    """A rate that is only the run already shown."""
    brief = all(each.offset - each.onset < BRIEF_S for each in (exhibit, other))
    overlap = exhibit.onset < other.offset and other.onset < exhibit.offset
    return brief and overlap and exhibit.kind in ("tachycardia", "extreme") and other.kind in (VT, SVT, "run")


def _in_order(exhibits: list[Exhibit]) -> list[Exhibit]:
    return sorted(exhibits, key=lambda each: (each.severity != "critical", ORDER.index(each.kind), each.rank))


def _episodes(figures: Figures) -> Iterator[Exhibit]:
    for kind in (*GRAVITY, *TECHNICAL_KINDS):
        episodes = figures.episodes(kind)
        if not episodes:
            continue
        notable: dict[Episode | None, str] = {episodes[0]: "longest"}
        if kind in (VT, SVT):
            longest, fastest = figures.longest_run(kind), figures.fastest_run(kind)
            notable = {
                longest: "longest",
                fastest: "longest and fastest" if fastest == longest else "fastest",
            }
        minor = kind in (*PATTERNS, *TECHNICAL_KINDS)
        for rank, episode in enumerate(dict.fromkeys(filter(None, [*notable, *episodes]))):
            if minor:
                need = Need.ON_REQUEST if rank else Need.MORE if kind in TECHNICAL_KINDS else Need.EXAMPLE
            elif episode in notable:
                need = Need.ALWAYS if episode.severity == "critical" and not rank else Need.FINDING
            else:
                need = Need.MORE
            title = alert_title(kind)
            if episode in notable and len(episodes) > 1:
                title += f", the {notable[episode]} of {len(episodes):,}"
            facts = f"{figures.scan.at(episode.onset)} · {episode_words(episode)}"
            facts += " · may be artefact" * figures.is_doubtful(episode)
            yield Exhibit(need, rank, kind, title, facts, episode.onset, episode.offset, episode.severity)


def _runs(figures: Figures) -> Iterator[Exhibit]:
    def exhibit(need: Need, kind: str, title: str, run: Run) -> Exhibit:
        facts = f"{figures.scan.at(run.onset)} · {run_words(run)}"
        return Exhibit(need, 0, kind, title, facts, run.onset, run.offset)

    for label in "VS":
        if run := untold_run(figures, label):
            yield exhibit(Need.FINDING, "run", f"Longest {LABEL_NAMES[label]} run", run)
    if couplets := figures.ectopy["V"].couplets:
        # The surest, since the fastest or the first of many is often a false one.
        surest = max(
            couplets,
            key=lambda run: figures.scan.beats_between(run.onset, run.offset + 1e-6)["confidence"].min(),
        )
        yield exhibit(Need.EXAMPLE, "couplet", "Ventricular couplet", surest)


def _extremes(figures: Figures) -> Iterator[Exhibit]:
    scan, rates, longest = figures.scan, figures.rates(), figures.longest_rr
    found = []
    for name, moment in zip(("Slowest rate", "Fastest rate"), rates[1:] if rates else (), strict=False):
        if moment:
            found.append(
                (name, number(moment.value, 0, "bpm"), moment.time, 60 * RATE_INTERVALS / moment.value)
            )
    if longest and longest.value > UNREMARKABLE_RR_S and not scan.episodes_of(*PAUSES):
        onset = longest.time - longest.value / 2
        facts = f"{scan.at(onset)} · {number(longest.value, 2, 's')}"
        yield Exhibit(Need.FINDING, 2, "extreme", "Longest interval", facts, onset, onset + longest.value)
    for name, value, time, span in found:
        yield Exhibit(
            Need.FINDING, 1, "extreme", name, f"{scan.at(time)} · {value}", time - span / 2, time + span / 2
        )
    if not found:
        yield Exhibit(Need.ALWAYS, 0, "extreme", "The opening", scan.at(0), 0, 0)


def _marks(figures: Figures) -> Iterator[Exhibit]:
    """The strip reaches back to the onset of a brief episode that came just before."""
    scan = figures.scan
    for rank, mark in enumerate(scan.marks[:MOST_MARKS]):
        time = min(mark.time, scan.duration)
        onsets = [each.onset for each in episodes_near(figures, mark) if each.kind not in PATTERNS][:1]
        onset = min([time - MARK_BEFORE_S, *(each for each in onsets if each > time - 3 * MARK_BEFORE_S)])
        title = f"Symptom: “{mark.note}”" if mark.note else "Symptom"
        facts = f"{scan.at(mark.time)} · {rhythm_at(figures, mark)}"
        yield Exhibit(Need.ALWAYS, rank, "mark", title, facts, max(onset, 0), time + MARK_AFTER_S, mark=time)
