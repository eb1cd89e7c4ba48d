"""Scores over trials."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special
from sklearn.metrics import roc_auc_score

from rtspd.registry.manifest import Scores
from rtspd.training.replay import Answer

_ONE_IN_TWENTY = 1.645


def score(answers: Sequence[Answer], n_classes: int, method: str) -> Scores:
    """A trial's answer is the mean of its windows' logits. With none, it counts as wrong."""
    truth = np.array([answer.label for answer in answers])
    answered = np.array([len(answer.logits) > 0 for answer in answers])
    logits = np.zeros((len(answers), n_classes))
    for row in np.flatnonzero(answered).tolist():
        logits[row] = answers[row].logits.mean(axis=0)
    confusion = np.zeros((n_classes, n_classes), dtype=int)
    np.add.at(confusion, (truth[answered], logits[answered].argmax(axis=1)), 1)

    counts = np.bincount(truth, minlength=n_classes)
    present = np.flatnonzero(counts)
    balanced = float(np.mean(confusion.diagonal()[present] / counts[present]))
    chance = 1 / n_classes
    guessing_error = math.sqrt(chance * (1 - chance) * np.sum(1 / counts[present])) / len(present)
    beliefs = special.log_softmax(logits, axis=1)
    areas = [roc_auc_score(truth == k, beliefs[:, k]) for k in present if len(present) > 1]
    return Scores(
        trials=len(answers),
        accuracy=confusion.trace() / len(answers),
        balanced_accuracy=balanced,
        auc=float(np.mean(areas)) if areas else None,
        abstained=int((~answered).sum()),
        chance=chance,
        above_chance=len(present) > 1 and balanced > chance + _ONE_IN_TWENTY * guessing_error,
        confusion=confusion.tolist(),
        method=method,
    )


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer, taken as none at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = 1 - accuracy
    nats = special.xlogy(accuracy, accuracy) + special.xlogy(wrong, wrong / (n_classes - 1))
    return math.log2(n_classes) + float(nats) / math.log(2)
