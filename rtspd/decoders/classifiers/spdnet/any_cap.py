"""An SPDNet for left hand, right hand and rest that is derived for a cap, with no recordings.

The covariance of some channels is a part of the covariance of all of them. So each person's mean
covariance in each class, on a full cap, tells how the classes differ on any part of that cap.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from rtspd.arrays import Array, Tensors, length_of
from rtspd.decoders.classifiers.base import Centred, Outline, Shapes
from rtspd.decoders.classifiers.spdnet.classifier import SPDNetClassifier
from rtspd.decoders.classifiers.spdnet.priors import SitePrior
from rtspd.engine.channels import NAME_THEM, Labels, normalize_label, position
from rtspd.engine.covariance import Moments
from rtspd.engine.estimators import Estimator
from rtspd.engine.signal_check import typical_covariance
from rtspd.errors import ChannelError, InputError, SettingsError
from rtspd.geometry.functions import congruence, expm, invsqrtm, logm, vectorize
from rtspd.paradigms.commands import REST_TENSOR

if TYPE_CHECKING:
    from rtspd.decoders.pipeline import FittedPipeline
    from rtspd.decoders.recipe import Recipe

CLASSES = ("left", "right", "rest")
PEOPLE = "people"
"""(people, classes, bands, entries) float32: the upper triangles of the mean covariances."""
_MIRRORED_CLASSES = [1, 0, 2]
_MOST_SITES = 32
"""Sites further from the hand areas than these add more noise than signal."""
_NEAR = 1.5
"""In steps of the 10-10 grid: how near to the focus each side of a cap must come."""
_HIGHEST_RATE = 100_000


class AnyCapClassifier(SPDNetClassifier):
    """Its file is the network for a full cap, with what `for_cap` needs to derive any other.

    Means do not show how single windows scatter. That was measured on a few caps, in the tensors
    `caps.*`, and a new cap takes after the one that is most like it.
    """

    kind: Literal["any-cap"]  # type: ignore[assignment]
    sites: Labels = Field(default=("C3", "C4"), min_length=2, max_length=256)
    """The rows of the covariances. Each has its mirror image among them."""

    def fit(self, model: Outline, data: Centred) -> Tensors:
        raise SettingsError(
            "An any-cap model is not trained on one person. Adapt it with --base imagery, or "
            "train the motor-imagery recipe."
        )

    def check(self, recipe: "Recipe") -> None:
        places = {position(site) for site in self.sites}
        if None in places or any(place and (-place[0], place[1]) not in places for place in places):
            raise ValueError("sites must be 10-20 sites, each with its mirror image")
        if len(self.sizes) > 1 or self.batch_norm != "off" or not self.focus:
            raise ValueError("any-cap needs a focus, one BiMap and no batch norm")
        super().check(recipe)

    def shapes(self, tensors: Mapping[str, Array], bands: int, n: int, n_classes: int) -> Shapes:
        caps, sites = length_of(tensors, "caps.sites", 0), len(self.sites)
        people = tensors.get(PEOPLE, np.empty(0))
        wanted = (len(CLASSES), bands, sites * (sites + 1) // 2)
        if people.shape[1:] != wanted or not people.size or n_classes != len(CLASSES):
            raise InputError(f"Its recipe needs a tensor {PEOPLE!r} of {wanted} for each person.")
        return super().shapes(tensors, bands, n, n_classes) | {
            "caps.sites": (caps, sites),
            "caps.accuracy": (caps,),
            "caps.head": (caps, n_classes, 3),
            "caps.rest": (caps, 3, n_classes),
            "caps.gate": (caps, 2),
            "caps.scatter": (caps,),
        }

    def for_cap(
        self, model: "FittedPipeline", labels: Sequence[str], sample_rate: float, source: str
    ) -> "FittedPipeline":
        highest_hz = max(high for _, high in model.recipe.filters.bands)
        if not 2 * highest_hz < sample_rate <= _HIGHEST_RATE:
            raise InputError(
                f"{source} has a rate of {sample_rate:g} Hz, but model {model.name} needs a "
                f"regular rate above {2 * highest_hz:g} Hz, and up to {_HIGHEST_RATE} Hz."
            )
        channels = self.usable(labels)
        self._check_coverage(channels, labels, source, model.name)
        cap = self._most_alike(channels, model.tensors["caps.sites"])
        note = (
            f"Model {model.name} uses {len(channels)} sites: {', '.join(channels)}. Before it "
            f"learns from cues, expect {model.tensors['caps.accuracy'][cap]:.0%} of trials right, "
            "left against right, where guessing gives 50%. That is the mean of new people on "
            "a similar cap, and some people get no control at all."
        )
        fixed = SPDNetClassifier(**self.model_dump(exclude={"kind", "sites"}))
        recipe = model.recipe.model_copy(update={"classifier": fixed})
        tensors = self.derive(model.recipe, model.tensors, channels, cap)
        return replace(
            model,
            recipe=recipe,
            channels=channels,
            sample_rate=float(sample_rate),
            tensors=tensors,
            notes=(note,),
        )

    def usable(self, labels: Sequence[str]) -> tuple[str, ...]:
        """The sites among `labels` that it uses, in the order of `sites`."""
        offered = {normalize_label(label) for label in labels}
        known = [site for site in self.sites if normalize_label(site) in offered]
        nearest = SitePrior(known, self, 1).order[:_MOST_SITES].tolist() if known else []
        return tuple(known[row] for row in sorted(nearest))

    def derive(
        self, recipe: "Recipe", tensors: Mapping[str, Array], channels: Sequence[str], cap: int
    ) -> Tensors:
        """The tensors of an SPDNet for `channels`, which scatter like measured cap number `cap`."""
        covariances = self._on(channels, tensors[PEOPLE])
        estimator = Estimator(recipe.covariance)
        flat = covariances.reshape(-1, *covariances.shape[2:])
        estimates = [estimator.estimate(Moments(each, None, np.inf)) for each in flat]
        matrices = np.reshape([matrix for matrix, _ in estimates], covariances.shape)
        powers = np.log([level for _, level in estimates]).reshape(len(matrices), -1)
        powers -= powers.mean(axis=1, keepdims=True)

        bands, n = covariances.shape[2:4]
        prior = SitePrior(channels, self, bands)
        rows = prior.order[: self.sizes[0]]
        references = matrices.mean(axis=1)
        whitened = congruence(matrices, invsqrtm(references)[:, None])
        offsets = logm(whitened).mean(axis=0)
        kept = whitened[..., rows[:, None], rows] * np.exp(powers)[..., None, None, None]
        left, right, rest = vectorize(logm(kept).mean(axis=0))

        # With so many features and so few trials, a difference of means beats any regression.
        weight = prior.head_prior().scale.reshape(bands, -1) ** 2
        axes = weight * np.stack([left - right, (left + right) / 2 - rest])
        # Beta changes less than mu does, but it also wanders less, so each band has an equal say.
        axes /= np.maximum(np.linalg.norm(axes, axis=-1, keepdims=True), 1e-12)
        head = tensors["caps.head"][cap]
        # Distances grow with the size of the matrix, where the cap's is not quite the same.
        growth = n / tensors["caps.sites"][cap].sum()
        return {
            "covariance": typical_covariance(list(flat)),
            "reference": expm(logm(references).mean(axis=0)),
            "scatter": tensors["caps.scatter"][[cap]] * growth**2,
            "gate": tensors["caps.gate"][cap] + [np.log(growth), 0],
            "class_offsets": offsets - offsets.mean(axis=0),
            "class_power": powers.mean(axis=0),
            "class_counts": np.full(len(CLASSES), float(len(covariances))),
            "bimap.0": np.tile(np.eye(n)[:, rows], (bands, 1, 1)),
            "head.weight": head[:, :2] @ axes.reshape(2, -1),
            "head.bias": head[:, 2].copy(),
            REST_TENSOR: tensors["caps.rest"][cap].copy(),
        }

    def _on(self, channels: Sequence[str], people: Array) -> Array:
        """(2 x people, classes, bands, n, n): each person, and their mirror image."""
        entry = np.zeros((len(self.sites),) * 2, dtype=int)
        upper = np.triu_indices(len(entry))
        entry[upper] = entry.T[upper] = np.arange(len(upper[0]))
        places = [position(site) or (0, 0) for site in self.sites]
        own = [self.sites.index(site) for site in channels]
        across = [places.index((-places[row][0], places[row][1])) for row in own]
        mirrored = people[:, _MIRRORED_CLASSES][..., entry[np.ix_(across, across)]]
        both = np.concatenate([people[..., entry[np.ix_(own, own)]], mirrored])
        return np.ascontiguousarray(both, dtype=float)

    def _check_coverage(
        self, channels: Sequence[str], labels: Sequence[str], source: str, name: str
    ) -> None:
        if not channels:
            shown = ", ".join(label or "(no label)" for label in labels[:12])
            raise ChannelError(
                f"{source} has no channel that is labelled with a 10-20 site, which model {name} "
                f"needs. It has: {shown}. {NAME_THEM}"
            )
        distances = SitePrior(channels, self, 1).distance
        near = [
            position(site) for site, far in zip(channels, distances <= _NEAR, strict=True) if far
        ]
        sides = {place[0] > 0 for place in near if place and place[0]}
        # A cap that is labelled A1 to D32 has a C3 too, but not that one.
        lettered = {"C7", "C8", "C11"} <= {normalize_label(label) for label in labels}
        if len(sides) < 2 or lettered:
            where = "one of the hand areas" if len(sides) == 1 else "the hand areas"
            raise ChannelError(
                f"{source} has no 10-20 site near {where} (C3 and C4), so model {name} cannot read "
                f"imagined movement from it. It has: {', '.join(map(str, labels[:12]))}. Such a "
                "cap can still follow brain states in `rtspd dynamics`, and learn a P300 with "
                "`--recipe p300`. With sites at the back of the head, it can choose among flashing "
                "targets: run `rtspd models create speller --layout keyboard`."
            )

    def _most_alike(self, channels: Sequence[str], caps: Array) -> int:
        """By the share of sites in common, where those near the hand areas count most."""
        weights = 1 / (1 + SitePrior(self.sites, self, 1).distance ** 2)
        own, caps = np.isin(self.sites, channels), caps > 0
        return int(np.argmax(((caps & own) @ weights) / ((caps | own) @ weights)))
