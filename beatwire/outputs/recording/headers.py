"""The WFDB headers that describe a recording's segments."""

import json
import re
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from beatwire.devices.files.own_recording import FORMAT_COMMENT, FORMAT_VERSION, SETTING_COMMENT, UTC_COMMENT
from beatwire.outputs.base import Stream
from beatwire.outputs.recording.disk import replace_text
from beatwire.outputs.recording.signal import Segment, SignalFiles, finest_power

NO_UNIT = "NU"


def wfdb_unit(unit: str | None) -> str:
    """A header is ASCII, and its unit is one word."""
    word = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", (unit or "").strip())
    return word if re.fullmatch(r"[A-Za-z][A-Za-z0-9/]{0,19}", word) else NO_UNIT


def layout_gain(segments: list[Segment]) -> float:
    """The WFDB C library rescales every segment to this gain, in 32-bit integers.

    So it is the finest segment's, unless that would clip the longest one.
    """
    scaled = [segment for segment in segments if segment.peak]
    if not scaled:
        return 1.0
    longest = max(scaled, key=lambda segment: segment.length)
    return min(max(segment.gain for segment in scaled), float(f"1e{finest_power(longest.peak)}"))


class Headers:
    def __init__(self, stream: Stream) -> None:
        self.unit = NO_UNIT
        self._totals = f"1 {np.format_float_positional(float(stream.fs), trim='-')}"
        comments = [f"{FORMAT_COMMENT} {FORMAT_VERSION}", f"device {json.dumps(stream.device)}"]
        self._began = ""
        if stream.started is not None:
            moment = datetime.fromtimestamp(stream.started, UTC)
            self._began = f" {moment:%H:%M:%S}.{moment.microsecond // 1000:03} {moment:%d/%m/%Y}"
            comments.append(UTC_COMMENT)
        for name, value in asdict(stream.monitor.settings).items():
            comments.append(f"{SETTING_COMMENT} {name} {json.dumps(value)}")
        self._comments = "".join(f"# {comment}\n" for comment in comments)
        self._on_disk: dict[str, str] = {}
        self._settled = 0  # segments whose headers can no longer change

    def save(self, record: Path, signal: SignalFiles) -> None:
        if not signal.length:
            return
        texts = self._texts(record.name, signal)
        for name, text in texts.items():
            if text != self._on_disk.get(name):
                replace_text(record.with_name(f"{name}.hea"), text, self._on_disk.get(name))
                self._on_disk[name] = text
        self._on_disk = texts
        self._settled = len(signal.segments) - 1

    def _texts(self, name: str, signal: SignalFiles) -> dict[str, str]:
        """The text of each header by its record's name, in the order in which to write them."""
        segments = signal.segments
        whole = f"{self._totals} {signal.length}{self._began}\n"
        if len(segments) == 1 and segments[0].file:
            return {name: f"{name} {whole}{self._describe(name, segments[0])}{self._comments}"}
        layout = f"{name}_layout"
        scale = f"{layout_gain(segments):g}(0)/{self.unit}"
        texts = {layout: f"{layout} {self._totals} 0\n~ 0 {scale} 32 0 0 0 0 ECG\n"}
        listing = f"{name}/{len(segments) + 1} {whole}{layout} 0\n"
        for number, segment in enumerate(segments):
            part = f"{name}_{number + 1:04}" if segment.file else "~"
            listing += f"{part} {segment.length}\n"
            if segment.file and number >= self._settled:
                texts[part] = f"{part} {self._totals} {segment.length}\n{self._describe(name, segment)}"
        return {**texts, name: listing + self._comments}

    def _describe(self, name: str, segment: Segment) -> str:
        checksum = (segment.checksum + 0x8000) % 0x10000 - 0x8000
        scale = f"{segment.gain:g}(0)/{self.unit}"
        # Padded, so that the header never shrinks and can be rewritten in place.
        return f"{name}{segment.suffix}.dat 32 {scale} 32 0 {segment.initial} {checksum:6} 0 ECG\n"
