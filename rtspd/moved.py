"""Names that have moved or been renamed. Each still imports, with a `DeprecationWarning`."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVED = {
    "api.connections": "api.guard",
    "api.pages": "api.app",
    "api.service": "api.service Service=AppState",
    "api.stopping": "api.problems",
    "cli.commands.record": "cli.commands.lsl",
    "cli.commands.replay": "cli.commands.lsl",
    "cli.commands.streams": "cli.commands.lsl",
    "cli.demo.service": "cli.demo.service Service=DemoService",
    "cli.lsl": "cli.options",
    "cli.reading": "cli.options",
    "cli.scores": "cli.output",
    "decoders.backend": "decoders.classifiers.base",
    "decoders.blueprint": "decoders.pipeline Blueprint=FittedPipeline",
    "decoders.cpu": "decoders.classifiers.spdnet.classifier decoders.classifiers.tangent "
    "decoders.classifiers.mdm",
    "decoders.folding": "decoders.classifiers.spdnet.classifier",
    "decoders.gpu.fallback": "decoders.backends",
    "decoders.gpu.passes": "decoders.classifiers.mdm moved",
    "decoders.recipe": "decoders.devices paradigms.base decoders.classifiers.spdnet.classifier "
    "decoders.classifiers.tangent decoders.classifiers.mdm decoders.classifiers "
    "SPDNetSettings=SPDNetClassifier TangentSettings=TangentClassifier MDMSettings=MDMClassifier",
    "decoders.selection": "decoders.backends",
    "decoders.spdnet": "decoders.classifiers.spdnet.network",
    "decoders.threads": "decoders.devices",
    "decoders.verification": "decoders.verification rehearse=warm_up",
    "decoders.zoo": "decoders.classifiers.zoo",
    "decoders.zoo.backend": "decoders.classifiers.zoo.backend",
    "decoders.zoo.networks": "decoders.classifiers.zoo.networks",
    "decoders.zoo.settings": "decoders.classifiers.zoo.settings ZooSettings=ZooClassifier",
    "decoders.zoo.weights": "decoders.classifiers.zoo.networks",
    "dynamics.comparison": "dynamics.diagnostics",
    "dynamics.extras": "dynamics.diagnostics",
    "dynamics.windows": "dynamics.series",
    "engine.electrodes": "engine.signal_check Electrodes=BadChannelInterpolator",
    "engine.epochs": "paradigms.p300",
    "engine.evidence": "paradigms.decisions",
    "engine.expansion": "engine.filters",
    "engine.frontend": "paradigms.p300 moved",
    "engine.gate": "engine.potato Gate=RiemannianPotato",
    "engine.intake": "engine.inputs Intake=InputAdapter",
    "engine.resampling": "engine.inputs",
    "engine.ring": "engine.covariance",
    "engine.screening": "engine.signal_check Screen=SignalCheck",
    "engine.timeline": "engine.inputs",
    "engine.window": "engine.frontend",
    "geometry.log_cholesky": "geometry.flat",
    "geometry.log_euclidean": "geometry.flat",
    "io.formats.devices": "io.formats.columns",
    "io.formats.edf": "io.formats.checks",
    "io.formats.parts": "io.formats.checks",
    "io.formats.roles": "engine.roles",
    "io.lsl.follower": "io.lsl.follower Follower=ReconnectingInlet",
    "io.lsl.outlets": "io.sinks.lsl",
    "io.lsl.selftest": "io.lsl.discovery",
    "registry.holds": "registry.index",
    "sessions.calibration": "sessions.calibration.collector",
    "sessions.child": "sessions.hosts.child",
    "sessions.cluster": "sessions.hosts.cluster",
    "sessions.cluster.actor": "sessions.hosts.cluster.host",
    "sessions.cluster.host": "sessions.hosts.cluster.host",
    "sessions.cluster.joining": "sessions.hosts.cluster.joining",
    "sessions.cluster.mailbox": "sessions.hosts.cluster.resident",
    "sessions.cluster.nodes": "sessions.hosts.cluster.nodes",
    "sessions.cluster.resident": "sessions.hosts.cluster.resident",
    "sessions.cluster.settings": "sessions.hosts.cluster.joining",
    "sessions.cluster.tasks": "sessions.hosts.cluster.tasks",
    "sessions.connection": "sessions.hosts.supervisor",
    "sessions.host": "sessions.hosts.process",
    "sessions.jobs": "sessions.jobs.queue",
    "sessions.keeper": "sessions.storage.files Keeper=Autosaver",
    "sessions.layout": "io.blocks Layout=StreamLayout",
    "sessions.messages": "sessions.messages io.blocks Taps=Subscriptions",
    "sessions.metrics": "sessions.output",
    "sessions.recorder": "sessions.storage.recorder",
    "sessions.recording": "sessions.storage.recorder",
    "sessions.service": "sessions.session Service=SharedResources",
    "sessions.spec": "io.blocks",
    "sessions.storage": "sessions.storage.files",
    "sessions.supervisor": "sessions.hosts.supervisor",
    "sessions.trainer": "sessions.jobs.trainer",
    "sessions.trials": "training.trials TrialJudge=TrialValidator",
    "sessions.uploads": "sessions.jobs.queue",
    "sessions.worker.courier": "sessions.worker.loop Courier=MessageSender",
    "sessions.worker.display": "sessions.worker.observer",
    "sessions.worker.pace": "sessions.worker.clock Lumps=BurstDetector",
    "training.centring": "decoders.classifiers.base",
    "training.classifiers": "moved training.centring",
    "training.examples": "moved paradigms.base",
    "training.folds": "training.scoring",
    "training.heads": "decoders.head",
    "training.plan": "moved",
    "training.priors": "engine.channels decoders.classifiers.spdnet.priors",
    "training.spatial": "paradigms.p300 training.centring",
    "training.spdnet": "decoders.classifiers.spdnet.fitting",
    "training.trials": "paradigms.base",
    "training.zoo": "decoders.classifiers.zoo.fitting",
    "training.zoo_arguments": "decoders.classifiers.zoo.arguments",
}
"""An old module: the modules that now hold its names, and then each Old=New name."""


def keep_old_names_importable() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """Lets each old module, whether it is gone or only lost some names, answer from the table."""

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None, /) -> Any:
        if not name.startswith("rtspd.") or name.removeprefix("rtspd.") not in MOVED:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_look_up, spec.name.removeprefix("rtspd."))
        return module

    def exec_module(self, module: ModuleType) -> None:
        """A module that is gone has no code."""


def _look_up(old: str, name: str) -> Any:
    words = MOVED[old].split()
    new = dict(word.split("=") for word in words if "=" in word).get(name, name)
    for home in (f"rtspd.{word}" for word in words if "=" not in word and name[:2] != "__"):
        if new in (names := vars(importlib.import_module(home))):
            message = f"rtspd.{old}.{name} is now {home}.{new}."
            warnings.warn(message, DeprecationWarning, stacklevel=2)
            return names[new]
    raise AttributeError(f"module 'rtspd.{old}' has no attribute {name!r}")


# These were functions, and are now methods of a paradigm or a classifier.


def _paradigm(recipe: Any) -> Any:
    return importlib.import_module("rtspd.paradigms").paradigm_of(recipe)


def build_frontend(settings: Any, intake: Any, prototypes: Any = None) -> Any:
    return _paradigm(settings).frontend(intake, {"prototypes": prototypes})


def tune_to_classes(recipe: Any, classes: Sequence[str]) -> Any:
    return _paradigm(recipe).with_bands(recipe, classes)


def fit_window(recipe: Any, notes: list[str]) -> Any:
    return _paradigm(recipe).with_window(recipe, notes)


def build_pass(recipe: Any, tensors: Any, device: Any) -> Any:
    return recipe.classifier.torch_pass(recipe, tensors, device)


def fit_classifier(manifest: Any, data: Any) -> Any:
    return manifest.recipe.classifier.fit(manifest, data)


def is_sound(window: Any, recipe: Any, n_channels: int) -> bool:
    examples = importlib.import_module("rtspd.training.examples")
    channels = [str(number) for number in range(n_channels)]
    return bool(examples.checked(recipe, channels, [examples.Example(window, 0, 0, None)]))
