"""Users' text, made safe to show."""

import re
import unicodedata


def printable(text: str) -> str:
    """Names and messages hold users' text, which must neither break the line nor steer the terminal."""
    return "".join(char if char.isprintable() else _spell(char) for char in text)


def _spell(char: str) -> str:
    return " " if unicodedata.category(char) == "Zs" else repr(char)[1:-1]


def encodable(text: str) -> str:
    """`text` as valid Unicode. The bytes of a file name that are not UTF-8 are read as Windows-1252."""

    def mend(match: re.Match[str]) -> str:
        byte = ord(match[0]) - 0xDC00
        return bytes([byte]).decode("cp1252", "replace") if 0x80 <= byte <= 0xFF else "\ufffd"

    return re.sub("[\ud800-\udfff]", mend, text)
