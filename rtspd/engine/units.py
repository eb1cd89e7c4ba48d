"""Units of voltage, however a device or a person spells them."""

import re
import unicodedata

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
"""Microvolts in one of each unit that a signal is kept in."""

# The micro sign is often garbled: as UTF-8 or Shift JIS read in another code page, or replaced.
_GARBLED = ("âμ", "î1\u20444", "\x83ê", "ƒê", "æ", "?", "\ufffd")
_MICRO = ("u", "μ", "mu", "mc", "micro", "mikro", "мк", *_GARBLED)
_PREFIXES = {
    **dict.fromkeys(("k", "kilo"), 1e9),
    "": 1e6,
    **dict.fromkeys(("m", "milli", "mili", "м"), 1e3),
    **dict.fromkeys(_MICRO, 1.0),
    **dict.fromkeys(("n", "nano", "н"), 1e-3),
    **dict.fromkeys(("p", "pico"), 1e-6),
}
_VOLTS = re.compile(
    r"(?:10\^(?P<power>[-+]?\d\d?)|(?P<factor>\d+(?:\.\d+)?(?:e[-+]?\d\d?)?))?[*x×]?"
    r"(?P<prefix>.{0,6}?)-?(?:v|volts?|в)",
    re.ASCII,
)
_POWERS_OF_TEN = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
"""As MNE-LSL writes a stream's unit."""


def microvolts_in(text: str | None) -> float | None:
    """How many microvolts one such unit is: 1000 for `[mV]`. None if it is no unit of voltage."""
    spelling = unicodedata.normalize("NFKC", (text or "")[:64]).casefold()
    spelling = re.sub(r"[\s_.]+$|[\s_()\[\]\0]", "", spelling)
    match = _VOLTS.fullmatch(spelling)
    if match is None or match["prefix"] not in _PREFIXES:
        return _POWERS_OF_TEN.get(spelling)
    factor = float(match["factor"] or f"1e{match['power'] or 0}")
    return float(f"{factor * _PREFIXES[match['prefix']]:.12g}") or None


def parse_unit(text: str | None) -> str | None:
    """The unit as V, mV, uV or nV, however it is spelled; None if it is none of them."""
    size = microvolts_in(text)
    return next((unit for unit, microvolts in MICROVOLTS.items() if microvolts == size), None)
