"""A whole surrogate in a few lines: a plane, by Bayesian least squares with a flat prior."""

import numpy as np
from scipy import stats

from riskfield.surrogates.base import Diagnostics, Support, Surrogate


class Plane(Surrogate):
    def __init__(self, task, observations):
        terms, y = _terms(observations.x), observations.low
        self.size, self.runs, self.df = task.space.size, len(y), len(y) - terms.shape[1]
        self.slopes = np.linalg.lstsq(terms, y)[0]
        self.misfit = np.sum((y - terms @ self.slopes) ** 2) / self.df + 1e-4 * y.var()
        self.root = np.linalg.cholesky(self.misfit * np.linalg.inv(terms.T @ terms))

    @property
    def support(self):
        return Support(np.arange(self.size))

    @property
    def diagnostics(self):
        return Diagnostics(self.runs)

    def margin(self, at, limit):
        return _terms(at.x) @ self.slopes - limit

    def margin_std(self, at, limit):
        return np.linalg.norm(_terms(at.x) @ self.root, axis=1)

    def prob_outside(self, at, low, high):
        law = stats.t(self.df, self.margin(at, 0), self.margin_std(at, 0))
        return law.cdf(low) + law.sf(high)

    def joint(self, at, limits):
        spread = _terms(at.x) @ self.root
        return self.margin(at, limits), spread @ spread.T, np.full(len(at), self.misfit)

    def quantiles(self, at, t):
        return np.atleast_2d(self.margin(at, 0) + t * self.margin_std(at, 0))

    def draws(self, at, chances):
        return self.quantiles(at, stats.t.ppf(chances, self.df)[:, None])


def _terms(x):
    return np.column_stack([np.ones(len(x)), x])
