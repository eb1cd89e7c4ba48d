"""Marker samples, trigger channels and units."""

import atheris
import numpy as np

from tests.fuzz.harness import fuzz

with atheris.instrument_imports(include=["rtspd"]):
    from rtspd.engine.units import microvolts_in
    from rtspd.io.markers import MAX_LABEL_LENGTH, TriggerDecoder, label_of, marker_label

SEEDS = [
    *(b"1.0e3", b"Stimulus/S  1", b"R255", b"caf\xe9", b"left|{}|0", b'["\\ud800"]'),
    *(
        b'{"label": {"code": [1.5]}}',
        b'"\\"x\\""',
        b"-0.0",
        b"[0.1 uV]",
        b"10^-6 volts",
        b'{"Event": null, "value": true}',
    ),
]
WORDS = ["e99", "9" * 38, ".0", '{"label":', "[" * 9, '\\"', "S ", "\u0301", "x" * 190, " " * 9]


def check(data):
    if (label := label_of(data)) is not None:
        assert 0 < len(label.encode().decode()) <= MAX_LABEL_LENGTH
        assert label_of(label) == label
    values = np.frombuffer(data[: len(data) // 8 * 8])
    stamps, cut = np.arange(len(values)), len(values) // 2
    decoder = TriggerDecoder(0xFF)
    halves = decoder.push(values[:cut], stamps[:cut]) + decoder.push(values[cut:], stamps[cut:])
    assert halves == TriggerDecoder(0xFF).push(values, stamps)
    levels, cut = np.frombuffer(data[:64], np.uint8), len(data[:64]) // 2
    stamps, decoder = np.arange(len(levels)), TriggerDecoder()
    halves = decoder.push(levels[:cut], stamps[:cut]) + decoder.push(levels[cut:], stamps[cut:])
    assert halves == TriggerDecoder().push(levels, stamps)
    assert all(label != "0" for _, label in halves + decoder.finish())
    unit = microvolts_in(data.decode(errors="replace"))
    assert unit is None or 0 < unit < np.inf
    for value in values[:4].tolist():
        assert (label := label_of(value)) is None or label_of(label) == label
    parts = data.split(b"|")
    marker_label(parts[1:], parts[0].decode("latin-1").split(","))
    marker_label(values[:3].tolist(), ["a", "b"], data[0] - 2 if data else None)


if __name__ == "__main__":
    fuzz(check, SEEDS, WORDS)
