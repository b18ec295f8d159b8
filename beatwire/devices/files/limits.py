"""How much a file may ask of the machine. docs/files.md lists these."""

import zipfile

from beatwire.errors import BeatwireError

MB = 1 << 20
MAX_UNPACKED = 16_384 * MB
MAX_LOADED = 768 * MB  # for formats that their libraries load whole
MAX_RATIO = 200  # an ECG packs by 2 to 20; only a constant packs by more than this
FREELY_UNPACKED = 32 * MB  # whatever the ratio
MAX_MEMBERS = 10_000


def check_size(name: str, size: int, limit: int, advice: str = "save the ECG alone, as CSV or EDF") -> None:
    if size > limit:
        raise BeatwireError(f"{name} holds over {limit // MB:,} MB, the limit for its format; {advice}")


def check_unpacked(name: str, unpacked: int, packed: int, limit: int = MAX_UNPACKED) -> None:
    if unpacked > FREELY_UNPACKED + MAX_RATIO * packed:
        raise BeatwireError(
            f"{name} unpacks to over {MAX_RATIO} times its size, which no ECG does; "
            "if you trust it, save it without compression"
        )
    check_size(name, unpacked, limit)


def check_members(name: str, members: list[zipfile.ZipInfo], packed: int, limit: int = MAX_UNPACKED) -> None:
    check_unpacked(name, sum(member.file_size for member in members), packed, limit)
    for member in members:
        if member.flag_bits & 1:
            raise BeatwireError(f"{name} is locked with a password; unpack it first")
        # zipfile cannot bound what the other methods unpack in one step.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BeatwireError(f"{name} is a zip packed by an unusual method; unpack it first")
