"""What the result must say of runs with no value, and of responses that are not smooth."""

from collections.abc import Iterator

import numpy as np

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import number, percent, risk_words
from riskfield.learning.goal import PRECISION
from riskfield.problem.spec import Spec
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.noise import mesh_error
from riskfield.surrogates.base import Surrogate
from riskfield.thresholds import checks
from riskfield.thresholds.risk import FAR_SIGMAS


def matters(other: RiskDistribution | None, estimate: Estimate) -> bool:
    """Whether the risk `other` is clearly higher than the estimate's own. False if it is None."""
    risk = estimate.risk
    return other is not None and other.mean() > max(
        checks.CLEARLY_HIGHER_RISK_RATIO * risk.mean(),
        risk.ppf(checks.CLEARLY_HIGHER_RISK_QUANTILE),
    )


def in_words(risk: RiskDistribution) -> str:
    """A risk with its 90% interval, or a bound if it is too small to know."""
    return risk_words(risk.mean(), *risk.bounds)


def warnings(estimate: Estimate) -> Iterator[Notice]:
    """Warnings about runs that crashed, or ended with no value for a response."""
    runs = estimate.runs
    with_crashes = estimate.gaps.risk_with_crashes
    if failed := int(runs.failed.sum()):
        yield Notice(
            "failed_runs",
            f"{failed:,} of {counted(len(runs), 'run')} failed to give a result. They are not "
            "counted as failing parts.",
        )
    if strict := estimate.gaps.risk_with_missing:
        names = listed(estimate.gaps.unsaid)
        count = int(np.any([runs.reported[n].lacking for n in estimate.gaps.unsaid], axis=0).sum())
        yield Notice(
            "missing_unexplained",
            f"There is no value of {names} in {counted(count, 'run')}. If such a part is bad, as "
            f"one that never switches is, the risk is {in_words(strict)}. Say which in the spec: "
            'missing = "fail" for a bad part, or missing = "ignore" for a bad run.',
        )
    if with_crashes and matters(with_crashes, estimate):
        yield Notice(
            "crash_region",
            "The failed runs gather in one region of the factors. If the parts there fail too, "
            f"the risk is {in_words(with_crashes)}. Find out why the simulator fails there, and "
            'say under [simulator]: crashes = "fail" if such a part is bad, as one that '
            "collapses is, or \"ignore\" if the fault is the mesher's or the machine's.",
        )


def notes(estimate: Estimate) -> Iterator[Notice]:
    """Notes on how each response was modelled, and on what that assumes."""
    for name, response in estimate.responses.items():
        spec = estimate.problem.responses[name]
        lacking = estimate.runs.reported[name].lacking
        if spec.missing == "fail" and lacking.any():
            count = counted(int(lacking.sum()), "run")
            yield Notice("missing_counted", f"{name} has no value in {count}: those parts fail.")
        if not (response.branches or response.far):
            how = "rests on the audit alone" if estimate.bound else "counts no failure of it"
            message = f"{name} shows no failure mode that could be modelled, so the risk {how}."
            yield Notice("never_fails", message)
        elif response.jumped.any() and spec.equals is None:
            message = f"{name} jumps or rests at its limit, so only pass or fail is modelled there."
            yield Notice("two_levels", message)
        if any(branch.noise_by_setting for branch in response.branches):
            message = (
                f"The scatter of {name} differs by condition or design, and the model allows for "
                "that."
            )
            yield Notice("scatter_by_condition", message)
        if response.values:
            yield from _of_values(
                name, spec, response.values, is_used=name not in estimate.unfitted
            )
    if estimate.far:
        yield Notice(
            "far_from_limits",
            f"A straight-line fit puts {listed(sorted(estimate.far))} over {FAR_SIGMAS}σ inside "
            "the limits at every condition, and no run disagrees. The risk leaves them out.",
        )
    if estimate.problem.crashes == "ignore" and (crashed := int(estimate.runs.crashed.sum())):
        where = "gather in one region, where the risk follows the other runs' trend"
        how = where if estimate.gaps.crash_region else "say nothing of their parts"
        yield Notice(
            "crashes_ignored", f"As the study says, {counted(crashed, 'crashed run')} {how}."
        )
    if (error := mesh_error(estimate)) > PRECISION:
        yield Notice(
            "mesh_error",
            f"Numerical noise makes the risk uncertain by about {error:.0%} of itself, so the "
            "study aims at no finer precision. A finer mesh narrows the interval. The mesh's "
            "bias is not in it.",
        )
    if remote := int(estimate.runs.origins.remote.sum()):
        far = counted(remote, "audit run")
        message = (
            f"Of {far} far from nominal, only passing or failing counts: no model is fitted to "
            "those."
        )
        yield Notice("remote_runs", message)
    for spec_name in dict.fromkeys(key.spec for key in estimate.direct):
        message = (
            f"The errors of the responses in {spec_name} cancel, so its formula is modelled "
            "directly."
        )
        yield Notice("formula_modelled", message)
    if estimate.overall.basis in ("count", "both") and not estimate.unfitted:
        message = "The runs look like a random sample, so the risk uses the count of failures."
        yield Notice("counted", message)


def _of_values(name: str, spec: Spec, surrogate: Surrogate, *, is_used: bool) -> Iterator[Notice]:
    """Notes on the surrogate of the response `name`: plateaus, arrays and unexplained variance.

    `is_used` tells whether the risk is worked out from this surrogate.
    """
    facts = surrogate.diagnostics
    for level in filter(np.isfinite, facts.saturation):
        message = f"{name} rests at {number(level)}, and is taken never to go beyond it."
        yield Notice("at_rest", message)
    if facts.elements:
        yield Notice(
            "by_element",
            f"{name} is the extreme of an array, and is modelled by the {facts.elements} elements "
            "that can be the worst. That predicts the runs better than a model of the extreme "
            "alone.",
        )
    if facts.unexplained is not None and is_used:
        how = "as scatter" if spec.noise == "real" else "but for the numerical noise"
        shape = "two competing paths" if len(surrogate.support.directions) > 1 else "its factors"
        yield Notice(
            "unexplained",
            f"The model of {name}, in {shape}, leaves {percent(facts.unexplained, 2)} of its "
            f"variance unexplained. That counts in the risk, {how}.",
        )
