"""A whole surrogate in a few lines: a plane, by Bayesian least squares with a flat prior."""

import numpy as np

from riskfield.surrogates.base import Diagnostics, Support, Surrogate
from riskfield.surrogates.prediction import Prediction, Student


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
        return Diagnostics(self.runs, model="plane")

    def predict(self, at):
        scale = np.linalg.norm(_terms(at.x) @ self.root, axis=1)
        return Prediction([Student(_terms(at.x) @ self.slopes, scale, df=self.df)])

    def joint(self, at, limits):
        margins, spread = _terms(at.x) @ self.slopes - limits, _terms(at.x) @ self.root
        return margins, spread @ spread.T, np.full(len(at), self.misfit)


def _terms(x):
    return np.column_stack([np.ones(len(x)), x])
