"""Mixtures of round Gaussians in standard normal space: the proposals of the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from riskfield.core.arrays import Array
from riskfield.core.blocks import in_blocks
from riskfield.core.linalg import squared_distances

_WIDER = (0.5, 1.2, 2.4)  # added to the deviation, in few factors: reaches 6σ in any direction
_VARIANCES = (0.7, 1.5)  # below ½ the weights would have no finite variance
_COMPONENTS = (3, 12)
_EM_STEPS = 6


@dataclass(frozen=True)
class Mixture:
    """A mixture of K isotropic Gaussians in D dimensions."""

    shares: Array  # (K,)
    centres: Array  # (K, D)
    variances: Array  # (K,)

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        """The standard normal distribution in `size` dimensions."""
        return cls(np.ones(1), np.zeros((1, size)), np.ones(1))

    @classmethod
    def wide(cls, size: int) -> "Mixture":
        """A mixture of widened normals about the origin, which finds failures in any direction."""
        deviations = 1 + np.array(_WIDER) * min(1, np.sqrt(4 / size))
        count = len(deviations)
        return cls(np.full(count, 1 / count), np.zeros((count, size)), deviations**2)

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """One mixture from several, each given with its relative share."""
        shares = np.concatenate([share * part.shares for share, part in parts])
        centres = np.concatenate([part.centres for _, part in parts])
        return cls(shares / shares.sum(), centres, np.concatenate([p.variances for _, p in parts]))

    @classmethod
    def fitted(cls, u: Array, weights: Array, rng: np.random.Generator) -> "Mixture":
        """A mixture fitted to the weighted points u, by k-means++ and a few steps of EM."""
        kept = weights > 1e-4 * weights.max()
        u = u[kept]
        weights = weights[kept] / weights[kept].sum()
        size = u.shape[1]
        count = min(len(u), int(np.clip(effective_size(weights) / (2 * size), *_COMPONENTS)))
        centres = np.empty((count, size))
        nearest = np.full(len(u), 1e9)
        for k in range(count):
            appeal = np.sqrt(weights) * nearest + 1e-300
            centres[k] = u[rng.choice(len(u), p=appeal / appeal.sum())]
            nearest = np.minimum(nearest, ((u - centres[k]) ** 2).sum(axis=1))
        mixture = cls(np.full(count, 1 / count), centres, np.ones(count))
        for _ in range(_EM_STEPS):
            logs = mixture._log_terms(u)
            claims = np.exp(logs - logs.max(axis=0))
            claims = claims * (weights / claims.sum(axis=0)) + 1e-100
            shares = claims.sum(axis=1)
            claims /= shares[:, None]
            centres = claims @ u
            # In many factors a centre's noise ruins the weights, so keep only what stands out.
            centres[centres**2 < min(4, size / 5) * (claims**2).sum(axis=1)[:, None]] = 0
            variances = (claims * squared_distances(centres, u)).sum(axis=1) / size
            mixture = cls(shares, centres, np.clip(variances, *_VARIANCES))
        evened = np.sqrt(mixture.shares)  # a minor region must not starve
        return cls(evened / evened.sum(), mixture.centres, mixture.variances)

    def _log_terms(self, u: Array) -> Array:
        """The log of each component's weight times its density at the points u, less a constant.

        It has a row for each component, and a column for each point.
        """
        heights = np.log(self.shares) - u.shape[1] / 2 * np.log(self.variances)
        return heights[:, None] - squared_distances(self.centres, u) / (2 * self.variances[:, None])

    def weights(self, u: Array) -> Array:
        """The importance weight of each point u: the standard normal density over the mixture's."""

        def block(part: Array) -> Array:
            logs = self._log_terms(part) + np.einsum("ij,ij->i", part, part) / 2
            return 1 / np.exp(np.clip(logs, -300, 300)).sum(axis=0)

        return in_blocks(block, u, 4096, threads=False)

    def draw(self, sobol: qmc.Sobol, count: int) -> Array:
        """`count` points from the mixture, a row each, made from the next points of `sobol`.

        That sequence needs one more dimension than the mixture has: the last picks the component.
        """
        cube = sobol.random(count)
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, -1])
        u = ndtri(cube[:, :-1] + 2.0**-32)
        u *= np.sqrt(self.variances)[picks, None]
        u += self.centres[picks]
        return u


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, (Σw)²/Σw²."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
