"""The departure of a response from a trend m, as Gaussian processes averaged by their evidence.

    y = a + ρ m(x) + Σᵢ (δᵢ zᵢ + (δᵢ′ zᵢ + δᵢ″) ∂m/∂zᵢ) + r(x) + noise

This is the autoregressive model of Kennedy and O'Hagan (2000), with the slopes' changes δ apart.
The zᵢ are normal scores, so δ′ stretches a factor, as a smaller device does its mismatch, and δ″
shifts it. The remainder r is a quadratic plus a Matérn process. The sizes of δ,
r and the noise are unknown, so each point of a grid of them is a member of the average. All is in
units of the response's spread in production.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import softmax

from riskfield.core.arrays import Array
from riskfield.core.linalg import squared_distances
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.solve import Solution, solve
from riskfield.surrogates.subset import systematic_sample
from riskfield.thresholds.surrogates import LEAST_DEPARTURE

_SLOPES = np.geomspace(LEAST_DEPARTURE, 1, 5)
_REMAINDERS = np.geomspace(LEAST_DEPARTURE / 3, 0.8, 6)
_LENGTHS = (1.0, 3.0)  # in σ along the chief direction
_NOISES = (0.002, 0.02, 0.06, 0.15, 0.4)
_GRID = np.array([*product(_SLOPES, _REMAINDERS, range(len(_LENGTHS)), _NOISES)])
_CONSTANT = 9.0  # the prior variance of a
_RHO = 4.0  # the prior variance of ρ
_QUADRATIC = 0.05  # of the remainder's variance
_MEMBERS = 12
_USEFUL = 0.5  # a departure under this leaves most of the response to the trend


@dataclass(frozen=True)
class Features:
    """Points as a multi-fidelity model's kernel reads them, with a row for each point.

    The arrays hold the prediction m of the cheap model or earlier revision, its errors, and the
    terms in which the true response may differ from it.
    """

    trend: Array  # m, less its value for the median part at the point's case
    centre: Array  # that value, less its mean over the cases
    errors: Array  # (m, ·): a root of the covariance of m's errors, where that is known
    deviation: Array  # the standard deviation of the rest of them
    linear: Array  # (m, ·): the terms of δ, each times its prior deviation
    place: Array  # (m, ·): the few coordinates of the remainder, weighted likewise


def _kernels(a: Features, b: Features) -> Array:
    """The terms of the multi-fidelity kernel between the points a and b, (terms, a, b).

    The first is for a level, a multiple of the low-fidelity prediction, and that prediction's
    errors. The second is for changes in the slopes. The others are for the nonlinear remainder, one
    for each correlation length. The caller multiplies each by its variance.
    """
    squares = squared_distances(a.place, b.place)
    near = [KERNELS["matern52"].correlate(squares / length**2, 0) for length in _LENGTHS]
    whole = np.outer(a.trend + a.centre, b.trend + b.centre)
    fixed = _CONSTANT + _RHO * whole + np.outer(a.deviation, b.deviation) * near[0]
    fixed += a.errors @ b.errors.T
    slopes = a.linear @ b.linear.T + np.outer(a.centre, b.centre)
    bends = _QUADRATIC * ((a.place @ b.place.T) ** 2 + np.outer(a.trend, b.trend) ** 2)
    return np.array([fixed, slopes, *(matern + bends for matern in near)])


def _diagonals(a: Features) -> Array:
    """Each term of the multi-fidelity kernel between each point and itself, (terms, points).

    These are the diagonals of `_kernels(a, a)`.
    """
    fixed = (
        _CONSTANT + _RHO * (a.trend + a.centre) ** 2 + a.deviation**2 + (a.errors**2).sum(axis=1)
    )
    bends = _QUADRATIC * ((a.place**2).sum(axis=1) ** 2 + a.trend**4)
    return np.array([fixed, (a.linear**2).sum(axis=1) + a.centre**2, *[1 + bends] * len(_LENGTHS)])


@dataclass(frozen=True)
class Departure:
    """The posterior of how the true response differs from a low-fidelity prediction of it.

    It is a weighted average of K Gaussian processes. They differ in the prior sizes of the changes
    in slope, of the nonlinear remainder and of the noise, and in the correlation length.
    """

    runs: Features
    y: Array
    weights: Array  # (K,)
    variances: Array  # (K, terms): of each kernel
    noises: Array  # (K,): deviations
    solutions: list[Solution]
    usefulness: float  # the posterior probability that the departure is small

    @classmethod
    def fit(cls, runs: Features, y: Array, known: Array, growth: Array) -> "Departure":
        """The average of Gaussian processes, weighted by evidence, for the true runs' values y.

        y (n,) is in units of the response's spread. A run's noise variance is its entry of `known`,
        plus an unknown variance times its entry of `growth`.
        """
        slopes, remainders, lengths, noises = _GRID.T
        by_length = remainders[:, None] ** 2 * (lengths[:, None] == np.arange(len(_LENGTHS)))
        variances = np.column_stack([np.ones(len(_GRID)), slopes**2, by_length])
        solutions = [
            solve(kernel, y, 1e-10 * kernel.diagonal() + known + noise**2 * growth)
            for kernel, noise in zip(
                np.tensordot(variances, _kernels(runs, runs), 1), noises, strict=True
            )
        ]
        chances = softmax([-fit.misfit / 2 - fit.half_log_determinant for fit in solutions])
        sizes = np.sqrt(slopes**2 + remainders**2 + noises**2)
        order = np.argsort(sizes)
        picks = order[systematic_sample(chances[order], _MEMBERS)]
        rows, counts = np.unique(picks, return_counts=True)
        return cls(
            runs,
            y,
            counts / _MEMBERS,
            variances[rows],
            noises[rows],
            [solutions[row] for row in rows],
            float(chances[sizes < _USEFUL].sum()),
        )

    def _conditioned(self, crosses: Array, priors: Array) -> Array:
        """The posterior means and variances (2, K, m) of m quantities, in K averaged processes.

        For each Gaussian process, `crosses` holds the quantities' covariances with the runs, and
        `priors` their prior variances.
        """
        triples = zip(self.solutions, crosses, priors, strict=True)
        return np.stack(
            [fit.predict(cross, prior, least=1e-12) for fit, cross, prior in triples], 1
        )

    def predict(self, at: Features) -> Array:
        """The mean and variance at m points in each of K averaged Gaussian processes, (2, K, m).

        The variance leaves out the noise.
        """
        crosses = np.tensordot(self.variances, _kernels(self.runs, at), 1)
        return self._conditioned(crosses, self.variances @ _diagonals(at))

    def slope_changes(self) -> Array:
        """The posterior of how the true response's slopes differ from the low-fidelity model's.

        The result (2, K, terms) holds the mean and the variance, in each of the K averaged Gaussian
        processes, of the coefficient of each column of `Features.linear`.
        """
        priors = self.variances[:, 1]
        return self._conditioned(np.multiply.outer(priors, self.runs.linear), priors)

    def covariance(self, at: Features) -> Array:
        """The posterior covariance (m, m) of m points, as the mean over the averaged processes.

        It leaves out the disagreement between those Gaussian processes.
        """
        cross, prior = _kernels(self.runs, at), _kernels(at, at)
        total = np.zeros(prior.shape[1:])
        for weight, terms, fit in zip(self.weights, self.variances, self.solutions, strict=True):
            total += (
                weight * fit.joint(np.tensordot(terms, cross, 1), np.tensordot(terms, prior, 1))[1]
            )
        return total

    def leave_one_out(self) -> Array:
        """Each run's mean and variance given the other runs, in each averaged Gaussian process.

        The shape is (2, processes, runs).
        """
        return np.stack([fit.leave_one_out() for fit in self.solutions], 1)

    def averaged(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and standard deviation, at each point, of the mixture of Gaussian processes.

        `means` and `variances` have a row for each process and a column for each point.
        """
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (variances + (means - mean) ** 2))
