"""The seizure, replayed over real LSL into a session that has no classifier."""

import json
import subprocess
import sys

from numpy.testing import assert_allclose

from rtspd.dynamics import DynamicsSettings, analyze
from tests.support.amplifier import unique
from tests.support.dynamics import SEIZURE_ONSET_S, seizure_recording
from tests.support.service import serve
from tests.support.waiting import wait_for

WINDOWS = 326


def test_the_monitor_reports_the_seizure_on_websocket_rest_and_metrics(data, tmp_path):
    name = unique()
    replay = [sys.executable, "-m", "rtspd", "replay", data / "seizure" / "scalp.csv"]
    replay += ["--name", name, "--sample-rate", "100", "--speed", "100"]
    spec = {"id": name, "stream": {"name": name}, "dynamics": {"baseline_s": 100}}
    with (
        serve(tmp_path) as service,
        service.session(**spec, stale_after_s=3600) as session,
        service.socket(f"{session}/ws?topics=dynamics") as socket,
        subprocess.Popen(replay, stdout=subprocess.DEVNULL) as player,
    ):
        try:
            updates = [json.loads(socket.recv(120))["data"] for _ in range(WINDOWS)]
        finally:
            player.terminate()
        events = service.json("GET", f"{session}/dynamics?events=true")
        counter = f'rtspd_state_changes_total{{session="{name}"}} 1.0'
        wait_for(lambda: counter in service.http.get("/metrics").text, what="the event's count")

    [second] = [index + 1 for index, update in enumerate(updates) if update["event"]]
    assert SEIZURE_ONSET_S < second <= 190
    assert events == [updates[second - 1]] and events[0]["event"] == "state_change"

    stops = [130, second, WINDOWS]
    spans, settings = [(stop - 30, stop) for stop in stops], DynamicsSettings(lags=2, max_lags=0)
    batch = analyze(seizure_recording(data), spans, (0, 100), settings)
    for stop, result in zip(stops, batch.results, strict=True):
        live, expected = updates[stop - 1], result.fit.regression.parameters[0]
        assert_allclose([*live["alpha"], live["beta"], live["sigma"]], expected, atol=1e-6)
