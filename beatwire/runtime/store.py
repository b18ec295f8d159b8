"""The `--state` folder, and saving to it from a thread."""

import asyncio
import contextlib
import queue
import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from beatwire.errors import BeatwireError
from beatwire.mqtt.address import new_client_id
from beatwire.runtime.database import Changes, Database, Saved, create_private

Result = TypeVar("Result")


class StateFolder:
    """Belongs to this process until it is closed, or the process dies. With no `path`, it is in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._closing = contextlib.ExitStack()
        if path is None:
            return
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            create_private(path / "lock")
            os_lock = self._closing.enter_context(
                contextlib.closing(sqlite3.connect(path / "lock", timeout=1))
            )
            os_lock.execute("PRAGMA journal_mode = OFF")
            os_lock.execute("BEGIN EXCLUSIVE")  # SQLite's lock works on every system
        except (OSError, sqlite3.Error) as error:
            self.close()
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise BeatwireError(
                    f"another beatwire is using {path}; give each its own --state folder"
                ) from None
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise BeatwireError(f"{path / 'lock'} is damaged; it holds nothing, so delete it") from None
            cause = getattr(error, "strerror", None) or error
            raise BeatwireError(
                f"cannot keep state in {path} ({cause}); give --state another folder"
            ) from None

    def open(self, name: str = "state") -> "Store":
        store = Store(self.path and self.path / f"{name}.sqlite")
        self._closing.callback(store.close)
        return store

    def close(self) -> None:
        self._closing.close()


class Store:
    """One database. Only its opening holds up the caller."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._database = Database(path)
        self.saved = self._database.load()  # as it was at the start
        self._unsaved = Changes()
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        # A daemon, unlike an executor's thread, cannot keep the process from ending when the disk hangs.
        self._thread = threading.Thread(target=self._serve, name="state", daemon=True)
        self._thread.start()

    def client_id(self, purpose: str) -> str:
        """The same at each start. A session serves one `purpose`, since it keeps its subscriptions."""
        name = f"client id for {purpose}"
        if name not in self.saved.settings:
            self.saved.settings[name] = new_client_id()
            if problem := self._save(Changes(settings={name: self.saved.settings[name]})):
                raise BeatwireError(f"{problem}; check the disk that holds {self.path}")
        return self.saved.settings[name]

    def hand_over(self) -> Saved:
        """`saved`, which may be large, and is not kept here any longer."""
        saved, self.saved = self.saved, Saved(self.saved.settings)
        return saved

    async def save(self, changes: Changes) -> str | None:
        """Returns what went wrong. The changes are then saved with the next."""
        return await self._in_thread(lambda: self._save(changes)) if changes or self._unsaved else None

    async def load(self) -> Saved:
        return await self._in_thread(self._database.load)

    def close(self) -> None:
        self._calls.put(None)
        self._thread.join(2)

    def _save(self, changes: Changes) -> str | None:
        if self._unsaved:
            changes.follow(self._unsaved)
        try:
            self._database.save(changes)
        except sqlite3.Error as error:
            self._unsaved = changes
            return f"cannot save the state ({error})"
        self._unsaved = Changes()
        return None

    async def _in_thread(self, call: Callable[[], Result]) -> Result:
        result: Future[Result] = Future()
        result.set_running_or_notify_cancel()  # changes must be saved even if nobody waits any longer
        self._calls.put((call, result))
        return await asyncio.wrap_future(result)

    def _serve(self) -> None:
        for call, result in iter(self._calls.get, None):
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)
        self._database.close()
