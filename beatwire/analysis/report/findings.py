"""What was found, in the plain sentences of the report's first page."""

from typing import NamedTuple

import numpy as np

from beatwire.analysis.episodes import AF, PAUSES, SVT, VF, VT, Episode
from beatwire.analysis.figures import NIGHT_HOURS, WAVES, Figures, Moment, Rates, Run
from beatwire.analysis.report.wording import (
    GRAVITY,
    LABEL_NAMES,
    WAVE_NAMES,
    counted,
    duration,
    episode_words,
    listed,
    number,
    run_words,
    share,
)
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import TECHNICAL_KINDS, Mark

PATTERNS = ("bigeminy", "trigeminy")
MOSTLY_SEEN = 0.8
NOTABLE_Q = 0.01  # of all beats
BEFORE_MARK_S = 30  # people press the button after they feel something
AFTER_MARK_S = 5
MARKS_TOLD = 3
NOTE_LETTERS = 40
WIDE_QRS_MS = 120


class Finding(NamedTuple):
    topic: str
    text: str
    severity: str = ""


def list_cautions(figures: Figures) -> list[str]:
    """Why the findings may not be trusted."""
    scan, cautions = figures.scan, []
    if not len(scan.beats) and not scan.episodes_of(VF):
        cautions.append("No beat was found. Check the lead, the sampling rate and the electrodes.")
    if figures.analysable < MOSTLY_SEEN * scan.duration:
        part = share(scan.duration - figures.analysable, scan.duration)
        cautions.append(f"{part} of the recording could not be analysed; events there may be missed.")
    return cautions


def list_findings(figures: Figures) -> list[Finding]:
    """The gravest first."""
    found = [_rhythm(figures, kind) for kind in GRAVITY if kind not in PATTERNS and figures.episodes(kind)]
    found.sort(key=lambda finding: finding.severity != "critical")
    rest = {
        "Not found": _absent(figures),
        "Not ruled out": ".\n".join(_undecided(figures).values()),
        "Not looked for": listed([_name(kind) for kind in GRAVITY if kind in figures.scan.settings.muted]),
        "Symptoms": _symptoms(figures),
        "Heart rate": _heart_rate(figures),
        **{f"{LABEL_NAMES[label].capitalize()} beats": _ectopy(figures, label) for label in "VS"},
        "Wave intervals": _waves(figures),
        "Signal": _signal(figures),
    }
    return found + [Finding(topic, f"{text[0].upper()}{text[1:]}.") for topic, text in rest.items() if text]


def _name(kind: str) -> str:
    return alert_title(kind).lower()


def _rhythm(figures: Figures, kind: str) -> Finding:
    scan, episodes = figures.scan, figures.episodes(kind)

    def told(episode: Episode) -> str:
        return episode_words(episode, scan.at(episode.onset))

    count, longest, fastest = counted(len(episodes), "episode"), episodes[0], None
    if kind in (VT, SVT):
        longest, fastest = figures.longest_run(kind) or longest, figures.fastest_run(kind)
    elif kind == "pause":
        count = f"{counted(len(episodes), 'pause')} of {number(scan.settings.pause_seconds, 1, 's')} or more"
        count += ", besides the asystole" * bool(scan.episodes_of("asystole"))
    elif kind == "asystole":
        count += f" of {scan.settings.asystole_seconds:g}\u00a0s or more without a beat"
    elif kind in ("bradycardia", "tachycardia"):
        limit = number(getattr(scan.settings, f"{kind}_rate"), 0, "bpm")
        count += f" in which the rate {'fell under' if kind == 'bradycardia' else 'rose over'} {limit}"
    if len(episodes) == 1:
        text = f"{count}: {told(longest)}."
    else:
        if kind not in (VT, SVT, AF, *PAUSES):
            count += f", {duration(sum(episode.duration for episode in episodes))} in all"
        text = f"{count}. Longest{' and fastest' * (fastest == longest)}: {told(longest)}."
        text += f" Fastest: {told(fastest)}." if fastest and fastest != longest else ""
    if kind == AF:
        rates = figures.rates(figures.in_af)
        burden = f"{share(figures.af_seconds, figures.analysable)} of the analysed time"
        text = f"{burden}{f', at a mean of {_range(rates)}' if rates else ''}. {text}"
    if doubtful := sum(map(figures.is_doubtful, episodes)):
        which = "It" if len(episodes) == 1 else f"Of these, {doubtful:,}"
        text += f" {which} came with a jump of the baseline, and may be artefact."
    if kind == "tachycardia":
        held = {run.kind for each in episodes for run in _runs_within(figures, each.onset, each.offset)}
        text += f" This includes {listed(sorted(map(_name, held)))}." * bool(held)
    severity = "critical" if any(episode.severity == "critical" for episode in episodes) else "warning"
    return Finding("Pauses" if kind == "pause" else alert_title(kind), text, severity)


