"""Follows one strap through connections, silences and absences, for as long as the session lasts."""

import asyncio
import logging
import math
from collections.abc import Callable, Collection

from beatwire.devices.bluetooth.frames import is_off_skin, read_battery
from beatwire.devices.bluetooth.link import Link, Notification
from beatwire.devices.bluetooth.radio import Radio, Sighting, candidates
from beatwire.devices.bluetooth.straps import BATTERY_LEVEL, HEART_RATE_MEASUREMENT, Kind
from beatwire.devices.bluetooth.timeline import Timeline
from beatwire.devices.bluetooth.trouble import NOT_FOUND_ADVICE, RADIO_ERRORS, describe
from beatwire.devices.bluetooth.uart import UartTimeline
from beatwire.devices.clock import now
from beatwire.devices.serial.intake import STAND_IN_RATE, join_chunks
from beatwire.errors import BeatwireError
from beatwire.stream.source import Battery, Chunk, End, Gap, Item, Stall

log = logging.getLogger(__name__)

TICK_S = 0.25
SILENCE_S = 3.0  # five of a Polar H10's frames
DEAD_LINK_S = 20.0  # bleak can report a connection for ever after the Bluetooth service has died
SLOW_START_S = 2.0
FIRST_FRAME_S = 60.0  # a Polar H10 can take 30 s
RETRY_S, LONGEST_RETRY_S = 0.5, 8.0  # doubling, since a strap aborts connections that come too fast
FIRST_TRIES = 4
BATTERY_EVERY_S = 300.0
LOW_BATTERY, FRESH_BATTERY = 20, 40  # percent; a coin cell's reading wavers between them


