"""The host that leaves it to Ray where sessions and training jobs run."""

from typing import Any

from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from rtspd.errors import InputError
from rtspd.io.lsl.config import LslConfig
from rtspd.sessions.cluster.actor import ActorChild
from rtspd.sessions.cluster.nodes import Node, describe_share, node_named, require_room, this_node
from rtspd.sessions.cluster.settings import RaySettings
from rtspd.sessions.cluster.tasks import TrainingChild
from rtspd.sessions.host import WORKER_ENVIRONMENT, Child
from rtspd.sessions.spec import SessionSpec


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