def _undecided(figures: Figures) -> dict[str, str]:
    """The rhythms that were not found but could not have been, each with its sentence."""
    scan, settings = figures.scan, figures.scan.settings
    if figures.rates() is None:
        return {}
    settled = {*settings.muted, *(episode.kind for episode in scan.episodes)}
    undecided = {}
    if not figures.af_is_known:
        undecided[AF] = f"{alert_title(AF)}: " + (
            "most beats were paced or could not be classified"
            if 2 * figures.count("Q") > len(scan.beats)
            else f"it takes {duration(figures.af_needs)} of clear beats to recognise"
        )
    # The monitor knows these by how they differ from what went before.
    rate, qrs = figures.fastest_unseen_onset, figures.wave("qrs")
    for kind in (SVT,) if qrs and qrs.median < WIDE_QRS_MS else (VT, SVT):
        if rate > getattr(settings, f"{kind}_rate"):
            undecided[kind] = (
                f"{alert_title(kind)}: the rate was already {number(rate, 0, 'bpm')} when first seen"
            )
    return {kind: text for kind, text in undecided.items() if kind not in settled}


def _absent(figures: Figures) -> str:
    scan, longest = figures.scan, figures.longest_rr
    if figures.rates() is None:
        return ""
    limit = min(scan.settings.pause_seconds, scan.settings.asystole_seconds)
    present = {*scan.settings.muted, *_undecided(figures), *(episode.kind for episode in scan.episodes)}
    if VF in present:  # which the monitor cannot always tell from VT
        present.add(VT)
    for kind, label in (VT, "V"), (SVT, "S"):
        # Three fast beats are too few for an alert, but a doctor may call them tachycardia.
        if any(run.rate > getattr(scan.settings, f"{kind}_rate") for run in figures.ectopy[label].runs):
            present.add(kind)
    absent = [_name(kind) for kind in (AF, VT, SVT) if kind not in present]
    if longest and longest.value < limit and present.isdisjoint(PAUSES):
        absent.append(f"pause of {number(limit, 1, 's')} or more")
    return f"no {listed(absent, 'or')}" if absent else ""


def _range(rates: Rates) -> str:
    mean = number(rates.mean, 0, "bpm")
    if rates.slowest is None or rates.fastest is None:
        return mean
    return f"{mean} ({rates.slowest.value:.0f} to {rates.fastest.value:.0f})"


def _heart_rate(figures: Figures) -> str:
    rates = figures.rates()
    if rates is None:
        return "too few beats to measure"

    def told(name: str, moment: Moment | None) -> str:
        return f"{name} {number(moment.value)} at {figures.scan.at(moment.time)}" if moment else ""

    extremes = told("slowest", rates.slowest), told("fastest", rates.fastest)
    sentences = [", ".join(filter(None, [f"mean {number(rates.mean, 0, 'bpm')}", *extremes]))]
    dusk, dawn = NIGHT_HOURS
    names = {"day": "By day", "night": f"At night, {dusk:02}:00 to {dawn:02}:00,"}
    parts = {name: each for name, each in figures.day_and_night.items() if each}
    if len(parts) > 1:
        sentences.append(". ".join(f"{names[name]} {_range(each)}" for name, each in parts.items()))
    # Asystole after VF, or at the very end, lies between no two beats.
    stopped = max((episode.duration for episode in figures.scan.episodes_of("asystole")), default=0)
    if (longest := figures.longest_rr) and longest.value > stopped - 0.1:
        onset = figures.scan.at(longest.time - longest.value / 2)
        sentences.append(f"Longest interval between beats {number(longest.value, 2, 's')}, from {onset}")
    return ".\n".join(sentences)


def untold_run(figures: Figures, label: str) -> Run | None:
    """The longest run, unless an episode of tachycardia already tells of it."""
    runs = figures.ectopy[label].runs
    return runs[0] if runs and not _runs_within(figures, runs[0].onset, runs[0].offset) else None


def _runs_within(figures: Figures, start: float, stop: float) -> list[Episode]:
    return [each for each in figures.scan.episodes_of(VT, SVT) if each.onset < stop and each.offset > start]


