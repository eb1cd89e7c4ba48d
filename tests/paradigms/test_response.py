import numpy as np
import pytest
from scipy import stats

from rtspd.paradigms.selection.noise import NoiseModel
from rtspd.paradigms.selection.response import Posterior, ResponseLearner, Statistics

TERMS, CHANNELS = 6, 3
NOTHING_KNOWN = Statistics(np.zeros((TERMS, TERMS)), np.zeros((TERMS, CHANNELS)))


def statistics(designs, signal):
    return Statistics(designs.mT @ designs, designs.mT @ signal)


def test_the_evidence_is_the_gaussian_marginal_likelihood():
    random = np.random.default_rng(0)
    design, signal = random.normal(size=(40, TERMS)), random.normal(size=(40, CHANNELS))
    expected = 0.2 * random.normal(size=(TERMS, CHANNELS))
    response = stats.multivariate_normal(cov=np.eye(40) + 0.3 * design @ design.T)
    exact = response.logpdf((signal - design @ expected).T).sum() - stats.norm.logpdf(signal).sum()
    ours = Posterior(NOTHING_KNOWN, 0.3, expected).log_odds(statistics(design[None], signal))
    assert ours == pytest.approx([exact])


def after_an_artifact(seed):
    """The belief in wrong targets, in a spoiled selection and four more; and if it is undone."""
    random = np.random.default_rng(seed)
    designs = random.normal(size=(3, 400, TERMS))
    designs = np.concatenate([designs, designs.mean(axis=0, keepdims=True)])
    response, artifact = 0.1 * random.normal(size=(2, TERMS, CHANNELS))
    artifact *= 1.2 * np.linalg.norm(response) / np.linalg.norm(artifact)

    def selection(target, extra=0.0):
        noise = random.normal(size=(400, CHANNELS))
        return statistics(designs, designs[target] @ response + extra + noise)

    learner = ResponseLearner(NOTHING_KNOWN, 0.01)
    first = selection(0, designs[1] @ artifact)
    errors, right = [np.delete(learner.learn(first), 0).sum()], first.cross[0]
    for target in (2, 0, 1, 2):
        errors.append(np.delete(learner.learn(later := selection(target)), target).sum())
        right = right + later.cross[target]
        for _ in range(5):
            learner.reconsider()

    def off_by(cross):
        return np.linalg.norm(learner.known.cross - cross)

    return errors, off_by(right) < off_by(right - first.cross[0] + first.cross[1])


def test_an_early_mistake_does_not_spread_and_is_often_put_right():
    misled = [each for each in map(after_an_artifact, range(20)) if each[0][0] > 0.5]
    assert len(misled) >= 10
    assert all(max(errors[1:]) < 0.5 for errors, _ in misled)
    assert sum(corrected for _, corrected in misled) >= len(misled) / 3


def test_coloured_and_mixed_noise_comes_out_white():
    random = np.random.default_rng(0)
    signal = random.normal(size=(4000, CHANNELS))
    for row in range(1, len(signal)):
        signal[row] += 0.7 * signal[row - 1]
    signal = 1e-5 * signal @ (np.eye(CHANNELS) + 0.3)
    model, values = NoiseModel(2, 100.0), []
    for end in range(100, len(signal), 10):
        values.append(model.whiten(signal[end - 100 : end], 10, np.eye(CHANNELS), end / 100).values)
        model.settle()
    white = np.concatenate(values[100:])
    covariance = np.cov(np.hstack([white[1:], white[:-1]]).T)
    assert np.allclose(covariance, np.eye(2 * CHANNELS), atol=0.15)
