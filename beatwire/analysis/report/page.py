"""The report's page: sections of tables and drawings, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from beatwire import __version__
from beatwire.analysis.episodes import Episode
from beatwire.analysis.figures import RATE_INTERVALS, Figures, Moment
from beatwire.analysis.report import charts, strips
from beatwire.analysis.report.episodes import group_episodes, pick_episodes
from beatwire.analysis.report.shapes import find_shapes
from beatwire.analysis.report.wording import UNKNOWN, number, share, timestamp
from beatwire.analysis.variability import measure_poincare, measure_time, successive_pairs
from beatwire.devices.files.recording import format_duration
from beatwire.outputs.wording import (
    DISCLAIMER,
    SEVERITY_MARKS,
    alert_evidence,
    alert_title,
)
from beatwire.stream.events import LABELS, TECHNICAL_KINDS

OPENING = '<!doctype html>\n<html lang="en" data-generator="beatwire">'
POLICY = "default-src 'none'; style-src 'unsafe-inline'"
LABEL_NAMES = {"N": "normal", "S": "supraventricular", "V": "ventricular", "F": "fusion", "Q": "unclassified"}
MOST_LISTED = 200
LEAD_IN_S = 2.0


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    top = "".join(f"<th>{escape(cell)}</th>" for cell in head)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f'<table class="{style}"><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>'


def _section(title: str, *parts: str, note: str = "", style: str = "whole") -> str:
    remark = f'<p class="note">{escape(note)}</p>' if note else ""
    return f'<section class="{style}"><h2>{title}</h2>{remark}{"".join(parts)}</section>\n'


def _side_by_side(*parts: str) -> str:
    return f'<div class="columns">{"".join(f"<div>{part}</div>" for part in parts)}</div>'


def _marked_title(episode: Episode) -> str:
    return f"{alert_title(episode.kind)} {SEVERITY_MARKS[episode.severity]}"


class Page:
    def __init__(self, figures: Figures, method: str, most_strips: int | None) -> None:
        self.figures, self.scan, self.method = figures, figures.scan, method
        self.most_strips = 24 if most_strips is None else most_strips
        self.shapes = find_shapes(self.scan)
        self.usual_reach = float(np.ptp(self.shapes[0].median)) if self.shapes else 0.0

    def render(self) -> str:
        style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
        sections = (
            self.heading(),
            self.overview(),
            self.trend(),
            self.counts(),
            self.findings(),
            self.variability(),
            self.beat_shapes(),
            self.extremes(),
            self.episode_strips(),
            self.periods(),
            self.episode_list(),
        )
        return (
            f'{OPENING}<head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
            f"<title>ECG report: {escape(self.scan.name)}</title><style>{style}</style></head>\n"
            f"<body><main>{''.join(sections)}<footer>beatwire {__version__} · {escape(self.method)} · "
            f"{DISCLAIMER}</footer></main></body></html>\n"
        )

    def preview(self) -> str:
        return f"{self.heading()}{self.overview()}{self.findings()}"

    def at(self, seconds: float) -> str:
        return timestamp(self.scan.offset + seconds)

    def heading(self) -> str:
        scan = self.scan
        facts = f"{scan.lead} · {scan.fs:g} Hz · {self.at(0)} to {self.at(scan.duration + 0.5)}"
        return (
            f'<header><div><p class="kicker">Ambulatory ECG summary</p><h1>{escape(scan.name)}</h1>'
            f'<p>{escape(facts)}</p></div><p class="disclaimer"><b>{DISCLAIMER}.</b> Automatic analysis of '
            "one lead, reviewed by no one. Times count from the start of the recording.</p></header>\n"
        )

    def overview(self) -> str:
        figures, duration, total = self.figures, self.scan.duration, len(self.scan.beats)
        mean, *extremes = figures.rates() or (None,)
        ends = [moment for moment in extremes if moment]
        tiles = [
            (
                "Analysable",
                format_duration(round(figures.analysable, 1)),
                f"{share(figures.analysable, duration)} of {format_duration(duration)}",
            ),
            ("Beats", number(total), f"{share(figures.count('N'), total)} normal"),
            (
                "Mean heart rate",
                number(mean, 0, "bpm"),
                f"{ends[0].value:.0f} to {ends[1].value:.0f} bpm" if ends else "unknown",
            ),
            *(
                (
                    LABEL_NAMES[label],
                    number(figures.count(label)),
                    f"{share(figures.count(label), total)} burden",
                )
                for label in "VS"
            ),
        ]
        cells = "".join(
            f"<div><dt>{name.capitalize()}</dt><dd><b>{value}</b>{escape(detail)}</dd></div>"
            for name, value, detail in tiles
        )
        warnings = "".join(f'<p class="caution">{escape(text)}</p>' for text in self.cautions())
        return f'<dl class="tiles">{cells}</dl>{warnings}\n'

    def cautions(self) -> list[str]:
        """What a reader must not miss."""
        cautions = []
        if not len(self.scan.beats):
            cautions.append("No beat was found. Check the lead, the sampling rate and the electrodes.")
        hidden = self.scan.duration - self.figures.analysable
        if hidden > 0.2 * self.scan.duration:
            part = share(hidden, self.scan.duration)
            cautions.append(f"{part} of the recording could not be analysed; events there may be missed.")
        critical = [
            f"{alert_title(group[0].kind).lower()} ({len(group):,})"
            for group in group_episodes(self.scan.episodes)
            if group[0].severity == "critical"
        ]
        return [*cautions, f"Critical alerts: {', '.join(critical)}."] if critical else cautions

    def trend(self) -> str:
        step = charts.trend_step(self.scan.duration)
        period = f"{step} s" if step < 60 else f"{step // 60} min"
        note = f"Mean, range and counts for every {period}. Grey: mostly not analysable."
        return _section("Trend", charts.draw_trend(self.figures), note=note)

    def moments(self) -> list[tuple[str, str, Moment]]:
        figures, found = self.figures, []
        for name, moment in zip(
            ("Slowest", "Fastest"), filter(None, (figures.rates() or ())[1:]), strict=False
        ):
            found.append((f"{name} rate", number(moment.value, 0, "bpm"), moment))
        if longest := figures.longest_rr:
            found.append(("Longest RR interval", number(longest.value, 2, "s"), longest))
        return found

    def counts(self) -> str:
        figures, total = self.figures, len(self.scan.beats)
        classes = [
            (f"{label}\u2002{LABEL_NAMES[label].capitalize()}", number(count), share(count, total))
            for label in LABELS
            for count in [figures.count(label)]
        ]
        hours = figures.analysable / 3600
        names = ("Single", "Couplets", "Runs of 3 or more")
        runs = zip(names, *(map(number, map(len, figures.ectopy[label][1:])) for label in "VS"), strict=True)
        hourly = ("Per hour", *(number(figures.count(label) / hours if hours else None) for label in "VS"))
        rates = [(name, value, self.at(moment.time)) for name, value, moment in self.moments()]
        rates.insert(0, ("Mean rate", number((figures.rates() or (None,))[0], 0, "bpm"), ""))
        tables = _side_by_side(
            _table(("Heart rate", "", "At"), rates),
            _table(("Beats", "Count", "Share"), classes),
            _table(("Ectopy", "V", "S"), [*runs, hourly]),
        )
        return _section("Rate and beats", tables, note=f"Extreme rates are over {RATE_INTERVALS} intervals.")

    def findings(self) -> str:
        rows = [
            (
                _marked_title(group[0]),
                number(len(group)),
                format_duration(total),
                share(total, self.scan.duration),
                format_duration(group[0].duration),
                self.at(group[0].onset),
            )
            for group in group_episodes(self.scan.episodes)
            for total in [sum(episode.duration for episode in group)]
        ]
        if not rows:
            return _section("Episodes", "<p>No alert was raised.</p>")
        note = "! information, !! warning, !!! critical. "
        table = _table(("Kind", "Episodes", "Total", "Of recording", "Longest", "At"), rows)
        return _section("Episodes", table, note=note)

    def variability(self) -> str:
        figures = self.figures
        title, hrv = (
            "Heart-rate variability",
            measure_time(figures.times, figures.nn) | measure_poincare(figures.nn),
        )
        note = "Over normal-to-normal (NN) intervals, outside atrial fibrillation and unanalysable time."
        if hrv["sd1"] is None:
            return _section(title, "<p>Too few normal intervals to measure.</p>", note=note)
        rows = [
            ("NN intervals", "", number(figures.nn_shares()["nn_count"])),
            ("Mean NN", "", number(hrv["mean_nn"], 0, "ms")),
            ("SDNN", "Standard deviation", number(hrv["sdnn"], 1, "ms")),
            ("SDANN", "Deviation of 5-minute means", number(hrv["sdann"], 1, "ms")),
            ("RMSSD", "RMS of successive differences", number(hrv["rmssd"], 1, "ms")),
            ("pNN50", "Differences over 50 ms", number(hrv["pnn50"], 1, "%")),
            ("SD1", "Poincaré ellipse, across", number(hrv["sd1"], 1, "ms")),
            ("SD2", "Poincaré ellipse, along", number(hrv["sd2"], 1, "ms")),
        ]
        table, plot = (
            _table(("Measure", "", "Value"), rows, "glossary"),
            charts.draw_poincare(successive_pairs(figures.nn), hrv["sd1"], hrv["sd2"]),
        )
        return _section(title, _side_by_side(table, f'<figure class="poincare">{plot}</figure>'), note=note)

    def beat_shapes(self) -> str:
        if not self.shapes:
            return ""
        drawings, scale = strips.draw_shapes(self.shapes, self.scan.unit)
        cards = "".join(
            f'<figure><figcaption><b class="{shape.label}">{LABEL_NAMES[shape.label].capitalize()}</b>'
            f"<span>{100 * shape.share:.0f}\u00a0% of {shape.label}</span></figcaption>{drawing}</figure>"
            for shape, drawing in zip(self.shapes, drawings, strict=True)
        )
        note = f"The commonest forms in each class: median, and 10th to 90th percentile. {scale}."
        return _section("Beat shapes", f'<div class="shapes">{cards}</div>', note=note)

    def strip(self, title: str, facts: str, start: float, onset: float | None = None) -> str:
        drawing, scale = strips.draw_strip(self.scan, start, self.usual_reach, onset)
        caption = f"<span><b>{escape(title)}</b>\u2002{escape(facts)}</span><span>{scale}</span>"
        return f'<figure class="strip"><figcaption>{caption}</figcaption>{drawing}</figure>'

    def extremes(self) -> str:
        shown = [
            self.strip(name, f"{value} at {self.at(moment.time)}", moment.time - strips.STRIP_S / 2)
            for name, value, moment in self.moments()
        ]
        if not shown:
            return _section("Signal", self.strip("Opening", self.at(0), 0))
        return _section("Extremes", *shown, style="long")

    def episode_strips(self) -> str:
        episodes, shown = self.scan.episodes, []
        for episode in pick_episodes(episodes, self.most_strips):
            alert = episode
            facts = [self.at(alert.onset), format_duration(episode.duration), alert_evidence(alert)]
            caption = " · ".join(filter(None, facts))
            shown.append(self.strip(_marked_title(episode), caption, alert.onset - LEAD_IN_S, alert.onset))
        note = "The dashed line marks the onset. Rates and counts are those that raised the alert."
        if len(shown) < len(episodes):
            note += (
                f" {len(shown)} of {len(episodes):,} episodes: the most urgent, and the longest of each kind."
            )
        return _section("Episode strips", *shown, note=note, style="long") if shown else ""

    def periods(self) -> str:
        step = max(60, charts.round_step(self.scan.duration, 12))
        step = min(step, 3600) if self.scan.duration <= 7 * 86400 else step
        periods = self.figures.periods(self.figures.edges(step))
        alerts = [each for each in self.scan.episodes if each.kind not in TECHNICAL_KINDS]
        episodes, _ = np.histogram([alert.onset for alert in alerts], periods.edges)
        columns = [periods.beats, periods.slowest, periods.mean, periods.fastest]
        columns += [periods.ectopic["V"], periods.ectopic["S"], episodes]
        rows = [
            (self.at(start), share(1 - hidden, 1), *map(number, values))
            for start, hidden, *values in zip(periods.edges[:-1], periods.hidden, *columns, strict=True)
        ]
        head = ("From", "Analysable", "Beats", "Slowest", "Mean", "Fastest", "V", "S", "Rhythm episodes")
        title = "Hour by hour" if step == 3600 else "Period by period"
        return _section(title, _table(head, rows), style="whole" if len(rows) < 30 else "long")

    def episode_list(self) -> str:
        episodes = self.scan.episodes
        if len(episodes) <= self.most_strips:
            return ""
        rows = [
            (
                _marked_title(each),
                self.at(each.onset),
                format_duration(each.duration),
                evidence or UNKNOWN,
            )
            for each in pick_episodes(episodes, MOST_LISTED)
            for evidence in [alert_evidence(each)]
        ]
        note = f"{len(rows)} of {len(episodes):,}, chosen like the strips." * (len(rows) < len(episodes))
        table = _table(("Kind", "Onset", "Duration", "Evidence"), rows)
        return _section("Episode list", table, note=note, style="long")
