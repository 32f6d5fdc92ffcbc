"""Finished runs as arrays: what the simulator gave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.surrogates.subset import has_conflicts
from riskfield.thresholds.risk import REMOTE_RADIUS, REMOTE_SCORE


@dataclass(frozen=True)
class Reported:
    """What each run gave for one response, with NaN for no value.

    `low` and `high` are a run's lowest and highest value, which are equal unless it gave several.
    """

    low: Array
    high: Array
    lacking: Mask  # the run ended well without it
    elements: Sequence[Array | None] = ()  # of each run's array, if it is the extreme of one

    @property
    def varies(self) -> bool:
        """Whether the runs gave more than one value."""
        return len(np.unique(self.low[np.isfinite(self.low)])) > 1

    def taken(self, rows: Indices | slice) -> "Reported":
        """The response in these runs only."""
        elements = self.elements and [self.elements[i] for i in np.arange(len(self.low))[rows]]
        return Reported(self.low[rows], self.high[rows], self.lacking[rows], elements)

    def stacked(self, rows: Mask) -> Array | None:
        """The arrays whose extreme this response is, with a row for each of the runs in `rows`.

        It is None unless each of those runs gave an array, and all are equally long.
        """
        arrays = self.taken(np.flatnonzero(rows)).elements
        shapes = {None if array is None else np.shape(array) for array in arrays}
        return np.array(arrays) if len(shapes) == 1 and None not in shapes else None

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
    """Points to simulate: each is a part's factors, a row of `x`, and a case's index in `cases`."""

    x: Array
    cases: Indices  # −1 for a run at settings that the problem does not have
    draws: tuple[dict[str, Any], ...] = ()  # how each was drawn, as in `Trial`, if any was

    @property
    def drawn(self) -> tuple[dict[str, Any], ...]:
        """How each point was drawn. The entry is empty for one that was chosen."""
        return self.draws or ({},) * len(self)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Indices | Mask | slice | list[int]) -> "Points":
        draws = self.draws and tuple(self.draws[row] for row in np.arange(len(self))[rows])
        return Points(self.x[rows], self.cases[rows], draws)

    def __add__(self, other: "Points") -> "Points":
        draws = self.drawn + other.drawn if self.draws or other.draws else ()
        return Points(np.vstack([self.x, other.x]), np.append(self.cases, other.cases), draws)

    def distinct(self) -> int:
        """How many different points there are."""
        return len(np.unique(np.column_stack([self.x, self.cases]), axis=0))

    def apart(self, space: Space) -> Array:
        """The points in coordinates for distances, in which different cases lie far apart.

        They are the factors' standard normal coordinates, and ten times the index of the case.
        """
        return np.column_stack([space.normal(self.x), 10.0 * self.cases])


def remote_radius(space: Space) -> float:
    """The distance from the median part, in σ, beyond which no surrogate is fitted to a run."""
    return max(REMOTE_RADIUS, REMOTE_SCORE * float(np.sqrt(space.size)))


def is_remote(space: Space, x: Array) -> Mask:
    """Which parts, the rows of x, lie so far from the median that they cannot matter to a risk.

    Factors whose distribution moves with the design do not count towards the distance.
    """
    steady = [not marginal.movable for marginal in space.marginals]
    radii = np.linalg.norm(np.clip(space.scores(x), -8, 8) * steady, axis=1)
    return radii > remote_radius(space)


@dataclass(frozen=True)
class Origins:
    """For each run, flags that say how it was chosen: by the user, at random, or by the audit."""

    brought: Mask  # the user chose its point
    random: Mask  # it may be one of a random sample
    audited: Mask  # an audit chose it
    remote: Mask  # an audit put it so far out that it would only spoil a surrogate

    def taken(self, rows: Indices | slice) -> "Origins":
        return Origins(*(marks[rows] for marks in vars(self).values()))


@dataclass(frozen=True)
class Runs:
    """Finished runs: their points, and the responses that the simulator gave there."""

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
        """`Runs` in which each run that lacks a response is marked as crashed, failed or neither.

        The argument `failed` marks every run that left something out. A run has crashed if the
        simulator did not end well. It has failed if it crashed, or if it lacks a value whose spec
        does not say that this means a bad part.
        """
        crashed, unexplained = np.zeros((2, len(points)), bool)
        for name, response in reported.items():
            crashed |= failed & np.isnan(response.low) & ~response.lacking
            unexplained |= response.lacking & (specs[name].missing != "fail")
        return cls(points, settings, reported, origins, crashed, crashed | unexplained)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def x(self) -> Array:
        return self.points.x

    @property
    def cases(self) -> Array:
        """The conditions and variables as the surrogates see them, a row for each case."""
        return self.settings[: len(self.settings) - len(self)]

    @property
    def run_settings(self) -> Array:
        """The conditions and variables as the surrogates see them, a row for each run."""
        return self.settings[len(self.cases) :]

    @cached_property
    def inputs(self) -> Array:
        """The surrogates' inputs, a row a run: its factors, then its conditions and variables."""
        return np.hstack([self.x, self.run_settings])

    def under(self, specs: Mapping[str, Spec]) -> "Runs":
        """The runs with only these specs' responses, and missing values read as the specs say."""
        reported = {name: response for name, response in self.reported.items() if name in specs}
        return Runs.judged(self.points, self.settings, reported, self.origins, self.crashed, specs)

    def taken(self, rows: Indices | slice) -> "Runs":
        return Runs(
            self.points[rows],
            np.vstack([self.cases, self.run_settings[rows]]),
            {name: response.taken(rows) for name, response in self.reported.items()},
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

    def arrays(self) -> Iterator[Array | Mask]:
        """The arrays of the runs' points, settings and results."""
        yield from (self.x, self.settings, self.failed)
        for response in self.reported.values():
            yield from (response.low, response.high, response.lacking)

    def same_as(self, other: "Runs") -> bool:
        """Whether the other runs have the same points, settings and results."""
        pairs = zip(self.arrays(), other.arrays(), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    def repeats_differ(self) -> bool:
        """Whether some response had two values at one point."""
        known = ((response.low, np.isfinite(response.low)) for response in self.reported.values())
        return any(has_conflicts(self.inputs[rows], y[rows]) for y, rows in known)

    def informed(self, name: str) -> Mask:
        """The runs that gave the named response, or whose lack of it means a bad part."""
        response = self.reported[name]
        return np.isfinite(response.low) | (response.lacking & ~self.failed)
