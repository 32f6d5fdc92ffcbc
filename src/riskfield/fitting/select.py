"""The one contest that chooses between two models of the same runs.

A model is judged by its *misfit*: the standard deviation of its leave-one-out errors, divided by
that of the values that it predicts. The contest is held between

- a multi-fidelity surrogate, and one from the true runs alone (`multifidelity`);
- a surrogate of an array's extreme, and an envelope of the array's elements (`envelopes`);
- a formula of its responses' surrogates, and a surrogate of the formula itself (`formulas`);
- regressions for all the responses, and Gaussian processes (`models`).
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from riskfield.thresholds.risk import COMPLEXITY_MARGIN, GOOD_MISFIT, POOR_MISFIT


class Candidate(Protocol):
    """One fitted surrogate, or several, that can enter the contest."""

    @property
    def misfit(self) -> float:
        """The largest misfit of its surrogates, or infinity if one cannot predict a small risk."""


Rival = TypeVar("Rival", bound=Candidate)


def winning_rival(
    misfit: float, fit_rival: Callable[[], Rival | None], *, even_if_good: bool = False
) -> Rival | None:
    """The rival, if it should replace a first model that has this `misfit`, and otherwise None.

    `fit_rival` fits the rival, or gives None if there is none. It is not called for a good first
    model, unless `even_if_good`. A poor first model gives way to any rival that is no worse. Any
    other must be beaten by a margin, since a rival's further hyperparameters flatter its misfit.
    """
    if (misfit <= GOOD_MISFIT and not even_if_good) or (rival := fit_rival()) is None:
        return None
    margin = COMPLEXITY_MARGIN if misfit < POOR_MISFIT else 1
    return rival if rival.misfit <= margin * misfit else None
