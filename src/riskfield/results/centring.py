"""Design centring: the factors' means that minimise an upper quantile of the risk.

A quantile is used, and not the mean, so that a move to where the model is unsure is not rewarded.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.risk.estimate import Estimate

CAUTION = 0.95  # the quantile of the risk that is made small

_POINTS = 2**12
_ROUNDS = (0.25, 0.12, 0.06)  # first steps, as shares of the ranges; each round samples afresh
_SCANNED = 32
_MOVE_COST = 0.02  # in ln risk for a whole range: of equal proposals, the smallest change wins


def centred(estimate: Estimate, ranges: Mapping[str, tuple[float, float]]) -> Estimate:
    """The estimate after moving factors' means to where the risk's 95% quantile is least.

    `ranges` names the factors that may move, each with the (low, high) allowed for its mean.
    """
    problem = estimate.problem
    marginals = {name: problem.marginal(name) for name in ranges}
    _check(ranges, marginals)
    for name in problem.by_case.keys() & ranges:
        raise InputError(f"{name} has a mean for each condition, so none to move. Leave it out.")
    low, high = np.array(list(ranges.values()), dtype=float).T
    present = (np.array([marginal.mean() for marginal in marginals.values()]) - low) / (high - low)

    def moved(place: Array) -> dict[str, Marginal]:
        means = zip(marginals, low + place * (high - low), strict=True)
        return {name: marginals[name].centred_on(mean) for name, mean in means}

    def cost(rough: Estimate, u: Array, weights: Array, place: Array) -> float:
        changed = {problem.space.places[name]: marginal for name, marginal in moved(place).items()}
        m = rough.system.membership(rough.system.subspace.moved(changed, u))
        # A smooth count of the points with m > 1 − CAUTION, which is that quantile of the risk.
        risk = weights @ (m**2 / (m**2 + (1 - CAUTION) ** 2))
        return float(np.log(risk + 1e-30) + _MOVE_COST * np.abs(place - present).sum())

    place = np.clip(present, 0, 1)
    scan = qmc.Sobol(len(ranges), rng=estimate.seed).random(_SCANNED)
    tried = [estimate.under(problem.changed(moved(place)))]
    for step in _ROUNDS:
        sample = tried[-1].sample.head(_POINTS)
        rough = tried[-1].thinned(3)  # its worst cases are those of the design so far
        objective = partial(cost, rough, sample.u, sample.weights)
        place = min([place, *scan], key=objective)
        simplex = place + np.vstack([0 * place, np.diag(np.where(place < 0.5, step, -step))])
        options = {
            "initial_simplex": simplex,
            "maxfev": 50 * len(ranges),
            "xatol": 1e-3,
            "fatol": 0.01,
        }
        bounds = [(0, 1)] * len(ranges)
        place = minimize(objective, place, method="Nelder-Mead", bounds=bounds, options=options).x
        tried.append(estimate.under(problem.changed(moved(place))))
        scan = scan[:0]
    return min(tried, key=lambda candidate: candidate.risk.ppf(CAUTION))


def _check(ranges: Mapping[str, tuple[float, float]], marginals: Mapping[str, Marginal]) -> None:
    """Raise InputError unless `ranges` gives a usable (low, high) for the means of some factors.

    A discrete factor has no mean to move. If a factor's spread is proportional to its mean, its
    range may not hold 0.
    """
    if not ranges:
        raise InputError("No factor may move. Name at least one, with the range of its mean.")
    for name, ends in ranges.items():
        if isinstance(marginals[name], Discrete):
            raise InputError(f"{name} is discrete, and has no mean to move. Leave it out.")
        if np.shape(ends) != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
            raise InputError(f"The range of {name} is {ends!r}. Give a low and a higher end.")
        if marginals[name].proportional and ends[0] <= 0 <= ends[1]:
            raise InputError(f"The range of {name} holds 0, where it has no spread. Narrow it.")
