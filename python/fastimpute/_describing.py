"""A model as a table with a line for each column."""

import html

import numpy as np

from ._errors import counted
from ._fitted import FittedModel
from ._methods import name_of
from ._preprocessing.ordering import Ordering
from ._preprocessing.series import Series
from ._table import Schema
from ._table.roles import FILLED_GROUPING

_HEADINGS = ["Column", "Gaps", "Taken for", "Treatment", "Error"]
_MOST_LINES = 100  # of a wider table, the columns with most gaps are shown
_MOST_RULES = 20


def as_text(fitted: FittedModel) -> str:
    """Align the lines."""
    title, lines, notes = _describe(fitted)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [">" if heading in ("Gaps", "Error") else "<" for heading in lines[0]]
    aligned = ("  ".join(map("{:{}{}}".format, line, sides, widths)).rstrip() for line in lines)
    return "\n".join([title, *aligned, *notes])


def as_html(fitted: FittedModel) -> str:
    """Escape every cell. The classes keep notebooks from reading "$" as mathematics."""
    title, (headings, *lines), notes = _describe(fitted)

    def row(tag: str, cells: list[str]) -> str:
        inner = (f'<{tag} style="text-align: left">{html.escape(one)}</{tag}>' for one in cells)
        return f"<tr>{''.join(inner)}</tr>"

    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(title)}</p><table>'
        f"<thead>{row('th', headings)}</thead><tbody>{''.join(row('td', one) for one in lines)}"
        f"</tbody></table>{''.join(f'<p>{html.escape(one)}</p>' for one in notes)}</div>"
    )


def _describe(fitted: FittedModel) -> tuple[str, list[list[str]], list[str]]:
    schema, gaps, errors = fitted.schema, fitted.n_gaps, fitted.diagnostics.held_out_error
    names = schema.names or range(len(schema.roles))
    order = np.arange(len(names)) if gaps is None else np.argsort(-gaps, kind="stable")
    treatments = [step.describe(schema) for step in fitted.preprocessor.steps]
    lines = [_HEADINGS] + [
        [
            text if (text := str(names[k])).isprintable() else repr(text),
            "" if gaps is None else f"{gaps[k]:,}",
            "nothing: no values" if np.isnan(fitted.preprocessor.means[k]) else _role(schema, k),
            ", ".join(one[k] for one in treatments if k in one),
            f"{errors[names[k]]:.2f}" if names[k] in errors else "",
        ]
        for k in sorted(order[:_MOST_LINES].tolist())
    ]
    is_used = [any(column[1:]) for column in zip(*lines, strict=True)]
    lines = [[cell for cell, shown in zip(line, is_used, strict=True) if shown] for line in lines]
    rows = f"{counted(fitted.n_rows, 'row')} and " * bool(fitted.n_rows)
    notes = [f"and {counted(len(names) - _MOST_LINES, 'more column')}"] * (len(names) > _MOST_LINES)
    notes += ["Error: the RMSE of held-out cells, where filling with the mean has 1."] * is_used[-1]
    if ordering := fitted.preprocessor.find(Ordering):
        series = fitted.preprocessor.find(Series)
        notes += [ordering.line(schema) + ("." if series else ". No column is filled as a series.")]
        if series and not series.joins_rows:
            notes += ["New rows are filled one by one. To fill them as series, fit with time=."]
    if rules := fitted.diagnostics.rules:
        more = [f"and {counted(len(rules) - _MOST_RULES, 'more rule')}, in diagnostics.rules"]
        shown = [*rules[:_MOST_RULES], *more * (len(rules) > _MOST_RULES)]
        notes += ["Rules that fills obey:", *(f"  {one}" for one in shown)]
    title = f"{name_of(fitted.method)}, fitted on {rows}{counted(len(names), 'column')}"
    return title, lines, notes


def _role(schema: Schema, column: int) -> str:
    role, reason = schema.roles[column], schema.reasons.get(column)
    if levels := schema.levels_to_fill(column):
        kind = "grouping" if role == FILLED_GROUPING else "category"
        return f"{kind} of {counted(len(levels), 'level')}" + f": {reason}" * bool(reason)
    if role is None:
        kind = "integers" if schema.scales.get(column, 0) is None else "numbers"
        return kind + f": {reason}" * bool(reason)
    kind = "time" if column in schema.times else "grouping" if column in schema.groupings else ""
    return f"{kind}, not filled: {role}" if kind else f"passed through: {role}"
