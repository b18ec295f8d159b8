"""Scanning, and choosing straps among what is heard."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from typing import NamedTuple

from bleak import AdvertisementData, BleakScanner, BLEDevice

from beatwire.devices.bluetooth.straps import (
    HEART_RATE_SERVICE,
    explain_no_ecg,
    kind_by_name,
    kind_by_services,
)
from beatwire.devices.bluetooth.trouble import NOT_FOUND_ADVICE, RADIO_ERRORS, explain_adapter
from beatwire.errors import BeatwireError

SCAN_S = 10.0
RIVALS_S = 4.0  # after one strap is heard, in which another would be heard too
POLL_S = 0.05
PATIENCE_S = 30.0  # with an adapter that does not answer


class Sighting(NamedTuple):
    device: BLEDevice
    name: str
    services: Sequence[str]

    def __str__(self) -> str:
        return self.name if self.name == self.address else f"{self.name} ({self.address})"

    @property
    def address(self) -> str:
        return self.device.address

    @property
    def is_strap(self) -> bool:
        return bool(kind_by_name(self.name) or kind_by_services(self.name, self.services))

    def is_called(self, name: str) -> bool:
        return name.casefold() in (self.name.casefold(), self.address.casefold())


def candidates(name: str, heard: Collection[Sighting]) -> list[Sighting]:
    """A whole name or address means any device. Part of a name means a strap, if any has that part."""
    named = [each for each in heard if each.name.replace("-", ":") != each.address]  # BlueZ's stand-in
    partly = [each for each in named if name.casefold() in each.name.casefold()]
    return [each for each in heard if each.is_called(name)] or [e for e in partly if e.is_strap] or partly


def choose(names: Sequence[str], heard: Collection[Sighting]) -> dict[str, Sighting | None]:
    """The strap for each name, or None for one that is absent. Never a guess: it may be another person's."""
    if not names:
        only = _choose_only(heard)
        return {only.name: only}
    chosen: dict[str, Sighting | None] = {}
    for name in names:
        found = candidates(name, heard)
        if len(found) > 1:
            raise BeatwireError(f"{name!r} fits {_listed(found)}; give a whole name, or an address")
        if name in chosen or (found and found[0] in chosen.values()):
            raise BeatwireError(f"{found[0] if found else name} is named twice; name each strap once")
        chosen[name] = found[0] if found else None
    if not any(chosen.values()):
        straps = [each for each in heard if each.is_strap]
        others = f", only {_listed(straps)}" if straps else ""
        raise BeatwireError(f"found no {' or '.join(map(repr, names))}{others}; {NOT_FOUND_ADVICE}")
    return chosen


def _choose_only(heard: Collection[Sighting]) -> Sighting:
    straps = [each for each in heard if each.is_strap]
    if len(straps) > 1:
        raise BeatwireError(f"several straps are in range; name one or more of {_listed(straps)}")
    if straps:
        return straps[0]
    for each in heard:
        if HEART_RATE_SERVICE in each.services:
            raise BeatwireError(f"found no ECG strap: {explain_no_ecg(each.name, heart_rate=True)}")
    raise BeatwireError(f"found no strap; {NOT_FOUND_ADVICE}")


def _listed(sightings: Collection[Sighting]) -> str:
    return ", ".join(sorted(map(str, sightings)))


Picker = Callable[[Collection[Sighting]], Sighting | None]


class Radio:
    """The adapter, which can scan or make a connection for only one caller at a time."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._sought: dict[Picker, Sighting | None] = {}

    async def survey(self, names: Sequence[str]) -> dict[str, Sighting | None]:
        """Scan for as long as it takes to `choose`."""
        clock = asyncio.get_running_loop().time
        settled_at: float | None = None

        def is_enough(heard: Collection[Sighting]) -> bool:
            nonlocal settled_at
            if names and all(any(_is_unique(each, name) for each in heard) for name in names):
                return True
            if all(candidates(n, heard) for n in names) if names else any(each.is_strap for each in heard):
                settled_at = settled_at or clock() + RIVALS_S
            return settled_at is not None and clock() >= settled_at

        return choose(names, await _scan(is_enough))

    @contextlib.asynccontextmanager
    async def turn_with(self, pick: Picker, known: Sighting | None) -> AsyncIterator[Sighting | None]:
        """Hold the adapter, with the strap that `pick` finds in one scan. A scan serves all who wait."""
        self._sought[pick] = known
        try:
            while True:
                async with self._turn:
                    if self._sought[pick] is None and any(self._sought.values()):
                        await asyncio.sleep(0)
                        continue  # a strap that has been found goes first
                    if self._sought[pick] is None:
                        await _scan(self._share)
                    yield self._sought[pick]
                    return
        finally:
            del self._sought[pick]

    def _share(self, heard: Collection[Sighting]) -> bool:
        for pick, found in self._sought.items():
            self._sought[pick] = found or pick(heard)
        return any(self._sought.values())


def _is_unique(sighting: Sighting, name: str) -> bool:
    """Addresses are, and so are branded names, which hold a serial number. Boards may share a name."""
    return sighting.is_called(name) and (
        bool(kind_by_name(sighting.name)) or name.upper() == sighting.address
    )


async def _scan(is_enough: Callable[[Collection[Sighting]], bool]) -> list[Sighting]:
    heard: dict[str, Sighting] = {}

    def note(device: BLEDevice, advertised: AdvertisementData) -> None:
        name = advertised.local_name or device.name or device.address
        heard[device.address] = Sighting(device, name, advertised.service_uuids)

    try:
        async with asyncio.timeout(SCAN_S + PATIENCE_S), BleakScanner(note):
            for _ in range(round(SCAN_S / POLL_S)):
                if is_enough(heard.values()):
                    break
                await asyncio.sleep(POLL_S)
    except RADIO_ERRORS as error:
        raise BeatwireError(explain_adapter(error)) from None
    return list(heard.values())
