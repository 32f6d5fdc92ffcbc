"""What the user should do next, in one sentence."""

from typing import TYPE_CHECKING

from riskfield.core.notices import Trait

if TYPE_CHECKING:
    from riskfield.results.findings import Findings

CUT_SHORT = ("budget", "deadline", "interrupted")


def next_step(found: "Findings") -> str | None:
    """What would settle the answer, or what to do about it. None if nothing is left."""
    claimed = found.goal.provisional_stop(found.estimate) is not None
    if found.unlimited and found.audited and not found.unlimited.enough_runs:
        return f"To settle the values at {found.goal.sigma:g}σ, run it again, with budget to spare."
    if found.verdict == "pass":
        return None
    if found.verdict == "fail" and found.optimised:
        return "Widen a range, or ease a spec or the allowed risk. The runs will be used again."
    if found.verdict == "fail" and found.problem.variables:
        return "`riskfield optimise` looks for a design that passes."
    if found.verdict == "fail" and found.problem.netlist:
        return "Larger devices have less mismatch, and `riskfield optimise` can size them."
    if found.verdict == "fail":
        return "`riskfield whatif` and `centre` show which changes would lower the risk."
    if any(doubt.has(Trait.NOT_FOR_RUNS) for doubt in found.doubts):
        return "Change the study file as the warnings say. The runs will be used again."
    if found.stop_reason == "budget":
        aim = "finish the audit for unseen ways to fail" if claimed else "go on"
        return f"To {aim}, run it again with a larger budget."
    if found.stop_reason in CUT_SHORT:
        return "To go on, run it again."
    if found.audited and not found.trusted:
        return "Do as the warnings say. `riskfield ask` gives more runs at the limits."
    if found.audited and found.goal.is_under(found.estimate.risk):
        return "To accept the assurance that the audit reached, give that as `assurance`."
    if found.audited and found.optimised and found.goal.is_over(found.risk):
        return "Start nearer to a safe design, or narrow the ranges. The runs will be used again."
    if found.audited and found.verdict and (measured := found.estimate.overall.measured_factor):
        return f"Measure more parts for {measured}. More runs would not settle it."
    if found.audited:
        finer = f"Run it again with a precision under {100 * found.goal.precision:.3g}%."
        return finer if found.verdict else None
    aim = "look for unseen ways to fail" if found.enough_runs else "narrow it most"
    if found.optimised:
        return "`riskfield ask` or `riskfield optimise` chooses the next runs."
    step = f"`riskfield tell` stores these runs; `ask` or `run` then chooses those that {aim}."
    if found.trials:
        step = f"`riskfield ask` or `riskfield run` chooses the runs that {aim}."
    if found.verdict and found.problem.source and not found.problem.source.mentions("max_risk"):
        step += " For `ask` and `tell`, write max_risk under [run]."
    return step
