"""The paradigms. Nothing outside this package asks which one it has."""

from typing import TYPE_CHECKING, Literal, TypeAlias

from rtspd.paradigms.base import Paradigm, ParadigmSettings
from rtspd.paradigms.p300 import P300
from rtspd.paradigms.ssvep import SSVEP


class Matrices(Paradigm):
    """Covariance or connectivity matrices that come ready-made."""

    takes_signal = plain_windows = False


PARADIGMS: dict[str, type[Paradigm]] = {
    "continuous": Paradigm,
    "ssvep": SSVEP,
    "p300": P300,
    "matrices": Matrices,
}

if TYPE_CHECKING:
    ParadigmName: TypeAlias = str
else:
    ParadigmName = Literal[tuple(PARADIGMS)]


def paradigm_of(recipe: ParadigmSettings) -> Paradigm:
    return PARADIGMS[recipe.paradigm](recipe)
