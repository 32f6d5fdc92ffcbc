"""What a result says of its audit, the runs that look for failure modes that the model misses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import percent, span_words
from riskfield.learning.audit.assurance import assurance_of
from riskfield.learning.audit.half_spaces import extreme_cases
from riskfield.learning.audit.hidden_modes import HiddenMode
from riskfield.learning.goal import Goal
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate

_MOST_NAMED = 4


@dataclass(frozen=True)
class Audit:
    """How thoroughly a study looked for failure modes that its surrogates miss.

    `runs` counts the audit's runs. `assurance` is the probability that the study's runs would have
    hit a linear failure mode that affects the share `risk` of parts, averaged over its direction.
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
        return cls(made, assurance_of(estimate, risk), risk, len(extreme_cases(runs.cases)))

    def __str__(self) -> str:
        share = percent(self.risk)
        if share.endswith("%"):
            share = f"{100 * self.risk:.3g}%"
        words = (
            f"{counted(self.runs, 'extra run')} looked for failure modes that the model misses. "
            f"{'They' if self.runs > 1 else 'The runs so far'} would find a linear one that "
            f"affects {share} of parts with a probability of {int(100 * self.assurance + 1e-9)}%, "
            "on average over its direction."
        )
        if self.conditions > 1:
            words += f" That holds at each of the {self.conditions} extreme conditions."
        return words


def notices(problem: Problem, modes: Sequence[HiddenMode]) -> tuple[list[Notice], list[Notice]]:
    """The warnings and the notes on failure modes that the audit met and the model does not show.

    Each mode that may matter to the risk gets a warning. The others get one note for each spec.
    """
    warnings = [_warning(problem, mode) for mode in modes if mode.may_matter]
    return warnings, list(_notes([mode for mode in modes if not mode.may_matter]))


def _warning(problem: Problem, mode: HiddenMode) -> Notice:
    where = f" at {problem.conditions.labels[mode.case]}" if problem.conditions.names else ""
    towards = mode.draws.mean(axis=0) @ problem.simulated.inverse_root
    chief = np.argsort(-np.abs(towards))[:_MOST_NAMED]
    causes = (f"{problem.simulated.names[i]} {'high' if towards[i] > 0 else 'low'}" for i in chief)
    share = span_words(*np.quantile(mode.risks, [0.05, 0.95]))
    counts = "is in the risk, though not in its causes" if mode.spec else "is not in the risk"
    return Notice(
        "hidden_mode",
        f"{counted(len(mode.failures), 'audit run')}{where} {_outcome(mode.spec)}, which the "
        f"model does not explain. The likely cause is {listed(causes)}. This failure mode may "
        f"affect {share} of parts, which {counts}. Look at those runs; more runs narrow that "
        "range.",
    )


def _outcome(spec: str | None) -> str:
    """Words for how a failure mode's runs failed: they missed `spec`, or crashed if it is None."""
    return f"missed the spec on {spec}" if spec else "gave no result"


def _notes(modes: Sequence[HiddenMode]) -> Iterator[Notice]:
    for spec in dict.fromkeys(mode.spec for mode in modes):
        of_spec = [mode for mode in modes if mode.spec == spec]
        most = max(float(np.quantile(mode.risks, 0.95)) for mode in of_spec)
        yield Notice(
            "far_failure",
            f"{counted(sum(len(mode.failures) for mode in of_spec), 'audit run')} "
            f"{_outcome(spec)}, far from nominal. Other runs show that this affects under "
            f"{percent(max(most, 1e-12), 2)} of parts.",
        )
