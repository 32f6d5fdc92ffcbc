"""The one rule that says whether a design may be signed off."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from riskfield.core.errors import counted
from riskfield.core.notices import Notice, Trait
from riskfield.core.wording import percent
from riskfield.learning.audit.assurance import follows_crashes, is_blind_where_runs_crash
from riskfield.learning.confirmation import Confirmation
from riskfield.learning.goal import Goal
from riskfield.results.audit import Audit
from riskfield.risk.estimate import Estimate


@dataclass(frozen=True)
class Verdict:
    """Whether a design meets its allowed risk, and the sentences that say why."""

    word: str  # pass, fail or undecided
    reasons: list[str]


def remaining_warnings(
    estimate: Estimate, goal: Goal, warnings: Sequence[Notice], *, audited: bool
) -> list[Notice]:
    """The warnings that still hold, each once. `audited` says that the audit has ended.

    Those about extrapolation are dropped if the risk is under the allowed one, and either the audit
    has ended or a count of random runs agrees.
    """
    count = estimate.tally.count()
    looked = audited or (count is not None and goal.is_under(count.risk))
    settled = looked and goal.is_under(estimate.risk)
    if settled and audited and follows_crashes(estimate):  # and warns of them, if they matter
        warnings = [warning for warning in warnings if warning.code != "crash_region"]
    return [w for w in dict.fromkeys(warnings) if not (settled and w.has(Trait.OF_A_TREND))]


def blocking_warnings(estimate: Estimate, goal: Goal, warnings: Sequence[Notice]) -> list[Notice]:
    """The warnings that prevent a verdict of pass.

    Some warnings come with a more cautious risk, such as one that counts crashed runs as failing
    parts. They do not prevent a pass if that risk is under the allowed one too.
    """
    cautious = {
        "crash_region": estimate.gaps.risk_with_crashes,
        "missing_unexplained": estimate.gaps.risk_with_missing,
        "formula_undefined": estimate.risk,
    }
    return [w for w in warnings if w.has(Trait.DOUBT) and not goal.is_under(cautious.get(w.code))]


def verdict_of(
    estimate: Estimate,
    goal: Goal,
    blocking: Sequence[Notice],
    audit: Audit | None,
    *,
    optimised: bool,
    is_best: bool,
    confirmation: Confirmation | None = None,
) -> Verdict | None:
    """The verdict against the goal's allowed risk, or None if it has none.

    `blocking` are the warnings that prevent a pass, and `audit` is None until the audit has ended.
    `optimised` says that a search chose the design, and `is_best` that the runs show no design in
    range to have less risk.
    """
    if goal.max_risk is None:
        return None
    allowed = f"the allowed {percent(goal.max_risk)}"
    if goal.in_beta:
        allowed += f" (β = {-ndtri(goal.max_risk):.3g})"
    if years := estimate.problem.years:
        allowed += f" over {counted(years, 'year')}"
    reasons = [warning.message for warning in blocking]

    def undecided(*first: str) -> Verdict:
        return Verdict("undecided", [*first, *reasons])

    if confirmation and not confirmation.agrees:  # the count leads
        is_set_up = not any(warning.has(Trait.NOT_FOR_RUNS) for warning in blocking)
        if is_set_up and goal.is_over(confirmation.risk):
            return Verdict("fail", [f"The count's whole interval is above {allowed}.", *reasons])
        return undecided("The count does not confirm the model's risk.")
    if goal.is_under(estimate.risk):
        below = f"The whole interval is below {allowed}"
        is_proof, evidence = _evidence_for_pass(estimate, goal, audit)
        if is_proof and not blocking:
            return Verdict("pass", [f"{below}.", *evidence])
        if not is_proof:
            reasons += evidence
        return undecided(f"{below}, but that is not enough.")
    if not goal.is_over(estimate.risk):
        return undecided(f"The interval reaches to both sides of {allowed}.")

    above = f"The whole interval is above {allowed}"
    if optimised:  # that no design in range will do is a further claim, and needs evidence
        if not audit:
            return undecided(f"{above}.", "The search for a better design has not ended.")
        if not is_best:
            return undecided(
                f"{above}.",
                "The runs do not rule out a design that passes, though the search has not found "
                "one.",
            )
        above = f"No design in range was found to meet {allowed}. This one comes nearest"
    if any(_undermines_a_fail(estimate, goal, warning, audit) for warning in blocking):
        return undecided(f"{above}, but that is not enough.")
    if len(estimate.runs.cases) > 1 and goal.is_shown_to_fail(estimate):
        reasons.append(
            "A simulated part near nominal fails, which settles the verdict. Other conditions "
            "may add failure modes that the runs have not met."
        )
    return Verdict("fail", [f"{above}.", *reasons])


def _undermines_a_fail(
    estimate: Estimate, goal: Goal, warning: Notice, audit: Audit | None
) -> bool:
    """Whether a warning casts doubt on a verdict of fail, as the risk may be lower than it seems.

    A warning about the surrogate does not, if the runs show too high a risk without the surrogate.
    """
    if warning.has(Trait.ONE_SIDED) or (warning.has(Trait.OF_A_TREND) and audit):
        return False
    if warning.has(Trait.NOT_FOR_RUNS) or warning.code == "old_reading":
        return True
    if (count := estimate.tally.count()) and goal.is_over(count.risk):
        return False
    return not goal.is_shown_to_fail(estimate)


def _evidence_for_pass(
    estimate: Estimate, goal: Goal, audit: Audit | None
) -> tuple[bool, list[str]]:
    """Whether the audit or a count of failures supports a pass, and sentences that say so."""
    if audit and not estimate.responses:
        return True, ["The specs rest on formulas alone, so no run is needed."]
    if estimate.is_counted:  # there is no surrogate for an audit to check
        audit = None
    if audit and audit.assurance >= goal.wanted_assurance:
        reasons = ["The audit found no other failure mode that matters.", str(audit)]
        if is_blind_where_runs_crash(estimate):
            reasons.append("It could not look where the runs crash, which the study ignores.")
        return True, reasons
    if (count := estimate.tally.count()) and goal.is_under(count.risk):
        return True, [
            f"Counting agrees: {count.failures:,} of {counted(count.parts, 'random run')} fail."
        ]
    if audit:
        return False, [
            f"The audit cannot reach an assurance of {goal.wanted_assurance:.0%}: too few of its "
            "runs far from nominal give a result and pass.",
            str(audit),
        ]
    return False, ["No audit has ended, so a failure mode that these runs do not show may remain."]
