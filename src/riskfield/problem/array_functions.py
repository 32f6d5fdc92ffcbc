"""The functions of a formula that work on a whole array. One with no answer gives NaN."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.core.vector import AXES, Vector, is_monotonic, real

_GIVEN = "axis"  # the name of one that a formula gives
_ROUNDING = 1e-9  # of an axis's span: a place this far beyond an end is at it


def as_vector(y: Any) -> Vector:
    return y if isinstance(y, Vector) else Vector(np.atleast_1d(y))


def number(value: Any) -> float:
    if len(own := as_vector(real(value))) != 1:
        raise InputError("it has an array where one number belongs. Reduce it, as with max(…).")
    return float(own.values[0])


def picked(y: Any, index: int) -> Vector:
    """One element, which keeps its place."""
    if not -len(y := as_vector(y)) <= index < len(y):
        raise InputError(f"it asks for [{index}] of {len(y):,} values. They count from 0.")
    places = y.places or {"index": np.arange(len(y))} if len(y) > 1 else y.places
    return replace(y, places=places, axis="").taken([index])


def sliced(y: Any, start: int | None, stop: int | None) -> Vector:
    if not len(part := as_vector(y).taken(slice(start, stop))):
        raise InputError(f"its slice leaves none of the {len(as_vector(y)):,} values. Widen it.")
    return part


def curve(y: Any, axis: Any = None) -> tuple[Array, Any, str]:
    """The axis, the values, and the axis's name."""
    y = as_vector(y)
    if axis is None and not y.axis:
        raise InputError("its array has no axis. Give one as the last value, as in at(y, 1, time).")
    axis = Vector(y.places[y.axis]) if axis is None else as_vector(axis)
    if len(axis) != len(y):
        raise InputError(
            f"an array and its axis are of unequal length, {len(y):,} and {len(axis):,}. Read "
            "them from the same table."
        )
    is_own = y.axis and np.array_equal(axis.values, y.places[y.axis])
    return axis.values.real, y.values, y.axis if is_own else _GIVEN


def _rising(y: Any, axis: Any) -> tuple[Array, Any, str]:
    x, values, name = curve(y, axis)
    if len(x) > 1 and not is_monotonic(x) and not np.isnan(x).any():
        raise InputError("its axis turns back. Use cross, or pick a part of it, as in y[:100].")
    return (x, values, name) if x[0] <= x[-1] else (x[::-1], values[::-1], name)


def _covers(x: Array, *places: float) -> bool:
    slack = _ROUNDING * np.ptp(x)
    return all(x[0] - slack <= place <= x[-1] + slack for place in places)


def at(y: Any, place: Any, axis: Any = None) -> Any:
    """The curve's value there, by a straight line between its points."""
    x, values, _ = _rising(y, axis)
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
    """The part of the curve between two places, with its values at both."""
    (x, values, name), ends = _rising(y, axis), sorted([number(start), number(end)])
    if not _covers(x, *ends):
        return Vector(np.array([np.nan]), {name: np.array(ends[:1])}, name)
    inside, (first, last) = (x > ends[0]) & (x < ends[1]), np.interp(ends, x, values)
    places = np.concatenate([ends[:1], x[inside], ends[1:]])
    return Vector(np.concatenate([[first], values[inside], [last]]), {name: places}, name)


def mean(y: Any) -> Any:
    """Over a time or a frequency, if a solver chose uneven steps; else over the elements."""
    y = as_vector(y)
    if y.axis.casefold() in (*AXES, _GIVEN) and len(y) > 1 and np.ptp(x := y.places[y.axis]):
        steps = np.abs(np.diff(x))
        if np.ptp(steps) > 0.01 * steps.mean():
            return (y.values[1:] + y.values[:-1]) @ steps / (2 * steps.sum())
    return y.values.mean()


def phase(y: Any) -> Any:
    """In degrees. Along an array it is unwrapped, so that it goes on beyond ±180."""
    if isinstance(y, Vector):
        return replace(y, values=np.degrees(np.unwrap(np.angle(y.values))))
    return np.degrees(np.angle(y))


# Each with the fewest and the most values that it takes.
Table = dict[str, tuple[Callable[..., Any], int, int]]

REDUCTIONS: Table = {
    "max": (lambda y: picked(y, int(np.argmax(as_vector(real(y)).values))), 1, 1),
    "min": (lambda y: picked(y, int(np.argmin(as_vector(real(y)).values))), 1, 1),
    "mean": (mean, 1, 1),
    "rms": (lambda y: np.sqrt(mean(np.abs(y) ** 2)), 1, 1),
    "sum": (lambda y: as_vector(y).values.sum(), 1, 1),
    "first": (lambda y: picked(y, 0), 1, 1),
    "last": (lambda y: picked(y, -1), 1, 1),
    "at": (at, 2, 3),
    "cross": (cross, 2, 3),
}
FUNCTIONS: Table = {**REDUCTIONS, "between": (between, 3, 4)}
