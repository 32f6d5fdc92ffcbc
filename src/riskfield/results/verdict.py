"""The one rule that says whether a design may be signed off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from riskfield.core.errors import counted
from riskfield.core.notices import Notice, Trait
from riskfield.core.wording import percent
from riskfield.learning.audit.hidden_modes import follows_crashes
from riskfield.learning.goal import Goal
from riskfield.risk.estimate import Estimate

if TYPE_CHECKING:
    from riskfield.results.findings import Findings


@dataclass(frozen=True)
class Verdict:
    word: str  # pass, fail or undecided
    reasons: list[str]


def standing_warnings(
    estimate: Estimate, goal: Goal, warnings: Sequence[Notice], *, audited: bool
) -> list[Notice]:
    """The warnings, less those about a trend once runs have looked as far out as a pass needs."""
    count = estimate.tally.count()
    looked = audited or (count is not None and goal.is_under(count.risk))
    settled = looked and goal.is_under(estimate.risk)
    if settled and audited and follows_crashes(estimate):  # and warns of them, if they matter
        warnings = [warning for warning in warnings if warning.code != "crash_region"]
    return [w for w in dict.fromkeys(warnings) if not (settled and w.has(Trait.OF_A_TREND))]


def doubts(estimate: Estimate, goal: Goal, warnings: Sequence[Notice]) -> list[Notice]:
    """The warnings that put the answer in doubt.

    One that offers a second reading of the runs does not, if the design passes under that too.
    """
    others = {
        "crash_region": estimate.gaps.risk_with_crashes,
        "missing_unexplained": estimate.gaps.risk_with_missing,
        "formula_undefined": estimate.risk,
    }
    return [w for w in warnings if w.has(Trait.DOUBT) and not goal.is_under(others.get(w.code))]


def decide(found: "Findings", limit: float) -> Verdict:
    """The verdict against an allowed risk."""
    (low, high), allowed = found.risk.bounds, f"the allowed {percent(limit)}"
    reasons = [doubt.message for doubt in found.doubts]
    if low > limit:
        return _above(found, allowed, reasons)
    if high > limit:
        return Verdict("undecided", [f"The interval reaches to both sides of {allowed}.", *reasons])
    below, (is_proof, evidence) = f"The whole interval is below {allowed}", _evidence(found)
    if is_proof and not reasons:
        return Verdict("pass", [f"{below}.", *evidence])
    return Verdict(
        "undecided", [f"{below}, but that is not enough.", *reasons, *evidence * (not is_proof)]
    )


def _above(found: "Findings", allowed: str, reasons: list[str]) -> Verdict:
    """That no design in range will do is a claim of its own, and needs evidence."""
    above = f"The whole interval is above {allowed}."
    if found.optimised and not found.audited:
        return Verdict(
            "undecided", [above, "The search for a better design has not ended.", *reasons]
        )
    if found.optimised and not found.is_best:
        doubt = (
            "The runs do not rule out a design that passes, though the search has not found one."
        )
        return Verdict("undecided", [above, doubt, *reasons])
    if found.optimised:
        above = f"No design in range was found to meet {allowed}. This one comes nearest."
    if any(_undermines_a_fail(found, doubt) for doubt in found.doubts):
        return Verdict("undecided", [f"{above[:-1]}, but that is not enough.", *reasons])
    return Verdict("fail", [above, *reasons])


def _undermines_a_fail(found: "Findings", doubt: Notice) -> bool:
    """Whether a warning means that the risk may be lower than it seems.

    One about the surrogate does not, if the runs show the same without it.
    """
    if doubt.has(Trait.ONE_SIDED) or (doubt.has(Trait.OF_A_TREND) and found.audited):
        return False
    if doubt.has(Trait.NOT_FOR_RUNS) or doubt.code == "old_reading":
        return True
    if (count := found.estimate.tally.count()) and found.goal.is_over(count.risk):
        return False
    return _least_risk(found.estimate) <= (found.max_risk or 0)


def _least_risk(estimate: Estimate) -> float:
    """Φ(−r), where r is the distance in sigma of the failing run nearest to the median part.

    If the passing parts form a convex set, a whole half-space beyond that run fails.
    """
    failing = estimate.problem.simulated.normal(estimate.runs.x[estimate.tally.missed])
    return float(ndtr(-np.linalg.norm(failing, axis=1).min(initial=np.inf)))


def _evidence(found: "Findings") -> tuple[bool, list[str]]:
    """Whether something beside the surrogates vouches for a pass, and sentences that say so."""
    estimate, goal, count = found.estimate, found.goal, found.estimate.tally.count()
    if found.audited and not estimate.responses:
        return True, ["It needs no run."]
    is_audited = found.audited and not estimate.is_counted
    if is_audited and found.audit.assurance >= goal.wanted_assurance:
        return True, ["The audit found no other way to fail that matters.", str(found.audit)]
    if count and goal.is_under(count.risk):
        return True, [
            f"Counting agrees: {count.failures:,} of {counted(count.parts, 'random run')} fail."
        ]
    if is_audited:
        short = f"The audit cannot reach an assurance of {goal.wanted_assurance:.0%}"
        return False, [f"{short}: too few parts far out give a result and pass.", str(found.audit)]
    return False, ["No audit has ended, so a way to fail that these runs do not show may remain."]
