"""A result beside that of a low-fidelity source: an earlier revision, or the cheap model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.results.pairs import Difference, differences
from riskfield.results.production import Production
from riskfield.results.record import Step
from riskfield.results.sensitivity import Influence, influences
from riskfield.risk.estimate import Estimate, LowFidelity

_LEAST_CHANGE = 0.02  # of a factor's share in failure, to be listed
_MOST_CHANGES = 6


@dataclass(frozen=True)
class ResponseChange:
    """A response's mean and standard deviation, in the design's last revision and now.

    They are over all manufactured parts, at the condition that is now the worst.
    """

    response: str
    mean_before: float
    mean: float
    std_before: float
    std: float


@dataclass(frozen=True)
class ShareChange:
    """A factor's share in failure, in the design's last revision and now, under today's limits."""

    factor: str
    before: float
    after: float


@dataclass(frozen=True)
class Revised:
    """What has changed since the earlier revisions of a design.

    `risks` are the last that each earlier revision was given, the oldest first.
    """

    risks: Sequence[Step | None]
    responses: Sequence[ResponseChange]
    shares: Sequence[ShareChange]


@dataclass(frozen=True)
class Cheap:
    """How the cheap model compares with the true simulator.

    `risk` is what the cheap runs alone say. `cost` is that of a cheap run, as a share of a true
    run's. `responses` tells how far the two differ in each response.
    """

    cost: float | None
    risk: Step | None
    responses: Sequence[Difference]


def _source(estimate: Estimate, name: str) -> LowFidelity | None:
    """The runs of the earlier revision or the cheap model, as `name` says, or None if absent."""
    return next((source for source in estimate.method.low_fidelities if source.name == name), None)


def _alone(estimate: Estimate, name: str) -> Estimate | None:
    """The estimate from only the earlier revision's or the cheap model's runs, as `name` says.

    It is for today's problem. It is None if those runs are absent, or too few for a model.
    """
    if (source := _source(estimate, name)) is None:
        return None
    problem = estimate.problem
    alone = source.estimate(problem)
    if alone.unfitted or not all(surrogate.diagnostics.runs for surrogate in alone.surrogates):
        return None
    return alone if alone.problem.specs == problem.specs else alone.under(problem)


def response_changes(
    estimate: Estimate, worst_cases: Mapping[str, int]
) -> Iterator[ResponseChange]:
    """The mean and spread of each spec's response, in the design's last revision and now.

    `worst_cases` gives each spec's worst combination of conditions, at which the two are compared.
    """
    if (source := _source(estimate, EARLIER)) is None:
        return
    for name, case in worst_cases.items():
        before = Production.of(source.estimate(estimate.problem), name, case)
        if before and (after := Production.of(estimate, name, case)):
            old, new = before.capability((0, 1)), after.capability((0, 1))
            yield ResponseChange(name, old.mean, new.mean, old.std, new.std)


def share_changes(estimate: Estimate, present: Sequence[Influence]) -> list[ShareChange]:
    """The factors whose share in failure has changed most since the design's last revision.

    `present` holds today's shares. The list is empty if the earlier runs lack a response that a
    spec needs.
    """
    if (before := _alone(estimate, EARLIER)) is None:
        return []
    old = {influence.factor: influence.share.value for influence in influences(before)[None]}
    changes = [ShareChange(now.factor, old.get(now.factor, 0), now.share.value) for now in present]
    moved = [change for change in changes if abs(change.after - change.before) >= _LEAST_CHANGE]
    return sorted(moved, key=lambda change: -abs(change.after - change.before))[:_MOST_CHANGES]


def cheap(estimate: Estimate, cost: float | None, *, has_risk: bool) -> Cheap:
    """A comparison of the cheap model with the true simulator, in risk and in each response.

    `cost` is that of a cheap run, as a share of a true run's. `has_risk` is False if no spec has a
    limit.
    """
    source, alone = _source(estimate, CHEAP), _alone(estimate, CHEAP)
    risk = Step.of(len(alone.runs), alone.risk) if alone and has_risk else None
    pairs = differences(estimate.runs.near, source.runs) if source else ()
    return Cheap(cost, risk, list(pairs))
