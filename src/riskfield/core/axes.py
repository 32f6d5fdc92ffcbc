"""Which of the columns beside an array is its axis: the time or the like along which it is a curve.

An array whose axis is ambiguous gets the rival columns as its `places`, and no `axis`. Functions
that need an axis then refuse it, and ask for one.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.vector import COORDINATES, Vector, is_monotonic

_SURE = ("time", "frequency", "freq")
_TIMES = {"time", "times", "sec", "secs", "seconds", "minutes", "hours", "days", "years", "elapsed"}
_FREQUENCIES = {"frequency", "frequencies", "freq", "freqs", "hz", "khz", "mhz", "omega"}
_LABELS = {
    *("", "n", "i", "id", "no", "index", "row", "step", "increment", "iteration", "sample"),
    *("node", "element", "point", "face", "mode"),
}


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def is_time(name: str) -> bool:
    """Whether a name reads as a time, as `t` and `time_s` do. `T` may be a temperature."""
    return bool(re.match(r"t(?![^\W_])", name)) or not _TIMES.isdisjoint(_words(name))


def is_frequency(name: str) -> bool:
    return not _FREQUENCIES.isdisjoint(_words(name))


def is_in_db(name: str) -> bool:
    """Whether a name or a heading says decibels, as `gain (dB)` and `vdb(out)` do."""
    return bool(re.search(r"(?i)(?<![a-z])v?db(?![a-z])", name))


def is_label(name: str) -> bool:
    """Whether a column of this name only tells an array's elements apart, and so is no axis.

    A node's number and its coordinates are such columns.
    """
    return name in COORDINATES or _LABELS.issuperset(_words(name))


def _named_axes(columns: Mapping[str, NDArray[Any]]) -> list[str]:
    """The names of the columns that are called time or frequency, or else that read as one."""
    sure = [name for name in columns if _words(name)[:1] and name.casefold() in _SURE]
    return sure or [name for name in columns if is_time(name) or is_frequency(name)]


def _rises_or_falls(column: NDArray[Any]) -> bool:
    return len(column) > 1 and np.isrealobj(column) and is_monotonic(column)


def _along_one_of(array: Vector, rivals: Mapping[str, NDArray[Any]]) -> Vector:
    """The array as a curve along the column in `rivals`, its candidates for an axis.

    With several candidates, or one that both rises and falls, the array gets no axis. The
    candidates are kept in its `places` either way.
    """
    if len(rivals) == 1:
        ((name, column),) = rivals.items()
        array = array.along(name, column)
    return replace(array, places={**array.places, **rivals})


def along_column(values: NDArray[Any], title: str, columns: Mapping[str, NDArray[Any]]) -> Vector:
    """The `values` of a table's column `title`, as a curve along the column that is their axis.

    `columns` is the table. The axis is the column called time or frequency. Else it is the first,
    if that only rises or only falls and no other column has as good a claim.
    """
    if len(values) < 2 or not columns:
        return Vector(values)
    first = next(iter(columns))
    named = _named_axes(columns)
    ordered = [name for name in columns if _rises_or_falls(columns[name])]
    counts = first in ordered and (np.diff(columns[first]) == 1).all() and first not in named
    if first in named and first in ordered:
        rivals = [first]
    elif any(name.casefold() in _SURE for name in named):
        rivals = named
    elif named := [name for name in named if name in ordered and name != title]:
        is_rival = first in ordered and first != title and not is_label(first)
        rivals = [first, *named] if is_rival else named
    elif counts and (is_label(first) or first.startswith("column ")):
        others = [name for name in ordered if name not in (first, title)]
        rivals = [first, *(n for n in others if not np.array_equal(columns[n], columns[first]))]
    elif first != title:
        rivals = [first]
    else:
        rivals = []
    return _along_one_of(Vector(values), {name: columns[name].real for name in rivals})


def with_axes(arrays: Mapping[str, Vector]) -> dict[str, Vector]:
    """One run's arrays, each given as its axis an equally long one named as a time or frequency.

    An array whose elements already have labels (its `places`) keeps them, unless the time or
    frequency is another column of the same table.
    """
    placed = dict(arrays)
    for name, array in arrays.items():
        if len(array.dimensions) == 2 and min(array.dimensions) > 1 and not array.places:
            placed[name] = _matrix_with_axes(array, arrays)
        beside = {
            other: vector.values
            for other, vector in arrays.items()
            if _may_share_axis(array, vector) and np.isrealobj(vector.values)
        }
        if len(beside) < 2 or array.axis.casefold() in _SURE:
            continue  # a lone one is a result itself, such as a list of modes
        named = _named_axes(beside)
        if rivals := {other: beside[other] for other in named if _rises_or_falls(beside[other])}:
            placed[name] = _along_one_of(replace(array, places={}, axis=""), rivals)
        elif not array.places and not array.repeated:
            possible = [other for other in beside if other in ("T", "x", "X", "f", *named)]
            placed[name] = replace(array, places={n: beside[n] for n in possible if n != name})
    return placed


def _matrix_with_axes(matrix: Vector, arrays: Mapping[str, Vector]) -> Vector:
    """The matrix, with each element labelled by its time or frequency.

    Those come from any of `arrays` that is named as a time or a frequency, only rises or only
    falls, and is as long as a row or a column.
    """
    rows, columns = matrix.dimensions
    lines = {n: a.values for n, a in arrays.items() if len(a) in matrix.dimensions}
    places = {
        name: np.tile(line, rows) if len(line) == columns else np.repeat(line, columns)
        for name in _named_axes(lines)
        if _rises_or_falls(line := lines[name])
    }
    return replace(matrix, places=places)


def _may_share_axis(array: Vector, other: Vector) -> bool:
    if len(array) != len(other) or max(array.dimensions, default=len(array)) != len(array):
        return False
    if not array.places:
        return True
    is_table = all(len(place) > 1 and place.dtype == float for place in array.places.values())
    return is_table and any(
        np.array_equal(place, other.places.get(name, ())) for name, place in array.places.items()
    )
