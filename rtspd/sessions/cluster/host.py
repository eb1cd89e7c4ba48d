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
        options: dict[str, Any] = {
            **_reserving(cpus, spec.gpu),
            "scheduling_strategy": (
                NodeAffinitySchedulingStrategy(node.id, soft=False) if node else "SPREAD"
            ),
        }
        place = f"node '{node.name}'" if node else "any node"
        no_room = (
            f"Ray found no free {describe_share(cpus, spec.gpu)} on {place} in {wait_s:g} s. "
            "Stop a session or add a node; `ray status` shows what is in use."
        )
        return ActorChild(options, wait_s, no_room)

    def start_training(self) -> Child:
        require_room(cpus=1, gpus=self._settings.training_gpu, purpose="a training job")
        return TrainingChild(_reserving(1, self._settings.training_gpu))

    def _node_for(self, spec: SessionSpec) -> Node | None:
        """Looked up at each start, since a node that comes back has a new id."""
        if spec.node is not None:
            return node_named(spec.node)
        if spec.stream is not None and self._lsl_is_local:
            return this_node()  # No other node would see the streams that the service lists.
        return None


def _reserving(cpus: float, gpus: float) -> dict[str, Any]:
    # Device "auto" must not take a GPU that was reserved for others.
    env = WORKER_ENVIRONMENT | ({} if gpus else {"CUDA_VISIBLE_DEVICES": ""})
    return {"num_cpus": cpus, "num_gpus": gpus, "runtime_env": {"env_vars": env}}
