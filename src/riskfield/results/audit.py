"""What a result says of its audit, the runs that look for failure modes that the model misses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import percent
from riskfield.learning.audit.assurance import Assurance
from riskfield.learning.audit.half_spaces import extreme_cases
from riskfield.learning.audit.hidden_modes import HiddenMode
from riskfield.learning.goal import Goal
from riskfield.risk.estimate import Estimate


@dataclass(frozen=True)
class Audit:
    """How thoroughly a study looked for failure modes that its surrogates miss.

    `runs` counts the audit's runs. `assurance` is the probability that they would have hit a
    failure mode that affects the share `risk` of parts, in its worst direction.
    """

    runs: int
    assurance: float
    risk: float
    conditions: int  # the extreme ones, at each of which that holds

    @classmethod
    def of(cls, estimate: Estimate, goal: Goal) -> "Audit":
        """The summary of the audit so far, for failure modes with a risk that matters to `goal`."""
        risk = goal.audited_risk(estimate)
        runs = estimate.runs
        made = int(np.sum(runs.origins.audited & (runs.points.cases >= 0)))
        return cls(made, Assurance.of(estimate, risk).reached, risk, len(extreme_cases(runs.cases)))

    def __str__(self) -> str:
        looked = (
            f"{counted(self.runs, 'extra run')} looked for failure modes that the model misses."
        )
        if not self.assurance:
            return f"{looked} Their chance of finding one is not known."
        share = percent(self.risk)
        if share.endswith("%"):
            share = f"{100 * self.risk:.3g}%"
        where = (
            f" at any of the {self.conditions} extreme conditions" if self.conditions > 1 else ""
        )
        return (
            f"{looked} They would find one that affects {share} of parts{where} with a probability "
            f"of {int(100 * self.assurance + 1e-9)}%, whatever its direction. That does not cover "
            "a failing region that curves away from nominal, such as a pocket, a band, or one "
            "that needs two factors to be extreme at once."
        )


def notices(modes: Sequence[HiddenMode], ids: Sequence[int]) -> tuple[list[Notice], list[Notice]]:
    """The warnings and the notes on failure modes that the audit met and the model does not show.

    A mode that may matter to the risk gets a warning, and any other a note. `ids` has the number
    by which the user knows each run.
    """
    warnings, notes = [], []
    for mode in modes:
        named = f"Run{'s' if len(mode.rows) > 1 else ''} {listed(ids[row] for row in mode.rows)}"
        outcome = f"missed the spec on {mode.spec}" if mode.spec else "gave no result"
        if not mode.may_matter:
            message = (
                f"{named} {outcome}, far from nominal. The audit's later runs, nearer in, show "
                "that this is too rare to matter."
            )
            notes.append(Notice("far_failure", message))
            continue
        counts = (
            "is in the interval, though not in the causes" if mode.spec else "is not in the risk"
        )
        message = (
            f"{named} {outcome}, far from nominal, and the model does not explain why. This "
            f"failure mode may affect up to {percent(float(np.quantile(mode.risks, 0.9)), 2)} of "
            f"parts, which {counts}. Look at what went wrong there. A response that shows it "
            "coming would let the model learn it."
        )
        warnings.append(Notice("hidden_mode", message))
    return warnings, notes
