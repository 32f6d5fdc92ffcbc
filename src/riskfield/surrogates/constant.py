"""The surrogate of a response that never varied, or that has too few runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Diagnostics, Inputs, Support, Surrogate


@dataclass(frozen=True)
class Constant(Surrogate):
    """It knows only that n runs gave `value`. With n = 0, any risk is as likely as another."""

    value: float
    facts: Diagnostics
    reads: Support
    standardised: Callable[[Array], Array]  # points (m, ·) in units of their spread

    @property
    def support(self) -> Support:
        return self.reads

    @property
    def diagnostics(self) -> Diagnostics:
        return self.facts

    @property
    def varies(self) -> bool:
        return False

    def prob_outside(self, at: Inputs, low: float, high: float) -> Array:
        """Memberships for which the paper's mixture is Beta(1, n + 1), the law of a plain count.

        A point's far decimals serve as a uniform number U that favours no place, and its membership
        is P(risk > U) under that law.
        """
        uniform = (self.standardised(at.x).sum(axis=1) * 1e6) % 1
        differs = betaincc(1, self.facts.runs + 1, uniform)
        return differs if low <= self.value <= high else 1 - differs

    def margin(self, at: Inputs, limit: float) -> Array:
        return np.zeros(len(at))

    def margin_std(self, at: Inputs, limit: float) -> Array:
        return np.zeros(len(at))

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        return np.zeros(len(at)), np.zeros((len(at), len(at))), np.zeros(len(at))

    def quantiles(self, at: Inputs, t: Array) -> Array:
        return np.full((1, len(at)), self.value)

    def draws(self, at: Inputs, chances: Array) -> Array:
        return np.full((len(chances), len(at)), self.value)
