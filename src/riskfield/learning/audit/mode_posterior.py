"""The posterior of one linear failure mode, from which runs fail and which pass.

A part fails if w·u > 1, so the mode lies at β = 1/|w|. The prior of w is normal with the variance
1/(D b²) in each coordinate, which puts β near b, and ln b is uniform. For each b, expectation
propagation (Rasmussen and Williams, 2006, section 3.6) gives a normal and its evidence. Where
few dimensions let it, importance sampling from that normal then makes the posterior exact.
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import linprog
from scipy.special import logsumexp, softmax

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.risk.mixture import effective_size
from riskfield.surrogates.sites import Sites

DRAWS = 1000

_SCALES = np.geomspace(1.0, 30, 15)  # b
_FEW = (1, 2, 4, 8)  # factors
_BLUR = 0.01  # of w·u: keeps two near runs from pinning the mode
_PROPOSALS, _WIDER, _ENOUGH = 2000, 1.25, 200  # for each b; times its spread; effective points
_MOST_EXACT = 12  # dimensions


def posterior(u: Array, fails: Mask, rng: np.random.Generator) -> Array | None:
    """Posterior draws, a row each, of the vector w for which a part u fails if w·u > 1.

    `u` holds the runs in standard normal space, and `fails` marks those that failed. The result is
    None if no half-space separates them from the others.

    Real failure modes often depend on few factors. So models on a few compete with the one on all,
    each by its evidence divided by the number of ways to pick so many. The few are those with the
    largest |wᵢ| in the model on all, or in the solution with the least Σ|wᵢ|.
    """
    signs, size = np.where(fails, 1.0, -1.0), u.shape[1]
    if (sparsest := _least_sum(u, signs)) is None:
        return None
    dense, evidence = _on_factors(u, signs, rng)
    orders = [np.argsort(-np.abs(w)) for w in (sparsest, dense.mean(axis=0))]
    subsets = {tuple(sorted(order[:k])) for order in orders for k in _FEW if 2 * k <= size}
    draws, logs = [dense], [evidence]
    for subset in map(list, sorted(subsets)):
        if _least_sum(u[:, subset], signs) is not None:
            draws.append(np.zeros_like(dense))
            draws[-1][:, subset], evidence = _on_factors(u[:, subset], signs, rng)
            logs.append(evidence - math.log(math.comb(size, len(subset)) * len(_FEW)))
    return np.array(draws)[rng.choice(len(logs), DRAWS, p=softmax(logs)), rng.permutation(DRAWS)]


def rough_posterior(u: Array, fails: Mask, rng: np.random.Generator) -> Array | None:
    """Quick posterior draws of the vector w for which a part u fails if w·u > 1.

    `u` holds the runs in standard normal space, and `fails` marks those that failed. The draws are
    good for w's direction, but not its length. None means that no such w exists.
    """
    signs = np.where(fails, 1.0, -1.0)
    return None if _least_sum(u, signs) is None else _on_factors(u, signs, rng, _SCALES[3::3], 0)[0]


def _least_sum(u: Array, signs: Array) -> Array | None:
    """The vector w with the least Σ|wᵢ| for which w·u > 1 in just the failing runs, or None.

    `u` has a row for each run, and `signs` is +1 for a run that fails and −1 for one that passes.
    """
    rows = -signs[:, None] * np.hstack([u, -u])
    solution = linprog(np.ones(rows.shape[1]), rows, -signs - _BLUR)
    return np.subtract(*np.split(solution.x, 2)) if solution.status == 0 else None


def _on_factors(
    u: Array,
    signs: Array,
    rng: np.random.Generator,
    scales: Array = _SCALES,
    most_exact: int = _MOST_EXACT,
) -> tuple[Array, float]:
    """Posterior draws of the w for which a part fails if w·u > 1, and the model's log evidence.

    `u` has a row for each run, and a column for each factor that the failure may depend on. `signs`
    is +1 for a run that fails and −1 for one that passes. The prior mixes over `scales`, the rough
    distances in σ at which failure may begin. If the runs span at most `most_exact` dimensions,
    importance sampling is tried in place of a normal approximation.
    """
    (x, basis), size = _in_span(u), u.shape[1]
    variances = 1 / (size * scales**2)
    normals = [_propagated(x, signs, variance) for variance in variances]
    exact = _sampled(x, signs, variances, normals, rng) if len(basis) <= most_exact else None
    picks, w = exact or _as_normal(normals, rng)
    rest = rng.standard_normal((DRAWS, size)) * np.sqrt(variances[picks])[:, None]
    return rest + (w - rest @ basis.T) @ basis, float(logsumexp([normal[2] for normal in normals]))


def _in_span(u: Array) -> tuple[Array, Array]:
    """The rows of u in an orthonormal basis of their span, and that basis, a vector a row."""
    left, sizes, basis = np.linalg.svd(u, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    return (left * sizes)[:, kept], basis[kept]


Normal = tuple[Array, Array, float]  # a mean, the Cholesky factor of its precision, ln evidence


def _propagated(x: Array, signs: Array, variance: float) -> Normal:
    """A normal approximation to the posterior of w, where a part x fails if w·x > 1.

    It comes from expectation propagation, as a mean, the Cholesky factor of the precision, and the
    log evidence. `signs` is +1 for each run in x that fails, and −1 otherwise. Each entry of w has
    the prior `variance`.
    """
    sites, is_settled = Sites(signs, -1.0, _BLUR**2), False
    while not is_settled:
        factor = cho_factor(np.eye(x.shape[1]) / variance + x.T * sites.precision @ x, lower=True)
        mean = cho_solve(factor, sites.pull @ x)
        spread = (solve_triangular(factor[0], x.T, lower=True) ** 2).sum(axis=0) + 1e-14
        is_settled = sites.sweep(x @ mean, spread)
    evidence = sites.log_evidence() - np.log(factor[0].diagonal() * np.sqrt(variance)).sum()
    return mean, np.tril(factor[0]), float(evidence)


def _drawn(normal: Normal, z: Array) -> Array:
    return normal[0] + solve_triangular(normal[1], z.T, lower=True, trans="T").T


def _as_normal(normals: list[Normal], rng: np.random.Generator) -> tuple[Indices, Array]:
    """Draws from a mixture of the `normals`, in which each is weighted by its evidence.

    The result is the index of each draw's normal, and the draws, a row each.
    """
    shares = softmax([normal[2] for normal in normals])
    picks = np.minimum(
        np.searchsorted(np.cumsum(shares), np.arange(0.5, DRAWS) / DRAWS), len(normals) - 1
    )
    counts = np.bincount(picks, minlength=len(normals))
    pairs = zip(normals, counts, strict=True)
    return picks, np.vstack(
        [_drawn(normal, rng.standard_normal((n, len(normal[0])))) for normal, n in pairs]
    )


def _sampled(
    x: Array, signs: Array, variances: Array, normals: list[Normal], rng: np.random.Generator
) -> tuple[Indices, Array] | None:
    """Posterior draws of the w for which a part x fails if w·x > 1, by importance sampling.

    `signs` is +1 for each run in x that fails, and −1 otherwise. The prior mixes over `variances`,
    and `normals` approximates the posterior under each. The result is the index of each draw's
    variance, and the draws. It is None if the weights are too uneven.
    """
    z, drawn, logs = rng.standard_normal((_PROPOSALS, x.shape[1])), [], []
    for normal, variance in zip(normals, variances, strict=True):
        drawn.append(w := _drawn(normal, _WIDER * z))
        ratio = ((z**2).sum(axis=1) - (w**2).sum(axis=1) / variance) / 2
        ratio -= np.log(normal[1].diagonal() * np.sqrt(variance)).sum()
        logs.append(np.where((signs * (w @ x.T - 1) > -_BLUR).all(axis=1), ratio, -1e9))
    weights = softmax(np.concatenate(logs))
    if logsumexp(logs) < -1e8 or effective_size(weights) < _ENOUGH:
        return None
    rows = rng.choice(len(weights), DRAWS, p=weights)
    return rows // _PROPOSALS, np.vstack(drawn)[rows]