def _ectopy(figures: Figures, label: str) -> str:
    scan, ectopy = figures.scan, figures.ectopy[label]
    if not ectopy.beats:
        return "none" if len(scan.beats) else ""
    groups = [f"{len(ectopy.singles):,}\u00a0single"] if ectopy.singles else []
    groups += [counted(len(ectopy.couplets), "couplet")] if ectopy.couplets else []
    groups += [f"{counted(len(ectopy.runs), 'run')} of three or more"] if ectopy.runs else []
    text = f"{ectopy.beats:,} ({share(ectopy.beats, len(scan.beats))} of all beats)"
    text += f": {listed(groups)}" if ectopy.couplets or ectopy.runs else ", all single" * (ectopy.beats > 1)
    if run := untold_run(figures, label):
        text += f". Longest run: {run_words(run)}, from {scan.at(run.onset)}"
    patterns = [
        f"{kind} for {duration(sum(episode.duration for episode in episodes))}"
        for kind in PATTERNS
        if label == "V" and (episodes := scan.episodes_of(kind))
    ]
    return f"{text}. {listed(patterns).capitalize()}" if patterns else text


def _waves(figures: Figures) -> str:
    waves = {WAVE_NAMES[name]: figures.wave(name) for name in WAVES}
    known = [f"{name}\u00a0{number(wave.median, 0, 'ms')}" for name, wave in waves.items() if wave]
    unknown = [name for name, wave in waves.items() if not wave]
    if not known:
        return "could not be measured" if len(figures.times) else ""
    text = f"{', '.join(known)}: medians of the usual beat, in this one lead"
    return f"{text}. {listed(unknown)} could not be measured" if unknown else text


def _signal(figures: Figures) -> str:
    scan = figures.scan
    faults = [
        f"{_name(kind)} for {duration(sum(episode.duration for episode in episodes))}"
        for kind in TECHNICAL_KINDS
        if (episodes := scan.episodes_of(kind))
    ]
    text = f"{share(figures.analysable, scan.duration)} of {duration(scan.duration)} could be analysed"
    text += f", with {listed(faults)}" if faults else ""
    if figures.count("Q") > NOTABLE_Q * len(scan.beats):
        text += (
            f". {share(figures.count('Q'), len(scan.beats))} of beats were paced or could not be classified"
        )
    return text


def _symptoms(figures: Figures) -> str:
    marks, told = figures.scan.marks, []
    for mark in marks[:MARKS_TOLD]:
        note = " ".join(mark.note.split())
        note = note if len(note) <= NOTE_LETTERS else f"{note[:NOTE_LETTERS]}…"
        said = f" (“{note}”)" if note else ""
        told.append(f"At {figures.scan.at(mark.time)}{said}: {rhythm_at(figures, mark)}")
    more = [f"{len(marks) - MARKS_TOLD:,} more: see the strips"] * (len(marks) > MARKS_TOLD)
    return ".\n".join([*told, *more])


def episodes_near(figures: Figures, mark: Mark) -> list[Episode]:
    """The rhythms that could be what was felt, the gravest first."""
    start, stop = mark.time - BEFORE_MARK_S, mark.time + AFTER_MARK_S
    near = [each for each in figures.scan.episodes_of(*GRAVITY) if each.offset > start and each.onset < stop]
    return sorted(near, key=lambda each: (GRAVITY.index(each.kind), abs(each.offset - mark.time)))


def rhythm_at(figures: Figures, mark: Mark) -> str:
    """What the heart did at a mark, and just before it."""
    if mark.time > figures.scan.duration + AFTER_MARK_S:
        return "after the signal had ended"
    now = min(mark.time, figures.scan.duration - 1e-3)
    kinds: dict[str, str] = {}
    for episode in episodes_near(figures, mark):
        when = ""
        if episode.offset < now:
            when = f" until {number(max(now - episode.offset, 1), 0, 's')} before"
        elif episode.onset > now:
            when = " just after"
        kinds.setdefault(episode.kind, _name(episode.kind) + when)
    recent = (figures.times > now - BEFORE_MARK_S) & (figures.times <= now + AFTER_MARK_S)
    facts = list(kinds.values())
    if figures.hidden[max(int(now) - AFTER_MARK_S, 0) : int(now) + 1].mean() > 0.5:
        return ", ".join([*facts, "the signal could not be analysed"])
    intervals = figures.rr[figures.seen & (np.abs(figures.times - now) <= AFTER_MARK_S)]
    facts = facts or ["no rhythm alert"]
    facts += [number(60 / intervals.mean(), 0, "bpm")] if len(intervals) else []
    counts = {label: int(np.count_nonzero(figures.labels[recent] == label)) for label in "VS"}
    ectopic = [counted(count, f"{LABEL_NAMES[label]} beat") for label, count in counts.items() if count]
    return ", ".join(facts + [f"{listed(ectopic)} nearby"] * bool(ectopic))
