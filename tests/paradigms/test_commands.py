import numpy as np
import pytest

from rtspd.engine.settings import EvidenceSettings
from rtspd.errors import SettingsError
from rtspd.paradigms.commands import CommandRule, measure_rest

HOP_S, WINDOW = 0.1, 15
CLASSES = ("left", "right", "rest")


def logits_for(script, *, effort=5.0, seed=0):
    """Noise of unit spread that is as smooth as overlapping windows make it, with efforts in it."""
    wanted = np.concatenate(
        [np.tile(np.isin(CLASSES, label), (round(s / HOP_S), 1)) for s, label in script]
    )
    noise = np.random.default_rng(seed).standard_normal(wanted.shape) * WINDOW**0.5
    steps = noise + effort * wanted
    return np.transpose([np.convolve(x, np.ones(WINDOW) / WINDOW)[: len(x)] for x in steps.T])


def measured(effort=5.0, scale=1.0):
    resting, left, right = (
        scale * logits_for([(200, label)], effort=effort, seed=seed)[WINDOW:]
        for seed, label in enumerate(["rest", "left", "right"], 1)
    )
    return measure_rest(resting, 200, np.vstack([left, right]), np.repeat([0, 1], len(left)))


def new_rule(rest, **settings):
    settings = EvidenceSettings(**{"false_per_min": 1} | settings)
    return CommandRule(settings, CLASSES, WINDOW * HOP_S, rest)


def commands(rule, logits):
    return [made for each in logits if (made := rule.add(each, HOP_S, None))]


@pytest.mark.parametrize("rate", [0.5, 3])
def test_rest_gives_the_accepted_rate_of_false_commands_within_a_factor_of_two(rate):
    rule = new_rule(measured(effort=0.5), false_per_min=rate)
    made = commands(rule, logits_for([(3000, "rest")], effort=0.5))
    assert rate / 2 < len(made) / 50 < 2 * rate


def test_the_scale_of_the_logits_hardly_matters():
    logits = logits_for([(10, "rest"), (4, "left"), (6, "rest"), (4, "right")])
    for scale in (1, 20):
        assert commands(new_rule(measured(scale=scale)), scale * logits) == ["left", "right"]


def test_one_sustained_effort_is_one_command_and_a_pause_allows_the_next():
    script = [(10, "rest"), (60, "left"), (4, "rest"), (4, "left"), (2, "rest"), (4, "left")]
    assert commands(new_rule(measured()), logits_for(script)) == ["left"] * 3


def test_repeats_come_at_the_pace_that_was_asked_for_and_end_with_the_effort():
    logits = logits_for([(10, "rest"), (20, "right"), (20, "rest")])
    rule = new_rule(measured(), repeat_s=2)
    times = [hop * HOP_S for hop, each in enumerate(logits) if rule.add(each, HOP_S, None)]
    np.testing.assert_allclose(np.diff(times), 2)
    assert 10 < times[0] < 12
    assert 29 < times[-1] < 30 + WINDOW * HOP_S + 1


def test_a_refused_window_does_not_split_an_effort():
    rule, logits = new_rule(measured()), logits_for([(10, "rest"), (12, "left")])
    first = commands(rule, logits[:160])
    rule.reset()
    assert first + commands(rule, logits[180:]) == ["left"]


def test_a_rest_that_was_never_measured_is_learned_before_any_command():
    logits = logits_for([(5, "rest"), (1, "right"), (14, "rest"), (4, "left")])
    assert commands(new_rule(None), logits) == ["left"]


def test_the_threshold_follows_a_rest_that_has_moved():
    rule = new_rule(measured(effort=1))
    logits = logits_for([(1800, "rest")], effort=1) + np.array([1.5, 0, 0])
    _, late = (len(commands(rule, part)) for part in np.split(logits, [3000]))
    assert late / 25 < 2


def test_control_is_still_at_rest_and_rises_smoothly_with_an_effort():
    rule, values = new_rule(measured()), []
    for each in logits_for([(30, "rest"), (10, "right")]):
        rule.add(each, HOP_S, None)
        if rule.control:
            values.append(rule.control["right"] - rule.control["left"])
    assert np.abs(values[20:280]).mean() < 0.05
    assert min(values[-50:]) > 0.8
    assert np.abs(np.diff(values)).max() < 0.15


def test_each_rule_brings_its_own_defaults():
    plain, by_rate = EvidenceSettings(), EvidenceSettings(false_per_min=1)
    assert plain.updated({"false_per_min": 1}) == by_rate
    assert by_rate.updated({"false_per_min": None}) == plain
    assert by_rate.updated({"threshold": 0.8}).threshold == 0.8
    with pytest.raises(SettingsError, match="false_per_min"):
        plain.updated({"repeat_s": 1})
