"""The Type view in a real browser, watched by a simulated person whose EEG comes over real LSL."""

import contextlib
import re
import threading

import numpy as np
import pytest

from rtspd import Client
from rtspd.cli.demo.watcher import ScreenWatcher
from rtspd.io.looking import LookingParticipant
from rtspd.io.lsl.library import local_clock
from rtspd.paradigms.layouts import load_layout
from tests.support.amplifier import unique
from tests.support.browser import chromium, visit
from tests.support.desktop import control, desktop
from tests.support.service import serve
from tests.support.waiting import wait_for

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

MARKUP = "<img src=x onerror=alert(1)>"
SMALL = {"width": 480, "height": 360}
"""Frames are drawn in software, so a small window drops fewer."""
RATES = [59.94, 60, 120, 144]

pytestmark = pytest.mark.timeout(600)

FRAMES = """async ([layout, rate, frames]) => {
    const flicker = (await import("./views/type/flicker.js")).flickerOf(layout, rate);
    return frames.map((frame) => flicker.at(frame / rate));
}"""
IS_LIT = "[...document.querySelectorAll('.stimulus .key i')].some((i) => i.style.opacity > 0)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("typing")) as running:
        yield running


@pytest.fixture(scope="module")
def idle_page(browser, service):
    """For calling the page's modules directly."""
    with visit(browser, service.url) as page:
        page.get_by_role("link", name="Recordings").click()
        yield page


@pytest.fixture
def person(service):
    """The name of the stream of a simulated person who wants to write "hi"."""
    watcher = ScreenWatcher(name := unique(), LookingParticipant(), "hi")

    def watch():
        with Client(service.url) as client:
            while not watcher.stopping.wait(0.1):
                watcher.watch(client)

    threads = [threading.Thread(target=job) for job in (watcher.play, watch)]
    for thread in threads:
        thread.start()
    yield name
    watcher.stopping.set()
    for thread in threads:
        thread.join()
    for session in service.json("GET", "/v1/sessions"):
        service.json("DELETE", f"/v1/sessions/{session['id']}", 204)


def start(page):
    page.get_by_role("button", name="Start", exact=True).click()
    page.get_by_role("button", name="I understand, start").click()


def markers(service):
    return service.json("GET", "/v1/sessions/typing/markers")


@contextlib.contextmanager
def ends_at_once(page, service):
    """The block must darken the keys, leave the screen and close the selection."""
    page.wait_for_function(f"() => {IS_LIT}")
    yield
    assert not page.evaluate(IS_LIT)
    expect(page.get_by_role("dialog", name="Targets")).to_be_hidden()
    wait_for(lambda: markers(service)[-1]["label"] != "start")


def assert_shares_lsl_clock(page):
    """The page's estimate lags by the fastest answer's way back, and is never ahead."""
    sender = page.evaluate_handle("""async () => {
        const sender = new (await import("./views/type/markers.js")).MarkerSender("typing");
        await sender.synchronise();
        return sender;
    }""")
    before = local_clock()
    estimate = sender.evaluate("(sender) => sender.onSessionClock(performance.now() / 1000)")
    assert before - 0.05 < estimate < local_clock() + 0.002


