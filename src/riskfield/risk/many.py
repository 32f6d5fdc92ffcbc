"""Modelling a response of many factors, and the risk from its draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.model import FEWEST_RUNS, MOST_FITTED, Model
from riskfield.surrogates import discontinuities
from riskfield.surrogates.gp.ensemble import Views
from riskfield.surrogates.regression.fitting import Inputs, widened
from riskfield.surrogates.subset import distinct, snapped

MANY = 50  # with more factors than this, a field on all of them needs too many runs
MOST_KEPT = 20  # factors of words or of measured parts that are modelled one by one

_FEWEST_VALUES = 12
_WIDER = 1.35  # the draws' spread times this; as drawn, three intervals in four held the truth
_DF = 8
_FURTHEST = 8.5  # in σ


def is_wide(space: Space, method: str) -> bool:
    return space.size > MANY and method == "bayes"


@dataclass(frozen=True)
class Features:
    """The view of a `Wide` field, from inputs that start with its strong factors."""

    laws: tuple[Marginal, ...]

    def __call__(self, x: Array) -> Views:
        pairs = list(zip(self.laws, x.T, strict=False))
        values = [(column - law.mean()) / law.std() for law, column in pairs]
        scores = [law.score(column) for law, column in pairs]
        return [np.array([*values, *scores, *x.T[len(self.laws) :]]).T]


def wide_model(spec: Spec, space: Space, x: Array, y: Array, failing: Mask, seed: int) -> Model:
    """From values `y`, and the runs that fail with none, which are taken to lie beyond a limit."""
    known = np.isfinite(y)
    rests = discontinuities.resting_ends(y[known])
    exact = known & ~np.isin(y, [level for level, _ in rests])
    count = len(np.unique(y[exact]))
    if count < _FEWEST_VALUES or (failing.any() and not spec.limits):
        runs = int(np.sum(known | failing))
        level = float(y[known][0]) if known.any() else 0.0
        return Model(Features(()), None, level, 0, runs if runs >= FEWEST_RUNS else 0)
    origin, span = y[exact].min(), np.ptp(y[exact])
    low, high = y.copy(), y.copy()
    for level, side in rests:
        (high if side > 0 else low)[y == level] = side * np.inf
    if failing.any():
        low[failing], high[failing] = _beyond(spec, x, y, exact, failing)
    rows = np.flatnonzero(known | failing)
    rows = rows[distinct(x[rows], np.where(np.isfinite(low), low, high)[rows])]
    fitted = rows[np.sort(np.random.default_rng(seed).permutation(len(rows))[:MOST_FITTED])]
    low, high = (snapped((own[fitted] - origin) / span) for own in (low, high))
    field = widened(_inputs(space, x[fitted]), low, high, np.random.default_rng(seed))
    features = Features(tuple(space.marginals[i] for i in field.strong))
    levels = {side: level for level, side in rests}
    at_rest = levels.get(-1, -np.inf), levels.get(1, np.inf)
    return Model(features, field, float(origin), float(span), len(rows), rests=at_rest)


def _beyond(spec: Spec, x: Array, y: Array, exact: Mask, failing: Mask) -> tuple[Array, Array]:
    """Bounds for the runs that fail outright: past the limit that their factors lean to."""
    z = (x - x[exact].mean(axis=0)) / (x[exact].std(axis=0) + 1e-300)
    above = z[failing] @ ((y[exact] - y[exact].mean()) @ z[exact]) > 0
    low, high = spec.bounds
    above = (above | np.isinf(low)) & np.isfinite(high)
    return np.where(above, high, -np.inf), np.where(above, np.inf, low)


def kept_apart(space: Space) -> Indices:
    """Words have no slope, a measured law has a doubt of its own, and a design may move one."""
    own = [bool(law.samples or law.movable or getattr(law, "words", ())) for law in space.marginals]
    return np.flatnonzero(own)


def _inputs(space: Space, x: Array) -> Inputs:
    laws, values = space.marginals, x[:, : space.size]
    means, deviations = np.array([(law.mean(), law.std()) for law in laws]).T
    return Inputs(
        snapped((values - means) / deviations),
        snapped(space.scores(values)),
        x[:, space.size :],
        np.array([law.hermite for law in laws]).T,
        ~space.discrete,
        space.correlation,
        kept_apart(space)[:MOST_KEPT],
    )


def drawn_risk(misses: Mask, weights: Array) -> RiskDistribution:
    """From whether each draw fails each point of a sample (K, M), with that sample's error.

    Half is the draws' own risks, and half a Student law like them, since a chain's draws are few.
    """
    risks, often = misses @ weights, misses.mean(axis=0)
    sigmas = np.clip(-ndtri(np.clip(risks, 0, 1)), -_FURTHEST, _FURTHEST)
    middle = np.median(sigmas)
    error = float(np.linalg.norm(weights * (often - weights @ often)))
    error = min(error * np.sqrt(2 * np.pi) * np.exp(middle**2 / 2), 0.3)
    spread = max(np.ptp(np.quantile(sigmas, [0.1, 0.9])) / 2.56, 1e-9)
    wider = np.hypot(_WIDER * spread, error)
    even = stdtrit(_DF, (np.arange(len(risks)) + 0.5) / len(risks))
    own = np.clip((sigmas - middle) * min(wider / spread, 2), -_FURTHEST, _FURTHEST)
    return RiskDistribution.from_draws(ndtr(-middle - np.append(own, wider * even)))
