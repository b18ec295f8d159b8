"""Gathers what must outlive the process, and holds back what may happen only once that is saved."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from operator import itemgetter
from typing import NamedTuple

import orjson

from beatwire.devices.mqtt.inbox import Received
from beatwire.devices.mqtt.listener import Listener, Place
from beatwire.health import Health
from beatwire.outputs.base import Output, Stream
from beatwire.outputs.mqtt.outbox import Outbox, Outgoing
from beatwire.runtime.checkpoint import (
    Checkpoint,
    RunUp,
    decode_checkpoint,
    decode_run_up,
    encode_checkpoint,
    encode_run_up,
)
from beatwire.runtime.database import Changes, Saved, pack_messages
from beatwire.runtime.exact import copy_state, is_usable, read_code
from beatwire.runtime.router import Router
from beatwire.stream.events import Alert, Event

log = logging.getLogger(__name__)

PERIOD_S = 5.0  # between a wearer's checkpoints
CHECKPOINTS_PER_S = 100  # with many wearers, this sets the period
TICK_S, REST_S = 0.2, 0.01  # the most and the least between saves
TURN_S = 0.004  # of checkpoints that are merely due, before analysis gets its turn
HOLD_S, LAST_SAVE_S = 1.0, 10.0  # the longest that an alert, and the end of the process, wait for the disk
RUN_UP_S = 30.0  # of signal before a checkpoint, for a new monitor to gather its evidence from
MOST_RETIRED = 10_000
MAX_JOURNAL_BYTES = 64 << 20  # that wait for the disk
OLDEST_CHECKPOINT_S = 86_400  # after longer, a board is as likely to be on someone else
SLOW = "the disk that holds the state does not keep up"

Action = Callable[[], None]


class _Point(NamedTuple):
    """A place from which a run-up can start."""

    text: bytes
    place: Place
    taken: float


class StateSaver(Output, Outbox):
    """An alert is saved with its wearer's checkpoint, so that a restart neither loses nor repeats it.

    It must be the first output, so that it is the last to close. `save` returns what went wrong, if anything.
    """

    def __init__(
        self,
        saved: Saved,
        save: Callable[[Changes], Awaitable[str | None]],
        health: Health,
        *,
        period_s: float = PERIOD_S,
        on_disk: bool = True,
    ) -> None:
        self._saved, self._save, self._health = saved, save, health
        self._period_s, self._on_disk = period_s, on_disk
        self._listener: Listener | None = None
        self._changes = Changes()
        self._journal: list[Received] = []
        self._journal_bytes = self._done = 0
        self._streams: dict[str, Stream] = {}
        self._taken: dict[str, float] = {}  # when each wearer's checkpoint was, oldest first
        self._points: dict[str, tuple[_Point, _Point]] = {}  # each wearer's run-up, and the next
        self._urgent: set[str] = set()
        self._held: list[Action] = []
        self._released = 0  # actions so far
        self._deadline: asyncio.TimerHandle | None = None
        self._wanted, self._round_done = asyncio.Event(), asyncio.Event()
        self._problem: str | None = None
        self._trimmed = 0.0
        self._suspended = self._has_retired = False
        read_code()

    def restore(self, router: Router, listener: Listener | None = None) -> None:
        """Hand over what was saved. Call before the router runs."""
        saved, self._listener = self._saved, listener
        done, retired = _read_progress(saved.settings)
        for device, text in saved.wearers.items():
            checkpoint = _read_checkpoint(device, text)
            age_s = max(0.0, time.time() - checkpoint.taken) if checkpoint else 0.0
            if checkpoint is None or (age_s > OLDEST_CHECKPOINT_S and not checkpoint.alerts):
                self._drop_wearer(device)
                if checkpoint and checkpoint.place:
                    retired[checkpoint.place.topic] = checkpoint.place.done
                continue
            if listener is not None and checkpoint.place is not None:
                place, run_up = checkpoint.place, checkpoint.run_up
                start = _exact_run_up(saved.exact_states.get(device), checkpoint) or run_up
                checkpoint = checkpoint._replace(run_up=start)
                listener.resume(device, checkpoint.fs, place, age_s, start and start.place)
                listener.keep_from(run_up.place if run_up else place)
                latest = _point(orjson.dumps(checkpoint.snapshot), place)
                self._points[device] = (
                    _point(orjson.dumps(run_up.snapshot), run_up.place) if run_up else latest,
                    latest,
                )
            router.checkpoints[device] = checkpoint
        for device, endings in saved.episodes.items():
            with contextlib.suppress(orjson.JSONDecodeError):
                router.history[device] = [orjson.loads(ending) for ending in endings]
        if listener is not None:
            listener.read_again(saved.journal, done, retired)
            if self._on_disk:
                listener.keep_journal(self._note_received, self.when_saved)
        self._saved = Saved(outgoing=saved.outgoing)
        for large in (saved.wearers, saved.exact_states, saved.episodes, saved.journal):
            large.clear()  # the caller may hold on to `saved`

    async def open(self) -> None:
        self._saving = asyncio.create_task(self._keep_saving())

    def begin(self, stream: Stream) -> None:
        self._streams[stream.device] = stream
        self._taken[stream.device] = time.monotonic()

    def events(self, stream: Stream, events: list[Event]) -> None:
        if Alert in map(type, events):
            self._urgent.add(stream.device)
            self._wanted.set()
            for event in events:
                if type(event) is Alert and event.state == "end":
                    self._changes.episodes.append((stream.device, orjson.dumps(stream.describe(event))))

    def late(self, stream: Stream, alerts: list[Alert]) -> None:
        self._urgent.add(stream.device)
        for alert in alerts:
            if alert.state == "end":
                self._changes.episodes.append((stream.device, orjson.dumps(stream.describe_late(alert))))

    def suspend(self) -> None:
        for device in self._streams:
            self._take_checkpoint(device, closing=True)
        self._suspended = True

    def end(self, stream: Stream) -> None:
        del self._streams[stream.device], self._taken[stream.device]
        self._urgent.discard(stream.device)
        self._points.pop(stream.device, None)
        if not self._suspended:
            self._drop_wearer(stream.device)

    def problems(self) -> list[str]:
        return [] if self._problem is None else [self._problem]

    async def close(self) -> None:
        await self._wait_for_save()
        self._saving.cancel()
        if self._problem is not None:
            log.warning("%s, so the next start may not go on from here", self._problem)

    def left_over(self) -> list[Outgoing]:
        outgoing, self._saved = self._saved.outgoing, Saved()
        return outgoing

    def keep(self, message: Outgoing) -> None:
        self._changes.outgoing[message.id] = message

    def forget(self, ids: list[str]) -> None:
        self._changes.delivered += [id for id in ids if not self._changes.outgoing.pop(id, None)]

    def when_saved(self, action: Action) -> None:
        """Or at once while the disk fails, and after `HOLD_S` at most, since no alert may wait for a disk."""
        if self._problem is not None:
            action()
            return
        self._held.append(action)
        self._wanted.set()
        if self._deadline is None:
            self._deadline = asyncio.get_running_loop().call_later(HOLD_S, self._stop_holding)

    async def outlives_process(self) -> bool:
        await self._wait_for_save()
        return self._on_disk and self._problem is None

    def _drop_wearer(self, device: str) -> None:
        self._changes.wearers[device] = self._changes.exact_states[device] = None
        self._has_retired = True

    async def _wait_for_save(self) -> None:
        """Two rounds, since the one under way may have begun before the latest change."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(HOLD_S if self._problem == SLOW else LAST_SAVE_S):
                for _ in range(2):
                    self._round_done.clear()
                    self._wanted.set()
                    await self._round_done.wait()
                return
        self._stop_holding()

    def _note_received(self, messages: list[Received]) -> None:
        if self._journal_bytes < MAX_JOURNAL_BYTES:
            self._journal += messages
            self._journal_bytes += sum(len(message.payload or b"") for message in messages)

    async def _keep_saving(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            tick = loop.call_later(TICK_S, self._wanted.set)
            await self._wanted.wait()
            self._wanted.clear()
            tick.cancel()
            covered = self._released + len(self._held)
            problem = await self._save(self._take_changes())
            self._set_problem(problem)
            self._release(len(self._held) if problem else covered - self._released)
            self._round_done.set()
            await asyncio.sleep(TICK_S if problem else REST_S)

    def _take_changes(self) -> Changes:
        now, listener, changes = time.monotonic(), self._listener, self._changes
        urgent, self._urgent = self._urgent, set()
        for device in urgent & self._streams.keys():
            self._take_checkpoint(device)
        period_s = max(self._period_s, len(self._taken) / CHECKPOINTS_PER_S)
        while self._taken and time.monotonic() - now < TURN_S:
            device = next(iter(self._taken))
            if now - self._taken[device] < period_s:
                break
            self._take_checkpoint(device)
        if self._journal:
            changes.journal.append(
                (self._journal[-1].number, pack_messages(self._journal, time.time() - now))
            )
            self._journal, self._journal_bytes = [], 0
        if listener is not None and listener.journalled:
            self._note_progress(listener, changes, now)
        self._changes = Changes()
        return changes

    def _note_progress(self, listener: Listener, changes: Changes, now: float) -> None:
        if listener.done != self._done:
            self._done, changes.settings["analysed"] = listener.done, str(listener.done)
        if self._has_retired:
            listener.retired = dict(sorted(listener.retired.items(), key=itemgetter(1))[-MOST_RETIRED:])
            self._has_retired, changes.settings["retired"] = False, orjson.dumps(listener.retired).decode()
        if changes and now - self._trimmed > 1:
            self._trimmed, changes.oldest_needed = now, listener.oldest_needed()

    def _take_checkpoint(self, device: str, *, closing: bool = False) -> None:
        del self._taken[device]
        self._taken[device] = time.monotonic()
        stream, listener = self._streams[device], self._listener
        snapshot, place, run_up = orjson.dumps(stream.monitor.snapshot()), None, None
        if listener is not None:
            place = listener.place(device)
            point = self._choose_run_up(stream, snapshot, place, listener) if listener.journalled else None
            listener.keep_from(point.place if point else place)
            run_up = point.text if point else None
        self._changes.wearers[device] = encode_checkpoint(stream, snapshot, place, run_up, closing=closing)

    def _choose_run_up(self, stream: Stream, snapshot: bytes, place: Place, listener: Listener) -> _Point:
        """It moves on with time too, or a silent wearer would keep the whole journal from being trimmed."""
        if stream.device not in self._points:
            origin = _point(b"null", listener.origin(stream.device))
            self._points[stream.device] = (origin, origin)
        following = self._points[stream.device][1]
        seconds = (place.bookmark.position - following.place.bookmark.position) / stream.fs
        if seconds >= RUN_UP_S or time.monotonic() - following.taken > 2 * RUN_UP_S:
            latest, state = _point(snapshot, place), copy_state(stream.monitor)
            self._points[stream.device] = (following, latest)
            self._changes.exact_states[stream.device] = (latest.text, state) if state else None
        return self._points[stream.device][0]

    def _release(self, count: int) -> None:
        if count <= 0:
            return
        if self._deadline is not None:
            self._deadline.cancel()
        actions, self._held = self._held[:count], self._held[count:]
        self._released += count
        loop = asyncio.get_running_loop()
        self._deadline = loop.call_later(HOLD_S, self._stop_holding) if self._held else None
        for action in actions:
            action()

    def _stop_holding(self) -> None:
        self._set_problem(self._problem or SLOW)
        self._release(len(self._held))

    def _set_problem(self, problem: str | None) -> None:
        self._problem = problem
        if problem is not None:
            self._health.mention("state", f"{problem}; monitoring goes on, but a crash would now lose alerts")


def _point(snapshot: bytes, place: Place) -> _Point:
    return _Point(encode_run_up(snapshot, place), place, time.monotonic())


def _exact_run_up(row: tuple[bytes, bytes] | None, checkpoint: Checkpoint) -> RunUp | None:
    """It starts later than the checkpoint's own, which remains for another release to use."""
    if row is None or checkpoint.run_up is None or not isinstance(row[1], bytes) or not is_usable(row[1]):
        return None
    try:
        run_up = decode_run_up(row[0])._replace(exact=row[1])
    except ValueError:
        return None
    return run_up if run_up.place.needed >= checkpoint.run_up.place.needed else None


def _read_checkpoint(device: str, text: bytes) -> Checkpoint | None:
    try:
        return decode_checkpoint(text)
    except ValueError as error:
        log.warning("%s starts afresh: its saved state is damaged (%s)", device, error)
        return None


def _read_progress(settings: dict[str, str]) -> tuple[int, dict[str, int]]:
    """The last message that was analysed, and the last of each retired device."""
    try:
        retired = orjson.loads(settings.get("retired", "{}"))
        return int(settings.get("analysed", 0)), {topic: int(last) for topic, last in retired.items()}
    except (ValueError, TypeError, AttributeError):
        return 0, {}
