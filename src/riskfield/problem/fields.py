"""A random field: a factor with a value at each of many points, reduced to a few modes.

The field's normal scores are its Karhunen-Loève expansion. A pivoted Cholesky factorisation of the
correlation matrix (Harbrecht, Peters and Schneider, 2012) finds the modes from a few hundred of its
columns, so the matrix is never built. The chief modes are factors of the study. The others still
reach the simulator, as scatter.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, require_choice, suggestion
from riskfield.problem.marginal import Marginal
from riskfield.tables.reader import survey

MOST_POINTS = 500_000

_KERNELS = {"gaussian": lambda d2: np.exp(-d2), "exponential": lambda d2: np.exp(-np.sqrt(d2))}
_KEYS = ("points", "length", "kernel", "ids")
_KEPT = 0.999  # of the variance, in the modes that are factors
_MOST_MODES, _MOST_COLUMNS = 100, 250
_LEFT = 1e-7  # the mean variance at which the factorisation ends
_UNEVEN = 1e-3  # of the points' weights: it parts the equal modes of a symmetric mesh


@dataclass(frozen=True, eq=False)
class Field:
    """A factor with the distribution `marginal` at each of n points, correlated between them."""

    name: str
    marginal: Marginal
    points: Array  # (n, 1 to 3)
    ids: Indices  # (n,)
    lengths: tuple[float, ...]  # one for each axis
    kernel: str

    @classmethod
    def of(cls, name: str, marginal: Marginal, given: Mapping[str, Any]) -> "Field":
        """The field that `given` states, with the keys `points`, `length`, `kernel` and `ids`."""
        for key in given.keys() - {*_KEYS}:
            raise InputError(f"{key!r} is no key of a field. {suggestion(key, _KEYS)}")
        if not {"points", "length"} <= given.keys():
            raise InputError("a field needs `points` and `length`. Give both.")
        require_choice("kernel", kernel := given.get("kernel", "gaussian"), _KERNELS)
        points, ids = _points(given["points"], given.get("ids"))
        lengths = np.ravel(given["length"])
        if lengths.dtype.kind not in "if" or not (np.isfinite(lengths) & (lengths > 0)).all():
            raise InputError(f"length is {given['length']!r}. Give a number above zero.")
        if len(lengths) not in (1, axes := points.shape[1]):
            raise InputError(f"it has {len(lengths)} lengths, for {axes} axes. Give 1, or {axes}.")
        return cls(name, marginal, points, ids, tuple(np.resize(lengths, axes).tolist()), kernel)

    @property
    def stated(self) -> dict[str, Any]:
        """The keys from which `of` makes this field again, with no file to read."""
        return dict(zip(_KEYS, (self.points, self.lengths, self.kernel, self.ids), strict=True))

    @cached_property
    def _basis(self) -> Array:
        scaled = np.ascontiguousarray(self.points / self.lengths)
        return _modes(scaled.tobytes(), scaled.shape[1], self.kernel)

    @cached_property
    def _shares(self) -> Array:
        """The share of the variance in the first mode, in the first two, and so on."""
        return np.cumsum(np.einsum("kn,kn->k", self._basis, self._basis)) / len(self.points)

    @cached_property
    def modes(self) -> list[str]:
        """The names of the factors that stand for the field, each a standard normal one."""
        count = min(int(np.searchsorted(self._shares, _KEPT)) + 1, _MOST_MODES, len(self._shares))
        return [f"{self.name}.mode{number + 1}" for number in range(count)]

    @property
    def kept(self) -> float:
        """The share of the field's variance that its `modes` have."""
        return min(float(self._shares[len(self.modes) - 1]), 1.0)

    @cached_property
    def uncorrelated(self) -> Array:
        """The variance at each point that no mode has. It is drawn for each point alone."""
        return np.maximum(1 - np.einsum("kn,kn->n", self._basis, self._basis), 0)

    @property
    def constant(self) -> dict[str, str]:
        """A constant of the study that changes with the field, and so tells stored runs apart."""
        parts = self.points, self.ids, self.lengths, self.marginal.at_score(np.arange(-4.0, 5))
        digest = hashlib.sha256(self.kernel.encode())
        for part in parts:  # in single precision, which no library's last digit reaches
            digest.update(np.asarray(part, "<f4").tobytes())
        return {f"{self.name}.field": f"field-{digest.hexdigest()[:8]}"}

    @property
    def level(self) -> Array:
        """The modes' values that come nearest to raising the normal score by 1 at every point."""
        basis = self._basis[: len(self.modes)]
        return np.linalg.solve(basis @ basis.T, basis.sum(axis=1))

    @property
    def means(self) -> Array:
        """Each mode's mean over the points."""
        return self._basis[: len(self.modes)].mean(axis=1)

    def shape(self, point: Mapping[str, Any]) -> Array:
        """The field's value at each point, from the modes' values in `point` alone."""
        return self.marginal.at_score(self._chief(point) @ self._basis[: len(self.modes)])

    def values(self, point: Mapping[str, Any]) -> Array:
        """The field's value at each point, for the simulator: its modes, and all that they omit.

        The rest is seeded by the modes' values, so a part is the same at every condition and in
        every repeat. The nominal part has none.
        """
        chief = self._chief(point)
        if not chief.any():
            return self.shape(point)
        rng = np.random.default_rng(chief.astype("<f4").view("<u4"))
        z = np.append(chief, rng.standard_normal(len(self._basis) - len(chief))) @ self._basis
        return self.marginal.at_score(z + np.sqrt(self.uncorrelated) * rng.standard_normal(len(z)))

    def _chief(self, point: Mapping[str, Any]) -> Array:
        return np.array([point[name] for name in self.modes], float)


