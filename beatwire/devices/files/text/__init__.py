"""Text exports: CSV and its relatives, from a file or a pipe."""

from beatwire.devices.files.text.reader import open_text

__all__ = ["open_text"]
