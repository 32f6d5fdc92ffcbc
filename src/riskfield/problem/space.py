"""The factors' joint distribution: marginals joined by a Gaussian copula.

A point has values x, normal scores z, and independent standard normal coordinates u.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.arrays import Array, Mask
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import SCORES, Marginal


@dataclass(frozen=True, eq=False)
class Space:
    """Columns follow `names`, which are sorted so that no result depends on the user's order.

    The factors that the simulator sees come first.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlation: Array

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def discrete(self) -> Mask:
        return np.array([isinstance(law, Discrete) for law in self.marginals], dtype=bool)

    def first(self, count: int) -> "Space":
        if count == self.size:
            return self
        return Space(self.names[:count], self.marginals[:count], self.correlation[:count, :count])

    @cached_property
    def root(self) -> Array:
        """The symmetric square root of the correlation matrix: z = u @ root."""
        values, vectors = np.linalg.eigh(self.correlation)
        return (vectors * np.sqrt(values)) @ vectors.T

    @cached_property
    def inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    def values(self, u: Array) -> Array:
        """x (m, D) from u (m, D)."""
        z = self.root @ u.T
        return np.array([law.at_score(row) for law, row in zip(self.marginals, z, strict=True)]).T

    def scores(self, x: Array) -> Array:
        """z (m, D) from x (m, D)."""
        scores = [law.score(row) for law, row in zip(self.marginals, x.T, strict=True)]
        return np.reshape(scores, x.T.shape).T

    def normal(self, x: Array) -> Array:
        """u (m, D) from x (m, D)."""
        return self.scores(x) @ self.inverse_root

    def is_like(self, other: "Space") -> bool:
        pairs = zip(self.marginals, other.marginals, strict=True)
        return np.array_equal(self.correlation, other.correlation) and all(
            np.array_equal(own.values, theirs.values) for own, theirs in pairs
        )

    def with_hidden(self, count: int) -> "Space":
        """This space, and after it so many independent standard normal factors."""
        if not count:
            return self
        correlation = np.eye(self.size + count)
        correlation[: self.size, : self.size] = self.correlation
        normal = Marginal(SCORES, (-np.inf, np.inf), "normal")
        return Space(
            (*self.names, *[""] * count), (*self.marginals, *[normal] * count), correlation
        )

    def with_marginals(self, changed: Mapping[int, Marginal]) -> "Space":
        marginals = tuple(changed.get(i, law) for i, law in enumerate(self.marginals))
        return replace(self, marginals=marginals)
