"""Every supported kind of strap, as data."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from beatwire.devices.bluetooth.frames import (
    MOVESENSE_FRAME,
    MOVESENSE_REFERENCE,
    POLAR_FRAME,
    Layout,
    Reply,
    read_movesense_reply,
    read_polar_reply,
)
from beatwire.errors import BeatwireError

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
HEART_RATE_MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"


@dataclass(frozen=True, kw_only=True)
class Commands:
    """How to start and stop a strap's ECG."""

    characteristic: str
    start: Callable[[int], bytes]  # given the rate
    stop: bytes
    replies_on: str
    read_reply: Callable[[bytes], Reply | None]


@dataclass(frozen=True, kw_only=True)
class Kind:
    title: str
    name_prefix: str | None  # of the name that it advertises
    service: str
    data: str  # the characteristic that notifies samples
    layout: Layout | None = None  # None for lines of text
    rates: tuple[int, ...] = ()  # that it can be asked for; the first is the default
    commands: Commands | None = None
    reports_contact: bool = False
    firmware: str = ""  # the first that streams ECG

    def choose_rate(self, fs: float | None) -> int:
        if fs is not None and fs not in self.rates:
            offer = ", ".join(map(str, sorted(self.rates)))
            raise BeatwireError(f"a {self.title} samples at {offer} Hz, not {fs:g}; change or drop --fs")
        return int(fs or self.rates[0])


POLAR = Kind(
    title="Polar H10",
    name_prefix="Polar H10",
    service="fb005c80-02e7-f387-1cad-8acd2d8df0c8",
    data="fb005c82-02e7-f387-1cad-8acd2d8df0c8",
    layout=POLAR_FRAME,
    rates=(130,),
    commands=Commands(
        characteristic="fb005c81-02e7-f387-1cad-8acd2d8df0c8",
        start=lambda _: bytes.fromhex("02 00  00 01 82 00  01 01 0e 00"),  # ECG, 130 Hz, 14 bits
        stop=bytes.fromhex("03 00"),
        replies_on="fb005c81-02e7-f387-1cad-8acd2d8df0c8",
        read_reply=read_polar_reply,
    ),
    reports_contact=True,
    firmware="3.0",
)
MOVESENSE = Kind(
    title="Movesense",
    name_prefix="Movesense",
    service="34802252-7185-4d5d-b431-630e7050e8f0",
    data="34800002-7185-4d5d-b431-630e7050e8f0",
    layout=MOVESENSE_FRAME,
    rates=(250, 125, 128, 200, 256, 500, 512),
    commands=Commands(
        characteristic="34800001-7185-4d5d-b431-630e7050e8f0",
        # Every firmware has this path, whereas `/mV` came with 2.3 and its format is in doubt.
        start=lambda rate: b"\x01%c/Meas/ECG/%d" % (MOVESENSE_REFERENCE, rate),
        stop=bytes([2, MOVESENSE_REFERENCE]),
        replies_on="34800002-7185-4d5d-b431-630e7050e8f0",
        read_reply=read_movesense_reply,
    ),
    firmware="2.3",
)
NORDIC_UART = Kind(
    title="Nordic UART board",
    name_prefix=None,
    service="6e400001-b5a3-f393-e0a9-e50e24dcca9e",
    data="6e400003-b5a3-f393-e0a9-e50e24dcca9e",
)
KINDS = (POLAR, MOVESENSE, NORDIC_UART)


def kind_by_name(name: str) -> Kind | None:
    return next((kind for kind in KINDS if kind.name_prefix and name.startswith(kind.name_prefix)), None)


def kind_by_services(name: str, services: Collection[str]) -> Kind | None:
    """A branded strap may offer a UART too, but that carries no ECG."""
    branded = kind_by_name(name)
    return next((kind for kind in KINDS if kind.service in services and branded in (None, kind)), None)


def explain_no_ecg(name: str, heart_rate: bool) -> str:
    if kind := kind_by_name(name):
        return f"{name} offers no ECG; update its firmware to {kind.firmware} or later with its maker's app"
    offer = "gives heart rate but no ECG" if heart_rate else "offers no ECG that beatwire can read"
    return f"{name} {offer}; use a Polar H10, a Movesense, or a board with a Nordic UART"
