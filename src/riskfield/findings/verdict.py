"""The one rule that says whether a design may be signed off."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskfield.core.errors import counted
from riskfield.core.notices import Notice, Trait
from riskfield.core.wording import percent
from riskfield.risk.estimate import Estimate
from riskfield.sampling.stopping import Goal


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


def decide(
    estimate: Estimate, limit: float, doubted: Sequence[Notice], *, audited: bool, chosen: bool
) -> Verdict:
    """The verdict against an allowed risk. `chosen` if the design came from an optimisation."""
    (low, high), allowed = estimate.risk.bounds, f"the allowed {percent(limit)}"
    reasons = [doubt.message for doubt in doubted]
    if low > limit:
        above = f"The whole interval is above {allowed}."
        if chosen and not audited:
            return Verdict(
                "undecided", [above, "The search for a better design has not ended.", *reasons]
            )
        if chosen:
            above = f"No design in range was found to meet {allowed}. This one comes nearest."
        is_stale = any(doubt.code == "model_changed" for doubt in doubted)
        return Verdict("undecided" if is_stale else "fail", [above, *reasons])
    if high > limit:
        return Verdict("undecided", [f"The interval reaches to both sides of {allowed}.", *reasons])
    below, count = f"The whole interval is below {allowed}", estimate.tally.count()
    if audited and not estimate.is_counted:
        proof = (
            "The audit found no other way to fail." if estimate.responses else "It needs no run."
        )
    elif count and count.risk.bounds[1] <= limit:
        proof = f"Counting agrees: {count.failures:,} of {counted(count.parts, 'random run')} fail."
    else:
        proof = ""
        reasons.append(
            "No audit has ended, so a way to fail that these runs do not show may remain."
        )
    if reasons:
        return Verdict("undecided", [f"{below}, but that is not enough.", *reasons])
    return Verdict("pass", [f"{below}.", proof])
