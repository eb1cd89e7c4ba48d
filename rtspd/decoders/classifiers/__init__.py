"""The kinds of classifier. Nothing outside this package asks which one it has.

Another package adds one by naming its `Classifier` subclass in the entry point group
`rtspd.classifiers`. A model file names a kind that is installed, and never code to import.
"""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, Union

from pydantic import Field, SerializeAsAny, WrapValidator

from rtspd.decoders.classifiers.base import Backend, Centred, Classifier, Outline, Shapes
from rtspd.decoders.classifiers.evoked import EvokedClassifier
from rtspd.decoders.classifiers.mdm import MDMClassifier
from rtspd.decoders.classifiers.spdnet.any_cap import AnyCapClassifier
from rtspd.decoders.classifiers.spdnet.classifier import SPDNetClassifier
from rtspd.decoders.classifiers.tangent import TangentClassifier
from rtspd.decoders.classifiers.zoo.settings import ZooClassifier
from rtspd.engine.signal_check import Usable
from rtspd.settings import merge

__all__ = ["Backend", "Centred", "Classifier", "Outline", "Shapes", "Usable"]

CLASSIFIERS: dict[str, type[Classifier]] = {
    "spdnet": SPDNetClassifier,
    "any-cap": AnyCapClassifier,
    "tangent": TangentClassifier,
    "mdm": MDMClassifier,
    "zoo": ZooClassifier,
    "evoked": EvokedClassifier,
}


def merge_recipes(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As `merge`, but a change to another kind of classifier drops the old kind's settings."""
    settings = merge({"classifier": {"kind": "spdnet"}}, settings)
    if _kind(merge({"classifier": {}}, changes)["classifier"]) not in (
        None,
        _kind(settings["classifier"]),
    ):
        del settings["classifier"]
    return merge(settings, changes)


def _kind(classifier: Any) -> Any:
    """The kind that the settings name. Like any choice, a built-in one ignores letter case."""
    entries = classifier.items() if isinstance(classifier, Mapping) else ()
    kind = next((value for key, value in entries if str(key).strip().lower() == "kind"), None)
    folded = str(kind).strip().lower()
    return folded if folded in CLASSIFIERS else kind


def _installed(kind: str) -> type[Classifier]:
    offered = entry_points(group="rtspd.classifiers")
    if kind not in offered.names:
        raise ValueError(
            f"the classifier kind {kind[:64]!r} is not installed. Install the package that "
            f"provides it, or use one of: {', '.join([*CLASSIFIERS, *sorted(offered.names)])}"
        )
    try:
        found: type[Classifier] = offered[kind].load()
        if not issubclass(found, Classifier):
            raise TypeError("it is no subclass of Classifier")
    except Exception as error:  # noqa: BLE001 - another package's code may raise anything
        raise ValueError(f"the classifier kind {kind!r} does not load: {error!r}") from None
    return found


def _of_any_kind(value: Any, built_in: Any) -> Any:
    if isinstance(kind := _kind(value), str) and kind not in CLASSIFIERS:
        return _installed(kind).model_validate(value)
    if isinstance(kind, str):
        value = merge({"kind": kind}, value) | {"kind": kind}
    return value if isinstance(value, Classifier) else built_in(value)


if TYPE_CHECKING:
    ClassifierSettings: TypeAlias = Classifier
else:
    _BuiltIn = Annotated[Union[*CLASSIFIERS.values()], Field(discriminator="kind")]
    ClassifierSettings = SerializeAsAny[Annotated[_BuiltIn, WrapValidator(_of_any_kind)]]
