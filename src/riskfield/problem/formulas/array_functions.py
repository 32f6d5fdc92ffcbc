"""The functions of a formula that work on a whole array. One with no answer gives NaN."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.axes import is_frequency, is_label, is_time
from riskfield.core.errors import InputError
from riskfield.core.vector import Vector, is_monotonic, real

_GIVEN = "axis"  # the name of one that a formula gives
_ROUNDING = 1e-9  # of an axis's span: a place this far beyond an end is at it


def as_vector(y: Any) -> Vector:
    return y if isinstance(y, Vector) else Vector(np.atleast_1d(y))


def number(value: Any) -> float:
    if len(array := as_vector(real(value))) != 1:
        raise InputError("it has an array where one number belongs. Reduce it, as with max(…).")
    return float(array.values[0])


def element(y: Any, index: int) -> Vector:
    """The element at this index of the flattened array y, with its labels, such as its time."""
    y = as_vector(y)
    places = y.places
    if not places and len(y) > 1:
        indices = np.unravel_index(index % len(y), y.dimensions or len(y))
        names = ("row", "column") if len(indices) == 2 else ("index",)
        indices = indices if len(indices) == 2 else (np.int64(index % len(y)),)
        places = {name: np.array([at]) for name, at in zip(names, indices, strict=True)}
    return replace(y, places=places, axis="").taken([index])


def _rows(y: Vector, rows: int | slice) -> Vector:
    """A part of an array of several dimensions, as NumPy would index it."""
    indices = np.arange(len(y)).reshape(y.dimensions)[rows]
    part = replace(y.taken(indices.ravel()), dimensions=indices.shape if indices.ndim > 1 else ())
    spanned = _spanned(part)
    if indices.ndim == 1 and len(spanned) == 1 and y.dimensions[0] != y.dimensions[1]:
        return part.along(spanned[0], part.places[spanned[0]])
    return part


def picked(y: Any, index: int) -> Vector:
    """What y[index] gives: an element, or a row of a matrix."""
    y = as_vector(y)
    count = y.dimensions[0] if y.dimensions else len(y)
    if not -count <= index < count:
        kind = "rows" if y.dimensions else "values"
        raise InputError(f"it asks for [{index}] of {count:,} {kind}. They count from 0.")
    return _rows(y, index) if y.dimensions else element(y, index)


def sliced(y: Any, start: int | None, stop: int | None) -> Vector:
    y = as_vector(y)
    part = _rows(y, slice(start, stop)) if y.dimensions else y.taken(slice(start, stop))
    if not len(part):
        raise InputError(f"its slice leaves none of the {len(y):,} values. Widen it.")
    return part


def _one_line(y: Any) -> Vector:
    """y as a `Vector`. A matrix with several rows and several columns is refused."""
    y = as_vector(y)
    if max(y.dimensions, default=len(y)) != len(y):
        shape = " by ".join(map(str, y.dimensions))
        raise InputError(f"its array is {shape}, and so no curve. Pick a row, as in y[-1].")
    return y


def _spanned(y: Vector) -> list[str]:
    """The names of the quantities that change along an array and may be its axis, such as time.

    Those that only tell elements apart, such as a node's number, are left out.
    """
    return [name for name, place in y.places.items() if np.ptp(place) and not is_label(name)]


def _without_axis(y: Vector) -> InputError:
    rivals = [name for name, place in y.places.items() if len(place) > 1]
    fault = f"is not one curve along {' or '.join(rivals)}" if _spanned(y) else "has no axis"
    return InputError(
        f"its array {fault}. Read the axis as a response too, and give it last, as in "
        "mean(y, time), at(y, 1, time) or between(y, 0, 1, time)."
    )


def curve(y: Any, axis: Any = None) -> tuple[Array, Any, str]:
    """The array y as a curve: the values of its axis, its own values, and the axis's name.

    The axis is `axis` if that is given, or else the one that y came with, such as time.
    """
    y = _one_line(y)
    if axis is None and not y.axis:
        raise _without_axis(y)
    axis = Vector(y.places[y.axis]) if axis is None else _one_line(axis)
    if len(axis) != len(y):
        raise InputError(
            f"an array and its axis are of unequal length, {len(y):,} and {len(axis):,}. Read "
            "them from the same table."
        )
    if 3 * np.sum(np.diff(axis.values) == 0) > len(axis):
        raise InputError(
            "its axis repeats each value, so it holds several curves. Write each in a column of "
            "its own."
        )
    is_its_axis = y.axis and np.array_equal(axis.values, y.places[y.axis])
    return axis.values.real, y.values, y.axis if is_its_axis else _GIVEN


def rising(y: Any, axis: Any = None) -> tuple[Array, Any, str]:
    """The array y as a curve with a rising axis: that axis, y's values, and the axis's name.

    The axis is `axis` if that is given, or else y's own. One that is not monotonic is refused.
    """
    x, values, name = curve(y, axis)
    if len(x) > 1 and not is_monotonic(x) and not np.isnan(x).any():
        raise InputError("its axis turns back. Use cross, or pick a part of it, as in y[:100].")
    return (x, values, name) if x[0] <= x[-1] else (x[::-1], values[::-1], name)


def crossings(x: Array, gaps: Array) -> Array:
    """Each x at which the curve `gaps` over x changes its sign, by linear interpolation."""
    signed = np.flatnonzero(gaps)
    before = signed[:-1][np.diff(np.sign(gaps[signed])) != 0]
    shares = gaps[before] / (gaps[before] - gaps[before + 1])
    return x[before] + shares * (x[before + 1] - x[before])


def _covers(x: Array, *places: float) -> bool:
    slack = _ROUNDING * np.ptp(x)
    return all(x[0] - slack <= place <= x[-1] + slack for place in places)


def at(y: Any, place: Any, axis: Any = None) -> Any:
    """The value of the curve y at `place` on its axis, by linear interpolation; NaN if outside."""
    x, values, _ = rising(y, axis)
    return np.interp(number(place), x, values) if _covers(x, number(place)) else np.nan


def cross(y: Any, level: Any, axis: Any = None) -> float:
    """The place on the axis at which the curve first reaches this level, from either side."""
    x, gaps, _ = curve(real(as_vector(y) - level), axis)
    changes = np.flatnonzero((np.sign(gaps) != np.sign(gaps[0])) | (gaps == 0))
    if not len(changes):
        return np.nan
    before, after = max(changes[0] - 1, 0), changes[0]
    share = gaps[before] / (gaps[before] - gaps[after]) if after else 0 * gaps[0]
    return float(x[before] + share * (x[after] - x[before]))


def between(y: Any, start: Any, end: Any, axis: Any = None) -> Vector:
    """The part of the curve y from `start` to `end` on its axis, with interpolated end values."""
    (x, values, name), ends = rising(y, axis), sorted([number(start), number(end)])
    if not _covers(x, *ends):
        return Vector(np.array([np.nan]), {name: np.array(ends[:1])}, name)
    inside, (first, last) = (x > ends[0]) & (x < ends[1]), np.interp(ends, x, values)
    places = np.concatenate([ends[:1], x[inside], ends[1:]])
    return Vector(np.concatenate([[first], values[inside], [last]]), {name: places}, name)


def _is_even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(not len(steps) or np.ptp(steps) <= 0.01 * steps.mean())


def mean(y: Any, axis: Any = None) -> Any:
    """The mean of the array y over its axis, such as time, so uneven steps weigh by their length.

    An array with no axis gives the mean of its elements.
    """
    y = as_vector(y)
    if axis is None and all(y.dimensions and _is_even(np.unique(y.places[n])) for n in _spanned(y)):
        return y.values.mean()
    x, values, name = rising(y, axis)
    if _is_even(x):
        return values.mean()
    is_named = axis is not None or name == _GIVEN or is_time(name) or is_frequency(name)
    if not is_named and (x % 1 == 0).all():
        raise InputError(
            f"{name} has uneven whole numbers, which may be labels or an axis. To weigh by them, "
            "read them too and write mean(y, x). Else write sum(y) / sum(0 * y + 1)."
        )
    return np.trapezoid(values, x) / np.ptp(x)


def phase(y: Any) -> Any:
    """The phase of complex y in degrees. Along an array it is unwrapped, so it may pass ±180."""
    if isinstance(y, Vector):
        return replace(y, values=np.degrees(np.unwrap(np.angle(y.values))))
    return np.degrees(np.angle(y))


# Each with the fewest and the most values that it takes.
Table = dict[str, tuple[Callable[..., Any], int, int]]

REDUCTIONS: Table = {
    "max": (lambda y: element(y, int(np.argmax(as_vector(real(y)).values))), 1, 1),
    "min": (lambda y: element(y, int(np.argmin(as_vector(real(y)).values))), 1, 1),
    "mean": (mean, 1, 2),
    "rms": (lambda y, axis=None: np.sqrt(mean(np.abs(y) ** 2, axis)), 1, 2),
    "sum": (lambda y: as_vector(y).values.sum(), 1, 1),
    "first": (lambda y: element(_one_line(y), 0), 1, 1),
    "last": (lambda y: element(_one_line(y), -1), 1, 1),
    "at": (at, 2, 3),
    "cross": (cross, 2, 3),
}
FUNCTIONS: Table = {**REDUCTIONS, "between": (between, 3, 4)}
