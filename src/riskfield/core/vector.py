"""An array from one run: its values, and where each of them is."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from riskfield.core.errors import InputError

COORDINATES = ("node x", "node y", "node z")

_ORDERING = (np.less, np.less_equal, np.greater, np.greater_equal, np.minimum, np.maximum)


@dataclass(frozen=True, eq=False)
class Vector(NDArrayOperatorsMixin):
    """A flat array of n real or complex values from one run, with labels for its elements.

    `places` holds the labels by name, such as each element's node and time. Each has n entries, or
    one if all elements share it. NumPy's functions work on the array element by element.
    """

    values: NDArray[Any]
    places: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    axis: str = ""  # the place along which it is a curve, if it is one
    repeated: bool = False  # whether it is only a name that was printed several times
    source: str = ""  # where it was read, in words, such as "job.frd: mises, step 2 (*STATIC)"
    dimensions: tuple[int, ...] = ()  # its shape before it was laid flat, if it had several
    is_db: bool = False  # whether its file says that it is in decibels
    axis_unit: str = ""  # as its file states it

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self.values, dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_: Any) -> "Vector":
        if ufunc in _ORDERING:
            inputs = tuple(map(real, inputs))
        return _combined(getattr(ufunc, method), inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            return _combined(np.where, inputs)
        return function(*map(_plain, inputs), **options)

    @property
    def reals(self) -> NDArray[Any]:
        """The values, or their moduli if they are complex."""
        return np.abs(self.values) if np.iscomplexobj(self.values) else self.values

    def taken(self, rows: Any) -> "Vector":
        """This array with only the elements at `rows`, and their labels, such as times."""
        places = {n: place if len(place) == 1 else place[rows] for n, place in self.places.items()}
        return replace(self, values=self.values[rows], places=places, dimensions=())

    def along(self, name: str, axis: NDArray[Any]) -> "Vector":
        """This array as a curve over `axis`, which is given this `name`.

        The array is unchanged if the axis has another length, is complex, or is not monotonic.
        """
        fits = len(axis) == len(self) > 1 and np.isrealobj(axis) and is_monotonic(axis)
        return replace(self, places={**self.places, name: axis}, axis=name) if fits else self

    def where(self, index: int) -> str:
        """An element's place in words, such as `node 17 at (0, 5, 2), time 0.5`."""
        at = {name: place[index % len(place)] for name, place in self.places.items()}
        point = np.array([at.pop(name) for name in COORDINATES if name in at])
        point[np.abs(point) < 1e-9 * np.abs(point).max(initial=0)] = 0  # a mesher's rounding
        spot = ", ".join(f"{x:.4g}" for x in point)
        words = [f"{n} {x}" if isinstance(x, np.integer) else f"{n} {x:.5g}" for n, x in at.items()]
        if spot:
            words[0] += f" at ({spot})"
        if words or len(self) == 1:
            return ", ".join(words)
        indices = np.unravel_index(index % len(self), self.dimensions or len(self))
        return "index " + ", ".join(map(str, indices))


def is_monotonic(x: NDArray[Any]) -> bool:
    steps = np.diff(x)
    return bool(x[0] != x[-1] and ((steps >= 0).all() or (steps <= 0).all()))


def real(value: Any) -> Any:
    """The value unchanged. A complex one is refused, since it cannot be ordered."""
    if np.iscomplexobj(_plain(value)):
        raise InputError("the formula orders complex values. Take their abs, db or phase first.")
    return value


def _plain(value: Any) -> Any:
    return value.values if isinstance(value, Vector) else value


def _combined(function: Any, inputs: Iterable[Any]) -> Vector:
    """The result of an elementwise `function` on `inputs`, which are arrays and numbers.

    The arrays must agree in shape, and in the labels of their elements, such as times or nodes.
    """
    vectors = [vector for vector in inputs if isinstance(vector, Vector)]
    first = max(vectors, key=lambda vector: (len(vector), bool(vector.axis), len(vector.places)))
    for other in (vector for vector in vectors if len(vector) > 1 and vector is not first):
        if len(other) != len(first):
            raise InputError(
                f"the formula joins arrays of unequal length, {len(first):,} and {len(other):,}. "
                "Reduce each first, as with max(…), or read them from the same table."
            )
        if len({first.dimensions, other.dimensions} - {()}) > 1:
            raise InputError(
                f"the formula joins arrays of unlike shapes, {first.dimensions} and "
                f"{other.dimensions}. Return them in one shape."
            )
        first = replace(first, dimensions=first.dimensions or other.dimensions)
        for name in first.places.keys() & other.places.keys():
            if first.places[name] is not other.places[name] and not np.allclose(
                first.places[name], other.places[name], rtol=1e-9, atol=0
            ):
                raise InputError(
                    f"the formula joins arrays that differ in their {name}. Reduce each first."
                )
    return replace(first, values=function(*map(_plain, inputs)), is_db=False)


def packed(arrays: Mapping[str, Vector]) -> bytes:
    """The arrays as bytes: a line of JSON that describes them, and then their raw numbers.

    A column that several arrays share, such as a time axis, is written once.
    """
    columns: dict[int, NDArray[Any]] = {}

    def number(column: NDArray[Any]) -> int:
        columns.setdefault(id(column), column)
        return list(columns).index(id(column))

    vectors = {
        name: [
            number(v.values),
            {n: number(x) for n, x in v.places.items()},
            *(v.axis, v.repeated, v.source, v.dimensions, v.is_db, v.axis_unit),
        ]
        for name, v in arrays.items()
    }
    head = json.dumps([vectors, [(column.dtype.str, len(column)) for column in columns.values()]])
    return b"".join([head.encode(), b"\n", *(column.tobytes() for column in columns.values())])


def unpacked(data: bytes) -> dict[str, Vector]:
    """The arrays in bytes that `packed` wrote."""
    start = data.index(b"\n") + 1
    columns = []
    vectors, shapes = json.loads(data[:start])
    for dtype, count in shapes:
        columns.append(np.frombuffer(data, dtype, count, start))
        start += columns[-1].nbytes
    arrays = {}
    for name, (values, places, *facts) in vectors.items():  # format 3 has only two facts
        array = Vector(columns[values], {n: columns[x] for n, x in places.items()}, *facts)
        arrays[name] = replace(array, dimensions=tuple(array.dimensions))
    return arrays
