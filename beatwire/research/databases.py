"""Annotated WFDB records, for training and scoring."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.errors import BeatwireError
from beatwire.stream.source import Samples

# The patient-wise split of MIT-BIH by de Chazal et al. (2004). The paced records are in neither half.
DS1 = (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124,
       201, 203, 205, 207, 208, 209, 215, 220, 223, 230)  # fmt: skip
DS2 = (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212,
       213, 214, 219, 221, 222, 228, 231, 232, 233, 234)  # fmt: skip
PACED = (102, 104, 107, 217)
SPLITS = {"ds1": DS1, "ds2": DS2}

# The databases that `beatwire evaluate` knows, and whether their beats are labelled by class.
DATABASES = {"mitdb": True, "svdb": True, "nstdb": True,
             "cudb": False, "vfdb": False, "cinc2015": False, "cinc2017": False, "nsrdb": False,
             "ctu": False, "troika": False, "cpsc2019": False, "ludb": False,
             "standstill": False, "slow-vt": False, "opening-vt": False, "shaking": False}  # fmt: skip

AAMI_CLASS = {
    symbol: label
    for label, symbols in {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ"}.items()
    for symbol in symbols
}

Span = tuple[float, float]


@dataclass(frozen=True)
class AnnotatedRecord:
    name: str  # such as "mitdb/100"
    fs: float
    signal: Samples
    times: Samples  # of the reference beats, in seconds
    symbols: NDArray[np.str_]  # their WFDB codes
    flutter: list[Span]  # from `[` to `]`
    rhythms: list[tuple[float, str]]  # each change of rhythm, such as (12.5, "(AFIB")
    comments: list[str]

    @property
    def duration(self) -> float:
        return len(self.signal) / self.fs

    @property
    def labels(self) -> NDArray[np.str_]:
        return np.array([AAMI_CLASS[symbol] for symbol in self.symbols], dtype="U1")


def database_folder(name: str) -> Path:
    """`name` is a folder, or a database under `BEATWIRE_DATA`."""
    root = os.environ.get("BEATWIRE_DATA")
    for folder in (Path(root or ".", name), Path(name)):
        if folder.is_dir():
            return folder
    where = f"in {root}" if root else "and BEATWIRE_DATA is not set"
    raise BeatwireError(
        f"found no database {name!r}, nor such a record, {where}; get it as docs/glossary.md says "
        "(most are at https://physionet.org), and point BEATWIRE_DATA at the folder that holds it"
    )


def list_records(database: str, annotator: str | None = "atr") -> list[Path]:
    """The database's records, without extension. With an annotator, only those it has annotated."""
    headers = sorted(database_folder(database).glob("*.hea"))
    return [
        header.with_suffix("")
        for header in headers
        if annotator is None or header.with_suffix(f".{annotator}").exists()
    ]


def find_records(source: str, annotator: str = "atr") -> list[Path]:
    """`source` is a database, a folder or one record: by its path, or under `BEATWIRE_DATA`."""
    for path in (Path(source), Path(os.environ.get("BEATWIRE_DATA") or ".", source)):
        record = path.with_suffix("") if path.suffix in (".hea", ".dat", f".{annotator}") else path
        if record.name and record.with_name(f"{record.name}.hea").is_file() and not path.is_dir():
            return [record]
    records = list_records(source, annotator)
    if not records:
        raise BeatwireError(f"{source} holds no WFDB record with a .{annotator} file of annotations")
    return records


def mitdb_records(numbers: tuple[int, ...]) -> list[Path]:
    folder = database_folder("mitdb")
    return [folder / str(number) for number in numbers]


def record_name(path: Path) -> str:
    """By the real folder, so that a link or a relative path names the same record."""
    return f"{path.parent.resolve().name}/{path.name}"


def patient_of(name: str) -> str:
    """Some records are made from those of mitdb, whose 201 and 202 are one person."""
    source = f"mitdb/{name[6:9]}" if name.startswith("nstdb/") else name
    if made := re.fullmatch(r"[\w-]+/(mitdb|nsrdb)-(\d+)_.*", name):
        source = "/".join(made.groups())
    return source.replace("mitdb/202", "mitdb/201")


def load_record(path: Path, lead: int | None = None, annotator: str | None = "atr") -> AnnotatedRecord:
    """Read one lead: MLII where there is one, else the first, unless `lead` gives its position."""
    import wfdb

    try:
        header = wfdb.rdheader(str(path))
        if header.n_sig == 0 or header.sig_len == 0:
            raise BeatwireError(f"the record {path} holds no signal")
        record = wfdb.rdrecord(str(path))
        notes = wfdb.rdann(str(path), annotator) if annotator else None
    except BeatwireError:
        raise
    except FileNotFoundError as error:
        raise BeatwireError(f"{error.filename} is missing; the record {path} needs it") from None
    except Exception as error:  # wfdb reports damage through whatever error it runs into
        raise BeatwireError(f"cannot read the record {path} ({error}); it may be truncated") from None
    if lead is None:
        lead = record.sig_name.index("MLII") if "MLII" in record.sig_name else 0
    signal = np.ascontiguousarray(record.p_signal[:, lead], dtype=np.float64)
    fs = float(record.fs)
    marks = (
        list(zip(notes.sample / (notes.fs or fs), notes.symbol, notes.aux_note, strict=True)) if notes else []
    )
    beats = [(time, symbol) for time, symbol, _ in marks if symbol in AAMI_CLASS]
    return AnnotatedRecord(
        name=record_name(path),
        fs=fs,
        signal=signal,
        times=np.array([time for time, _ in beats], dtype=np.float64),
        symbols=np.array([symbol for _, symbol in beats], dtype="U1"),
        flutter=_flutter_spans(marks, len(signal) / fs),
        rhythms=[(time, note.strip("\0 ")) for time, _, note in marks if note.startswith("(")],
        comments=list(record.comments or []),
    )


def _flutter_spans(marks: list[tuple[float, str, str]], duration: float) -> list[Span]:
    spans = []
    start = None
    for time, symbol, _ in marks:
        if symbol == "[" and start is None:
            start = time
        elif symbol == "]" and start is not None:
            spans.append((start, time))
            start = None
    return spans if start is None else [*spans, (start, duration)]
