"""Splitting trials for cross-validation. Overlapping windows never straddle a split."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

TrialKey: TypeAlias = tuple[int, int]
"""A recording's number, and a trial's number within it."""

_MOST_FOLDS = 4


def make_folds(
    cued: Mapping[TrialKey, str], usable: Mapping[TrialKey, str]
) -> tuple[list[set[TrialKey]], str]:
    """The trials that each fold holds out, and the method in words.

    Whole recordings are held out wherever that leaves every class to train on.
    """
    classes, runs = set(usable.values()), sorted({run for run, _ in cued})
    groups = np.array_split(runs, min(len(runs), _MOST_FOLDS))
    folds = [{key for key in cued if key[0] in group} for group in groups]
    if all({usable[key] for key in usable if key not in fold} == classes for fold in folds):
        return folds, f"{len(folds)}-fold cross-validation by recording"

    by_class = [sorted(key for key in usable if usable[key] == label) for label in classes]
    count = min(_MOST_FOLDS, *map(len, by_class))
    folds = [set() for _ in range(count)]
    for keys in by_class:
        for position, key in enumerate(keys):
            folds[position * count // len(keys)].add(key)
    folds[0] |= cued.keys() - usable.keys()
    return folds, f"{count}-fold cross-validation by trial, in time order"
