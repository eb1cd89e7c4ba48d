"""Recipes and layouts in YAML."""

import atheris

from tests.fuzz.harness import fuzz

with atheris.instrument_imports(include=["rtspd.settings", "rtspd.text", "yaml"]):
    from rtspd.decoders.recipe import Recipe
    from rtspd.paradigms.layouts import Layout
    from rtspd.settings import parse_settings, validate

SEEDS = [
    b"name: mine\nfilters:\n  order: 3\n\tbands: [[8, 26]]\nclassifier: {Kind: MDM}\n",
    b"A title\nname: &a x\nchannels: [*a, C3-CPz]\nwindow_s: 1,5\n<<: {hop_s: !!float 0.1}\n",
    b"paradigm: ssvep\ntargets:\n- &t {label: a, hz: 13}\n- {<<: *t, label: b, hz: 17}\n",
]
WORDS = [
    "&a ",
    "*a",
    "<<: ",
    "? ",
    "!!int ",
    "!!bool ",
    "!!timestamp ",
    "!!set ",
    "!!binary ",
    "\t",
]


def check(data):
    settings = parse_settings(data, "fuzz.yaml")
    validate(Layout if "targets" in settings else Recipe, settings)


if __name__ == "__main__":
    fuzz(check, SEEDS, WORDS)
