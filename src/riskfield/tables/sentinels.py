"""Values such as −1 or 0 that a tool writes in place of the results of a failed run."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.notices import Notice

_MANY_ROWS = 3  # with one value, before it is suspected
_MOST_SUSPECTS = 5
_CUSTOMARY = re.compile(r"-1|-?99+(\.9+)?|-?[\d.]+e\+([2-9]\d|\d{3})")  # suspect even in most rows


def dummies(responses: Sequence[Array], others: Sequence[Array]) -> Iterator[Notice]:
    """A warning for each value, such as −1, that seems to mark failed runs in response columns.

    `others` are the table's other columns, which may be outputs, and may be shorter.
    """
    suspects: dict[float, int] = {}
    for index, response in enumerate(responses):
        values, counts = np.unique(response[np.isfinite(response)], return_counts=True)
        if len(values) < 3:  # a flag
            continue
        for at in np.argsort(-counts)[:_MOST_SUSPECTS]:
            rest = [*responses[:index], *responses[index + 1 :], *others]
            if counts[at] >= _MANY_ROWS and _is_dummy(values[at], response, rest):
                suspects[float(values[at])] = int(counts[at])
    for value, count in suspects.items():
        yield Notice(
            "dummy_value",
            f"{count} rows have {value:g} for their results. If that marks a failed run, say so in "
            f"the study file: [table] failed_values = [{value:g}].",
        )


def _is_dummy(value: float, response: Array, rest: Sequence[Array]) -> bool:
    """Whether a value that repeats in a response column seems to mark failed runs.

    It does if it lies far from the column's other values, or if one of the table's other columns,
    `rest`, mostly has it in the same rows.
    """
    rows = response == value
    alike = [
        column
        for column in rest
        if (shared := column[rows[: len(column)]]).size >= _MANY_ROWS
        and np.mean(shared == value) > 0.5
        and len(np.unique(column)) > 2
    ]
    gaps = [_gap(value, column) for column in (response, *alike)]
    if not alike:
        return gaps[0] > 1 and bool(rows.mean() < 0.5 or _CUSTOMARY.fullmatch(f"{value:g}"))
    # Two responses may well rest at 0 together, but then they rise from it.
    return value != 0 or max(gaps) > 0.25


def _gap(value: float, column: Array) -> float:
    """The distance from `value` to a column's nearest other value, over the others' range."""
    others = column[np.isfinite(column) & (column != value)]
    return float(np.abs(others - value).min() / (np.ptp(others) or 1e-300)) if len(others) else 0
