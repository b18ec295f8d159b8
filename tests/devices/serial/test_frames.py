"""The binary decoders, on frames written out from the vendors' layouts and against their own encoders."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.serial.boards import BOARDS, find_boards, identify
from beatwire.devices.serial.recognise import Recogniser
from beatwire.errors import BeatwireError

BINARY = [name for name in BOARDS if name != "text"]


def decode(name, data, lead=None, variant=0):
    return BOARDS[name].formats[variant].decoder(lead).feed(data)


def timeline(readings):
    return [value for reading in readings for value in [None] * reading.lost + [reading.value]]


def ramp(length):
    return [1 + 7 * at % 1000 for at in range(length)]


def encode(name, counts, first=0):
    return BOARDS[name].formats[0].encode(counts, first, 250)


def olimex(counter, ecg):
    return f"A5 5A 02 {counter} {ecg} 0123 0200 0200 0200 0200 01"


def cyton(counter, ecg, footer="C0"):
    return f"A0 {counter} {ecg} 000123 {'A0C0A0 ' * 6} 0001 0002 0003 {footer}"


def chords(counter, ecg, channels=6):
    return f"C77C {counter} {ecg} 0123 {'0101 ' * (channels - 2)} 01"


HEALTHYPI4 = "0AFA 1400 02 {} 0000 01020304 05060708 2400 10 62 48 5078 {} 000B"
BATCH = "0AFA 3200 03" + "".join(f"0{n}000000" for n in range(1, 8)) + "FFFFFFFF" + "0A" * 16 + "4810 000B"

WRITTEN_OUT = [
    ("olimex", 0, olimex("FF", "0200") + olimex("00", "03FF"), [512, 1023]),
    ("ads1292r", 0, "0AFA 0900 02 18FC 3412 1000 4800 00 000B", [-1000]),
    ("ads1292r", 0, "0AFA 0900 02 0AFA 000B 1000 4800 00 0B" * 2, [-1526] * 2),  # markers as data; no 00
    ("ads1292r", 1, "0AFA 0800 02 E803 3412 4800 1000 000B", [1000]),
    ("max30003", 0, "0AFA 0C00 02 0300FFFF 20030000 4B000000 000B", [-4]),
    ("max30001", 0, "0AFA 0C00 02 0000FEFF 11111111 FF000000 000B", [-131072]),
    ("healthypi4", 0, HEALTHYPI4.format("2C01", "00"), [300]),
    ("healthypi5", 0, "0AFA 1600 02 A0860100 01000000 00 02000000 03000000 420E 62 48 10 000B", [100000]),
    ("healthypi5-batch", 0, BATCH + "0AFA 1300 04" + "00" * 19 + "000B" + BATCH, [*range(1, 8), -1] * 2),
    ("cyton", 0, cyton("07", "000100") + cyton("08", "FFFFFE", "C3") + cyton("09", "7FFFFE"),
     [256, -2, 2**23 - 2]),
    ("cyton-daisy", 0, "".join(cyton(f"0{n}", f"00000{n}") for n in range(6)), [1, 3, 5]),
    ("chords", 0, chords("10", "0200") + chords("11", "3FFF"), [512, 16383]),
    ("chords", 1, chords("10", "0FFF", 3) + chords("11", "0001", 3), [4095, 1]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "variant", "frames", "values"), WRITTEN_OUT)
def test_frames_written_out(name, variant, frames, values):
    assert timeline(decode(name, b"Booting...\r\n" + bytes.fromhex(frames), variant=variant)) == values


def test_bitalino_frames_written_out():
    first, sixth = bytes.fromhex("00080E"), bytes.fromhex("F00A5F")
    data = first + encode("bitalino", [1, 2, 3, 4], first=1) + sixth
    assert timeline(decode("bitalino", data)) == [512, 1, 2, 3, 4, 700]
    assert (encode("bitalino", [512]), encode("bitalino", [700], first=5)) == (first, sixth)


@pytest.mark.parametrize(("name", "frame"), [("olimex", olimex), ("chords", chords)])
def test_lead_picks_a_channel(name, frame):
    data = bytes.fromhex(frame("00", "0200") + frame("01", "0200"))
    assert timeline(decode(name, data, lead="2")) == [0x123] * 2
    with pytest.raises(BeatwireError, match="channels 1 to 6"):
        decode(name, data, lead="7")


def test_start_commands():
    assert BOARDS["bitalino"].commands.start(0, None) == (b"\xc3", b"\x05")
    assert BOARDS["bitalino"].commands.start(1, 100) == (b"\x83", b"\x09")
    assert BOARDS["cyton"].commands.start(0, None) == (b"x1060100X", b"b")


def test_a_reply_tells_the_rate():
    assert [identify(BOARDS["chords"], name).fs for name in (b"UNO-R3", b"UNO-R4", b"A-1")] == [
        250,
        500,
        None,
    ]
    assert identify(BOARDS["cyton"], b"On Daisy ADS1299 Device ID: 0x3E\n$$$").fs == 125


def test_leads_off():
    assert decode("healthypi4", bytes.fromhex(HEALTHYPI4.format("0000", "04")))[0].lead_off
    assert not decode("healthypi4", bytes.fromhex(HEALTHYPI4.format("0000", "E0")))[0].lead_off
    readings = decode("ads1292r", encode("ads1292r", [5, 0, 0, 5] + [0] * 40 + [5]))
    assert [reading.lead_off for reading in readings] == [False] * 35 + [True] * 9 + [False]
    assert decode("cyton", encode("cyton", [2**23 - 1] * 40))[-1].lead_off


@pytest.mark.parametrize("name", BINARY)
def test_round_trip_over_the_whole_range(name):
    low, high = BOARDS[name].formats[0].span
    counts = [low, high, *random.Random(1).choices(range(low, high), k=598)]
    assert timeline(decode(name, encode(name, counts))) == counts


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("damage", ["cut", "overwrite"])
def test_damage_becomes_a_gap_of_the_right_length(name, damage):
    counts = ramp(160)
    clean = encode(name, counts)
    layout = BOARDS[name].formats[0]
    start, size = len(clean) // 2, len(layout.blank)
    for at in range(start, start + size):
        if damage == "cut":
            data = clean[:at] + clean[at + 2 :]
        else:
            data = clean[:at] + b"\xff" * size + clean[at + size :]
        decoded = timeline(decode(name, data))
        assert decoded[:72] == counts[:72]
        assert decoded[104:] == counts[104:]


@pytest.mark.parametrize("name", ["olimex", "cyton", "chords", "bitalino", "cyton-daisy"])
def test_a_loss_across_the_counters_wrap(name):
    counts = ramp(250) + [None] * 12 + ramp(50)
    assert timeline(decode(name, encode(name, counts[:250]) + encode(name, counts[262:], 262))) == counts


def test_a_damaged_counter_costs_one_sample_not_a_cycle():
    data = bytearray(encode("olimex", ramp(20)))
    data[10 * 17 + 3] = 200
    assert timeline(decode("olimex", bytes(data))) == [*ramp(10), None, *ramp(20)[11:]]


def test_noise_that_outlasts_the_counter():
    data = encode("olimex", ramp(10)) + b"\xff" * 17 * 300 + encode("olimex", ramp(10), first=310)
    assert timeline(decode("olimex", data)) == ramp(10) + [None] * 300 + ramp(10)


@pytest.mark.parametrize("name", BOARDS)
@given(noise=st.lists(st.binary(max_size=60), min_size=3, max_size=3), cut=st.integers(0, 60))
def test_any_bytes_split_any_way_and_then_recovery(name, noise, cut):
    good = encode(name, ramp(40))
    data = noise[0] + good[cut:] + noise[1] + good[:cut] + noise[2] + good
    whole = decode(name, data)
    decoder = BOARDS[name].formats[0].decoder()
    assert [reading for at in range(len(data)) for reading in decoder.feed(data[at : at + 1])] == whole
    assert timeline(whole)[-16:] == ramp(40)[-16:]


@pytest.mark.parametrize("name", [board.name for board in find_boards(None)])
def test_recognition(name):
    board, _ = Recogniser(find_boards(None)).feed(encode(name, ramp(80))[5:])
    assert board.name == name.replace("max30003", "max30001")


def test_recognition_finds_the_channel_count():
    for layout in BOARDS["chords"].formats:
        assert Recogniser([BOARDS["chords"]]).feed(layout.encode([0x101] * 80, 0, 250))[1] is layout


def test_noise_is_no_board():
    assert Recogniser(list(BOARDS.values())).feed(random.Random(0).randbytes(20_000)) is None