class Follower:
    def __init__(
        self,
        name: str,
        strap: Sighting | None,
        emit: Callable[[Item], None],
        *,
        device: str,
        fs: float | None,
        lead: str | None,
        taken: set[str],
    ) -> None:
        """`taken` holds the addresses that the session's followers have claimed."""
        self._name, self._strap, self._emit, self._taken = name, strap, emit, taken
        self._device, self._fs, self._lead = device, fs, lead
        self._timeline: Timeline | UartTimeline | None = None
        self._stream_rate: float | None = None
        self._failures = 0  # since the last frame
        self._has_streamed = False
        self._told: set[str] = set()  # since the last frame
        self._battery: int | None = None
        self._battery_low = False

    async def run(self, radio: Radio, *, alone: bool) -> None:
        """Gives up only on a lone strap that has never streamed: nothing is then being monitored."""
        known = self._strap
        if known is None:
            self._report_absence()
        while True:
            try:
                await self._attempt(radio, known)
            except BeatwireError as error:
                if alone and not self._has_streamed:
                    raise
                self._report(f"{error}; still trying")
                self._drop_chance_match()
            except RADIO_ERRORS as error:
                if self._has_streamed or not alone:
                    self._report(f"{self._explain(error)}; still trying")
                    self._drop_chance_match()
                elif self._failures + 1 >= FIRST_TRIES:
                    raise BeatwireError(self._explain(error)) from None
            known = None
            await asyncio.sleep(min(RETRY_S * 2 ** min(self._failures, 8), LONGEST_RETRY_S))
            self._failures += 1

    def _drop_chance_match(self) -> None:
        """Part of a name may fit a phone or a speaker while the strap that was meant is still absent."""
        strap = self._strap
        if strap and self._timeline is None and not (strap.is_strap or strap.is_called(self._name)):
            self._strap = None

    def _explain(self, error: Exception) -> str:
        if self._has_streamed and not self._failures:
            return f"lost {self._name} ({describe(error)})"
        return f"cannot get ECG from {self._name} ({describe(error)}); {NOT_FOUND_ADVICE}"

    def _pick(self, heard: Collection[Sighting]) -> Sighting | None:
        if self._strap is not None:  # never another strap, even of the same name: it is on another person
            return next((each for each in heard if each.address == self._strap.address), None)
        found = candidates(self._name, [each for each in heard if each.address not in self._taken])
        if len(found) != 1 or not (found[0].is_strap or found[0].is_called(self._name)):
            return None
        self._strap = found[0]
        self._taken.add(found[0].address)
        return found[0]

    async def _attempt(self, radio: Radio, known: Sighting | None) -> None:
        link, connected_at = None, math.inf
        try:
            while link is None:
                async with radio.turn_with(self._pick, known) as strap:
                    if strap is not None:
                        link = Link(strap)
                        await link.connect()
                        break
                if not self._has_streamed:
                    self._report_absence()
            timeline = self._timeline = self._timeline or self._make_timeline(link.kind)
            timeline.connect(connected_at := now())
            log.info("%s: connected, as a %s", self._name, link.kind.title)
            await link.start(self._fs)
            await self._listen(link, timeline)
        except RADIO_ERRORS:
            if self._timeline and self._timeline.heard > connected_at:  # now: a dead link is slow to close
                self._send(self._timeline.disconnect())
            raise
        finally:
            if link is not None:
                await link.close()

    def _make_timeline(self, kind: Kind) -> Timeline | UartTimeline:
        if kind.layout is None:
            return UartTimeline(self._device, self._fs, self._lead)
        if self._lead not in (None, "1"):
            raise BeatwireError(f"a {kind.title} has only one lead; drop --lead")
        return Timeline(self._device, kind.layout, kind.choose_rate(self._fs))

    async def _listen(self, link: Link, timeline: Timeline | UartTimeline) -> None:
        """Until the link fails, or has been silent for too long."""
        battery_due = now() + BATTERY_EVERY_S
        flowing = waiting = False
        silent_for = 0.0
        while True:
            began, heard = now(), timeline.heard
            items: list[Item] = []
            try:
                for notification in await link.read(TICK_S):
                    await link.heed(notification)
                    items += self._take(notification, link.kind, timeline)
            finally:
                self._send(join_chunks(items))
            if timeline.heard != heard:
                flowing, silent_for = True, 0.0
            else:  # a host that was busy has not been listening, so no turn counts for more than a tick
                silent_for += min(now() - began, TICK_S)
            if not flowing and not waiting and silent_for > SLOW_START_S:
                waiting = True
                log.info("%s: waiting for the first samples, which can take 30 s", self._name)
            if flowing and silent_for > SILENCE_S:
                self._send(timeline.stall())
            if silent_for > (DEAD_LINK_S if flowing else FIRST_FRAME_S):
                self._report(f"{self._name} sends no samples that beatwire can read; connecting again")
                return
            if now() > battery_due:
                battery_due = now() + BATTERY_EVERY_S
                await link.ask_battery()

    def _take(self, notification: Notification, kind: Kind, timeline: Timeline | UartTimeline) -> list[Item]:
        characteristic, time, data = notification
        if characteristic == kind.data:
            return timeline.feed(time, data)
        if characteristic == HEART_RATE_MEASUREMENT:
            timeline.off_skin = is_off_skin(data)
        elif characteristic == BATTERY_LEVEL and (percent := read_battery(data)) is not None:
            self._note_battery(percent)
        return []

    def _note_battery(self, percent: int) -> None:
        if percent <= LOW_BATTERY and not self._battery_low:
            log.warning("%s: the battery is low, at %d %%; replace or charge it soon", self._name, percent)
        self._battery_low = percent <= (FRESH_BATTERY if self._battery_low else LOW_BATTERY)
        if percent != self._battery and self._stream_rate is not None:
            self._emit(Battery(self._device, percent))
        self._battery = percent

    def _send(self, items: list[Item]) -> None:
        """A stream that opens knows nothing of the battery, so it is told."""
        for item in items:
            self._emit(item)
            if isinstance(item, Chunk | Gap):
                self._has_streamed, self._failures = True, 0
                self._told.clear()
            rate = None if isinstance(item, End | Battery) else item.fs
            if rate and rate != self._stream_rate and self._battery is not None:
                self._emit(Battery(self._device, self._battery))
            self._stream_rate = rate

    def _report_absence(self) -> None:
        self._report(f"found no {self._name!r} yet; {NOT_FOUND_ADVICE}; still looking")

    def _report(self, trouble: str) -> None:
        """Raise `no_data`, and warn once."""
        if self._timeline is not None:
            self._send(self._timeline.disconnect())
        elif self._stream_rate is None:
            self._send([Stall(self._device, STAND_IN_RATE)])
        if trouble not in self._told:
            self._told.add(trouble)
            log.warning("%s", trouble)
