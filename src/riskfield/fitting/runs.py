"""Finished runs as arrays: what the simulator gave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.surrogates.subset import has_conflicts

_REMOTE, _REMOTE_A_FACTOR = 10.5, 2.2  # in σ: a radius, or that of every factor so far out


@dataclass(frozen=True)
class Reported:
    """One response in each run (n,), or NaN. `low` and `high` differ if a run gave several."""

    low: Array
    high: Array
    lacking: Mask  # the run ended well without it
    elements: Sequence[Array | None] = ()  # of each run's array, if it is the extreme of one

    @property
    def varies(self) -> bool:
        return len(np.unique(self.low[np.isfinite(self.low)])) > 1

    def taken(self, rows: Indices | slice) -> "Reported":
        elements = (
            [self.elements[row] for row in np.arange(len(self.elements))[rows]]
            if self.elements
            else ()
        )
        return Reported(self.low[rows], self.high[rows], self.lacking[rows], elements)

    def stacked(self, rows: Mask) -> Array | None:
        """The elements (n, E) of these runs, if each has them, and equally many."""
        arrays = self.taken(np.flatnonzero(rows)).elements
        is_even = len({np.shape(own) for own in arrays if own is not None}) == 1
        return np.array(arrays) if is_even and all(own is not None for own in arrays) else None

    def misses(self, spec: Spec) -> Mask:
        """Which runs are bad parts by this spec."""
        low, high = spec.bounds
        return (self.low < low) | (self.high > high) | (self.lacking & (spec.missing == "fail"))

    def worst(self, spec: Spec) -> Array:
        """Each run's value that is nearest to a limit, or furthest beyond one."""
        low, high = spec.bounds
        return np.where(self.low - low < high - self.high, self.low, self.high)


@dataclass(frozen=True)
class Points:
    """Parts (m, D), by the factors that the simulator sees, each at one of the problem's cases."""

    x: Array
    cases: Indices  # −1 for a run at settings that the problem does not have

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Indices | Mask | slice | list[int]) -> "Points":
        return Points(self.x[rows], self.cases[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.vstack([self.x, other.x]), np.append(self.cases, other.cases))

    def distinct(self) -> int:
        """How many different points there are."""
        return len(np.unique(np.column_stack([self.x, self.cases]), axis=0))

    def apart(self, space: Space) -> Array:
        """Standard normal coordinates, and one more that sets the cases far apart."""
        return np.column_stack([space.normal(self.x), 10.0 * self.cases])


def is_remote(space: Space, x: Array) -> Mask:
    """Which parts (m, D) lie far beyond any that matter. A law that a design moves is left out."""
    steady = [not distribution.movable for distribution in space.marginals]
    radii = np.linalg.norm(np.clip(space.scores(x), -8, 8) * steady, axis=1)
    return radii > max(_REMOTE, _REMOTE_A_FACTOR * np.sqrt(space.size))


@dataclass(frozen=True)
class Origins:
    """How each run (n,) came to be made."""

    brought: Mask  # the user chose its point
    random: Mask  # it may be one of a random sample
    audited: Mask  # an audit chose it
    remote: Mask  # an audit put it so far out that it would only spoil a surrogate

    def taken(self, rows: Indices | slice) -> "Origins":
        return Origins(*(marks[rows] for marks in vars(self).values()))


@dataclass(frozen=True)
class Runs:
    """Points, and each response there."""

    points: Points
    settings: Array  # (cases + n, C): each case, and then each run's settings, as models see them
    reported: Mapping[str, Reported]
    origins: Origins
    crashed: Mask  # the simulator did not end well
    failed: Mask  # it left a response unknown, and so tells nothing sure of the part

    @classmethod
    def judged(
        cls,
        points: Points,
        settings: Array,
        reported: Mapping[str, Reported],
        origins: Origins,
        failed: Mask,
        specs: Mapping[str, Spec],
    ) -> "Runs":
        """Runs, sorted into crashed and failed ones. `failed` marks all that left something out."""
        crashed, unexplained = np.zeros((2, len(points)), bool)
        for name, own in reported.items():
            crashed |= failed & np.isnan(own.low) & ~own.lacking
            unexplained |= own.lacking & (specs[name].missing != "fail")
        return cls(points, settings, reported, origins, crashed, crashed | unexplained)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def x(self) -> Array:
        return self.points.x

    @property
    def cases(self) -> Array:
        """The settings of each case, (cases, C)."""
        return self.settings[: len(self.settings) - len(self)]

    @property
    def run_settings(self) -> Array:
        """The settings of each run, (n, C)."""
        return self.settings[len(self.cases) :]

    @cached_property
    def inputs(self) -> Array:
        """What a surrogate sees of each run, (n, D + C)."""
        return np.hstack([self.x, self.run_settings])

    def under(self, specs: Mapping[str, Spec]) -> "Runs":
        """The same runs for these responses, with missing values taken as their specs say."""
        reported = {name: own for name, own in self.reported.items() if name in specs}
        return Runs.judged(self.points, self.settings, reported, self.origins, self.crashed, specs)

    def taken(self, rows: Indices | slice) -> "Runs":
        return Runs(
            self.points[rows],
            np.vstack([self.cases, self.run_settings[rows]]),
            {name: own.taken(rows) for name, own in self.reported.items()},
            self.origins.taken(rows),
            self.crashed[rows],
            self.failed[rows],
        )

    def first(self, count: int) -> "Runs":
        return self.taken(slice(count))

    @cached_property
    def near(self) -> "Runs":
        """The runs that surrogates are fitted to: all but the remote ones."""
        remote = self.origins.remote
        return self.taken(np.flatnonzero(~remote)) if remote.any() else self

    def arrays(self) -> list[Array | Mask]:
        parts = (
            part for own in self.reported.values() for part in (own.low, own.high, own.lacking)
        )
        return [self.x, self.settings, self.failed, *parts]

    def same_as(self, other: "Runs") -> bool:
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def repeats_differ(self) -> bool:
        """Whether some response had two values at one point."""
        known = ((own.low, np.isfinite(own.low)) for own in self.reported.values())
        return any(has_conflicts(self.inputs[rows], y[rows]) for y, rows in known)

    def informed(self, name: str) -> Mask:
        """The runs that tell something of this response."""
        own = self.reported[name]
        return np.isfinite(own.low) | (own.lacking & ~self.failed)
