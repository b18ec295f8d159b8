"""From a message's bytes to samples. Pure, and safe on any bytes."""

import math
import re
import struct
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import orjson

from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples, check_rate

PACKED = {"int16": "<i2", "int16be": ">i2"}
FORMATS = ("auto", *PACKED)
MAX_INDEX = 1 << 63
UNIX_TIMES = (1e9, 1e10)  # the years 2001 to 2286, in seconds; no two units overlap there
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class Packet(NamedTuple):
    samples: Samples
    fs: float
    first: int | None = None  # the payload's `index`: the number of the first sample
    lead_off: bool = False
    time: float | None = None  # the payload's `timestamp`: the Unix time of the first sample


class Refusal(Exception):
    """A message that cannot be used. `reason` is its label in the metrics."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class PayloadParser:
    """`fs` serves messages that state no rate. `key` may be a path, such as `ecg.value`."""

    def __init__(self, *, fs: float | None = None, key: str = "samples", format: str = "auto") -> None:
        if format not in FORMATS:
            raise BeatwireError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
        if format in PACKED and fs is None:
            raise BeatwireError(f"--format {format} carries no sampling rate: add --fs")
        self._fs = None if fs is None else check_rate(fs)
        self._key, self._packed = key, PACKED.get(format)

    def parse(self, payload: bytes) -> Packet:
        """Raises `Refusal`, and nothing else."""
        if self._packed:
            if len(payload) % 2 or not payload:
                raise Refusal("malformed", f"{len(payload)} bytes are not a run of 16-bit samples")
            return Packet(np.frombuffer(payload, self._packed).astype(np.float64), self._rate(None))
        text = payload.removeprefix(_BYTE_ORDER_MARK).strip(b" \t\r\n\0")  # C strings bring their NUL
        if text == b"!":
            return Packet(np.full(1, np.nan), self._rate(None), lead_off=True)
        if not text.startswith((b"{", b"[")):
            return Packet(_read_text(text), self._rate(None))
        document = _read_json(text)
        if isinstance(document, list):
            return Packet(_read_numbers(document), self._rate(None))
        return Packet(
            _read_numbers(self._find_samples(document)),
            self._rate(document.get("fs")),
            _read_index(document.get("index")),
            document.get("lead_off") in (True, "true"),
            _read_time(document["timestamp"]) if "timestamp" in document else None,
        )

    def _rate(self, stated: Any) -> float:
        if stated is not None:
            try:
                return check_rate(stated)
            except BeatwireError as error:
                raise Refusal("bad_rate", str(error)[:200]) from None
        if self._fs is None:
            raise Refusal("no_rate", "it states no sampling rate; give --fs")
        return self._fs

    def _find_samples(self, document: dict[str, Any]) -> Any:
        if self._key in document:
            return document[self._key]
        value: Any = document
        for step in self._key.split("."):
            if not isinstance(value, dict) or step not in value:
                keys = ", ".join(document)[:200] or "none"
                raise Refusal("no_key", f"it has no {self._key!r}; choose with --key (its keys: {keys})")
            value = value[step]
        return value


def _read_json(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:  # Python writes a missing sample as NaN, and C as nan; JSON has neither
        return orjson.loads(re.sub(rb"-?\b(NaN|nan|Infinity|inf)\b", b"null", text))
    except orjson.JSONDecodeError as error:
        raise Refusal("malformed", f"it is broken JSON ({error.msg})") from None


def _read_index(index: Any) -> int | None:
    if index is None:
        return None
    if type(index) not in (int, float) or not 0 <= index < MAX_INDEX or index != int(index):
        raise Refusal("malformed", "its index is not a whole number from 0 up")
    return int(index)


def _read_time(stamp: Any) -> float | None:
    """Many devices put their uptime under this key, so what is no date is passed over."""
    if isinstance(stamp, str):
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            return None
        return None if moment.tzinfo is None else moment.timestamp()
    if type(stamp) in (int, float):
        for per_second in (1, 1e3, 1e6, 1e9):
            if UNIX_TIMES[0] <= stamp / per_second < UNIX_TIMES[1]:
                return stamp / per_second
    return None


def _read_text(text: bytes) -> Samples:
    if not text:
        raise Refusal("malformed", "it is empty")
    try:
        return np.array([float(cell or math.nan) for cell in _SEPARATOR.split(text.removesuffix(b","))])
    except ValueError:
        raise Refusal(
            "malformed",
            f"it is neither numbers nor JSON ({text[:24]!r}); if it is packed, give --format int16",
        ) from None


def _read_numbers(values: Any) -> Samples:
    if isinstance(values, str):
        return _read_text(values.strip().encode())
    if not isinstance(values, list):
        values = [values]
    if not values:
        raise Refusal("empty", "it holds no samples")
    try:
        if type(values[0]) is bool:
            raise TypeError
        # `struct` reads a list several times faster than numpy, and ADC counts fastest as integers.
        for code in ("q", "d") if type(values[0]) is int else ("d",):
            try:
                return np.frombuffer(struct.Struct(f"{len(values)}{code}").pack(*values), code).astype(
                    np.float64
                )
            except struct.error:
                continue
        return np.array([math.nan if value is None else float(value) for value in values])
    except (TypeError, ValueError):
        raise Refusal("malformed", "its samples are not a flat list of numbers") from None
