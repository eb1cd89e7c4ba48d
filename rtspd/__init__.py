"""Real-time brain-computer interface decoding on the manifold of covariance matrices.

Names are imported when first used, so that `import rtspd` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtspd.errors import RtspdError
from rtspd.version import __version__

if TYPE_CHECKING:
    from rtspd.decoders.decoder import Decoder
    from rtspd.decoders.recipe import Recipe, load_recipe
    from rtspd.engine.prediction import Prediction
    from rtspd.io.readers import read_recording
    from rtspd.io.recording import Marker, Recording
    from rtspd.registry.model import Model
    from rtspd.registry.store import Registry, load
    from rtspd.training.batches import train_on_matrices
    from rtspd.training.estimator import RecipeClassifier
    from rtspd.training.evaluation import evaluate
    from rtspd.training.fitting import train
    from rtspd.training.zoo_import import from_spd_learn

__all__ = [
    "Decoder",
    "Marker",
    "Model",
    "Prediction",
    "Recipe",
    "RecipeClassifier",
    "Recording",
    "Registry",
    "RtspdError",
    "__version__",
    "evaluate",
    "from_spd_learn",
    "load",
    "load_recipe",
    "read_recording",
    "train",
    "train_on_matrices",
]

_HOMES = {
    "Decoder": "decoders.decoder",
    "Marker": "io.recording",
    "Model": "registry.model",
    "Prediction": "engine.prediction",
    "Recipe": "decoders.recipe",
    "RecipeClassifier": "training.estimator",
    "Recording": "io.recording",
    "Registry": "registry.store",
    "evaluate": "training.evaluation",
    "from_spd_learn": "training.zoo_import",
    "load": "registry.store",
    "load_recipe": "decoders.recipe",
    "read_recording": "io.readers",
    "train": "training.fitting",
    "train_on_matrices": "training.batches",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtspd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rtspd.{_HOMES[name]}"), name)
