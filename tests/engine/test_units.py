import pytest

from rtspd.engine.units import microvolts_in, parse_unit

GARBLED = ["µV".encode().decode("latin-1"), "μV".encode().decode("cp1252"), "\x83\xcaV", "?V"]


@pytest.mark.parametrize(
    ("spellings", "microvolts"),
    [
        (["uV", "UV", "µV", "μv", "[uV]", "muV", "Micro-Volts", "Mikrovolt", "uVolt", "мкВ"], 1),
        ([*GARBLED, "-6", "1e-6 V", "10^-6 V", "uV\0\0"], 1),
        (["V", "volts", "0"], 1e6),
        (["mV", "MV", "millivolts", "(m V)"], 1e3),
        (["nV", "nanovolt"], 1e-3),
        (["pV"], 1e-6),
        (["0.1 uV", "100nV"], 0.1),
        (["", None, "ms", "uV^2", "uV/Hz", "mmHg", "HRV", "0 V", "counts", "Vs"], None),
    ],
)
def test_a_unit_is_known_in_any_spelling(spellings, microvolts):
    assert {text: microvolts_in(text) for text in spellings} == dict.fromkeys(spellings, microvolts)


def test_only_four_units_have_names():
    assert [parse_unit(text) for text in ("Volt", "µV", "pV")] == ["V", "uV", None]
