"""Screening: showing cheaply that a response is too far from its limits to need a surrogate.

Most specs of a data sheet are tens of sigma from their limits. All responses share their runs, so
one simple model, with one factorisation for each of a few variance ratios, bounds them all:

    y = a(t) + b(t)·z + ε

z are a part's normal scores and t its conditions. The nominal value a and the slopes b are Gaussian
processes over t. ε stands for all that is not linear in z, and grows with the part's radius.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import exprel

from riskfield.core.arrays import Array
from riskfield.core.linalg import squared_distances
from riskfield.fitting.runs import Runs
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.surrogates.base import MOST_FITTED
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.solve import Solution, solve
from riskfield.thresholds.risk import (
    FAR_SIGMAS,
    FEWEST_RUNS_TO_SCREEN,
    MANY_RESPONSES,
    PLAUSIBLE_NATS,
)

_SLOPE_VARIANCES = (1e-7, 1e-5, 1e-3, 0.1, 10)  # of b·z, divided by that of a
_NOISE_VARIANCES = (1e-4, 1e-2, 1)  # of ε, divided by that of b·z
_LENGTH = 3.0  # over which conditions are correlated, in their standard deviations
_BY_CONDITION = 0.05  # the share of a slope's variance that differs between conditions
_RUNS_A_FACTOR, _MOST_RUNS = 1.25, 400
_PROBES = 8  # random parts, over which the posterior variance is averaged


@dataclass(frozen=True)
class Moments:
    """A response's value in the nominal part, and its standard deviation, at each case."""

    nominal: Array
    std: Array

    def margins(self, low: float, high: float) -> Array:
        """At each case, the standard deviations from the nominal value to the nearer limit."""
        return np.minimum(self.nominal - low, high - self.nominal) / np.maximum(self.std, 1e-150)


@dataclass(frozen=True)
class Linear(Moments):
    """A response that is taken as linear in the factors' standard normal coordinates."""

    slopes: Array  # (cases, D)


def is_data_sheet(problem: Problem) -> bool:
    """Whether a problem has so many responses that fitting and sampling them all is slow."""
    return len(problem.responses) >= MANY_RESPONSES and not problem.variables


def runs_to_screen(problem: Problem) -> int:
    """How many runs show every slope and some curvature, or 0 if the factors are too many."""
    runs = int(_RUNS_A_FACTOR * problem.simulated.size) + FEWEST_RUNS_TO_SCREEN
    return runs if runs <= _MOST_RUNS else 0


def far_responses(problem: Problem, runs: Runs) -> dict[str, Linear]:
    """The linear fit of each response that is far from its limits at every case, by name.

    A response must have plain limits, and meet them in every run, however remote. The one that is
    nearest to a limit is never among the far ones, so that there is always a risk to estimate.
    """
    fitted = runs.near.taken(np.flatnonzero(~runs.near.failed)[:MOST_FITTED])
    names = [name for name in problem.responses if _is_plain(problem, name, runs, fitted)]
    if not names or len(fitted) < FEWEST_RUNS_TO_SCREEN:
        return {}
    y = np.array([fitted.reported[name].low for name in names])
    models = list(_models(problem.simulated.normal(fitted.x), fitted.run_settings, runs.cases, y))
    evidence = np.array([model.log_evidence for model in models])
    low, high = np.array([problem.responses[name].bounds for name in names]).T[..., None]
    room = np.array([np.minimum(m.nominal - low, high - m.nominal) / m.reach for m in models])
    is_plausible = evidence > evidence.max(axis=0) - PLAUSIBLE_NATS
    least = np.where(is_plausible, room.min(axis=2), np.inf).min(axis=0)
    if len(names) == len(problem.responses):
        least[least.argmin()] = 0
    return {
        name: Linear(models[best].nominal[row], models[best].std[row], models[best].slopes[row])
        for row, (name, best) in enumerate(zip(names, evidence.argmax(axis=0), strict=True))
        if least[row] > 1
    }


