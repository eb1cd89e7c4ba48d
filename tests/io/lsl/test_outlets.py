"""How the threads behind a session's outlets are scheduled."""

import os
import sys

import psutil
import pytest

from rtspd.io.lsl.discovery import list_streams
from rtspd.io.sinks.lsl import PredictionOutlets
from tests.support.amplifier import unique
from tests.support.waiting import wait_for

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_OTHER,
    reason="only Linux's default scheduling policy is changed",
)


def threads():
    return {thread.id for thread in psutil.Process().threads()}


def test_the_outlets_threads_are_patient_and_the_caller_is_not():
    before = threads()
    outlets = PredictionOutlets(unique(), ["left", "right"])
    assert {os.sched_getscheduler(thread) for thread in threads() - before} == {os.SCHED_BATCH}
    assert os.sched_getscheduler(0) == os.SCHED_OTHER
    del outlets


def test_outlets_open_where_a_sandbox_forbids_changing_the_scheduler(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    outlets = PredictionOutlets(name := unique(), ["left", "right"])
    assert wait_for(lambda: f"rtspd-{name}" in [s.name for s in list_streams()], what="the outlet")
    del outlets
