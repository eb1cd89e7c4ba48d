"""Printing a model's scores."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rtspd.cli.output import console, print_table

if TYPE_CHECKING:
    from rtspd.registry.manifest import Scores


def print_scores(scores: "Scores", classes: Sequence[str]) -> None:
    auc = "" if scores.auc is None else f", AUC {scores.auc:.3f}"
    console.print(
        f"Accuracy {scores.accuracy:.3f}, balanced {scores.balanced_accuracy:.3f} "
        f"(chance {scores.chance:.3f}){auc}\n"
        f"on {scores.trials} trials, {scores.abstained} of them without an answer; "
        f"{scores.method}.\n"
    )
    rows = [[label, *row] for label, row in zip(classes, scores.confusion, strict=True)]
    print_table(["cued / answered", *classes], rows)
