"""Printing for people and for programs. Names from files and streams are never read as markup."""

import codecs
import io
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.table import Table

if TYPE_CHECKING:
    from rtspd.registry.manifest import CommandScores, Scores, SelectionScores

_LONGEST_NAME = 48
# Control codes but the newline and the tab, marks that reorder a line, and halves of characters.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LOOKALIKES = {"×": "x", "µ": "u", "μ": "u", "…": "...", "–": "-", "±": "+/-"}


class Terminal(Console):
    """Shows any text as text: a control code in a name is written out, and steers nothing."""

    def __init__(self, *, stderr: bool = False) -> None:
        super().__init__(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=stderr)

    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            yield segment if segment.control else segment._replace(text=_escaped(segment.text))


console = Terminal()
errors = Terminal(stderr=True)


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda code: ascii(code[0])[1:-1], text)


def accept_any_character() -> None:
    """Where the console's encoding lacks a character, print a lookalike or its code."""

    def substitute(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(_LOOKALIKES.get(c) or ascii(c)[1:-1] for c in lacking), error.end

    codecs.register_error("rtspd.lookalike", substitute)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rtspd.lookalike")


@contextmanager
def progress_bar(*, hidden: bool = False) -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal's standard error, and a function to tell it (share done, activity)."""
    if hidden or not errors.is_terminal:
        yield lambda share, activity: None
        return
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda share, activity: bar.update(task, completed=share, description=activity)


def print_json(report: Any) -> None:
    print(json.dumps(report, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells wrap between words. A name is there to be copied, so it is not broken to fit."""
    table, cells = (
        Table(box=None, pad_edge=False),
        [[_escaped(str(cell)) for cell in row] for row in rows],
    )
    for title, *column in zip(map(_escaped, header), *cells, strict=True):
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
