"""The service on a real two-node Ray cluster, in a network namespace that has only loopback.

The node "bench" cannot see the service's files.
"""

import importlib.util
import io
import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import psutil
import pytest

from tests.support import sessions
from tests.support.amplifier import Amplifier, Reader
from tests.support.cli import rtspd
from tests.support.cluster import Cluster, ray_cluster
from tests.support.models import simulated_model, simulated_recording
from tests.support.network import private_network
from tests.support.recordings import write_xdf
from tests.support.service import Service, serve
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(900)


@dataclass
class Site:
    cluster: Cluster
    service: Service

    def start_bench(self):
        self.cluster.start_node("bench", cpus=1, gpus=1, hidden=self.service.folder)

    def push(self, session, samples):
        np.save(body := io.BytesIO(), samples)
        headers = {"Content-Type": "application/x-npy"}
        answers = self.service.json(
            "POST", f"{session}/samples", content=body.getvalue(), headers=headers
        )
        return [answer for answer in answers if answer["status"] == "ok"]

    def refusal(self, status, **spec):
        return self.service.json("POST", "/v1/sessions", status, json={"model": "sim", **spec})

    def submit(self, file, **fields):
        data = {"name": "trained", "events": "left=left,right=right", **fields}
        files = {"files": (file.name, file.read_bytes())}
        return (
            "/v1/jobs/" + self.service.json("POST", "/v1/jobs", 202, data=data, files=files)["id"]
        )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if not importlib.util.find_spec("ray"):
        pytest.skip("needs the ray extra")
    folder = tmp_path_factory.mktemp("service")
    with private_network(), ray_cluster() as cluster:
        cluster.start_head("office", cpus=1)
        cluster.start_node("bench", cpus=1, gpus=1, hidden=folder)
        options = ["--ray", cluster.address, "--set", "ray.wait_s=100"]
        with serve(folder, *options, env=cluster.env) as service:
            service.registry.add("sim", simulated_model())
            yield Site(cluster, service)
        assert service.process.returncode == 0


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("recordings") / f"day{day}.xdf" for day in (2, 3)]
    for day, path in enumerate(paths, start=2):
        write_xdf(simulated_recording(day=day, trials=8), path)
    return paths


def probabilities(answers):
    return np.array([list(answer["probabilities"].values()) for answer in answers])


def test_an_actor_answers_as_a_local_worker_does_and_resumes_when_killed(site, tmp_path):
    first, second = np.array_split(simulated_recording(day=2, trials=4).samples, 2)
    spec = {"model": "sim", "stale_after_s": 600}
    with site.service.session(**spec, node="bench") as session, sessions.Lab(tmp_path) as here:
        here.registry.add("sim", simulated_model())
        local = [answer.as_dict() for answer in here.start(**spec).push_samples(first)]
        local, on_ray = [a for a in local if a["status"] == "ok"], site.push(session, first)
        assert len(on_ray) > 200
        for key in ("seq", "time", "decision"):
            assert [answer[key] for answer in on_ray] == [answer[key] for answer in local]
        np.testing.assert_allclose(probabilities(on_ray), probabilities(local), atol=1e-12, rtol=0)

        before = site.service.json("PATCH", session, json={"max_lag_s": 1})  # It checkpoints.
        worker = psutil.Process(before["pid"])
        assert worker.nice() == psutil.Process().nice()
        worker.kill()
        after = site.service.wait_until(session, lambda now: now["restarts"] and now["pid"])
        assert before["node"] == after["node"] == "bench"
        assert after["recentering"]["drift"] == pytest.approx(before["recentering"]["drift"])
        assert before["recentering"]["drift"] > 0
        assert site.push(session, second)[0]["seq"] > on_ray[-1]["seq"]


@pytest.mark.parametrize(
    ("spec", "status", "cause"),
    [
        ({"node": "attic"}, 409, "no node 'attic' now. It has: bench, office"),
        ({"node": "127.0.0.1"}, 409, "2 Ray nodes go by"),
        ({"node": "office", "gpu": 0.5}, 409, "'office' does not offer the 0.125 CPU and 0.5 GPU"),
        ({"device": "cuda"}, 422, "needs a share of a GPU"),
    ],
)
def test_a_session_that_cannot_be_placed_is_refused(site, spec, status, cause):
    assert cause in site.refusal(status, **spec)["detail"]


def test_a_job_trains_in_a_task_or_fails_with_its_cause(site, files):
    (damaged := files[0].with_name("damaged.xdf")).write_bytes(b"not a recording")
    good, bad = site.submit(files[0], recipe="mdm"), site.submit(damaged)
    ended = [
        site.service.wait_until(job, lambda now: now["state"] not in ("queued", "running"))
        for job in (good, bad)
    ]
    assert [job["state"] for job in ended] == ["done", "failed"], ended
    assert site.service.registry.load(ended[0]["model"]).manifest.scores.trials == 8
    assert "damaged.xdf" in ended[1]["message"]


def test_a_cancelled_job_leaves_no_process(site, files):
    def trainers():
        members = {*site.cluster.processes("office"), *site.cluster.processes("bench")}
        wanted = {"name": "ray::_train", "nice": 19}
        return [p for p in psutil.process_iter(list(wanted)) if p in members and p.info == wanted]

    wait_for(lambda: not trainers(), what="earlier jobs to end")
    job = site.submit(files[0], settings='{"classifier": {"epochs": 1000}}')
    [trainer] = wait_for(trainers, 300, "the task to start")
    assert site.service.json("DELETE", job)["state"] == "cancelled"
    wait_for(lambda: not trainer.is_running(), what="the task's worker to end")


def test_an_evaluation_on_ray_equals_the_local_one(site, files):
    arguments = ["evaluate", "sim", *files, "--json", "--registry", site.service.registry.root]
    command = [sys.executable, "-m", "rtspd", *arguments, "--ray", site.cluster.address]
    report = json.loads(subprocess.check_output(command, env=os.environ | site.cluster.env))
    assert report == rtspd(*arguments).json()
    assert [(file["file"], file["trials"]) for file in report["files"]] == [
        ("day2.xdf", 8),
        ("day3.xdf", 8),
    ]


def test_the_session_of_a_killed_node_comes_back(site):
    service = site.service
    with (
        Amplifier() as amplifier,
        service.session(
            id="pinned", model="sim", stream={"name": amplifier.name}, node="bench", gpu=0.5
        ) as pinned,
    ):
        service.wait_until(pinned, lambda now: now["recentering"] and now["recentering"]["updates"])
        before = service.json("PATCH", pinned, json={"recentering": {"mode": "frozen"}})
        last = service.wait_until(f"{pinned}/prediction", lambda now: now["status"] == "ok")
        assert before["pid"] in [member.pid for member in site.cluster.processes("bench")]

        site.cluster.kill_node("bench")
        service.wait_until(f"{pinned}/prediction", lambda now: now["status"] == "stale")
        service.wait_until(pinned, lambda now: "no node 'bench'" in (now["problem"] or ""))
        site.start_bench()

        answer = service.wait_until(f"{pinned}/prediction", lambda now: now["status"] == "ok")
        after = service.wait_until(pinned, lambda now: now["recentering"])
        assert answer["seq"] > last["seq"]
        assert after["node"] == "bench"
        assert after["recentering"]["drift"] == pytest.approx(before["recentering"]["drift"])
        assert before["recentering"]["drift"] > 0
        assert wait_for(Reader("rtspd-pinned").read, what="the outlet")
