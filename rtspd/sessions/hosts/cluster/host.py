"""The host that leaves it to Ray where sessions and training jobs run."""

import contextlib
import pickle
from collections import deque
from collections.abc import Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from rtspd.errors import InputError, UnavailableError
from rtspd.io.lsl.config import LslConfig
from rtspd.sessions.hosts.cluster.joining import RaySettings
from rtspd.sessions.hosts.cluster.nodes import (
    Node,
    describe_share,
    node_named,
    require_room,
    this_node,
)
from rtspd.sessions.hosts.cluster.resident import SessionWorker, pack
from rtspd.sessions.hosts.cluster.tasks import TrainingChild
from rtspd.sessions.hosts.process import WORKER_ENVIRONMENT, Child
from rtspd.sessions.messages import STARTED, Reply
from rtspd.sessions.spec import SessionSpec
from rtspd.version import __version__


class RayHost:
    """Use it inside `join`."""

    def __init__(self, settings: RaySettings, lsl: LslConfig) -> None:
        self._settings = settings
        self._lsl_is_local = lsl.scope == "machine" and not lsl.peers
        self.jobs_at_once = settings.jobs

    def start_session(self, spec: SessionSpec) -> Child:
        if spec.device == "cuda" and not spec.gpu:
            raise InputError("On Ray, device cuda needs a share of a GPU. Add gpu: 0.25, say.")
        node, cpus, wait_s = (
            self._node_for(spec),
            self._settings.session_cpus,
            self._settings.wait_s,
        )
        require_room(cpus=cpus, gpus=spec.gpu, purpose="the session", on=node)
        place = f"node '{node.name}'" if node else "any node"
        no_room = (
            f"Ray found no free {describe_share(cpus, spec.gpu)} on {place} in {wait_s:g} s. "
            "Stop a session or add a node; `ray status` shows what is in use. If the node is only "
            "slow to start a worker, raise ray.wait_s."
        )
        return ActorChild(_options(cpus, spec.gpu, node), wait_s, no_room)

    def start_training(self) -> Child:
        # A job runs on what the sessions leave over. Were it to ask for a whole core, sessions
        # spread thinly over every node could keep a calibration waiting for ever.
        cpus, gpus = self._settings.session_cpus, self._settings.training_gpu
        require_room(cpus=cpus, gpus=gpus, purpose="a training job")
        return TrainingChild(_options(cpus, gpus, None))

    def _node_for(self, spec: SessionSpec) -> Node | None:
        """Looked up at each start, since a node that comes back has a new id."""
        if spec.node is not None:
            return node_named(spec.node)
        if spec.stream is not None and self._lsl_is_local:
            return this_node()  # No other node would see the streams that the service lists.
        return None


def _options(cpus: float, gpus: float, node: Node | None) -> dict[str, Any]:
    # Ray would run a session at nice 15, behind everything else on its node.
    env = WORKER_ENVIRONMENT | {"RAY_worker_niceness": "0"}
    if not gpus:
        env["CUDA_VISIBLE_DEVICES"] = ""  # Device "auto" must not take a GPU reserved for others.
    strategy = NodeAffinitySchedulingStrategy(node.id, soft=False) if node else "SPREAD"
    return {
        "num_cpus": cpus,
        "num_gpus": gpus,
        "runtime_env": {"env_vars": env},
        "scheduling_strategy": strategy,
    }


# Ray restarts nothing: the service has the checkpoint, and starts the next actor from it.
# Task events would report each of a session's thirty calls a second to the head.
_Actor = ray.remote(max_concurrency=2, max_restarts=0, enable_task_events=False)(SessionWorker)


class ActorChild:
    """Returns at once. A failure to place or start the actor comes as the reply to `Start`."""

    def __init__(self, options: Mapping[str, Any], wait_s: float, no_room: str) -> None:
        self._actor = _Actor.options(**options).remote()
        self._started = self._actor.start.remote(__version__)
        self._wait_s, self._no_room = wait_s, no_room
        self._arrived: deque[bytes] = deque()
        self._heard = False

    def send(self, message: object) -> None:
        # An actor with threads keeps no order among calls, so each waits for the one before.
        _result(self._started)
        _result(self._actor.deliver.remote(pack(message)))

    def receive(self) -> Any:
        if not self._heard:
            self._heard = True
            if (fault := self._fault_at_start()) is not None:
                self.kill()
                return Reply(STARTED, error=UnavailableError(fault))
        while not self._arrived:
            if (batch := _result(self._actor.collect.remote())) is None:
                raise EOFError
            self._arrived.extend(batch)
        return pickle.loads(self._arrived.popleft())

    def kill(self) -> None:
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(self._actor)

    def _fault_at_start(self) -> str | None:
        try:
            ray.get(self._started, timeout=self._wait_s)
        except ray.exceptions.GetTimeoutError:
            return self._no_room
        except UnavailableError as error:
            return str(getattr(error, "cause", error))
        except ray.exceptions.RayError as error:
            last_line = str(error).strip().splitlines()[-1]
            return (
                f"Ray could not start the session's worker: {last_line} "
                "Check that its node is up and has rtspd installed."
            )
        return None


def _result(call: Any) -> Any:
    try:
        return ray.get(call)
    except ray.exceptions.RayError:
        raise EOFError from None
