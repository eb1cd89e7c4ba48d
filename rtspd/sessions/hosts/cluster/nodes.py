"""The cluster's nodes, by the names that people know them by."""

from typing import Any, NamedTuple, Self

import ray

from rtspd.errors import UnavailableError
from rtspd.version import __version__


class Node(NamedTuple):
    id: str
    names: tuple[str, ...]
    """Its `name` label if it has one, then its host name and address."""
    cpus: float
    gpus: float

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Self:
        label, resources = entry["Labels"].get("name"), entry["Resources"]
        names = (label, entry["NodeManagerHostname"], entry["NodeManagerAddress"])
        cpus, gpus = resources.get("CPU", 0), resources.get("GPU", 0)
        return cls(entry["NodeID"], tuple(filter(None, names)), cpus, gpus)

    @property
    def name(self) -> str:
        return self.names[0]


def living_nodes() -> list[Node]:
    try:
        return [Node.of(entry) for entry in ray.nodes() if entry["Alive"]]
    except ray.exceptions.RayError:
        raise UnavailableError("The Ray cluster's head is not answering.") from None


def this_node() -> Node:
    own = ray.get_runtime_context().get_node_id()
    for node in living_nodes():
        if node.id == own:
            return node
    raise UnavailableError("This machine has left the Ray cluster. Join it again, and restart.")


def node_named(name: str) -> Node:
    nodes = living_nodes()
    found = [node for node in nodes if name.casefold() in map(str.casefold, node.names)]
    if not found:
        known = ", ".join(sorted(node.name for node in nodes))
        raise UnavailableError(f"The Ray cluster has no node '{name}' now. It has: {known}.")
    if len(found) > 1:
        raise UnavailableError(
            f"{len(found)} Ray nodes go by '{name}'. Give each a name of its own, with "
            "`ray start --labels name=NAME`."
        )
    return found[0]


def require_room(*, cpus: float, gpus: float, purpose: str, on: Node | None = None) -> None:
    """Refuse what no node could hold even if it were idle. Ray would let it wait for ever."""
    if not any(
        node.cpus >= cpus and node.gpus >= gpus for node in ([on] if on else living_nodes())
    ):
        lack = f"Ray node '{on.name}' does not offer" if on else "No Ray node offers"
        raise UnavailableError(
            f"{lack} the {describe_share(cpus, gpus)} that {purpose} needs. `ray status` shows "
            "what there is, and `ray start --num-cpus N --num-gpus N` adds to it."
        )


def describe_share(cpus: float, gpus: float) -> str:
    return f"{cpus:g} CPU" + (f" and {gpus:g} GPU" if gpus else "")


def check_release(wanted: str) -> None:
    """Messages are pickles, which only the release that wrote them can be trusted to read."""
    if wanted != __version__:
        raise UnavailableError(
            f"Ray node '{this_node().name}' has rtspd {__version__}, not {wanted}. "
            "Install the same release on every node."
        )
