"""Printing for people and for programs. Names from files and streams are never read as markup."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from rtspd.registry.manifest import CommandScores, Scores, SelectionScores

_LONGEST_NAME = 48

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
errors = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def print_json(report: Any) -> None:
    print(json.dumps(report, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells wrap between words. A name is there to be copied, so it is not broken to fit."""
    table, cells = Table(box=None, pad_edge=False), [[str(cell) for cell in row] for row in rows]
    for title, *column in zip(header, *cells, strict=True):
        texts = [title, *column]
        word = min(max(map(cell_len, " ".join(texts).split()), default=0), _LONGEST_NAME)
        whole = max(map(cell_len, texts)) <= word
        table.add_column(title, overflow="fold", min_width=word, no_wrap=whole)
    for row in cells:
        table.add_row(*row)
    console.print(table, soft_wrap=False, crop=False)


def warn(message: str) -> None:
    errors.print(f"Warning: {message}", style="yellow")


def print_scores(scores: "Scores", classes: Sequence[str]) -> None:
    if scores.selections:
        console.print(
            f"Accuracy {scores.accuracy:.3f} (chance {scores.chance:.3f}) on {scores.trials} "
            f"trials; {scores.method}.",
            *_selection_lines(scores.selections),
            sep="\n",
        )
        return
    auc = "" if scores.auc is None else f", AUC {scores.auc:.3f}"
    console.print(
        f"Accuracy {scores.accuracy:.3f}, balanced {scores.balanced_accuracy:.3f} "
        f"(chance {scores.chance:.3f}){auc}\n"
        f"on {scores.trials} trials, {scores.abstained} of them without an answer; "
        f"{scores.method}.\n"
    )
    rows = [[label, *row] for label, row in zip(classes, scores.confusion, strict=True)]
    print_table(["cued / answered", *classes], rows)
    if scores.commands and scores.commands.cues:
        console.print("", *_command_lines(scores.commands), sep="\n")


def _command_lines(scores: "CommandScores") -> Iterator[str]:
    yield (
        f"Commands caught: {scores.hits / scores.cues:.0%}. Of {scores.cues} cues, {scores.hits} "
        f"were hits, {scores.wrong} wrong and {scores.misses} missed"
    )
    if scores.delay_s is not None:
        yield f"Time to decision: {scores.delay_s:.2f} s"
    if scores.false_per_min is not None:
        yield (
            f"False commands at rest: {scores.false_per_min:.1f} a minute "
            f"({scores.false} in {scores.rest_s:.0f} s)"
        )
    yield f"Information transfer: {scores.bits_per_min:.1f} bits a minute"


def _selection_lines(scores: "SelectionScores") -> Iterator[str]:
    if scores.attended:
        yield (
            f"Selections right: {scores.right:.0%} of {scores.attended}, with {scores.wrong} wrong "
            f"and {scores.undecided} undecided"
        )
        yield f"Time to decide: {scores.seconds:.2f} s"
        yield f"Information transfer: {scores.bits_per_min:.1f} bits a minute"
    if scores.idle:
        yield (
            f"Decided while idle: {scores.idle_decided} of {scores.idle} selections, "
            f"{scores.idle_decisions_per_min:.1f} decisions a minute"
        )
