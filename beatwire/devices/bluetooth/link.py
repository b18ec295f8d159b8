"""One connection to a strap: subscribing, starting its ECG, and always stopping it again."""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from bleak import BleakClient

from beatwire.devices.bluetooth.frames import Reply
from beatwire.devices.bluetooth.radio import Sighting
from beatwire.devices.bluetooth.straps import (
    BATTERY_LEVEL,
    HEART_RATE_MEASUREMENT,
    HEART_RATE_SERVICE,
    Kind,
    explain_no_ecg,
    kind_by_services,
)
from beatwire.devices.bluetooth.trouble import RADIO_ERRORS, needs_pairing
from beatwire.devices.clock import now
from beatwire.errors import BeatwireError

CONNECT_S = 20.0
COMMAND_S = 60.0  # macOS blocks a write while it asks the user whether to pair
BRIEF_S = 3.0  # for a request that samples, or the exit, must wait for
RESTART_PAUSE_S = 0.5  # between a stop and a start: a strap takes one command at a time

_REFUSALS = {
    Reply.ALREADY_RUNNING: "is sending its ECG elsewhere; close the app on the phone or watch that holds it",
    Reply.SMALL_PACKETS: "needs longer packets than this adapter sends; use one for Bluetooth 4.2 or later",
    Reply.CHARGING: "sends no ECG while it charges; take it off the charger",
    Reply.REFUSED: "refused to start its ECG; disconnect any phone, and take it off for a minute",
}


class Notification(NamedTuple):
    characteristic: str
    time: float
    data: bytes


class Link:
    """Methods raise `BeatwireError` for what the user must mend, and one of `RADIO_ERRORS` for the rest."""

    def __init__(self, strap: Sighting) -> None:
        self.kind: Kind
        self._strap = strap
        self._client = BleakClient(strap.device, lambda _: self._news.set(), timeout=CONNECT_S)
        self._inbox: list[Notification] = []
        self._news = asyncio.Event()
        self._start_command: bytes | None = None
        self._restarted = False

    async def connect(self) -> None:
        with self._explaining_pairing():
            await self._client.connect()
        services = [service.uuid for service in self._client.services]
        kind = kind_by_services(self._strap.name, services)
        if kind is None:
            raise BeatwireError(explain_no_ecg(self._strap.name, HEART_RATE_SERVICE in services))
        self.kind = kind

    async def start(self, fs: float | None) -> None:
        kind, commands = self.kind, self.kind.commands
        await self.ask_battery()
        for extra in [BATTERY_LEVEL] + [HEART_RATE_MEASUREMENT] * kind.reports_contact:
            with contextlib.suppress(*RADIO_ERRORS):  # the ECG does without them
                await self._subscribe(extra, BRIEF_S)
        with self._explaining_pairing():
            if commands and commands.replies_on != kind.data:
                await self._subscribe(commands.replies_on, COMMAND_S)
            await self._subscribe(kind.data, COMMAND_S)
            if commands:
                self._start_command = commands.start(kind.choose_rate(fs))
                await self._write(self._start_command, COMMAND_S)

    async def ask_battery(self) -> None:
        """The answer, if the strap has one, comes as a notification."""
        with contextlib.suppress(*RADIO_ERRORS):
            async with asyncio.timeout(BRIEF_S):
                self._receive(BATTERY_LEVEL, await self._client.read_gatt_char(BATTERY_LEVEL))

    async def read(self, timeout: float) -> list[Notification]:
        """All that has come, or nothing after `timeout` seconds."""
        if not self._inbox and self._client.is_connected:
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._news.wait()
        if not self._inbox and not self._client.is_connected:
            raise ConnectionError("the link dropped")
        notifications, self._inbox = self._inbox, []
        return notifications

    async def heed(self, notification: Notification) -> None:
        """Act on a notification, if it is a reply."""
        commands = self.kind.commands
        if commands is None or self._start_command is None:
            return
        if notification.characteristic != commands.replies_on:
            return
        reply = commands.read_reply(notification.data)
        if reply is Reply.ALREADY_RUNNING and not self._restarted:  # left so by a link that dropped
            self._restarted = True
            await self._write(commands.stop, COMMAND_S)
            await asyncio.sleep(RESTART_PAUSE_S)
            await self._write(self._start_command, COMMAND_S)
        elif reply is Reply.ENDED:
            raise ConnectionError("it ended its stream")
        elif reply is Reply.NO_ECG:
            raise BeatwireError(explain_no_ecg(self._strap.name, heart_rate=True))
        elif reply in _REFUSALS:
            raise BeatwireError(f"{self._strap.name} {_REFUSALS[reply]}")

    async def close(self) -> None:
        """A stream left running keeps a strap awake until its battery is flat."""
        try:
            if self._start_command and self.kind.commands:
                with contextlib.suppress(*RADIO_ERRORS):
                    await self._write(self.kind.commands.stop, BRIEF_S)
        finally:
            with contextlib.suppress(*RADIO_ERRORS):
                async with asyncio.timeout(BRIEF_S):
                    await self._client.disconnect()  # even after a drop, or bleak leaks a descriptor

    def _receive(self, characteristic: str, data: bytearray) -> None:
        self._inbox.append(Notification(characteristic, now(), bytes(data)))
        self._news.set()

    async def _subscribe(self, characteristic: str, timeout: float) -> None:
        async with asyncio.timeout(timeout):
            await self._client.start_notify(
                characteristic, lambda _, data: self._receive(characteristic, data)
            )

    async def _write(self, command: bytes, timeout: float) -> None:
        assert self.kind.commands is not None
        async with asyncio.timeout(timeout):
            await self._client.write_gatt_char(self.kind.commands.characteristic, command, response=True)

    @contextlib.contextmanager
    def _explaining_pairing(self) -> Iterator[None]:
        try:
            yield
        except RADIO_ERRORS as error:
            if not needs_pairing(error):
                raise
            raise BeatwireError(
                f"{self._strap.name} needs pairing; pair it in the system's Bluetooth settings, "
                f"or with `bluetoothctl pair {self._strap.address}`, and then disconnect it there"
            ) from None
