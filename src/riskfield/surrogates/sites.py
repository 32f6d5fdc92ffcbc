"""The site updates of expectation propagation, for runs that show only a sign.

Run i says that signᵢ (offsetᵢ + fᵢ + noise) > 0. Its site stands in for that, as the normal factor
exp(pull·f − precision·f²/2) (Rasmussen and Williams, 2006, section 3.6).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr

from riskfield.core.arrays import Array

_MOST_SWEEPS = 40
_DAMPING = 0.6  # all sites move at once, and would overshoot with whole steps
_SETTLED = 0.02  # the largest move of a mean, in its deviations


@dataclass
class Sites:
    """Expectation propagation's sites: a normal factor for each run that shows only a sign.

    A run gives the sign of offset + f + noise, where f is the latent function. Give `sweep` the
    posterior of f under the current sites, until it says that they have settled.
    """

    signs: Array
    offsets: Array | float
    noise: Array | float  # its variance

    def __post_init__(self) -> None:
        self.precision, self.pull = np.zeros((2, len(self.signs)))
        self._mean: Array = np.zeros(len(self.signs))
        self._sweeps = 0

    def sweep(self, mean: Array, variance: Array) -> bool:
        """Update all sites of expectation propagation once, or return True if they have settled.

        `mean` and `variance` are the latent function's posterior at each run, under the current
        sites.
        """
        # The cavity: the distribution of each f without the site of its run.
        self.cavity_variance = variance / np.maximum(1 - self.precision * variance, 1e-6)
        self._cavity_mean = self.cavity_variance * (mean / variance - self.pull)
        width = np.sqrt(self.cavity_variance + self.noise)
        z = self.signs * (self.offsets + self._cavity_mean) / width
        self.log_chances = log_ndtr(z)
        moved = np.abs(mean - self._mean) / np.sqrt(variance + self.noise)
        self._mean = mean
        if self._sweeps == _MOST_SWEEPS or (self._sweeps > 2 and moved.max() < _SETTLED):
            return True
        hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))  # φ(z)/Φ(z), for any z
        bend = np.clip(hazard * (z + hazard), 0, 1 - 1e-4) / width**2
        left = 1 - self.cavity_variance * bend
        pull = (self.signs * hazard / width + self._cavity_mean * bend) / left
        self.precision = self.precision + _DAMPING * (bend / left - self.precision)
        self.pull = self.pull + _DAMPING * (pull - self.pull)
        self._sweeps += 1
        return False

    def log_evidence(self) -> float:
        """The log evidence of the runs' signs, without the term −ln|I + K diag(precision)|/2.

        K is the prior covariance of the latent function at the runs, and `precision` holds the
        precisions of expectation propagation's sites. This is equation 3.65 of Rasmussen and
        Williams (2006).
        """
        mean, variance, pull = self._cavity_mean, self.cavity_variance, self.pull
        ratio = 1 + self.precision * variance
        quadratic = (self.precision * mean**2 - 2 * mean * pull - variance * pull**2) / ratio
        return float(
            self.log_chances.sum() + (np.log(ratio).sum() + pull @ self._mean + quadratic.sum()) / 2
        )
