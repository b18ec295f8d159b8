"""BIOPAC's AcqKnowledge files."""

from collections.abc import Iterator
from pathlib import Path

from beatwire.devices.files.columns.reader import as_numbers
from beatwire.devices.files.leads import choose_lead, find_volts
from beatwire.devices.files.libraries import collect_errors, import_extra, reading
from beatwire.devices.files.limits import MAX_LOADED, check_unpacked
from beatwire.devices.files.recording import PIECE, Recording, settle_rate
from beatwire.stream.source import Samples

_KIND = "a BIOPAC file"


def open_biopac(name: str, path: Path, lead: str | None, fs: float | None) -> Recording:
    bioread = import_extra("bioread", name, _KIND)
    with collect_errors("bioread"), reading(name, _KIND), path.open("rb") as file:
        size = sum(channel.data_length for channel in bioread.read_headers(file).channels)
        check_unpacked(name, size, path.stat().st_size, MAX_LOADED)
        file.seek(0)
        datafile = bioread.read(file)
        channels, start = datafile.channels, datafile.earliest_marker_created_at
        if not channels or any(channel.raw_data is None for channel in channels):
            raise ValueError

    def preview(position: int) -> tuple[Samples, float]:
        return as_numbers(channels[position].raw_data[:PIECE]), channels[position].samples_per_second

    names = [channel.name or f"channel {number}" for number, channel in enumerate(channels, 1)]
    position = choose_lead(name, names, lead, preview)
    channel = channels[position]
    raw, scale, offset = channel.raw_data, channel.raw_scale_factor, channel.raw_offset

    def read(start: int, stop: int | None) -> Iterator[Samples]:
        wanted = raw[start:stop]
        for first in range(0, len(wanted), PIECE):
            yield as_numbers(wanted[first : first + PIECE]) * scale + offset

    rate = settle_rate(name, round(channel.samples_per_second, 6), fs)
    return Recording(
        name, rate, names[position], find_volts(f"({channel.units})"), len(raw), read, start=start
    )
