"""The six accuracy tasks, on public recordings. docs/accuracy.md credits their publishers."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rtspd.io.readers import read_recording
from rtspd.io.recording import Recording

DATA = Path(os.environ.get("RTSPD_DATA", Path(__file__).parents[2] / "shared" / "data"))
HANDS = {"T1": "left", "T2": "right"}
HOP_S = 0.2
"""Between the answers of an imagery model here. The usual 0.04 s costs five times as much."""
HANDS_AND_REST = HANDS | {"T0": "rest"}


@dataclass(frozen=True)
class Task:
    name: str
    recipe: str
    events: Mapping[str, str]
    trial_s: tuple[float, float]
    splits: Sequence[tuple[Sequence[Path], Sequence[Path]]]
    """Files to train on, and files to test on."""
    metric: str = "accuracy"


@cache
def recording(path: Path) -> Recording:
    return read_recording(path)


def files(pattern: str) -> list[Path]:
    if not (found := sorted(DATA.glob(pattern))):
        raise SystemExit(f"No {pattern} in {DATA}. Point RTSPD_DATA at the recordings.")
    return found


def people() -> list[list[Path]]:
    """Each person's three runs of left against right hand imagery."""
    firsts = files("eegmmidb/S*R04.edf")
    return [[p.with_name(f"{p.stem[:4]}R{run}.edf") for run in ("04", "08", "12")] for p in firsts]


def graz() -> list[list[Path]]:
    """Each person's five days."""
    firsts = files("graz/*-day1_raw.fif")
    return [[p.with_name(p.name.replace("day1", f"day{day}")) for day in "12345"] for p in firsts]


def leave_one_out(groups: Sequence[Sequence[Path]]) -> list[tuple[list[Path], list[Path]]]:
    return [
        ([path for other in groups if other is not group for path in other], list(group))
        for group in groups
    ]


def tasks() -> list[Task]:
    everyone = people()
    own = [split for runs in everyone for split in leave_one_out([[run] for run in runs])]
    thirds = [[run for runs in everyone[fold::3] for run in runs] for fold in range(3)]
    days = [files(f"multiday/a-day{day}-*_raw.fif") for day in (1, 2, 3)]
    pairs = [
        [[p], [p.with_name(p.name.replace("-r1", "-r2"))]] for p in files("ssvep/*-r1_raw.fif")
    ]
    return [
        Task("own-calibration", "motor-imagery", HANDS, (0.5, 3.5), own),
        Task("new-person", "motor-imagery", HANDS, (0.5, 3.5), leave_one_out(thirds)),
        Task(
            "next-day",
            "motor-imagery",
            {"1": "right", "2": "left", "3": "idle"},
            (0.5, 2.5),
            [(days[0], days[1]), (days[0] + days[1], days[2])],
        ),
        Task(
            "ssvep",
            "ssvep",
            {"1": "rest", "2": "13Hz", "3": "21Hz", "4": "17Hz"},
            (2.0, 4.0),
            [split for pair in pairs for split in leave_one_out(pair)],
        ),
        Task(
            "p300",
            "p300",
            {"1": "other", "2": "target"},
            (0.0, 0.8),
            [(files("p300/day1-*.csv"), files("p300/day2-*.csv"))],
            metric="auc",
        ),
        Task(
            "later-days",
            "motor-imagery",
            {"left": "left", "right": "right"},
            (0.5, 3.5),
            [(five[:3], five[3:]) for five in graz()],
        ),
    ]
