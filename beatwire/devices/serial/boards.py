"""Every supported board, as data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from beatwire.devices.serial.frames import BitalinoLayout, Layout
from beatwire.devices.serial.text import Text
from beatwire.devices.serial.wire import Format
from beatwire.errors import BeatwireError


@dataclass(frozen=True, kw_only=True)
class Commands:
    """How to talk to a board that waits to be started."""

    stop: bytes
    ask: bytes
    answer: bytes  # a pattern for the reply to `ask`
    start: Callable[[int, float | None], tuple[bytes, ...]]  # given the channel's index and --fs
    rates: Mapping[bytes, float] = field(default_factory=dict)  # by the name in the reply
    example: bytes  # the emulator's reply
    quiet_s: float = 0.0  # the silence that ends a command; commands with less between them run together


@dataclass(frozen=True, kw_only=True)
class Board:
    name: str
    title: str
    formats: tuple[Format, ...]  # the stream shows which; the emulator sends the first
    bauds: tuple[int, ...]
    fs: float | None  # nominal, since a measured rate overrules it; None where there is none
    commands: Commands | None = None
    counts_lead_off: bool = True  # whether lead-off marks come at the sampling rate


COMMON_BAUDS = (115200, 57600, 9600, 230400, 38400, 19200, 250000, 460800, 500000, 921600)
TEN_BITS = (0, 1023)


def _signed(bits: int) -> tuple[int, int]:
    return -(1 << bits - 1), (1 << bits - 1) - 1


def _protocentral_frame(length: int, kind: int) -> str:
    return f"0A FA {length:02X} 00 {kind:02X} {'.. ' * length}00? 0B"


def _protocentral(length: int, width: int, bits: int, kind: int = 2, **more: Any) -> Layout:
    template = _protocentral_frame(length, kind)
    return Layout(template=template, span=_signed(bits), offset=5, width=width, order="little", **more)


def _chords(channels: int) -> Layout:
    template = f"C7 7C .. {'.. .. ' * channels}01"
    return Layout(
        template=template, span=TEN_BITS, offset=3, width=2, channels=channels, counter_at=2, confirm=2
    )


_OLIMEX = Layout(
    template=f"A5 5A 02 .. {'0. .. ' * 6}0.",
    span=TEN_BITS,
    offset=4,
    width=2,
    channels=6,
    counter_at=3,
    confirm=2,
)
_CYTON = Layout(
    template=f"A0 {'.. ' * 31}C.",
    span=_signed(24),
    offset=2,
    width=3,
    channels=8,
    counter_at=1,
    confirm=3,
    dead=(0, *_signed(24)),  # switched off, or on a rail
)
_BITALINO = BitalinoLayout(
    template=".. .. ..", span=TEN_BITS, offset=0, width=2, channels=6, counter_at=2, modulus=16, confirm=4
)
_CYTON_COMMANDS = Commands(
    stop=b"s",
    ask=b"v",
    answer=rb"(?s)^.*\$\$\$",
    # An ECG is taken between the channel's own two pins, not against the shared reference.
    start=lambda channel, _: (b"x%d060100X" % (channel + 1), b"b"),
    example=b"OpenBCI V3 8-16 channel\n$$$",
)
_CHORDS_RATES = {
    **dict.fromkeys(b"UNO-R3 UNO-CLONE GENUINO-UNO NANO-CLASSIC NANO-CLONE".split(), 250),
    **dict.fromkeys(b"MEGA-2560-R3 MEGA-2560-CLONE".split(), 250),
    **dict.fromkeys(b"UNO-R4 GIGA-R1 RPI-PICO-RP2040 NPG-LITE".split(), 500),
    **dict.fromkeys(b"STM32F4-BLACK-PILL STM32G4-CORE-BOARD".split(), 500),
}

_TABLE = (
    Board(
        name="text",
        title="lines of text",
        formats=(Text(),),
        bauds=COMMON_BAUDS,
        fs=None,
        counts_lead_off=False,
    ),
    Board(
        name="olimex",
        title="Olimex SHIELD-EKG-EMG",
        formats=(_OLIMEX,),
        bauds=(57600, 115200),
        fs=250,  # the sketch says 256, but its timer counts whole milliseconds
    ),
    Board(
        name="ads1292r",
        title="ProtoCentral ADS1292R",
        formats=tuple(_protocentral(length, 2, 16, dead=(0,)) for length in (9, 8)),
        bauds=(57600, 115200),
        fs=125,
    ),
    # These two chips sample at 128 Hz, but their sketches wait 8 ms between frames: 125 Hz at best, and
    # 121.5 on a simulated Uno. Their frames look alike, so the one that discards no bits comes first: it
    # reads both, and scale does not matter.
    Board(
        name="max30001",
        title="ProtoCentral MAX30001 or MAX30003",
        formats=(_protocentral(12, 4, 18),),
        bauds=(57600, 115200),
        fs=125,
    ),
    Board(
        name="max30003",
        title="ProtoCentral MAX30003",
        formats=(_protocentral(12, 4, 18, shift=14),),
        bauds=(57600, 115200),
        fs=125,
    ),
    Board(
        name="healthypi4",
        title="ProtoCentral HealthyPi v4",
        formats=(_protocentral(20, 2, 16, status_at=24),),
        bauds=(115200,),
        fs=125,
    ),
    Board(
        name="healthypi5",
        title="ProtoCentral HealthyPi 5",
        formats=(_protocentral(22, 4, 18),),
        bauds=(115200,),
        fs=128,
    ),
    Board(
        name="healthypi5-batch",
        title="ProtoCentral HealthyPi 5, eight samples a frame",
        formats=(_protocentral(50, 4, 18, kind=3, samples=8, other=_protocentral_frame(19, 4)),),
        bauds=(115200,),
        fs=125,
    ),
    Board(
        name="cyton",
        title="OpenBCI Cyton",
        formats=(_CYTON,),
        bauds=(115200,),
        fs=250,
        commands=_CYTON_COMMANDS,
    ),
    Board(
        name="cyton-daisy",
        title="OpenBCI Cyton with Daisy",
        formats=(replace(_CYTON, odd_only=True),),
        bauds=(115200,),
        fs=125,
        commands=replace(_CYTON_COMMANDS, example=b"OpenBCI V3 8-16 channel\nOn Daisy ADS1299\n$$$"),
    ),
    Board(
        name="chords",
        title="Upside Down Labs Chords",
        formats=tuple(map(_chords, (6, 3, 4, 5, 8, 16))),
        bauds=(230400, 115200),
        fs=None,
        commands=Commands(
            stop=b"STOP\n",
            ask=b"WHORU\n",
            answer=rb"[A-Z0-9]+(?:-[A-Z0-9]+)+(?=\r?\n)",
            start=lambda *_: (b"START\n",),
            rates=_CHORDS_RATES,
            example=b"UNO-R3\r\n",
            quiet_s=1.0,  # the firmware of October 2024 uses Serial.readString()
        ),
    ),
    Board(
        name="bitalino",
        title="BITalino",
        formats=(_BITALINO,),
        bauds=(115200,),
        fs=1000,
        commands=Commands(
            stop=b"\x00",
            ask=b"\x07",
            answer=rb"BITalino.*\n",
            start=lambda channel, fs: (b"\x83" if fs and fs < 200 else b"\xc3", bytes([1 + (4 << channel)])),
            example=b"BITalino_v5.2\n",
        ),
    ),
)
BOARDS = {board.name: board for board in _TABLE}

FREE_RUNNING = tuple(board for board in _TABLE if board.commands is None)


def find_boards(name: str | None) -> tuple[Board, ...]:
    """The boards that `--board name` may mean."""
    if name is None:
        return FREE_RUNNING
    if name.lower() == "protocentral":
        return tuple(board for board in _TABLE if board.title.startswith("ProtoCentral"))
    if name.lower() not in BOARDS:
        raise BeatwireError(f"unknown board {name!r}; choose from protocentral, {', '.join(BOARDS)}")
    return (BOARDS[name.lower()],)


def identify(board: Board, reply: bytes) -> Board:
    """The board as its reply describes it."""
    if board.name.startswith("cyton") and b"Daisy" in reply:
        return BOARDS["cyton-daisy"]
    if board.commands and reply in board.commands.rates:
        return replace(board, title=f"{board.title} {reply.decode()}", fs=board.commands.rates[reply])
    return board
