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


def matters(other: RiskDistribution | None, estimate: Estimate) -> bool:
    """Whether another reading of the runs gives a clearly higher risk."""
    own = estimate.risk
    return other is not None and other.mean() > max(1.1 * own.mean(), own.ppf(0.95))


def _words(risk: RiskDistribution) -> str:
    return risk_words(risk.mean(), *risk.bounds)


def warnings(estimate: Estimate) -> Iterator[Notice]:
    runs, with_crashes = estimate.runs, estimate.gaps.risk_with_crashes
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
            f"There is no value of {names} in {counted(count, 'run')}. If such a part is bad, "
            f"as one that never switches is, the risk is {_words(strict)}. Say which in the spec: "
            'missing = "fail" for a bad part, or missing = "ignore" for a bad run.',
        )
    if with_crashes and matters(with_crashes, estimate):
        yield Notice(
            "crash_region",
            "The failed runs gather in one region of the factors. If the parts there fail too, "
            f"the risk is {_words(with_crashes)}. Find out why the simulator fails there, and say "
            'under [simulator]: crashes = "fail" if such a part is bad, as one that collapses is, '
            "or \"ignore\" if the fault is the mesher's or the machine's.",
        )


def notes(estimate: Estimate) -> Iterator[Notice]:
    for name, response in estimate.responses.items():
        spec, lacking = estimate.problem.responses[name], estimate.runs.reported[name].lacking
        if spec.missing == "fail" and lacking.any():
            count = counted(int(lacking.sum()), "run")
            yield Notice("missing_counted", f"{name} has no value in {count}: those parts fail.")
        if not response.branches:
            how = "rests on the audit alone" if estimate.bound else "counts no failure of it"
            message = f"{name} shows no way to fail that could be modelled, so the risk {how}."
            yield Notice("never_fails", message)
        elif response.jumped.any() and spec.equals is None:
            message = f"{name} jumps or rests at its limit, so only pass or fail is modelled there."
            yield Notice("two_levels", message)
        if any(branch.noise_by_setting for branch in response.branches):
            message = f"The scatter of {name} differs by condition or design, and is taken so."
            yield Notice("scatter_by_condition", message)
        if response.values:
            yield from _of_values(
                name, spec, response.values, is_used=name not in estimate.unfitted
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
            f"Numerical noise leaves the risk unsure by about {error:.0%} of itself, and the "
            "search asks for no more than that. A finer mesh narrows it. The mesh's bias is not in "
            "the interval.",
        )
    if remote := int(estimate.runs.origins.remote.sum()):
        far = counted(remote, "audit run")
        message = f"Of {far} far out, only passing or failing counts: no model is fitted to those."
        yield Notice("remote_runs", message)
    for spec_name in dict.fromkeys(key.spec for key in estimate.direct):
        message = (
            f"The errors of the responses in {spec_name} cancel, so it has a model of its own."
        )
        yield Notice("formula_modelled", message)
    if estimate.overall.basis in ("count", "both") and not estimate.unfitted:
        message = "The runs look like a random sample, so the risk uses the count of failures."
        yield Notice("counted", message)


def _of_values(name: str, spec: Spec, surrogate: Surrogate, *, is_used: bool) -> Iterator[Notice]:
    facts = surrogate.diagnostics
    for level in filter(np.isfinite, facts.saturation):
        message = f"{name} rests at {number(level)}, and is taken never to go beyond it."
        yield Notice("at_rest", message)
    if facts.elements:
        yield Notice(
            "by_element",
            f"{name} is the extreme of an array, and is modelled by the {facts.elements} elements "
            "that can be the worst. That foresees the runs better than a model of it alone.",
        )
    if facts.unexplained is not None and is_used:
        how = "as scatter" if spec.noise == "real" else "but for the numerical noise"
        shape = "two competing paths" if len(surrogate.support.directions) > 1 else "its factors"
        yield Notice(
            "unexplained",
            f"The model of {name}, in {shape}, leaves {percent(facts.unexplained, 2)} of its "
            f"variance unexplained. That counts in the risk, {how}.",
        )
