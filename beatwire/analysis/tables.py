"""What a scan found, as pandas tables whose times count from the start of the file."""

from typing import Any

import numpy as np
import pandas as pd

from beatwire.analysis.episodes import Episode
from beatwire.analysis.scan import Scan, Table
from beatwire.stream.source import Samples


def in_file_time(scan: Scan, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Where the file's date is known, `timestamp` gives the first of `columns` as a date and time."""
    for column in columns:
        table[column] = table[column].astype(np.float64) + scan.offset
    if scan.clock.start is not None and scan.clock.is_dated:
        table["timestamp"] = pd.Timestamp(scan.clock.start) + pd.to_timedelta(table[columns[0]], unit="s")
    return table


def tabulate_events(scan: Scan, events: Table) -> pd.DataFrame:
    table = pd.DataFrame(events, copy=True)
    if "sample" in table:
        table["sample"] += scan.first
    return in_file_time(scan, table, "time")


def tabulate_episodes(scan: Scan) -> pd.DataFrame:
    table = pd.DataFrame(scan.episodes, columns=Episode._fields).astype(
        {"rate": float, "run_length": "Int64"}
    )
    table.insert(4, "duration", np.array([episode.duration for episode in scan.episodes]))
    return in_file_time(scan, table, "onset", "offset")


def tabulate_marks(scan: Scan) -> pd.DataFrame:
    return in_file_time(
        scan, pd.DataFrame([mark[:2] for mark in scan.marks], columns=["time", "note"]), "time"
    )


def tabulate_windows(scan: Scan, edges: Samples, figures: Any) -> pd.DataFrame:
    """`figures` are rows or columns, with one entry for each window."""
    table = pd.DataFrame(figures, dtype=np.float64)
    table.insert(0, "start", edges[:-1])
    table.insert(1, "stop", edges[1:])
    return in_file_time(scan, table, "start", "stop")
