"""Text exports: CSV and its relatives, JSON and saved messages, from a file or a pipe."""

from beatwire.devices.files.text.lines import read_opening
from beatwire.devices.files.text.reader import open_text

__all__ = ["open_text", "read_opening"]
