"""Show a c-VEP model's layout with PsychoPy, and send the markers over LSL.

    rtspd models create keys --layout keyboard
    rtspd serve --stream amp --model keys --markers psychopy-markers
    python examples/psychopy_cvep.py keys default

It needs psychopy, pylsl and httpx, but not rtspd. RTSPD_URL and RTSPD_TOKEN reach another service.
"""

import argparse
import os

import httpx
import pylsl
from psychopy import core, event, visual

WARNING = (
    "Flashing light can cause seizures.\n\nDo not go on if anyone who can see this screen has "
    "epilepsy, has had a seizure, or has been unwell from flashing light.\n\n"
    "Y goes on. Esc stops at any time."
)
LIMIT_S = 10.5
PAUSE_S = 1.0
STALL_S = 0.08


def fetch_layout(model: str) -> dict:
    """The model's own copy, in which every target has its code and its place."""
    url = os.environ.get("RTSPD_URL", "http://127.0.0.1:8000")
    token = os.environ.get("RTSPD_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    answer = httpx.get(f"{url}/v1/models/{model}", headers=headers, trust_env=False).json()
    layout = answer.get("recipe", {}).get("layout")
    if not layout or layout["paradigm"] != "cvep":
        raise SystemExit(answer.get("detail", f"{model} was not made from a c-VEP layout."))
    return layout


class Screen:
    def __init__(self, layout: dict) -> None:
        self.window = visual.Window(fullscr=True, color="black", units="height")
        self.text = visual.TextStim(self.window, "", pos=(0, 0.44), height=0.06)
        places = [target["at"] for target in layout["targets"]]
        rows, columns = (max(axis) for axis in zip(*places, strict=True))
        cell = min(0.8 / rows, 1.3 / columns)
        self.keys, self.faces = [], []
        for target, (row, column) in zip(layout["targets"], places, strict=True):
            place = (cell * (column - (columns + 1) / 2), cell * ((rows + 1) / 2 - row) - 0.05)
            face = target["shows"] or target["label"]
            height = cell * min(0.4, 1.1 / len(face))
            self.keys.append(visual.Rect(self.window, size=0.8 * cell, pos=place, color="white"))
            self.faces.append(
                visual.TextStim(self.window, face, pos=place, height=height, color="gray")
            )

    def accepts_warning(self) -> bool:
        visual.TextStim(self.window, WARNING, height=0.04).draw()
        self.window.flip()
        return event.waitKeys(keyList=["y", "escape"]) == ["y"]

    def show(self, lit: list[bool]) -> float:
        """Draw one frame, and return its LSL time. `flip` waits for the screen."""
        if event.getKeys(["escape"]):
            raise SystemExit
        for key, on in zip(self.keys, lit, strict=False):
            if on:
                key.draw()
        for stimulus in [*self.faces, self.text]:
            stimulus.draw()
        self.window.flip()
        return pylsl.local_clock()


def select(screen: Screen, layout: dict, rate: float, markers, decisions) -> str | None:
    """Flicker until the session decides or the time is up."""
    codes = [target["code"] for target in layout["targets"]]
    start = shown = screen.show([code[0] == "1" for code in codes])
    markers.push_sample(["start"], start)
    closing = "cancel"
    try:
        while not (decision := decisions.pull_sample(0.0)[0]) and shown - start < LIMIT_S:
            # The bit that is due in the middle of the next frame, whatever was dropped before.
            bit = int((shown - start + 1.5 / rate) * layout["frame_rate"])
            before, shown = shown, screen.show([code[bit % len(code)] == "1" for code in codes])
            if shown - before > STALL_S:
                return None
        closing = "stop"
        return decision[0] if decision else None
    finally:
        markers.push_sample([closing], shown)
        screen.window.flip()
        core.wait(0.1)  # An outlet that closes does not wait for its last marker to leave.


def main(model: str, session: str) -> None:
    layout = fetch_layout(model)
    info = pylsl.StreamInfo("psychopy-markers", "Markers", 1, 0, "string", "psychopy-markers")
    markers = pylsl.StreamOutlet(info)
    found = pylsl.resolve_byprop("name", f"rtspd-{session}-decisions", timeout=10)
    if not found or not markers.wait_for_consumers(10):
        raise SystemExit(f"Start session {session} with the marker stream psychopy-markers.")
    decisions = pylsl.StreamInlet(found[0])
    decisions.open_stream()
    screen = Screen(layout)
    rate = screen.window.getActualFrameRate() or layout["frame_rate"]
    if not screen.accepts_warning():
        return
    while True:
        label = select(screen, layout, rate, markers, decisions)
        screen.show([])
        core.wait(PAUSE_S)
        late = decisions.pull_sample(0.0)[0]
        if label := label or (late and late[0]):
            print(label, flush=True)
            text = screen.text.text
            screen.text.text = {"space": f"{text} ", "delete": text[:-1]}.get(label, text + label)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Show a c-VEP layout with PsychoPy.")
    parser.add_argument("model", help="a model that was made from a c-VEP layout")
    parser.add_argument("session", help="the id of the session that decodes with it")
    arguments = parser.parse_args()
    main(arguments.model, arguments.session)
