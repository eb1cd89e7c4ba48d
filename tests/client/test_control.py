"""`rtspd control` as a process, between a real service and a real X window."""

import subprocess
import sys

import numpy as np
import pytest

from rtspd.client.control import parse_keys
from rtspd.errors import InputError
from tests.support.cli import rtspd
from tests.support.desktop import control, desktop
from tests.support.relay import Relay
from tests.support.waiting import wait_for

KEYS = {"left": "a", "right": "Right"}


@pytest.fixture
def window(client):
    with desktop() as focused:
        yield focused


@pytest.fixture
def decide(session, signal):
    """Pushes signal up to the next decision, and returns it."""
    chunks = iter(np.split(signal[:18000], 720))

    def push():
        return next(p.decision for chunk in chunks for p in session.push(chunk) if p.decision)

    return push


def test_a_key_is_pressed_once_and_never_left_down(service, session, window, decide):
    expected = []

    def expect(sign, label):
        expected.append(sign + KEYS[label])
        wait_for(lambda: window.events()[: len(expected)] == expected, what=str(expected))

    decide()  # From before it started.
    arguments = [session.id, "--keys", "left=a,right=right", "--hold", "600"]
    with Relay(service.url) as relay, control(window, relay.url, *arguments) as process:
        expect("+", label := decide())
        with relay.cut():
            expect("-", label)
            missed = decide()
            # Only a loss of several seconds makes a command too old to carry out.
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2.1)
        assert next(line for line in process.stdout if "not pressed" in line).startswith(
            repr(missed)
        )

        expect("+", label := decide())
        expect("-", label)  # No more predictions come.

        expect("+", label := decide())
        while len(window.events()) == len(expected):
            session.push(np.zeros((25, 16)))
        expect("-", label)

        expect("+", label := decide())
        process.terminate()
        assert process.wait(60) == 0
        expect("-", label)
    assert window.events() == expected


def test_without_keys_decisions_are_typed_until_the_session_stops(service, session, window, decide):
    with control(window, service.url, session.id) as process:
        words = [decide(), decide()]
        wait_for(lambda: window.pressed() == [key for word in words for key in [*word, "space"]])
        refused = rtspd("control", session.id, "--url", service.url, "--keys", "lfet=a")
        assert (refused.code, "left, right" in refused.err) == (2, True)
        session.stop()
        assert process.wait(60) == 0


def test_chords_editing_keys_and_odd_labels_reach_the_window(window):
    script = """if True:
        from rtspd.client.keyboard import Keyboard
        keyboard = Keyboard()
        keyboard.hold(["ctrl", "comma"])
        for label in ["Q", "delete", "a\\nb"]:
            keyboard.type(label)
        keyboard.check(["entr"])
    """
    options = {"env": window.environment, "capture_output": True, "text": True}
    outcome = subprocess.run([sys.executable, "-c", script], check=False, **options)
    assert "Did you mean 'enter'?" in outcome.stderr
    wait_for(lambda: len(window.events()) == 14)
    assert window.events()[:4] == ["+Control_L", "+comma", "-comma", "-Control_L"]
    assert window.pressed()[2:] == ["Q", "BackSpace", "a", "b", "space"]


def test_keys_are_parsed_or_refused():
    assert parse_keys("left = a,==ctrl+equals") == {"left": ("a",), "=": ("ctrl", "equals")}
    for text in ["left", "left=", "=a", "left=a,", "left=a+", "left=a,left=b"]:
        with pytest.raises(InputError, match="--keys"):
            parse_keys(text)
