"""The factors' joint distribution: marginals joined by a Gaussian copula.

A point has values x, normal scores z, and independent standard normal coordinates u.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from riskfield.core.arrays import Array, Indices, Mask, Matrix
from riskfield.core.errors import InputError
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal

MOST_FACTORS = 5000

_MOST_DENSE = 500  # factors; a larger matrix is sparse, unless most of its factors are tied


def require_few_factors(count: int) -> None:
    if count > MOST_FACTORS:
        raise InputError(f"factors: there are {count:,}, and the limit is {MOST_FACTORS:,}.")


def identity_but(size: int, tied: Indices, block: Array) -> Matrix:
    """The identity matrix, but with `block` in the rows and columns `tied`."""
    if size <= _MOST_DENSE or 2 * len(tied) > size:
        matrix = np.eye(size)
        matrix[np.ix_(tied, tied)] = block
        return matrix
    rows, columns = np.nonzero(extra := block - np.eye(len(tied)))
    entries = extra[rows, columns], (tied[rows], tied[columns])
    return sparse.eye_array(size, format="csr") + sparse.csr_array(entries, shape=(size, size))


@dataclass(frozen=True, eq=False)
class Space:
    """The joint distribution of some factors: their marginals, joined by a Gaussian copula.

    In arrays of points, columns follow `names`, which are sorted so that no result depends on the
    user's order. The factors that the simulator is given come first.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    tied: Indices  # the factors that have a correlation
    block: Array  # and their matrix

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def discrete(self) -> Mask:
        return np.array([isinstance(marginal, Discrete) for marginal in self.marginals], dtype=bool)

    @property
    def median(self) -> Array:
        """The median of each factor, in the order of `names`."""
        return self.values(np.zeros((1, self.size)))[0]

    def first(self, count: int) -> "Space":
        """The joint distribution of the first `count` factors."""
        if count == self.size:
            return self
        kept = self.tied < count
        block = self.block[np.ix_(kept, kept)]
        return Space(self.names[:count], self.marginals[:count], self.tied[kept], block)

    @cached_property
    def correlation(self) -> Matrix:
        return identity_but(self.size, self.tied, self.block)

    def _power(self, power: float) -> Matrix:
        values, vectors = np.linalg.eigh(self.block)
        return identity_but(self.size, self.tied, (vectors * values**power) @ vectors.T)

    @cached_property
    def root(self) -> Matrix:
        """The symmetric square root of the correlation matrix of the factors' normal scores.

        Independent standard normal coordinates u give the correlated scores as u @ root.
        """
        return self._power(0.5)

    @cached_property
    def inverse_root(self) -> Matrix:
        return self._power(-0.5)

    def values(self, u: Array) -> Array:
        """The factors' values at the independent standard normal coordinates u.

        Both have a row for each part, and a column for each factor.
        """
        z = self.root @ u.T if len(self.tied) else u.T
        return np.array(
            [marginal.at_score(row) for marginal, row in zip(self.marginals, z, strict=True)]
        ).T

    def scores(self, x: Array) -> Array:
        """The normal scores Φ⁻¹(F(x)) of the factors' values x, where F is each factor's CDF.

        Both have a row for each part, and a column for each factor.
        """
        scores = [marginal.score(row) for marginal, row in zip(self.marginals, x.T, strict=True)]
        return np.reshape(scores, x.T.shape).T

    def normal(self, x: Array) -> Array:
        """The independent standard normal coordinates of the factors' values x.

        Both have a row for each part, and a column for each factor.
        """
        return self.scores(x) @ self.inverse_root

    def is_like(self, other: "Space") -> bool:
        """Whether another joint distribution of these factors has the same marginals and copula."""
        pairs = zip(self.marginals, other.marginals, strict=True)
        tables: list[tuple[Any, Any]] = [(ours.values, theirs.values) for ours, theirs in pairs]
        tables += [(self.tied, other.tied), (self.block, other.block)]
        return all(np.array_equal(ours, theirs) for ours, theirs in tables)

    def has_values_of(self, other: "Space") -> bool:
        """Whether another joint distribution has the same factors, and the same words for each.

        Only a discrete factor whose values are words, such as makers' names, has any.
        """
        ours, theirs = (
            [getattr(marginal, "words", ()) for marginal in s.marginals] for s in (self, other)
        )
        return self.names == other.names and ours == theirs

    def with_hidden(self, count: int, correlation: Array | None = None) -> "Space":
        """This joint distribution with `count` unnamed standard normal factors added at the end.

        They are independent of the rest. `correlation` is their own correlation matrix.
        """
        if not count:
            return self
        names = (*self.names, *[""] * count)
        normals = [Marginal.normal()] * count
        wider = replace(self, names=names, marginals=(*self.marginals, *normals))
        if correlation is None or np.array_equal(correlation, np.eye(count)):
            return wider
        tied = np.append(self.tied, self.size + np.arange(count))
        return replace(wider, tied=tied, block=block_diag(self.block, correlation))

    def with_marginals(self, changed: Mapping[int, Marginal]) -> "Space":
        """This joint distribution, with the marginals in `changed`, by factor index, put in."""
        marginals = tuple(changed.get(i, marginal) for i, marginal in enumerate(self.marginals))
        return replace(self, marginals=marginals)
