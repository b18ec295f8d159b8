import math
import random
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.devices.serial.text import TextDecoder
from beatwire.errors import BeatwireError
from tests.helpers import ROOT

COUNTS = random.Random(0).choices(range(300, 700), k=600)
BOOT_LOG = (
    b"\xff\xfe\x00ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
    b"configsip: 0, SPIWP:0xee\r\nmode:DIO, clock div:1\r\n"
    b"load:0x3fff0030,len:1184\r\nho 0 tail 12 room 4\r\n" + "ECG monitor ❤️ ready\r\n".encode()
)


def lines(style, start=0, stop=600):
    return "".join(style.format(v=COUNTS[at], n=at % 256, t=4 * at) for at in range(start, stop)).encode()


def decode(data, lead=None):
    """The samples: None where lost, and "!" with a lead off."""
    readings = TextDecoder(lead).feed(BOOT_LOG + data)
    return [each for one in readings for each in [None] * one.lost + ["!" if one.lead_off else one.value]]


@pytest.mark.parametrize(
    "style",
    [
        "{v}\r\n",
        "{v}\n",
        "{v}.00\r",
        "{t},{v}\r\n",
        "{t}\t{v}\t\r\n",
        "{n}; {v}\n",
        "0 1023 {v}\n",
        "ECG:{v}\r\n",
        "ECG:{v},IR:80312\r\n",
        "IR:{t} | ECG: {v}\r\n",
        "Min:0,Max:150,ECG:{v}\r\n",
        "Heart signal:{v}\tStatus:OK\r\n",
        "ECG Voltage: {v} mV\r\n",
        "BPM:{n}\r\nekg:{v}\r\n",
        "time:{t},value:{v}\r\n",
        '{{"ecg": {v}}}\n',
        ">ecg:{v}\n",
    ],
)
def test_styles_after_a_boot_log(style):
    assert decode(lines(style)) == COUNTS


def test_a_header_or_lead_names_the_field():
    assert decode(b"ir,ECG\r\n" + lines("{v}7,{v}\n")) == COUNTS
    assert decode(lines("ecg:{n},Chest:{v}\n"), lead="chest") == COUNTS
    assert decode(lines("{t},{n},{v}\n"), lead="3") == COUNTS
    with pytest.raises(BeatwireError, match="prints ecg, Chest"):
        decode(lines("ecg:{n},Chest:{v}\n"), lead="II")


def test_a_first_line_cut_short_is_not_a_sample():
    assert [reading.value for reading in TextDecoder().feed(lines("{v}\r\n")[1:])] == COUNTS[1:]


@pytest.mark.parametrize(
    ("style", "mark"),
    [("{v}\n", b"!\n"), ("{t},{v}\n", b"!\n"), ("ECG:{v}\n", b"ECG:-1\n"), ("{v}\n", b"Leads off!\n")],
)
def test_leads_off(style, mark):
    data = lines(style, 0, 100) + mark * 100 + lines(style, 200)
    assert decode(data) == COUNTS[:100] + ["!"] * 100 + COUNTS[200:]


@pytest.mark.parametrize(
    "line",
    [
        "ECG lead error",
        "ECG lead error, check leads",
        "LEAD_OFF",
        "Warning: leads off detected!",
        "Electrodes are not connected",
        "Check your electrodes",
        "Lead II off",
        "Lead RA disconnected",
        "No leads connected",
        "Leads are not properly connected",
        "ECG lead error: 3",
        "Leads off: 1",
    ],
)
def test_a_lead_fault_in_words(line):
    assert decode(lines("{v}\n", 0, 100) + f"{line}\n".encode() * 70) == COUNTS[:100] + ["!"] * 70


@pytest.mark.parametrize(
    "line",
    [
        "Lead-off detection enabled",
        "Leads off: no",
        "No lead error",
        "Leads OK",
        "Lead offset ready",
        "Leads off: 0",
        "Lead off events: 3",
    ],
)
def test_a_remark_about_the_leads_is_no_fault(line):
    assert decode(lines("{v}\n", 0, 100) + f"{line}\n".encode() + lines("{v}\n", 100)) == COUNTS


def test_minus_one_is_a_sample_in_a_signed_signal():
    signal = [*range(30, -30, -1), 90, -1, -1]
    assert decode("".join(f"ECG:{value}\n" for value in signal).encode()) == signal


