"""A recipe as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from rtspd.arrays import Array, real_numbers
from rtspd.decoders.recipe import load_recipe
from rtspd.engine.channels import match_channels
from rtspd.errors import InputError
from rtspd.paradigms import paradigm_of
from rtspd.registry.model import Model
from rtspd.registry.store import Registry
from rtspd.training.batches import matrix_logits, train_on_matrices, train_on_trials, trial_logits


class RecipeClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Takes MNE Epochs, (trials, channels, times) arrays, or matrices for a recipe made for them.

    Arrays need `sample_rate`, and `channels` too if the model is to decode a stream later.
    `settings` are nested changes to the recipe. Trials are classified independently, against the
    training reference. One with no usable signal gets equal probabilities.
    """

    def __init__(
        self,
        recipe: str | Path = "motor-imagery",
        *,
        sample_rate: float | None = None,
        channels: Sequence[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.recipe = recipe
        self.sample_rate = sample_rate
        self.channels = channels
        self.settings = settings

    def fit(self, X: Any, y: ArrayLike) -> Self:
        recipe = load_recipe(self.recipe, self.settings)
        self.classes_ = np.unique(np.asarray(y))
        labels = [str(label) for label in np.asarray(y)]
        if not paradigm_of(recipe).takes_signal:
            self.model_ = train_on_matrices(X, labels, recipe)
            return self
        trials, channels, rate = self._trials(X)
        if rate is None:
            raise InputError("An array does not say its rate. Pass sample_rate=..., or MNE Epochs.")
        channels = channels or [f"Ch{number + 1}" for number in range(trials.shape[2])]
        if recipe.montage:
            trials, channels = trials[..., match_channels(recipe.montage, channels)], recipe.montage
        self.model_ = train_on_trials(trials, labels, recipe, channels, rate)
        return self

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self)
        model = self.model_
        if not model.paradigm.takes_signal:
            logits = matrix_logits(model, X)
        else:
            trials, channels, rate = self._trials(X)
            if rate != model.sample_rate:
                raise InputError(
                    f"These trials are not at {model.sample_rate:g} Hz. Resample them."
                )
            if channels:
                trials = trials[..., match_channels(model.channels, channels, source="X")]
            logits = trial_logits(model, trials)
        means = np.array([each.sum(axis=0) / max(len(each), 1) for each in logits])
        columns = [model.classes.index(str(label)) for label in self.classes_]
        probabilities: Array = special.softmax(means, axis=1)[:, columns]
        return probabilities

    def predict(self, X: Any) -> Array:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def save(self, name: str, registry: Path | str | None = None) -> Model:
        """Store the fitted model as the next version of `name`, ready to be served."""
        check_is_fitted(self)
        return Registry(registry).add(name, self.model_)

    def _trials(self, X: Any) -> tuple[Array, Sequence[str] | None, float | None]:
        """(trials, times, channels), with their labels and rate where known."""
        channels, rate = self.channels, self.sample_rate
        # Cross-validation splits Epochs into a list of Epochs.
        parts = X if isinstance(X, list) and X else [X]
        if hasattr(parts[0], "ch_names"):
            parts = [part.copy().load_data().pick("data", exclude="bads") for part in parts]
            channels, rate = parts[0].ch_names, parts[0].info["sfreq"]
            X = np.concatenate([part.get_data() for part in parts])
        trials = real_numbers(X, "Trials")
        if trials.ndim != 3 or (channels and len(channels) != trials.shape[1]):
            raise InputError(f"Trials must be (trials, channels, times), but are {trials.shape}.")
        return trials.swapaxes(1, 2), channels, rate