def test_a_newcomer_types_a_word_into_another_window(browser, service, person):
    with desktop() as window, visit(browser, service.url, viewport=SMALL) as page:
        page.get_by_role("link", name="Type", exact=True).click()
        page.get_by_text(person, exact=True).click()
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.get_by_role("dialog")).to_contain_text("photosensitive epilepsy")
        page.keyboard.press("Enter")  # The choice that has the focus is the safe one.
        expect(page.get_by_role("dialog")).to_have_count(0)
        assert service.json("GET", "/v1/sessions") == []

        start(page)
        with ends_at_once(page, service):
            page.keyboard.press("Escape")
        assert [marker["label"] for marker in markers(service)[:2]] == ["start", "cancel"]
        assert_shares_lsl_clock(page)

        with control(window, service.url, "typing"):
            start(page)
            # The whole screen, so that a failure shows the count of dropped frames too.
            screen = page.get_by_role("dialog", name="Targets")
            expect(screen).to_have_text(re.compile("^hi"), timeout=200_000)
            wait_for(lambda: len(window.pressed()) >= 2)
        assert window.pressed()[:2] == ["h", "i"]
        assert {marker["label"] for marker in markers(service)} == {"start", "stop", "cancel"}

        with ends_at_once(page, service):
            # A headless tab cannot be hidden, so it is only told that it was.
            page.evaluate("() => document.dispatchEvent(new Event('visibilitychange'))")

        page.get_by_label("Text to copy").fill("A!")
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.locator("#notices")).to_contain_text("no key for “!”")
        page.get_by_role("button", name="Dismiss").click()
        page.get_by_label("Text to copy").fill("Z")
        start(page)
        page.wait_for_function(f"() => {IS_LIT}")
        page.evaluate("() => { for (const end = Date.now() + 200; Date.now() < end; ); }")
        expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("dropped too many")
        result = page.get_by_role("region", name="Result")
        expect(result).to_contain_text(re.compile(r"z1 of 1 right100%"), timeout=200_000)
        expect(result).to_contain_text(re.compile(r"[1-9]\d* w\w+ discarded\. [1-9]\d+ frames"))


def test_labels_stay_text(browser, service):
    layout = {"paradigm": "p300", "targets": [{"label": MARKUP}, {"label": "__proto__"}]}
    ref = service.json("POST", "/v1/models/odd/from-layout", 201, json={"layout": layout})["ref"]
    pushed = {"channels": ["Pz", "Oz"], "sample_rate": 250}
    with service.session(model=ref, pushed=pushed), visit(browser, service.url) as page:
        page.get_by_role("link", name="Type", exact=True).click()
        expect(page.locator(".preview .key")).to_have_text([MARKUP, "__proto__"])
        start(page)
        expect(page.get_by_role("dialog")).to_contain_text("Paused: Waiting for the stream")
        assert not page.evaluate(IS_LIT)