def field_of_input(fields: Mapping[str, Field]) -> dict[str, Field]:
    """The field that each mode, and each field's identifying constant, belongs to, by its name."""
    return {name: field for field in fields.values() for name in (*field.modes, *field.constant)}


def with_values(fields: Mapping[str, Field], point: Mapping[str, Any]) -> dict[str, Any]:
    """A run's inputs as the simulator gets them: with each field's values in place of its modes."""
    inner = field_of_input(fields)
    plain = {name: value for name, value in point.items() if name not in inner}
    return plain | {name: field.values(point) for name, field in fields.items()}


@lru_cache(maxsize=4)  # a study builds its problem several times
def _modes(data: bytes, axes: int, kernel: str) -> Array:
    """The field's modes (modes, points), the largest first, each times its standard deviation.

    `data` holds the points' coordinates, in correlation lengths.
    """
    points = np.frombuffer(data).reshape(-1, axes)
    count = len(points)
    rng = np.random.default_rng(0)
    weights, signs = 1 + _UNEVEN * rng.random(count), rng.standard_normal(count)
    rows, left = np.empty((min(count, _MOST_COLUMNS), count)), np.ones(count)
    for rank in range(len(rows)):
        if left.mean() < _LEFT:
            rows = rows[:rank]
            break
        pivot = int((left * weights).argmax())
        column = _KERNELS[kernel](((points - points[pivot]) ** 2).sum(axis=1))
        rows[rank] = (column - rows[:rank, pivot] @ rows[:rank]) / np.sqrt(left[pivot])
        left = np.maximum(left - rows[rank] ** 2, 0)
    _, vectors = np.linalg.eigh((rows * weights) @ rows.T)
    vectors = vectors[:, ::-1] * np.copysign(1, rows @ signs @ vectors[:, ::-1])
    return vectors.T @ rows


def _points(given: Any, ids: Any) -> tuple[Array, Indices]:
    """The coordinates (n, 1 to 3) and the ids of a field's points, from a table or an array."""
    if isinstance(given, str | PathLike):
        given, ids = _table(Path(given))
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError("its points are not rows of numbers. Give a row for each.") from None
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not 2 <= len(points) <= MOST_POINTS:
        raise InputError(
            f"its points have the shape {points.shape}. Give 2 to {MOST_POINTS:,} rows, with one "
            "to three coordinates and perhaps an `id`."
        )
    if not (is_whole := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"point {is_whole.argmin() + 1} lacks a coordinate. Give it a number.")
    numbers = np.arange(1, len(points) + 1) if ids is None else np.asarray(ids, float)
    if len(np.unique(numbers)) != len(points) or (numbers % 1 != 0).any():
        raise InputError("its points' ids are not all whole and different. Give each its own.")
    return points, numbers.astype(int)


def _table(path: Path) -> tuple[Array, Array | None]:
    table, _ = survey(str(path))
    columns = {name.casefold(): values for name, values in table.columns.items()}
    if words := [name for name in table.others if name.casefold() not in columns]:
        raise InputError(
            f"{path.name}: the column {words[0]!r} is not all numbers. Keep only the coordinates, "
            "and perhaps `id`."
        )
    ids = columns.pop("id", None)
    for name in columns.keys() & {"node", "element", "nr", "no", "number", "index", "label"}:
        raise InputError(f"{path.name}: {name!r} would be taken for a coordinate. Call it `id`.")
    axes = sorted(columns) if columns.keys() <= {*"xyz"} else columns
    return np.array([columns[name] for name in axes]).T, ids
