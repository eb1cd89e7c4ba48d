"""A private X display with one focused window, which notes the keys that it is sent."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest


class Window:
    def __init__(self, name):
        from Xlib import X, display

        self.environment = os.environ | {"DISPLAY": name}
        self._display, self._events = display.Display(name), []
        root, mask = self._display.screen().root, X.KeyPressMask | X.KeyReleaseMask
        window = root.create_window(0, 0, 200, 100, 0, X.CopyFromParent, event_mask=mask)
        window.map()
        window.set_input_focus(X.RevertToParent, X.CurrentTime)
        self._display.change_keyboard_control(auto_repeat_mode=X.AutoRepeatModeOff)
        self._display.sync()

    def events(self):
        """All so far, as "+a" for a press and "-a" for a release."""
        from Xlib import XK, X

        names = {value: name[3:] for name, value in reversed(vars(XK).items()) if name[:3] == "XK_"}
        while self._display.pending_events():
            event = self._display.next_event()
            if sign := {X.KeyPress: "+", X.KeyRelease: "-"}.get(event.type):
                symbol = self._display.keycode_to_keysym(event.detail, event.state & X.ShiftMask)
                self._events.append(sign + names[symbol])
        return self._events

    def pressed(self):
        return [event[1:] for event in self.events() if event[0] == "+"]

    def close(self):
        self._display.close()


@contextlib.contextmanager
def desktop():
    """Skips the test where there is no Xvfb or no pynput."""
    pytest.importorskip("Xlib", reason="pynput, which brings python-xlib, is not installed")
    if not shutil.which("Xvfb"):
        pytest.skip("there is no Xvfb on PATH; install it, as .ci/run does")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "320x240x24"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, **options) as server:
        try:
            with contextlib.closing(Window(f":{server.stdout.readline().strip()}")) as window:
                yield window
        finally:
            server.terminate()


@contextlib.contextmanager
def control(window, url, *arguments):
    """`rtspd control` on that window's display, once it is following its session."""
    command = [sys.executable, "-m", "rtspd", "control", "--url", url, *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=window.environment, **options) as process:
        try:
            assert "Following" in (line := process.stdout.readline()), line
            yield process
        finally:
            process.terminate()
