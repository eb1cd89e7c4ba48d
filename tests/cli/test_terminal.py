"""What reaches the terminal, and what happens when nothing can."""

import io
import os
import subprocess
import sys

import numpy as np
import pytest
from rich.text import Text

from rtspd.cli.output import Terminal
from tests.support.cli import rtspd
from tests.support.files import EEG, pulses, write_csv

EVIL = "\x1b]0;owned\x07\x1b[2J\x9b"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")


def run(*arguments, prelude="", **options):
    code = f"from rtspd.cli.app import main\n{prelude}\nmain()"
    line = [sys.executable, "-c", code, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 300} | options
    return subprocess.run(line, check=False, **options)


def test_control_codes_in_names_are_written_out(tmp_path):
    path = write_csv(tmp_path, EEG | {f"X{EVIL}": EEG["C3"]})
    report, refusal = rtspd("inspect", path), rtspd("inspect", path, "--markers", "absent")
    for shown in (report.out, report.err, refusal.err):
        assert "X\\x1b]0;owned" in shown
        assert not {"\x1b", "\x07", "\x9b"} & set(shown)


def test_styled_text_is_escaped_too():
    (terminal := Terminal()).file = io.StringIO()
    terminal.print(Text(f"left{EVIL}", "bold"))
    assert terminal.file.getvalue() == "left\\x1b]0;owned\\x1b[2J\\x9b\n"


def test_a_console_that_is_not_utf8_gets_lookalikes(tmp_path):
    path = write_csv(tmp_path, {"C3": EEG["C3"], "label": np.array(["", "a", "Füße"])[pulses()]})
    done = run("inspect", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert b"2 x F\\xfc\\xdfe" in done.stdout


@on_linux
@pytest.mark.parametrize("arguments", [["--version"], ["models", "list"]])
def test_output_to_a_full_disk_ends_in_one_message(arguments):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = run(*arguments, stdout=full)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"No space left" in done.stderr


@on_linux
def test_running_out_of_memory_ends_in_one_message(tmp_path):
    np.savez_compressed(path := tmp_path / "run.npz", data=np.zeros((2**22, 2)), fs=250)
    limit = """import resource, psutil, rtspd.io.inspection, rtspd.io.readers
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**25,) * 2)"""
    done = run("inspect", path, prelude=limit)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"Out of memory" in done.stderr


@on_linux
def test_a_full_temporary_folder_names_the_way_out(tmp_path):
    limit = """import resource, rtspd.io.readers
rtspd.io.readers._MEMORY_BYTES = 1
resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))"""
    done = run("inspect", write_csv(tmp_path, EEG), prelude=limit)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"TMPDIR" in done.stderr


def test_progress_goes_to_a_terminal_and_leaves_the_output_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("rtspd.cli.output.errors", Terminal(stderr=True))
    outcome = rtspd("inspect", write_csv(tmp_path, EEG), "--json")
    assert outcome.json()["samples"] == 1200
    assert "Checking the signal" in outcome.err