@pytest.mark.parametrize(
    ("line", "lost"),
    [
        (b"5\xf32", 1),
        (b"nan", 1),
        (b"51x", 1),
        (b"9" * 999, 1),
        (b"1e999", 1),
        (b"BPM: 72", 0),
        (b"Hello", 0),
    ],
)
def test_a_damaged_line_is_a_lost_sample_but_a_remark_is_not(line, lost):
    data = lines("{v}\n", 0, 100) + line + b"\n" + lines("{v}\n", 100)
    assert decode(data) == COUNTS[:100] + [None] * lost + COUNTS[100:]


def test_stamps_show_losses():
    style = "{t},{v}\n"
    assert decode(lines(style, 0, 99) + lines(style, 400)) == COUNTS[:99] + [None] * 301 + COUNTS[400:]
    for damaged in (b"9400,512\n", b"40,512\n"):
        data = lines(style, 0, 100) + damaged + lines(style, 101)
        assert decode(data) == [*COUNTS[:100], None, *COUNTS[101:]]
    assert decode(lines(style) * 2) == [*COUNTS, None, *COUNTS]  # the board restarted


@pytest.mark.parametrize("fs", [130, 250, 360, 976.6, 2000])
@pytest.mark.parametrize("stamp", [lambda s: int(s * 1e3), lambda s: int(s * 1e6), lambda s: f"{s:.5f}"])
def test_stamps_give_the_rate(fs, stamp):
    decoder = TextDecoder()
    readings = decoder.feed("".join(f"{stamp(at / fs)},{v}\n" for at, v in enumerate(COUNTS)).encode())
    assert decoder.rate == pytest.approx(fs, rel=0.004)
    assert not any(reading.lost for reading in readings)


def test_a_sample_counter_is_not_taken_for_milliseconds():
    decoder = TextDecoder()
    assert len(decoder.feed(lines("{n},{v}\n"))) == 599
    assert decoder.rate is None


def test_a_new_style_is_picked_up():
    assert decode(lines("{v}\n") + lines("ECG:{v}\n"))[-500:] == COUNTS[-500:]


@given(st.lists(st.tuples(st.text("0123456789.,:-e! \tE", max_size=9), st.integers(1, 30)), max_size=8))
def test_lines_that_look_nearly_right_give_only_finite_samples(runs):
    data = "".join(f"{line}\n" * count for line, count in runs).encode() + lines("{v}\n", 0, 120)
    readings = TextDecoder().feed(data)
    assert all(reading.lead_off or math.isfinite(reading.value) for reading in readings)
    assert readings[-1].value == COUNTS[119]


ARDUINO = """
#include <cstdint>
#include <iostream>
enum { A0, INPUT, HIGH };
uint32_t clockUs = 0xFFFFFFFF - 1000000, sinceBoot = 0;
uint32_t micros() { return clockUs + sinceBoot; }
void pinMode(int, int) {}
int digitalRead(int) { return sinceBoot > 3002000 && sinceBoot < 3402000 ? HIGH : 0; }
int analogRead(int) { sinceBoot += 112; return 500 + sinceBoot / 4000 % 7; }
struct {
  void begin(long) {}
  template <class T> void print(T text) { std::cout << text; sinceBoot += 300; }
  template <class T> void println(T text) { print(text); std::cout << "\\r\\n"; }
} Serial;
#include "beatwire_ecg.ino"
int main() {
  setup();
  for (bool paused = false; sinceBoot < 10002000; sinceBoot += 7) {
    loop();
    if (!paused && sinceBoot > 5002000) paused = (sinceBoot += 43000);
  }
}
"""


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++ to run the sketch")
def test_the_sketch_keeps_time_through_a_clock_wrap_and_a_hold_up(tmp_path):
    build = [
        "g++",
        "-Wall",
        "-Werror",
        f"-I{ROOT}/firmware/beatwire_ecg",
        "-xc++",
        "-",
        "-o",
        tmp_path / "uno",
    ]
    subprocess.run(build, input=ARDUINO, text=True, check=True)
    printed = subprocess.check_output(tmp_path / "uno")
    samples = decode(printed)
    assert (len(samples), samples.count("!"), samples.count(None)) == (2500, 100, 10)
    decoder = TextDecoder()
    decoder.feed(printed)
    assert decoder.rate == 250
