"""The SQLite file in which one process's state is kept. Every call waits for the disk."""

import contextlib
import logging
import os
import sqlite3
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beatwire.devices.mqtt.inbox import Received
from beatwire.errors import BeatwireError
from beatwire.outputs.mqtt.outbox import Outgoing

log = logging.getLogger(__name__)

VERSION = 1
APPLICATION_ID = int.from_bytes(b"bwst")
MOST_EPISODES, MOST_EPISODES_EACH = 100_000, 100  # kept in all, and given back for one device
ROWS_AT_ONCE = 200  # each statement costs the writing thread a wait for the interpreter's lock
SYNC_S = 5.0

SCHEMA = f"""
BEGIN;
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE wearers (device BLOB PRIMARY KEY, checkpoint BLOB NOT NULL);
CREATE TABLE exact_states (device BLOB PRIMARY KEY, run_up BLOB NOT NULL, state BLOB NOT NULL);
CREATE TABLE outbox (turn INTEGER PRIMARY KEY, id TEXT UNIQUE, topic TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE episodes (turn INTEGER PRIMARY KEY, device BLOB NOT NULL, ending BLOB NOT NULL);
CREATE TABLE journal (last INTEGER PRIMARY KEY, messages BLOB NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
# In the journal, each message is this, its topic and its payload: number, Unix time, and the two lengths.
_HEADER = struct.Struct("<QdHI")


@dataclass
class Changes:
    """Saved all together or not at all."""

    settings: dict[str, str] = field(default_factory=dict)
    wearers: dict[str, bytes | None] = field(default_factory=dict)  # None once retired
    exact_states: dict[str, tuple[bytes, bytes] | None] = field(default_factory=dict)  # run-up, and state
    outgoing: dict[str, Outgoing] = field(default_factory=dict)
    delivered: list[str] = field(default_factory=list)
    episodes: list[tuple[str, bytes]] = field(default_factory=list)
    journal: list[tuple[int, bytes]] = field(default_factory=list)  # the last number, and `pack_messages`
    oldest_needed: int | None = None  # of the journal

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def follow(self, unsaved: "Changes") -> None:
        """Take in earlier changes that could not be saved. Their journal is given up, as it has no bound."""
        self.settings = unsaved.settings | self.settings
        self.wearers = unsaved.wearers | self.wearers
        self.exact_states = unsaved.exact_states | self.exact_states
        self.outgoing = unsaved.outgoing | self.outgoing
        self.delivered = unsaved.delivered + [id for id in self.delivered if not self.outgoing.pop(id, None)]
        self.episodes = (unsaved.episodes + self.episodes)[-MOST_EPISODES:]


@dataclass
class Saved:
    settings: dict[str, str] = field(default_factory=dict)
    wearers: dict[str, bytes] = field(default_factory=dict)
    exact_states: dict[str, tuple[bytes, bytes]] = field(default_factory=dict)
    outgoing: list[Outgoing] = field(default_factory=list)
    episodes: dict[str, list[bytes]] = field(default_factory=dict)
    journal: list[Received] = field(default_factory=list)


def pack_messages(messages: list[Received], clock_offset: float) -> bytes:
    parts = []
    for number, arrived, topic, payload in messages:
        content = payload or b""
        parts += [_HEADER.pack(number, arrived + clock_offset, len(topic), len(content)), topic, content]
    return b"".join(parts)


def _unpack_messages(packed: bytes) -> list[Received]:
    messages, at = [], 0
    while at < len(packed):
        number, arrived, topic_bytes, payload_bytes = _HEADER.unpack_from(packed, at)
        topic = at + _HEADER.size
        payload = topic + topic_bytes
        at = payload + payload_bytes
        messages.append(Received(number, arrived, packed[topic:payload], packed[payload:at]))
    return messages


def create_private(path: Path) -> None:
    """SQLite gives its other files the same permissions."""
    os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
    path.chmod(0o600)


class Database:
    """With no `path` it is held in memory. It serves one thread at a time."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._synced = path, time.monotonic()
        self._connect()

    def load(self) -> Saved:
        """A damaged file is set aside, since to go unmonitored is worse than to start afresh."""
        try:
            try:
                return self._read()
            except (sqlite3.DatabaseError, struct.error, UnicodeError, TypeError, AttributeError) as error:
                if getattr(error, "sqlite_errorname", "").startswith(_NOT_DAMAGE):
                    raise
                self._set_aside(error)
            return self._read()
        except sqlite3.Error as error:
            raise BeatwireError(
                f"cannot use {self._path} ({error}); check its disk and permissions"
            ) from None

    def save(self, changes: Changes) -> None:
        """Raises sqlite3.Error."""
        wearers = [(_key(device), checkpoint) for device, checkpoint in changes.wearers.items()]
        exact = [(_key(device), row) for device, row in changes.exact_states.items()]
        self._sql.execute("BEGIN")
        with self._sql:
            self._insert("settings", list(changes.settings.items()))
            self._insert("wearers", [row for row in wearers if row[1] is not None])
            self._delete(
                "wearers", "device", [device for device, checkpoint in wearers if checkpoint is None]
            )
            self._insert("exact_states", [(device, *row) for device, row in exact if row is not None])
            self._delete("exact_states", "device", [device for device, row in exact if row is None])
            self._insert("outbox (id, topic, payload)", list(changes.outgoing.values()))
            self._delete("outbox", "id", changes.delivered)
            self._insert("episodes (device, ending)", [(_key(name), end) for name, end in changes.episodes])
            if changes.episodes:
                self._sql.execute(
                    "DELETE FROM episodes WHERE turn <= (SELECT max(turn) FROM episodes) - ?", [MOST_EPISODES]
                )
            self._insert("journal", changes.journal)
            if changes.oldest_needed is not None:
                self._sql.execute("DELETE FROM journal WHERE last < ?", [changes.oldest_needed])
        if time.monotonic() - self._synced > SYNC_S:  # a commit outlives the process; this, a power cut
            self._synced = time.monotonic()
            self._sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self._sql.close()

    def _connect(self) -> None:
        if self._path is not None:
            create_private(self._path)
        self._sql = sqlite3.connect(self._path or ":memory:", isolation_level=None, check_same_thread=False)

    def _prepare(self) -> None:
        ask = self._sql.execute
        if not ask("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            self._sql.executescript(SCHEMA)
        if ask("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise BeatwireError(f"{self._path} is another program's database; give --state another folder")
        if (version := ask("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise BeatwireError(f"{self._path} has state format {version}; upgrade beatwire to read it")
        if (verdict := ask("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        for setting in ("journal_mode = WAL", "synchronous = NORMAL", "secure_delete = FAST"):
            ask(f"PRAGMA {setting}").fetchall()

    def _read(self) -> Saved:
        self._prepare()
        ask, saved = self._sql.execute, Saved()
        saved.settings = dict(ask("SELECT name, value FROM settings"))
        saved.wearers = {_name(key): text for key, text in ask("SELECT device, checkpoint FROM wearers")}
        for key, run_up, state in ask("SELECT device, run_up, state FROM exact_states"):
            saved.exact_states[_name(key)] = (run_up, state)
        saved.outgoing = [
            Outgoing(*row) for row in ask("SELECT id, topic, payload FROM outbox ORDER BY turn")
        ]
        for key, ending in ask("SELECT device, ending FROM episodes ORDER BY turn"):
            saved.episodes.setdefault(_name(key), []).append(ending)
        saved.episodes = {name: ends[-MOST_EPISODES_EACH:] for name, ends in saved.episodes.items()}
        for (packed,) in ask("SELECT messages FROM journal ORDER BY last"):
            saved.journal += _unpack_messages(packed)
        return saved

    def _set_aside(self, cause: Exception) -> None:
        assert self._path is not None
        self._sql.close()
        aside = self._path.with_name(f"{self._path.name}.damaged-{time.strftime('%Y%m%d-%H%M%S')}")
        for suffix in ("", "-wal", "-shm"):
            with contextlib.suppress(FileNotFoundError):
                os.replace(f"{self._path}{suffix}", f"{aside}{suffix}")
        log.warning(
            "%s is damaged (%s), and is now %s; "
            "starting afresh, without its undelivered alerts and open episodes",
            self._path,
            cause,
            aside.name,
        )
        self._connect()

    def _insert(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        for start in range(0, len(rows), ROWS_AT_ONCE):
            some = rows[start : start + ROWS_AT_ONCE]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self._sql.execute(f"REPLACE INTO {table} VALUES {marks}", [cell for row in some for cell in row])

    def _delete(self, table: str, column: str, keys: Sequence[Any]) -> None:
        for start in range(0, len(keys), ROWS_AT_ONCE):
            some = keys[start : start + ROWS_AT_ONCE]
            self._sql.execute(f"DELETE FROM {table} WHERE {column} IN ({','.join('?' * len(some))})", some)


_NOT_DAMAGE = tuple(f"SQLITE_{name}" for name in ("FULL", "IOERR", "BUSY", "READONLY", "CANTOPEN", "PERM"))


def _key(device: str) -> bytes:
    return device.encode(errors="surrogatepass")


def _name(key: bytes) -> str:
    return key.decode(errors="surrogatepass")
