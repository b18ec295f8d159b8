"""How tall the report's parts print, in millimetres, so that strips can be chosen to fit its pages."""

import math
from collections.abc import Iterable

PAGE = 251  # Letter within the margins, which is shorter than A4
TOP = 40  # the header and the tiles
HEADING = 13  # of a section, with its note
CAUTION = 9
# Pages for the findings and strips of recordings shorter than so many hours. The details follow them.
PAGES = ((4, 3), (12, 4), (math.inf, 6))


def pages_for(seconds: float) -> int:
    return next(pages for hours, pages in PAGES if seconds < 3600 * hours)


def finding_height(text: str) -> float:
    # The letters in a line are those of the widest usual font.
    return 1.9 + 4.1 * sum(math.ceil(len(line) / 76) for line in text.split("\n"))


def caption_height(text: str) -> float:
    return 2.3 + 3.7 * math.ceil(len(text) / 115)


def count_pages(heights: Iterable[float]) -> int:
    """No part is split between pages."""
    pages, used = 1, 0.0
    for height in heights:
        pages, used = (pages, used + height) if used + height <= PAGE else (pages + 1, height)
    return pages