@pytest.mark.parametrize("rate", RATES)
def test_codes_keep_their_pace_on_any_screen_and_through_dropped_frames(idle_page, rate):
    layout = load_layout("arrows")
    frames = np.delete(np.arange(round(11 * rate)), [5, 40, 41, 300])
    shown = idle_page.evaluate(FRAMES, [layout.model_dump(), rate, frames.tolist()])
    # The layout, drawn every tenth of a millisecond, and read in the middle of each frame.
    ideal = np.array(layout.codes).T[np.arange(120_000) * 60 // 10_000 % 126]
    middles = (frames + 0.5) / rate * 10_000
    clear = np.abs(middles * 60 / 10_000 % 1 - 0.5) < 0.49
    assert clear.mean() > 0.95
    levels = np.array([frame["levels"] for frame in shown])
    np.testing.assert_array_equal(levels[clear], ideal[middles.astype(int)][clear])


@pytest.mark.parametrize("rate", RATES)
def test_each_flash_is_marked_in_its_first_frame_and_rounds_are_whole(idle_page, rate):
    layout = load_layout("keyboard-p300")
    shown = idle_page.evaluate(FRAMES, [layout.model_dump(), rate, list(range(round(7 * rate)))])
    levels = np.array([frame["levels"] for frame in shown])
    marked = {at: frame["marker"] for at, frame in enumerate(shown) if frame.get("marker")}
    assert list(marked) == np.flatnonzero(np.diff(levels.any(axis=1) * 1, prepend=0) > 0).tolist()
    for at, group in marked.items():
        assert levels[at].tolist() == [group in target.flashes for target in layout.targets]
    assert np.diff(list(marked)) / rate == pytest.approx(0.175, abs=1 / rate)
    order = list(marked.values())
    assert sorted(order[:11]) == sorted(order[11:22]) == sorted(layout.groups)
    assert order[:11] != order[11:22]


@pytest.mark.parametrize("rate", [60, 120, 144])
def test_steady_flicker_is_a_sine_of_light(idle_page, rate):
    layout = load_layout("arrows-ssvep")
    shown = idle_page.evaluate(FRAMES, [layout.model_dump(), rate, list(range(5 * rate))])
    light = np.array([frame["levels"] for frame in shown]) ** 2.2
    power = np.abs(np.fft.rfft(light - 0.5, axis=0)) ** 2
    assert power.argmax(axis=0) / 5 == pytest.approx(layout.frequencies)
    assert (power.max(axis=0) / power.sum(axis=0)).min() > 0.999


@pytest.mark.parametrize(
    ("name", "made_for", "rate"),
    [("arrows", 60, 30), ("arrows", 144, 60), ("arrows-ssvep", 60, 30)],
)
def test_a_screen_that_is_too_slow_is_refused(idle_page, name, made_for, rate):
    layout = load_layout(name, {"frame_rate": made_for}).model_dump()
    with pytest.raises(Exception, match=f"shows {rate} frames a second, too few"):
        idle_page.evaluate(FRAMES, [layout, rate, [0]])


@pytest.mark.parametrize(("rate", "suited"), [(59.94, 60), (60, 60), (120, 60), (144, 144)])
def test_the_rate_is_measured_and_a_stall_spoils_a_selection(idle_page, rate, suited):
    script = """async ([times, stall]) => {
        const { DropCounter, frameRateOf } = await import("./views/type/frames.js");
        const { suitedFrameRate } = await import("./views/type/flicker.js");
        const rate = frameRateOf(times);
        const drops = new DropCounter(rate);
        times.forEach((time) => drops.add(time));
        const before = [drops.dropped, drops.spoiled];
        drops.add(times.at(-1) + stall);
        return [rate, suitedFrameRate(60, rate), ...before, drops.spoiled];
    }"""
    times = np.round(np.delete(np.arange(200), [7, 150, 151]) / rate, 3)
    outcome = idle_page.evaluate(script, [times.tolist(), 0.1])
    assert outcome == [pytest.approx(rate, rel=0.002), suited, 3, False, True]


def test_many_short_drops_spoil_a_selection_too(idle_page):
    script = """async (frames) => {
        const drops = new (await import("./views/type/frames.js")).DropCounter(60);
        frames.forEach((frame) => drops.add(frame / 60));
        return drops.spoiled;
    }"""
    assert not idle_page.evaluate(script, [frame for frame in range(600) if frame % 10])
    assert idle_page.evaluate(script, [frame for frame in range(600) if frame % 4])


def test_the_clock_is_found_from_the_fastest_answer_and_after_a_reset(idle_page):
    script = """async () => {
        const clock = new (await import("./views/type/markers.js")).ClockOffset();
        [0.09, 0.001, 0.03].forEach((back, at) => clock.add(at, 500 + at + 0.05, at + 0.05 + back));
        const before = clock.value;
        clock.add(4, 20, 4.002);
        return [before, clock.value];
    }"""
    assert idle_page.evaluate(script) == pytest.approx([499.999, 15.998])


def test_text_is_edited_and_a_copy_is_scored(idle_page):
    script = """async () => {
        const { Transcript, labelsFor } = await import("./views/type/text.js");
        const copy = new Transcript(4, labelsFor("Ab ba", ["a", "b", "space", "delete"]));
        Object.assign(copy, { choices: ["a", "b", "space", "delete", "a"], seconds: 20 });
        return [copy.wanted, copy.text, copy.finished, copy.score];
    }"""
    wanted, text, finished, score = idle_page.evaluate(script)
    assert (wanted, text, finished) == (["a", "b", "space", "b", "a"], "aba", True)
    answers = np.array([0.8, *[0.2 / 3] * 3])
    bits = 2 + answers @ np.log2(answers)
    assert score == {"right": 4, "made": 5, "seconds": 4, "bitsPerMinute": pytest.approx(15 * bits)}


def test_shipped_layouts_are_served_by_name_only(service):
    assert "yes-no" in [each["name"] for each in service.json("GET", "/v1/layouts")]
    served = service.json("GET", "/v1/layouts/arrows?frame_rate=144")["layout"]
    assert served == load_layout("arrows", {"frame_rate": 144}).model_dump(mode="json")
    assert "frame_rate" in service.json("GET", "/v1/layouts/arrows?frame_rate=1", 422)["detail"]
    assert "no layout" in service.json("GET", "/v1/layouts/pyproject.toml", 404)["detail"]
