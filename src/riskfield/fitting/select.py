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
    """One fitted surrogate, or several, to be compared with another by leave-one-out error."""

    @property
    def misfit(self) -> float:
        """The largest, among the surrogates, of the leave-one-out error over the values' spread.

        It is infinite if one of them explains too little to predict a small risk.
        """


Rival = TypeVar("Rival", bound=Candidate)


def winning_rival(
    misfit: float, fit_rival: Callable[[], Rival | None], *, even_if_good: bool = False
) -> Rival | None:
    """A second model of the same runs, if it should replace the first, and otherwise None.

    `misfit` is the first model's leave-one-out error, divided by the spread of the values.
    `fit_rival` fits the second, or gives None if there is none. It is not called for a good first
    model, unless `even_if_good`. A poor first model gives way to any that is no worse. Any other
    must be beaten by a margin, since further hyperparameters flatter the second model's error.
    """
    if (misfit <= GOOD_MISFIT and not even_if_good) or (rival := fit_rival()) is None:
        return None
    margin = COMPLEXITY_MARGIN if misfit < POOR_MISFIT else 1
    return rival if rival.misfit <= margin * misfit else None
