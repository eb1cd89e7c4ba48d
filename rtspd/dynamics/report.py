"""An analysis as one HTML page that loads nothing."""

import base64
from collections.abc import Iterator
from html import escape
from itertools import groupby

from rtspd.dynamics import summary
from rtspd.dynamics.analysis import Analysis
from rtspd.dynamics.diagnostics import require

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Brain-state dynamics</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2.2rem 0 .4rem; padding-top: 1rem; border-top: 1px solid #d8dde3; font-size: 1.2rem }
img { width: 100% }
table { display: inline-table; vertical-align: top; border-collapse: collapse;
        margin: .4rem 3rem 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem 0 .15rem 1.4rem; text-align: right }
th { border-bottom: 1px solid #d8dde3 }
th:first-child, td:first-child { padding-left: 0; text-align: left }
.note { padding: .4rem .8rem; background: #fdf3e3; border-left: 3px solid #c8501e }
</style>
<h1>Brain-state dynamics</h1>"""

_GUIDE = (
    "Beta is the pull back to the attractor: near 1 the signal returns to it within one window, "
    "and near 0 it wanders freely. Each alpha weighs an earlier step, and sigma is the noise. "
    "The intervals assume independent, normal residuals: where those tests fail, they are "
    "too narrow. A span whose attractor is its own mean seems to revert more than it does, "
    "which the debiased columns correct."
)


def render_report(analysis: Analysis) -> str:
    """The page's text. Needs the `reports` extra."""
    require("matplotlib", "The report")
    return "\n".join([_HEAD, *_body(analysis), "</html>\n"])


def _body(analysis: Analysis) -> Iterator[str]:
    from rtspd.dynamics import plots

    yield _tag("p", f"{summary.describe(analysis)} {summary.DISCLAIMER}")
    yield _tag("p", _GUIDE)
    yield from (f'<p class="note">{escape(note)}</p>' for note in analysis.notes)
    numbered = enumerate(analysis.results, start=1)
    for series, group in groupby(numbered, key=lambda pair: pair[1].segment.series):
        results = dict(group)
        yield _tag("h2", f"Distance over time: {series.source}")
        yield _image(plots.timeline(results), "Distance over time")
        for number, result in results.items():
            yield _tag("h2", f"Fit {number}: {result.segment.label}")
            yield _tag("p", summary.context(result))
            yield _table(summary.estimates(result.fit))
            if result.tests:
                yield _table(summary.residual_tests(result))
            yield _image(
                plots.panels(result),
                "MDS trajectory, AIC, partial autocorrelation, coefficients and residuals",
            )
    if analysis.dissimilarity is not None:
        yield _tag("h2", "Comparison")
        yield _table(summary.dissimilarities(analysis.dissimilarity))
        yield _image(plots.comparison(analysis.results, analysis.dissimilarity), "Map of the fits")


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(table: summary.Table) -> str:
    lines = [[_tag("th", title) for title in table.header]]
    lines += [[_tag("td", cell) for cell in row] for row in table.rows]
    return "<table>" + "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines) + "</table>"


def _image(svg: bytes, description: str) -> str:
    data = base64.b64encode(svg).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{data}">'
