"""Gaussian-process classification: a latent process of which the runs show only the sign.

Signs leave its scale open, so one central run is taken to lie at −1 or +1 exactly. Priors of a few
shapes then compete by their evidence: linear or curved boundaries, more or less wavy, with or
without noise. Each is fitted by expectation propagation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import betaln, logsumexp, softmax

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.surrogates.gp.ensemble import Ensemble, Member
from riskfield.surrogates.gp.posterior import Posterior
from riskfield.surrogates.gp.propagation import Censored, censored
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.subset import spread_out, systematic_sample
from riskfield.thresholds.surrogates import CLASSIFIER_DF, CLASSIFIER_INFLATION

_MOST_RUNS = 300  # those far from the boundary add nothing, unless there is scatter
_MOST_SCATTERED = 700
_FIELDS = 6
_NEIGHBOURS = 5
_MOST_CROSSED = 8  # factors, up to which the trend has their products
_MOST_SQUARED = 40  # factors, up to which it has their squares
_SCATTERS = (0.04, 0.1, 0.2, 0.35, 0.6, 1.2, 3.0)  # in units of the central run's margin
_SCATTER_ODDS = -3.5  # for each: most simulators repeat themselves exactly
_KERNEL = KERNELS["matern52"]


@dataclass(frozen=True)
class _Shape:
    """One prior for a classifier's latent process: how far it may differ from a plane.

    `bend` is the size of its quadratic terms, and `waves` the standard deviation of a Matérn
    process with the correlation `length`. `log_odds` is this prior's weight among the others.
    """

    bend: float
    waves: float
    length: float  # in σ, times √D
    log_odds: float = 0.0


_SHAPES = (
    _Shape(0.0, 0.02, 3.0),
    _Shape(0.15, 0.03, 3.0),
    _Shape(0.8, 0.05, 3.0),
    _Shape(0.15, 0.25, 2.0),
    _Shape(0.5, 0.6, 1.5),
    _Shape(0.3, 1.0, 0.7, -0.5),
    _Shape(0.1, 1.0, 0.3, -1.5),
)


@dataclass(frozen=True)
class Classification:
    """A fitted classifier: an average of latent processes, positive for the marked class."""

    ensemble: Ensemble
    log_odds: float  # that the marks follow the factors, against falling at random
    chances: Array  # of the side that each fitted run took, given the others


def classify(x: Array, marked: Mask) -> Classification:
    """A Gaussian-process classifier that tells the `marked` runs from the others.

    x (runs, inputs) is standardised. Some but not all of the runs must be marked.
    """
    order = np.lexsort([marked, *x.T])
    x, marked = x[order], marked[order]
    gaps = np.empty(len(x))
    for side in (marked, ~marked):
        gaps[side] = KDTree(x[~side][:: -(-int(np.sum(~side)) // 5000)]).query(x[side])[0]
    anchor = _anchor(x, marked, gaps)
    distance = float(np.clip(gaps[anchor], 0.5, 4))

    def fit(rows: Indices, shape: _Shape, scatter: float) -> tuple[float, Censored]:
        prior = _prior(x[anchor], 1.0 if marked[anchor] else -1.0, distance, shape, scatter)
        posterior = censored(prior, x[rows], 0.0, np.where(marked[rows], 1.0, -1.0))
        return posterior.log_evidence + shape.log_odds + _SCATTER_ODDS * bool(scatter), posterior

    rows = np.setdiff1d(_informative(x, marked, gaps), anchor)
    fits = {(shape, 0.0): fit(rows, shape, 0.0) for shape in _SHAPES}
    for shape in (_SHAPES[0], _SHAPES[2]):
        for scatter in _scatters_to_try(fits, shape):
            fits[shape, scatter] = fit(rows, shape, scatter)
    shape, scatter = max(fits, key=lambda key: fits[key][0])
    if scatter:  # its size matters, and runs that were picked for their side would distort it
        rows = np.setdiff1d(np.arange(len(x))[:: -(-len(x) // _MOST_SCATTERED)], anchor)
        fits = {(shape, s): fit(rows, shape, s) for s in scatter * np.geomspace(0.4, 2.5, 7)}

    evidence, posteriors = zip(*fits.values(), strict=True)
    picks = systematic_sample(softmax(evidence), _FIELDS)
    members = [
        Member(posteriors[pick].field, CLASSIFIER_INFLATION, weight=count / _FIELDS)
        for pick, count in zip(*np.unique(picks, return_counts=True), strict=True)
    ]
    # The evidence for signs that are independent, with a Beta(½, 1) prior on their rate.
    at_random = betaln(marked[rows].sum() + 0.5, (~marked[rows]).sum() + 1) - betaln(0.5, 1)
    log_odds = logsumexp(evidence) - np.log(len(_SHAPES)) - at_random
    chances = softmax(evidence) @ [posterior.chances for posterior in posteriors]
    return Classification(Ensemble(members, 1.0 * marked), float(log_odds), chances)


def _scatters_to_try(
    fits: dict[tuple[_Shape, float], tuple[float, Censored]], shape: _Shape
) -> Iterator[float]:
    """Rising noise levels to try in a classifier, until the evidence clearly passes its peak.

    `shape` is the classifier's prior. `fits` maps a prior and a noise level to the log evidence and
    the fit. The caller must add each level's fit to it before asking for the next.
    """
    best = fits[shape, 0.0][0] + _SCATTER_ODDS
    for scatter in _SCATTERS:
        yield scatter
        best = max(best, reached := fits[shape, scatter][0])
        if reached < best - 2:
            return


def _anchor(x: Array, marked: Mask, gaps: Array) -> int:
    """The row of a central run that is well clear of the other class.

    Its class, `marked` or not, is that of most runs near the origin of x. `gaps` are the runs'
    distances to the nearest run of the other class.
    """
    radii = np.linalg.norm(x, axis=1)
    side = marked[np.argsort(radii)[:_NEIGHBOURS]].mean() > 0.5
    return int(np.argmax(np.where(marked == side, np.minimum(gaps, 2) - radii, -np.inf)))


def _informative(x: Array, marked: Mask, gaps: Array) -> Indices:
    """The rows to fit: of each class the runs nearest to the other, and some that are spread out.

    `gaps` are the runs' distances to the nearest run of the other class.
    """
    if len(x) <= _MOST_RUNS:
        return np.arange(len(x))
    sides = np.flatnonzero(marked), np.flatnonzero(~marked)
    near = [rows[np.argsort(gaps[rows])[: _MOST_RUNS // 3]] for rows in sides]
    return np.unique(np.concatenate([*near, spread_out(x, _MOST_RUNS // 3)]))


def _terms(centre: Array, distance: float, bend: float, x: Array) -> Array:
    """The terms of a classifier's prior mean at points x: a constant, slopes and quadratics.

    They are functions of (x − centre)/distance. `bend` multiplies the quadratic terms, so that all
    share one prior. With many inputs the products are left out, and with still more the squares
    too.
    """
    z, size = (x - centre) / distance, x.shape[1]
    terms = [np.ones((len(x), 1)), z]
    if bend and size <= _MOST_CROSSED:
        first, second = np.triu_indices(size)
        terms.append(bend * z[:, first] * z[:, second] * np.where(first == second, 1, np.sqrt(2)))
    elif bend and size <= _MOST_SQUARED:
        terms.append(bend * z**2)
    return np.hstack(terms)


def _prior(centre: Array, sign: float, distance: float, shape: _Shape, scatter: float) -> Posterior:
    """A classifier's latent process, given only that it equals `sign` at the point `centre`.

    `distance` is how far the run at that point lies from the other class, `shape` says how far the
    process may differ from a plane, and `scatter` is the noise's standard deviation.
    """
    size, variance = len(centre), shape.waves**2
    slope_variance = 2 / size  # the nearest run across lies a little beyond the boundary
    theta = {
        "lengths": np.log([shape.length * np.sqrt(size)]),
        "ridge": np.log([variance / slope_variance]),
    }
    noise = scatter**2 / variance
    if scatter:
        theta["noise"] = np.log([noise])
    trend = partial(_terms, centre, distance, shape.bend)
    return Posterior(
        centre[None],
        np.array([sign]),
        _KERNEL,
        trend,
        theta,
        slack=-noise,
        scale=(variance, CLASSIFIER_DF),
    )
