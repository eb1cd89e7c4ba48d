"""The paradigms. Nothing outside this package asks which one it has."""

from typing import TYPE_CHECKING, Literal, TypeAlias

from rtspd.paradigms.base import Paradigm, ParadigmSettings
from rtspd.paradigms.p300 import P300
from rtspd.paradigms.selection.paradigms import CVEP, FlashingP300, FreeSSVEP, Selection
from rtspd.paradigms.ssvep import SSVEP


class Matrices(Paradigm):
    """Covariance or connectivity matrices that come ready-made."""

    takes_signal = plain_windows = False


PARADIGMS: dict[str, type[Paradigm]] = {
    "continuous": Paradigm,
    "ssvep": SSVEP,
    "p300": P300,
    "cvep": CVEP,
    "matrices": Matrices,
}
SELECTIONS: dict[str, type[Selection]] = {"cvep": CVEP, "p300": FlashingP300, "ssvep": FreeSSVEP}
"""For a recipe that has a layout."""

if TYPE_CHECKING:
    ParadigmName: TypeAlias = str
else:
    ParadigmName = Literal[tuple(PARADIGMS)]


def paradigm_of(recipe: ParadigmSettings) -> Paradigm:
    return selection_of(recipe) if recipe.layout else PARADIGMS[recipe.paradigm](recipe)


def selection_of(recipe: ParadigmSettings) -> Selection:
    """The paradigm of a recipe that has a layout."""
    assert recipe.layout is not None
    return SELECTIONS[recipe.layout.paradigm](recipe)
