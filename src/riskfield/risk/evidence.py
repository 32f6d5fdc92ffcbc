"""Risks given what was observed: P(failure | evidence) = E[failure × L] / E[L] (Straub, 2011).

L is the likelihood of the observations for a part. The sample's weights are multiplied by it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, listed
from riskfield.problem.observations import Observation
from riskfield.problem.space import Space
from riskfield.risk.estimators import Risk
from riskfield.risk.quantities import Derived
from riskfield.risk.sampler import Sample, least_margin

_POINTS = 2**13
_IMPOSSIBLE = 1e-7  # a mean likelihood: as that of a measurement over 5σ from its expected value


@dataclass(frozen=True)
class Evidence:
    """The event that a part agrees with the observations, each of a formula of the surrogates."""

    observed: Sequence[tuple[Observation, Derived]]

    def _likelihoods(self, x: Array) -> list[Array]:
        """Each observation's likelihood (draws, parts), from the lowest draw to the highest."""
        return [
            seen.likelihood(np.sort(formula.draws(x, 0), axis=0)) for seen, formula in self.observed
        ]

    def membership(self, x: Array) -> Array:
        """The likelihood of all the observations for each part, a row of x."""
        return np.prod([each.mean(axis=0) for each in self._likelihoods(x)], axis=0)

    def margin(self, x: Array) -> Array:
        margins = [seen.margin(formula.at_medians(x, 0)) for seen, formula in self.observed]
        return least_margin(margins)

    def sides(self) -> Sequence["Evidence"]:
        return [self]

    def require_possible(self, chance: float) -> None:
        """Refuse observations whose mean likelihood over all parts, `chance`, is all but nil."""
        if not chance > _IMPOSSIBLE:
            stated = listed(str(seen) for seen, _ in self.observed)
            raise InputError(
                f"observed: by the factors and the model, {stated} "
                "is all but impossible. Check its unit and its direction. If it is right, widen "
                "the factors' distributions, or a measurement's std. The runs are kept."
            )

    def widened(self, risk: Risk, space: Space, sample: Sample, failing: Array) -> Risk:
        """The `risk`, with the surrogates' uncertainty about which parts fit the observations.

        `failing` is each sampled part's probability of failing. An observation's errors are taken
        to have one sign in all parts.
        """
        sample = sample.head(_POINTS)
        failing, variance = failing[: len(sample.u)], 0.0
        for likelihoods in self._likelihoods(space.values(sample.u)):
            weights = sample.weights * likelihoods / (likelihoods.mean(axis=0) + 1e-300)
            risks = weights @ failing / (weights.sum(axis=1) + 1e-300)
            variance += risks.var() / (risks.mean() ** 2 + 1e-300)
        error = float(np.sqrt(variance))
        modelled, (low, high) = risk.modelled.scaled(1, error), risk.model_range
        return replace(
            risk,
            distribution=modelled,
            modelled=modelled,
            cautious=modelled if risk.cautious is risk.modelled else risk.cautious.scaled(1, error),
            model_range=(low / (1 + 1.645 * error), min(high * (1 + 1.645 * error), 1)),
        )
