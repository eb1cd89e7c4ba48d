"""Steady-state visual responses: a sliding window, with a band at each stimulus frequency."""

import re
from collections.abc import Sequence

from rtspd.errors import SettingsError
from rtspd.paradigms.base import Paradigm, RecipeT


class SSVEP(Paradigm):
    needs_stimulus = True

    def with_bands(self, recipe: RecipeT, classes: Sequence[str]) -> RecipeT:
        ssvep = recipe.ssvep
        named = (re.search(r"\d+(\.\d+)?", label) for label in classes)
        frequencies = ssvep.frequencies or [float(found[0]) for found in named if found]
        if not frequencies or min(frequencies) < 3:
            raise SettingsError(
                f"The classes {', '.join(classes)} do not give the stimulus frequencies. Name them "
                "as in --events 1=rest,2=13Hz,3=21Hz, or use --set ssvep.frequencies=[13,21]."
            )
        centres = sorted({hz * (k + 1) for hz in frequencies for k in range(ssvep.harmonics)})
        bands = [(hz - ssvep.width_hz / 2, hz + ssvep.width_hz / 2) for hz in centres]
        return recipe.updated({"filters": {"bands": bands}})
