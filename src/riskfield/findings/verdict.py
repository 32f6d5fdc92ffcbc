"""The one rule that says whether a design may be signed off."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskfield.core.errors import Notice, counted
from riskfield.core.wording import percent
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate

# These only describe the data. Every other warning is a reason to doubt the result.
HARMLESS = frozenset(
    {"noise", "repeats_merged", "subset_fitted", "failed_runs", "runs_much_wider"}
    | {"few_measurements", "only_counted"}
)
# These doubt a trend. They end once runs or a count have looked as far out as a pass needs.
OF_A_TREND = frozenset({"no_run_near_limit", "extrapolated", "mean_outside_interval"})
# These may pass with more runs, so a study does not stop early on them.
MENDED_BY_RUNS = frozenset(
    {"validation_failed", "trend_broken", "outlier", "runs_cover_little", "constant_factor"}
)
# No number of runs mends these: the study file must say more.
NOT_FOR_RUNS = frozenset(
    {"several_values", "missing_unexplained", "hidden_condition", "random_call", "model_changed"}
    | {"units_differ", "dummy_value", "few_distinct_values", "formula_undefined"}
    | {"mismatch_off", "process_redrawn", "too_many_apart", "sign_differs"}
    | {"no_effect", "process_off", "coarse_output", "spread_dropped", "netlist_unchecked"}
)


@dataclass(frozen=True)
class Verdict:
    word: str  # pass, fail or undecided
    reasons: list[str]


def is_under(risk: RiskDistribution | None, limit: float | None) -> bool:
    return risk is not None and limit is not None and risk.bounds[1] <= limit


def count_passes(estimate: Estimate, limit: float | None) -> bool:
    count = estimate.count(estimate.problem.specs)
    return count is not None and is_under(count.risk, limit)


def doubts(estimate: Estimate, limit: float | None, warnings: Sequence[Notice]) -> list[Notice]:
    """A second reading of the runs is no doubt if the design would pass under it too."""
    others = {
        "crash_region": estimate.risk_with_crashes,
        "missing_unexplained": estimate.risk_with_missing,
        "formula_undefined": estimate.risk,
    }
    return [
        w for w in warnings if w.code not in HARMLESS and not is_under(others.get(w.code), limit)
    ]


def decide(
    estimate: Estimate, limit: float, doubted: Sequence[Notice], *, audited: bool, chosen: bool
) -> Verdict:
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
    below, count = f"The whole interval is below {allowed}", estimate.count(estimate.problem.specs)
    if audited and not estimate.is_counted:
        proof = (
            "The audit found no other way to fail." if estimate.responses else "It needs no run."
        )
    elif count and is_under(count.risk, limit):
        proof = f"Counting agrees: {count.failures:,} of {counted(count.parts, 'random run')} fail."
    else:
        proof = ""
        reasons.append(
            "No audit has ended, so a way to fail that these runs do not show may remain."
        )
    if reasons:
        return Verdict("undecided", [f"{below}, but that is not enough.", *reasons])
    return Verdict("pass", [f"{below}.", proof])
