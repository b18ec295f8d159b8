"""The report's page: findings, strips and details, with no script and nothing to fetch."""

import dataclasses
import functools
from html import escape
from importlib.resources import files

import numpy as np

from beatwire import __version__
from beatwire.analysis.figures import RATE_INTERVALS, Figures
from beatwire.analysis.report import charts, details, paging, svg
from beatwire.analysis.report.exhibits import MOST_MARKS, Exhibit, choose_exhibits
from beatwire.analysis.report.findings import Finding, list_cautions, list_findings
from beatwire.analysis.report.markup import scrolling, section
from beatwire.analysis.report.shapes import find_shapes
from beatwire.analysis.report.strips import Strip, draw_strip
from beatwire.analysis.report.wording import GRAVITY, LABEL_NAMES, UNKNOWN, counted, duration, number, share
from beatwire.outputs.wording import DISCLAIMER, alert_title

OPENING = '<!doctype html>\n<html lang="en" data-generator="beatwire">'
POLICY = "default-src 'none'; style-src 'unsafe-inline'"
PREVIEW_PX_PER_MM = 4.7


class Page:
    def __init__(self, figures: Figures, method: str, most_strips: int | None = None) -> None:
        self.figures, self.scan, self.method, self.most_strips = figures, figures.scan, method, most_strips

    @functools.cached_property
    def findings(self) -> list[Finding]:
        return list_findings(self.figures)

    @functools.cached_property
    def trend(self) -> str:
        return charts.draw_trend(self.figures)

    def render(self) -> str:
        figures, shapes = self.figures, find_shapes(self.scan)
        return self.document(
            self.first_page(),
            self.strips(float(np.ptp(shapes[0].median)) if shapes else 0.0),
            details.describe_shapes(figures, shapes),
            details.describe_waves(figures),
            details.describe_variability(figures),
            details.describe_periods(figures),
            details.list_episodes(figures),
            f"<footer>{escape(self.method_words())}</footer>",
        )

    def preview(self) -> str:
        """The first page for a notebook, in a frame so that neither's styles reach the other."""
        page = escape(self.document(self.first_page(), style="preview"))
        height = round(PREVIEW_PX_PER_MM * sum(self.first_page_heights()))
        style = f"width: 100%; max-width: 900px; height: {height}px; border: 0; resize: vertical"
        return f'<iframe sandbox title="ECG summary" style="{style}" srcdoc="{page}"></iframe>'

    def document(self, *parts: str, style: str = "") -> str:
        sheet = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
        return (
            f'{OPENING}<head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
            f"<title>ECG report: {escape(self.scan.name)}</title><style>{sheet}</style></head>\n"
            f'<body class="{style}"><main>{"".join(parts)}</main></body></html>\n'
        )

    def cautions(self) -> list[str]:
        """What someone who has not opened the page must not miss."""
        critical = [
            f"{alert_title(kind).lower()} ({count:,})"
            for kind in GRAVITY
            if (count := sum(episode.severity == "critical" for episode in self.figures.episodes(kind)))
        ]
        return list_cautions(self.figures) + [f"Critical alerts: {', '.join(critical)}."] * bool(critical)

    def first_page(self) -> str:
        cautions = "".join(f'<p class="caution">{escape(text)}</p>' for text in list_cautions(self.figures))
        findings = "".join(
            f'<div class="{severity}"><dt>{topic}</dt><dd>{escape(text)}</dd></div>'
            for topic, text, severity in self.findings
        )
        note = f"Mean, range and counts for every {duration(charts.trend_step(self.scan.duration))}."
        return (
            f"{self.heading()}{self.tiles()}{cautions}"
            + section("Findings", f'<dl class="findings">{findings}</dl>', style="long")
            + section("Trend", scrolling(self.trend), note=f"{note} Grey: not analysable.")
        )

    def first_page_heights(self) -> list[float]:
        top = paging.TOP + paging.CAUTION * len(list_cautions(self.figures)) + paging.HEADING
        findings = [paging.finding_height(finding.text) for finding in self.findings]
        return [top, *findings, paging.HEADING + svg.height_of(self.trend)]

    def heading(self) -> str:
        scan, start = self.scan, self.scan.clock.start
        span, times = (
            f"{scan.at(0)} to {scan.at(scan.duration + 0.5)}",
            "count from the start of the recording",
        )
        if start is not None:
            if scan.clock.is_dated:
                span = f"recording begun {start.day} {start:%B %Y} · {span}"
            times = f"are times of day{f' ({start.tzname()})' if start.tzinfo else ''}"
        facts = " · ".join(filter(None, [scan.lead, f"{scan.fs:g} Hz", span]))
        return (
            f'<header><div><p class="kicker">Ambulatory ECG summary</p><h1>{escape(scan.name)}</h1>'
            f'<p>{escape(facts)}</p></div><p class="disclaimer"><b>{DISCLAIMER}.</b> Automatic analysis of '
            f"one lead, reviewed by no one. Times {escape(times)}.</p></header>\n"
        )

    def tiles(self) -> str:
        figures, rates, total = self.figures, self.figures.rates(), len(self.scan.beats)
        ends = f"{rates[1].value:.0f} to {rates[2].value:.0f} bpm" if rates and rates[1] and rates[2] else ""
        af = share(figures.af_seconds, figures.analysable), duration(figures.af_seconds)
        if not figures.af_seconds:
            af = ("None", "") if figures.af_is_known else (UNKNOWN, "")
        tiles = [
            ("Analysed", duration(figures.analysable), counted(total, "beat")),
            ("Mean heart rate", number(rates.mean if rates else None, 0, "bpm"), ends),
            ("Atrial fibrillation", *af),
            *(
                (LABEL_NAMES[label].capitalize(), share(count, total), counted(count, "beat"))
                for label in "VS"
                for count in [figures.count(label)]
            ),
        ]
        cells = "".join(
            f"<div><dt>{name}</dt><dd><b>{escape(value)}</b>{escape(detail)}</dd></div>"
            for name, value, detail in tiles
        )
        return f'<dl class="tiles">{cells}</dl>\n'

    def strips(self, usual_reach: float) -> str:
        @functools.cache
        def drawn(exhibit: Exhibit) -> Strip:
            return draw_strip(self.scan, exhibit, usual_reach)

        def height(exhibit: Exhibit) -> float:
            strip = drawn(exhibit)
            return paging.caption_height(exhibit.title + exhibit.facts + strip.scale) + strip.height

        def fit(exhibits: list[Exhibit]) -> bool:
            first, *rest = map(height, exhibits)
            heights = [*self.first_page_heights(), paging.HEADING + first, *rest]
            return paging.count_pages(heights) <= paging.pages_for(self.scan.duration)

        shown = [_figure(each, drawn(each)) for each in choose_exhibits(self.figures, fit, self.most_strips)]
        note = "The gravest first. A bar lies under each event"
        note += ", and a dashed line is a symptom's mark." if self.scan.marks else "."
        note += f" Only the first {MOST_MARKS} marks are shown." * (len(self.scan.marks) > MOST_MARKS)
        return section("Strips", *shown, note=note, style="long")

    def method_words(self) -> str:
        settings = self.scan.settings
        changed = [
            f"{field.name} {', '.join(value) if isinstance(value, tuple) else value}"
            for field in dataclasses.fields(settings)
            if (value := getattr(settings, field.name)) != field.default
        ]
        limits = (
            f"Ventricular tachycardia is {settings.ventricular_tachycardia_beats} beats or more at over "
            f"{settings.ventricular_tachycardia_rate:g} bpm, and supraventricular tachycardia "
            f"{settings.supraventricular_tachycardia_beats} at over "
            f"{settings.supraventricular_tachycardia_rate:g}. "
            f"Extreme rates are over {RATE_INTERVALS} intervals of clean signal."
        )
        differences = f" ({'; '.join(changed)})" if changed else ""
        return f"beatwire {__version__}. {self.method}{differences}. {limits} {DISCLAIMER}."


def _figure(exhibit: Exhibit, strip: Strip) -> str:
    title = f'<b class="{exhibit.style}"><bdi>{escape(exhibit.title)}</bdi></b>'
    caption = f"<span>{title}\u2002{escape(exhibit.facts)}</span><span>{strip.scale}</span>"
    return f'<figure class="strip"><figcaption>{caption}</figcaption>{"".join(strip.drawings)}</figure>'
