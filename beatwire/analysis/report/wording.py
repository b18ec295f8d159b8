"""Numbers and times as the report prints them."""

import math

UNKNOWN = "–"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    return f"{value:,.{digits}f}\u00a0{unit}".strip()


def share(part: float, whole: float) -> str:
    """Rounding never turns a few into none, nor most into all."""
    if not whole:
        return UNKNOWN
    percent = 100 * part / whole
    if 1e-9 < percent < 0.1:
        return "<\u00a00.1\u00a0%"
    return number(99.9 if 99.9 < percent < 100 - 1e-9 else percent, 1, "%")


def timestamp(seconds: float) -> str:
    minutes, second = divmod(max(0, int(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