def _is_plain(problem: Problem, name: str, runs: Runs, fitted: Runs) -> bool:
    """Whether a response is one number a run, with plain limits that none of the `runs` misses.

    The `fitted` runs must all have it, and mostly differ in it: a flag or a plateau has no slope.
    """
    spec, reported = problem.responses[name], fitted.reported[name]
    in_formula = name in problem.rules or name in problem.in_formulas
    if in_formula or not spec.limits or OUT_OF_REACH in spec.limits:
        return False
    is_one_number = np.array_equal(reported.low, reported.high)  # which NaN is not
    varies = len(np.unique(reported.low)) > fitted.points.distinct() / 2
    return is_one_number and varies and not runs.reported[name].misses(spec).any()


@dataclass(frozen=True)
class _Model:
    """The linear model of all E responses at C cases, for one choice of the variance ratios."""

    log_evidence: Array  # (E,)
    nominal: Array  # (E, C)
    std: Array  # (E, C)
    slopes: Array  # (E, C, D)
    reach: Array  # (E, C): how far from nominal a part at FAR_SIGMAS may be


def _models(z: Array, settings: Array, cases: Array, y: Array) -> Iterator[_Model]:
    """The linear model of the responses y (E, n), for each choice of the variance ratios.

    `z` (n, D) and `settings` are the runs' factors and conditions, and `cases` has a row of
    conditions for each case.
    """
    count, size = z.shape
    among, across = _correlations(settings, settings), _correlations(settings, cases)
    slopes_among, slopes_across = (1 + _BY_CONDITION * (k - 1) for k in (among, across))
    linear = z @ z.T / size * slopes_among
    growth = np.maximum((z**2).mean(axis=1), 0.1) ** 2
    probes = np.random.default_rng(0).standard_normal((_PROBES, size))
    centre, unit = y.mean(axis=1, keepdims=True), y.std(axis=1, keepdims=True)
    for slope, noise in product(_SLOPE_VARIANCES, _NOISE_VARIANCES):
        kernel, terms = among + slope * linear, np.ones((count, 1))
        fit = solve(kernel, (y - centre) / unit, slope * noise * growth, terms)
        misfits = (fit.residual**2).sum(axis=1, keepdims=True) + 1e-24
        variance = unit**2 * misfits / fit.df
        gradients = np.einsum("en,nc,nd->ecd", fit.weights, slopes_across, z, optimize=True)
        gradients *= unit[..., None] * slope / size
        explained = (gradients**2).sum(axis=2)
        at_probes = (
            (across + slope / size * (z @ probe)[:, None] * slopes_across, probe @ probe / size)
            for probe in probes
        )
        unknown = np.mean([_variance(fit, k, 1 + slope * r2) for k, r2 in at_probes], axis=0)
        curved = variance * slope * noise
        yield _Model(
            -fit.df / 2 * np.log(misfits[:, 0]) - fit.half_log_determinant + np.log(fit.unmix[0]),
            centre + unit * fit.locate(across, np.ones((len(cases), 1))),
            np.sqrt(explained + curved),
            gradients,
            _reach(np.sqrt(explained + curved + variance * unknown), np.sqrt(curved)),
        )


def _reach(std: Array, curved: Array) -> Array:
    """How far a response with this `std` may be from nominal at FAR_SIGMAS.

    Its part that is not linear has the deviation `curved`. That is taken for the start of
    exponential growth, as a leakage current has, and which outruns any polynomial.
    """
    rate = np.sqrt(2) * curved / std
    return std * FAR_SIGMAS * exprel(rate * FAR_SIGMAS)


def _variance(fit: Solution, cross: Array, prior: float) -> Array:
    """The posterior variance at points whose kernel with the runs is `cross`, a column each."""
    return fit.predict(cross, prior, np.ones((cross.shape[1], 1)))[1]


def _correlations(settings: Array, others: Array) -> Array:
    """The correlations of the conditions in each row of `settings` with each row of `others`."""
    return KERNELS["matern52"].correlate(squared_distances(settings, others) / _LENGTH**2, 0)
