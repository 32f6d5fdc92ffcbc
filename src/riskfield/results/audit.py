"""What a result says of its audit: its assurance, and the failures that it followed up."""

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
    """`assurance` is the least chance that the runs have met a flat mode with this `risk`."""

    runs: int
    assurance: float
    risk: float
    conditions: int  # the extreme ones, at each of which that holds

    @classmethod
    def of(cls, estimate: Estimate, goal: Goal) -> "Audit":
        risk, runs = goal.audited_risk(estimate), estimate.runs
        made = int(np.sum(runs.origins.audited & (runs.points.cases >= 0)))
        return cls(made, assurance_of(estimate, risk), risk, len(extreme_cases(runs.cases)))

    def __str__(self) -> str:
        where = f", at any one of the {self.conditions} extreme conditions" * (self.conditions > 1)
        return (
            f"Had a flat way to fail taken {percent(self.risk)} of parts{where}, the runs would "
            f"have met it at least {int(100 * self.assurance + 1e-9)} times in 100."
        )


def notices(problem: Problem, modes: Sequence[HiddenMode]) -> tuple[list[Notice], list[Notice]]:
    """A warning for each mode that may matter, and one note on all that do not."""
    warnings = [_warning(problem, mode) for mode in modes if mode.may_matter]
    return warnings, list(_notes([mode for mode in modes if not mode.may_matter]))


def _warning(problem: Problem, mode: HiddenMode) -> Notice:
    what = f"missed the spec on {mode.spec}" if mode.spec else "gave no result"
    where = f" at {problem.conditions.labels[mode.case]}" * bool(problem.conditions.names)
    towards = mode.draws.mean(axis=0) @ problem.simulated.inverse_root
    chief = np.argsort(-np.abs(towards))[:_MOST_NAMED]
    ways = (f"{problem.simulated.names[i]} {'high' if towards[i] > 0 else 'low'}" for i in chief)
    share = span_words(*np.quantile(mode.risks, [0.05, 0.95]))
    counts = "is in the risk, though not in its causes" if mode.spec else "is not in the risk"
    return Notice(
        "hidden_mode",
        f"{counted(len(mode.failures), 'audit run')}{where} {what}, in a way that the model does "
        f"not explain, most likely with {listed(ways)}. That may take {share} of parts, which "
        f"{counts}. Look at those runs; more runs narrow it.",
    )


def _notes(modes: Sequence[HiddenMode]) -> Iterator[Notice]:
    for spec in dict.fromkeys(mode.spec for mode in modes):
        own = [mode for mode in modes if mode.spec == spec]
        what = f"missed the spec on {spec}" if spec else "gave no result"
        most = max(float(np.quantile(mode.risks, 0.95)) for mode in own)
        yield Notice(
            "far_failure",
            f"{counted(sum(len(mode.failures) for mode in own), 'audit run')} {what}, far out. "
            f"Other runs show that this takes under {percent(max(most, 1e-12), 2)} of parts.",
        )
