"""What is judged: the ways in which a part misses a spec, as functions of a sample's points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincc

from riskfield.arrays import Array
from riskfield.field.ensemble import Views
from riskfield.risk.model import Model


@dataclass(frozen=True)
class Seen:
    """A model as a sample's points see it. Their first `size` columns are its inputs."""

    model: Model
    size: int
    luck_column: int | None = None  # where each part's own scatter is, as a normal score

    def inputs(self, x: Array) -> Array:
        return x[:, : self.size]

    def views(self, x: Array) -> Views:
        return self.model.coordinates(self.inputs(x))

    def luck(self, x: Array) -> Array | None:
        return None if self.luck_column is None else x[:, self.luck_column]

    def quantiles(self, x: Array, t: Array) -> Array:
        return self.model.quantiles(self.inputs(x), t, self.luck(x))


@dataclass(frozen=True)
class OutOfRange:
    """The event that a modelled quantity lies outside [low, high]."""

    seen: Seen
    low: float
    high: float
    label: str = ""  # for a gate: what a failing part does

    @property
    def limit(self) -> str:
        return self.label or ("min" if np.isfinite(self.low) else "max")

    @property
    def ends(self) -> tuple[float, float]:
        """The limits for the field, which goes on where the response has come to rest."""
        foot, top = self.seen.model.rests
        if self.high < foot or self.low > top:
            return (self.high, self.high) if self.high < foot else (self.low, self.low)
        return -np.inf if self.low <= foot else self.low, np.inf if self.high >= top else self.high

    def membership(self, x: Array) -> Array:
        model, views = self.seen.model, self.seen.views(x)
        if model.ensemble is not None:
            low, high = map(model.scaled, self.ends)
            m = model.ensemble.outside(views, low, high, self.seen.luck(x))
            for level, rests in model.chances_to_rest(self.seen.inputs(x)):
                m += rests * ((not self.low <= level <= self.high) - m)
            return m
        # A response that never varied tells only how many runs passed. These memberships, which
        # favour no place, give the brute-force law for that count.
        scrambled = (views[0].sum(axis=1) * 1e6) % 1
        doubt = betaincc(1, model.distinct_runs + 1, scrambled)
        return doubt if self.low <= model.origin <= self.high else 1 - doubt

    def excess(self, x: Array) -> Array:
        """How far the quantity is beyond the nearer limit, in spans of the runs."""
        model, luck = self.seen.model, self.seen.luck(x)
        if model.ensemble is None:
            return np.zeros(len(x))
        views, rough = self.seen.views(x), model.ensemble.thinned(3)
        ends = [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if np.isfinite(end)]
        excesses = [sign * rough.excess(views, model.scaled(end), luck) for sign, end in ends]
        return np.max(excesses, axis=0)

    def sides(self) -> Sequence["OutOfRange"]:
        if np.isinf(self.low) or np.isinf(self.high) or self.seen.model.ensemble is None:
            return [self]
        return [replace(self, high=np.inf), replace(self, low=-np.inf)]

    def nearest_limits(self, x: Array) -> Array:
        sides = self.sides()
        limits = np.array([side.low if np.isfinite(side.low) else side.high for side in sides])
        return limits[np.argmax([side.excess(x) for side in sides], axis=0)]


@dataclass(frozen=True)
class Missed:
    """The event that a part misses one spec, in any of these ways."""

    ways: Sequence[OutOfRange]

    def membership(self, x: Array) -> Array:
        """A part fails if any way's membership exceeds the tolerance, so the largest counts."""
        return np.max([np.zeros(len(x)), *(way.membership(x) for way in self.ways)], axis=0)

    def excess(self, x: Array) -> Array:
        return np.max([np.full(len(x), -1e9), *(way.excess(x) for way in self.ways)], axis=0)

    def sides(self) -> Sequence[OutOfRange]:
        return [side for way in self.ways for side in way.sides()]
