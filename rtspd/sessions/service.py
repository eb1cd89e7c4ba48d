"""What a service lends to its sessions."""

from dataclasses import dataclass

from rtspd.registry.holds import Hold
from rtspd.registry.model import Model
from rtspd.registry.store import Registry
from rtspd.sessions.host import Host
from rtspd.sessions.jobs import TrainingJobs
from rtspd.sessions.messages import PackedModel
from rtspd.sessions.spec import SessionLimits
from rtspd.sessions.storage import ServiceFiles


@dataclass(frozen=True)
class HeldModel:
    """A model that cannot be deleted until `hold` is released."""

    model: Model
    packed: PackedModel
    hold: Hold


@dataclass(frozen=True)
class Service:
    registry: Registry
    host: Host
    files: ServiceFiles
    jobs: TrainingJobs
    limits: SessionLimits

    def hold_model(self, ref: str, session_id: str) -> HeldModel:
        """Blocks."""
        model = self.registry.load(ref)
        hold = self.registry.hold(model.ref, f"session '{session_id}'")
        return HeldModel(model, PackedModel.of(model), hold)
