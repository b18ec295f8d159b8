# ruff: noqa: F811
import re
import signal
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from beatwire.stream.events import Alert, Vitals
from beatwire.stream.rhythm.settings import AlertSettings
from beatwire.stream.source import Battery, End
from tests.browser import chromium, page  # noqa: F401
from tests.helpers import start_beatwire
from tests.scripted import FS, Station

RED, YELLOW, CYAN = "rgb(229, 20, 44)", "rgb(255, 210, 31)", "rgb(41, 197, 230)"
# How many rows of a canvas's pixels have something drawn on them.
INK_HEIGHT = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const rows = new Set();
    for (let pixel = 0; pixel < data.length / 4; pixel++) {
        if (data[4 * pixel + 3]) rows.add(Math.floor(pixel / canvas.width));
    }
    return rows.size;
}"""


@pytest.fixture
def station():
    station = Station()
    station.beats("ann", "NNNNNNNNVNN", heart_rate=72.0)
    yield station
    station.stop()


@pytest.fixture(autouse=True)
def still_clock(page):
    """A loaded machine must not pass for a lost connection, which unfreezes the trace and closes strips."""
    page.add_init_script(
        "const now = Date.now, began = now(); Date.now = () => (window.clockRuns ? now() : began)"
    )


@pytest.fixture
def device_page(page, station):
    station.keep_alive()
    page.goto(station.url)
    expect(page.locator("#rate")).to_have_text("72")
    return page


def ink_height(canvas):
    return canvas.evaluate(INK_HEIGHT)


def test_the_demo_scrolls_on_the_page_and_ends_plainly(page):
    with start_beatwire("demo", "--web", "--web-port", 0, "--speed", 2) as process:
        try:
            page.goto(next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line))))
            expect(page.locator("#rate")).to_have_text(re.compile(r"^\d{2,3}$"))
            expect(page.locator("#trace .mark[data-label=V]").first).to_be_attached()
            expect(page.locator("#beat .usual")).to_be_visible()
            assert ink_height(page.locator("#trace canvas")) > 80
            page.wait_for_function(
                """() => {
                    const mark = document.querySelector("#trace .mark:last-child");
                    if (mark !== window.mark) Object.assign(window, { mark, places: new Set() });
                    return places.add(mark?.style.transform).size > 3;
                }"""
            )
        finally:
            process.send_signal(signal.SIGINT)
        assert "Summary of" in process.communicate()[0]
    assert process.returncode == 0
    page.evaluate("window.clockRuns = true")
    expect(page.locator("#stale")).to_contain_text("This is not live")
    expect(page.locator("#rate")).to_have_text("--")


def test_selecting_a_beat_explains_its_label(device_page):
    expect(device_page.locator("#counts")).to_have_text("N10S0V1F0Q0")
    expect(device_page.locator("#quality")).to_have_text("90%")
    expect(device_page.locator("#trend-span")).to_contain_text("72 to 72 bpm")
    panel = device_page.locator("#beat")
    device_page.locator("#trace .mark[data-label=N]").last.click()
    expect(panel.locator(".why")).to_have_text("About on time, not widened, like the usual beat.")
    device_page.locator("#trace .mark[data-label=V]").press("Enter")
    expect(panel.locator(".class")).to_have_text("V · Ventricular")
    expect(panel.locator(".why")).to_have_text("Early, wider than usual, unlike the usual beat.")
    expect(panel.locator("dd")).to_have_text(
        ["3.0 times the usual", "RR 600 ms, 40% early", "correlation 0.25", "80%"]
    )
    assert ink_height(panel.locator("canvas")) > 100


def test_the_playhead_turns_bursts_into_even_motion(device_page):
    steps = device_page.evaluate(
        """async () => {
            const playhead = new (await import("./signal.js")).Playhead();
            const times = [];
            for (let frame = 0; frame < 1800; frame++) {
                const jitter = 3 * (Math.floor(frame / 60) % 3);
                if (frame % 60 === jitter) playhead.arrive(Math.floor(frame / 60) + 1, frame / 60);
                times.push(playhead.advance(frame / 60, 1 / 60));
            }
            return times.slice(600).map((time, index) => 60 * (time - times[599 + index]));
        }"""
    )
    assert 0.8 < min(steps) <= max(steps) < 1.2


def test_a_still_heart_is_drawn_flat_despite_noise_and_hum(device_page, station):
    seconds = np.arange(30 * FS) / FS
    noise = np.random.default_rng(0).normal(0, 0.005, len(seconds))
    station.send("ann", noise + 0.5 * np.sin(2 * np.pi * 50 * seconds))
    expect(device_page.locator("#trace .mark")).to_have_count(0)
    device_page.get_by_role("button", name="Freeze").click()
    assert 0 < ink_height(device_page.locator("#trace canvas")) < 25


def test_an_alert_sounds_until_acknowledged_and_opens_its_strip(device_page, station):
    device_page.evaluate(
        """() => {
            const { start } = OscillatorNode.prototype;
            window.tones = [];
            OscillatorNode.prototype.start = function (when) {
                tones.push(this.frequency.value);
                start.call(this, when);
            };
        }"""
    )
    device_page.get_by_role("button", name="Freeze").click()
    station.beats("ann", "VVVVV")
    station.alert("ann", "ventricular_tachycardia", "critical", lead_s=4.5)
    active = device_page.locator("#active")
    expect(active).to_have_text("!!! Ventricular tachycardia since 0:11")
    expect(device_page.locator("#freeze")).to_have_attribute("aria-pressed", "false")
    assert device_page.evaluate("tones") == []
    device_page.get_by_role("button", name="Sound off").click()
    device_page.wait_for_function("() => tones.filter((hertz) => hertz === 880).length >= 5")

    station.alert("ann", "ventricular_tachycardia", "critical", "end")
    station.beats("ann", "N" * 60)
    expect(active).to_contain_text("at 0:11, ended")
    device_page.get_by_role("button", name="Acknowledge").click()
    expect(active).to_have_text("No active alert")
    assert station.call(station.page.describe_alarms)["alarm"] is None

    device_page.locator("#episodes button").click()
    expect(device_page.locator("#strip .mark")).to_have_text(list("NVNNVVVVVNNNN"))
    expect(device_page.locator("#review-beat .class")).to_have_text("V · Ventricular")
    assert ink_height(device_page.locator("#strip canvas")) > 100


def test_an_acknowledged_alert_stays_while_it_lasts_and_a_new_one_calls_again(device_page, station):
    station.alert("ann", "bigeminy", "warning")
    device_page.get_by_role("button", name="Acknowledge").click()
    expect(device_page.locator("#acknowledge")).to_be_hidden()
    station.alert("ann", "couplet", "info")
    device_page.reload()
    expect(device_page.locator("#active .badge")).to_have_text(
        ["!! Bigeminy since 0:09 · ✓ acknowledged", "! Couplet"]
    )
    expect(device_page.locator("#acknowledge")).to_be_visible()
    assert station.call(station.page.describe_alarms)["alarm"] == "info"


def test_one_alarm_dominates_and_colours_the_heart_rate(device_page, station):
    device_page.emulate_media(reduced_motion="reduce")
    rate, badges = device_page.locator("#rate"), device_page.locator("#active .badge")
    station.alert("ann", "duplicate_device", "warning")
    expect(badges).to_have_css("background-color", CYAN)
    station.alert("ann", "pause", "warning")
    expect(rate).to_have_css("color", YELLOW)
    for kind in ("tachycardia", "ventricular_tachycardia", "ventricular_fibrillation"):
        station.alert("ann", kind, "critical")
    station.alert("ann", "ventricular_tachycardia", "critical", "end", reason="replaced")
    expect(badges).to_contain_text(["fibrillation", "Tachycardia", "Pause", "Duplicate", "replaced"])
    fills = badges.evaluate_all("(nodes) => nodes.map((node) => getComputedStyle(node).backgroundColor)")
    assert fills == [RED] + ["rgba(0, 0, 0, 0)"] * 4
    expect(rate).to_have_css("color", "rgb(255, 92, 108)")


def test_the_limits_the_intervals_and_the_battery_are_shown(device_page, station):
    expect(device_page.locator("#limits span")).to_have_text(["140", "40"])
    settings = AlertSettings(profile="active", tachycardia_rate=185, muted=["bradycardia"])
    station.script.router.streams["ann"].monitor.settings = settings
    station.call(station.script.router.handle, Battery("ann", 12))
    station.send("ann", events=[Vitals(11, 72.0, 0.9, pr=160.2, qrs=91.6, qt=380.0, qtc=None)])
    expect(device_page.locator("#pr, #qrs, #qtc")).to_have_text(["160", "92", "--"])
    expect(device_page.locator("#limits span")).to_have_text(["185", "off"])
    expect(device_page.locator("#profile")).to_contain_text("active")
    expect(device_page.locator("#battery")).to_have_text("battery 12%")


def test_a_symptom_is_marked_listed_and_opens_its_strip(device_page, station):
    note = '<img src=x> dizzy & "faint"'
    station.alert("ann", "atrial_fibrillation", "warning")
    device_page.get_by_label("Note").fill(note)
    device_page.get_by_role("button", name="Mark symptom").click()
    expect(device_page.locator("#marked")).to_have_text("✓ Marked at 0:11")
    expect(device_page.get_by_label("Note")).to_have_value("")
    device_page.locator("#episodes button", has_text=note).click()
    expect(device_page.locator("#review-facts")).to_have_text(
        f"ann · at 0:11 · during Atrial fibrillation · “{note}”"
    )
    expect(device_page.locator("#strip .mark")).to_have_text(list("NNNNNNNNVNN"))
    device_page.get_by_role("button", name="Close").click()

    device_page.route("**/api/mark*", lambda route: route.abort())
    device_page.get_by_label("Note").fill("again")
    device_page.keyboard.press("Enter")
    expect(device_page.locator("#marked")).to_contain_text("Not marked")
    expect(device_page.get_by_label("Note")).to_have_value("again")


def test_an_open_strip_follows_its_episode_and_couplets_read_as_brief(device_page, station):
    start = Alert("couplet", "start", "info", 3.0, 2.0, 120.0, 2)
    station.send("ann", events=[start])
    expect(device_page.locator("#active")).to_have_text("! Couplet first at 0:02")
    device_page.locator("#episodes button", has_text="recent").click()
    station.send("ann", events=[start._replace(state="end", time=11.0, reason="recovered", offset=8.5)])
    expect(device_page.locator("#review-facts")).to_have_text(
        "ann · from 0:02 · on and off for 6.5 s · ended · the longest 120 bpm, 2 beats"
    )


def test_an_unclassified_beat_is_not_judged(device_page, station):
    station.beats("ann", "QNN")
    device_page.locator("#trace .mark[data-label=Q]").press("Enter")
    expect(device_page.locator("#beat .why")).to_have_text("Too noisy or unusual to judge.")


def test_a_frozen_trace_scrolls_back_is_measured_and_is_saved(device_page, station):
    for count in (30, 50):  # the page keeps more than beatwire does
        station.beats("ann", "N" * 20)
        expect(device_page.locator("#counts")).to_contain_text(f"N{count}")
    device_page.get_by_role("button", name="Freeze").click()
    ventricular = device_page.locator("#trace .mark[data-label=V]")
    expect(ventricular).to_have_count(0)
    device_page.get_by_label("Scroll back").fill("-40")
    expect(ventricular).to_be_in_viewport()
    box = device_page.locator("#trace").bounding_box()

    def drag(start, stop):
        device_page.mouse.move(box["x"] + start, box["y"] + 100)
        device_page.mouse.down()
        device_page.mouse.move(box["x"] + stop, box["y"] + 100, steps=2)
        device_page.mouse.up()

    drag(100, 250)  # a second is 150 pixels
    expect(device_page.locator("#place")).to_contain_text("41 s back")
    device_page.locator("#calipers").click()
    expect(device_page.locator("#measure")).to_have_text("1000 ms · 60 bpm")
    drag(30, 105)
    expect(device_page.locator("#measure")).to_have_text("500 ms · 120 bpm")
    drag(107, 45)
    expect(device_page.locator("#measure")).to_have_text("100 ms")
    device_page.locator("#calipers").press("ArrowRight")
    expect(device_page.locator("#measure")).to_have_text("104 ms")

    with device_page.expect_download() as download:
        device_page.locator("#save").click()
    assert re.fullmatch(r"ann-0-0\d\.png", download.value.suggested_filename)
    with open(download.value.path(), "rb") as file:
        picture = imread(file, "png")
    crossing = picture[round(0.45 * len(picture)), :, :3].max(axis=1) < 0.4
    assert np.count_nonzero(np.diff(crossing.astype(int)) == 1) == 20, "ten beats, each drawn up and down"


def test_the_overview_acknowledges_and_moves_no_tile_under_the_pointer(page, station):
    for name in ("bed-10", "bed-2", "bed-3"):
        station.beats(name, "N")
    station.keep_alive()
    page.goto(station.url)
    names = page.locator(".tile b")
    expect(names).to_have_text(["ann", "bed-2", "bed-3", "bed-10"])
    held = page.locator(".tile", has_text="bed-2")
    held.hover()
    place = held.bounding_box()
    station.alert("bed-10", "asystole", "critical")
    station.alert("bed-3", "pause", "warning")
    expect(names).to_have_text(["bed-10", "bed-2", "bed-3", "ann"])
    assert held.bounding_box() == place
    page.get_by_role("button", name="Acknowledge bed-10").click()
    expect(page.get_by_role("button", name="Acknowledge")).to_have_count(1)
    assert station.call(station.page.describe_alarms)["alarm"] == "warning"

    station.alert("ann", "ventricular_fibrillation", "critical")
    expect(page.locator("#displaced")).to_have_text("!!! Ventricular fibrillation ann")
    assert names.first.inner_text() == "bed-10"
    page.mouse.move(0, 0)
    expect(names).to_have_text(["ann", "bed-10", "bed-3", "bed-2"])


def test_a_wearer_who_has_not_returned_shows_the_last_run(page, station):
    end = Alert("asystole", "end", "critical", 130, 100, reason="stopped", offset=130)
    station.call(station.page.history, "bob", [end.to_dict()])
    page.goto(f"{station.url}#device=bob")
    expect(page.locator("#stale")).to_contain_text("not been seen since")
    expect(page.locator("#active")).to_have_text(
        "!!! Asystole at 1:40, still present when monitoring stopped"
    )
    expect(page.get_by_role("button", name="Mark symptom")).to_be_disabled()
    page.locator("#episodes button", has_text="30 s or more").click()
    expect(page.locator("#review-problem")).to_have_text("Strips are not kept across a restart.")
    page.get_by_role("button", name="Close").click()
    station.beats("bob", "NN", heart_rate=66.0)
    station.keep_alive()
    expect(page.locator("#rate")).to_have_text("66")
    expect(page.locator("#active")).to_have_text("No active alert")
    expect(page.locator("#episodes button")).to_have_count(1)


def test_the_page_says_when_it_is_stale_and_reconnects(device_page, station):
    stale, rate = device_page.locator("#stale"), device_page.locator("#rate")
    station.alert("ann", "pause", "warning")
    station.beats("ann", "N" * 10, heart_rate=72.0)
    expect(device_page.locator("#episodes button")).to_have_count(1)
    device_page.evaluate("window.clockRuns = true")
    with station.hung():
        expect(stale).to_contain_text("No connection")
        expect(rate).to_have_text("--")
    expect(rate).to_have_text("72")
    expect(stale).to_be_hidden()

    station.call(station.script.router.handle, End("ann"))
    station.stop()
    expect(stale).to_contain_text("This is not live")
    device_page.locator("#episodes button").click()
    expect(device_page.locator("#strip .mark").first).to_be_visible()

    restarted = Station(urlsplit(station.url).port)
    try:
        restarted.beats("ann", "NN", heart_rate=99.0)
        restarted.keep_alive()
        expect(rate).to_have_text("99")
        expect(device_page.locator("#counts")).to_have_text("N2S0V0F0Q0")
        expect(stale).to_be_hidden()
    finally:
        restarted.stop()


def test_a_silent_device_shows_no_heart_rate(page, station):
    page.goto(station.url)
    expect(page.locator("#stale")).to_contain_text("No data from this device")
    expect(page.locator("#rate")).to_have_text("--")
    expect(page.locator("#active")).to_have_text("Not monitoring")


def test_the_overview_on_a_phone_keeps_names_as_text(page, station):
    awkward = "<img src=x> & #?/" + "é" * 80
    station.beats(awkward, "NNVN", heart_rate=180.0)
    station.alert(awkward, "supraventricular_tachycardia", "critical")
    station.keep_alive()
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(station.url)
    overflow = "document.documentElement.scrollWidth - innerWidth"
    expect(page.locator(".tile b")).to_have_text([awkward, "ann"])
    assert page.evaluate(overflow) <= 0
    page.locator(".tile").first.click()
    expect(page.locator("#name")).to_have_text(awkward)
    for part in ("#active", "#rate", "#trace", "#sound"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    assert page.evaluate(overflow) <= 0
    page.get_by_role("link", name="2 devices, 1 alerting").click()
    expect(page.locator(".tile .rate")).to_have_text(["180", "72"])
    page.get_by_role("searchbox").fill("AN")
    expect(page.locator(".tile b")).to_have_text(["ann"])
    page.locator(".tile").click()
    expect(page.locator("#all.critical")).to_contain_text(f"{awkward}: !!! Supraventricular tachycardia")
    assert page.evaluate(overflow) <= 0


def test_a_token_is_typed_or_comes_with_the_link(page):
    station = Station(token="correct-horse-battery")
    try:
        station.beats("ann", "N")
        page.goto(f"{station.url}#token=not-the-right-one")
        expect(page.locator("#refusal")).to_have_text("That token was refused.")
        assert page.url == station.url
        expect(page.locator("#device")).to_be_hidden()
        page.get_by_label("This page needs its token.").fill("correct-horse-battery")
        page.keyboard.press("Enter")
        expect(page.locator("#name")).to_have_text("ann")
        page.evaluate("sessionStorage.clear()")
        expect(page.locator("#unlock")).to_be_visible()
        page.goto(f"{station.url}#token=correct-horse-battery")
        expect(page.locator("#device")).to_be_visible()
    finally:
        station.stop()
