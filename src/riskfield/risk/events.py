"""Limit states, and their unions: the events of which a risk is the probability."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.quantities import Cases, Derived, Modelled, Source


@dataclass(frozen=True)
class LimitState:
    """The event that a response, or a formula of responses, lies outside [low, high] at a case."""

    quantity: Modelled | Derived
    low: float
    high: float
    label: str = ""  # the limit's name, if that is not plain from its side
    case: Cases = 0

    @property
    def limit(self) -> str:
        """The name of the limit, such as `min` or `max`."""
        return self.label or ("min" if np.isfinite(self.low) else "max")

    @property
    def level(self) -> float:
        """The value of the finite limit, `low` or `high`. If both are finite, it is `low`."""
        return self.low if np.isfinite(self.low) else self.high

    def at(self, case: Cases) -> "LimitState":
        """This limit state at another case, given by one index or by one for each point."""
        return replace(self, case=case)

    def membership(self, x: Array) -> Array:
        """The probability that the quantity is outside the limits at each point."""
        return self.quantity.prob_outside(x, self.case, self.low, self.high)

    def margin(self, x: Array) -> Array:
        """How far the quantity is beyond the nearer limit: above 0 where a part fails."""
        ends = [(sign, end) for sign, end in ((-1, self.low), (1, self.high)) if np.isfinite(end)]
        return np.max(
            [sign * self.quantity.margin(x, self.case, end) for sign, end in ends], axis=0
        )

    def normal_margin(self, space: Space, u: Array) -> Array:
        """How far the quantity is beyond its nearer limit at the points u: above 0 if a part fails.

        The last axis of `u` holds the standard normal coordinates of `space`.
        """
        return self.margin(space.values(u.reshape(-1, space.size))).reshape(u.shape[:-1])

    def sides(self) -> Sequence["LimitState"]:
        """One-sided limit states: one for falling below `low`, and one for rising above `high`.

        A limit state with only one finite limit, or whose quantity never varied, is not split.
        """
        if np.isinf(self.low) or np.isinf(self.high) or not self.quantity.varies:
            return [self]
        return [replace(self, high=np.inf), replace(self, low=-np.inf)]

    def sources(self, x: Array) -> Iterator[Source]:
        """The modelled responses that make failure uncertain at the points x, with their shares.

        Each point is judged against the limit, `low` or `high`, that it is nearest to missing.
        """
        sides = self.sides()
        nearest = np.argmax([side.margin(x) for side in sides], axis=0)
        return self.quantity.sources(x, self.case, np.array([s.level for s in sides])[nearest])


@dataclass(frozen=True)
class AnyOf:
    """The event that a part misses one spec, through any of these limit states."""

    states: Sequence[LimitState]

    def membership(self, x: Array) -> Array:
        """The probability that each part, a row of x, is in any of the limit states.

        The states are taken to fail together, so the largest of their probabilities counts. But the
        lower and the upper limit of one quantity exclude each other, so their probabilities add up.
        """
        sides: dict[tuple[int, str], Array] = {}
        for state in self.states:
            key = id(state.quantity), state.limit
            sides[key] = np.maximum(sides.get(key, 0), state.membership(x))
        totals: dict[int, Array] = {}
        for (quantity, _), m in sides.items():
            totals[quantity] = np.minimum(totals.get(quantity, 0) + m, 1)
        return np.max([np.zeros(len(x)), *totals.values()], axis=0)

    def margin(self, x: Array) -> Array:
        """How far each point is beyond its worst limit: above 0 where the part misses the spec."""
        return np.max([np.full(len(x), -1e9), *(state.margin(x) for state in self.states)], axis=0)

    def sides(self) -> Sequence[LimitState]:
        """The limit states, with each that has a lower and an upper limit split into two."""
        return [side for state in self.states for side in state.sides()]
