"""Today's findings beside those of a helper: an earlier revision, or the cheap model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.results.pairs import Difference, differences
from riskfield.results.production import Production
from riskfield.results.record import Step
from riskfield.results.sensitivity import influences
from riskfield.risk.estimate import Estimate, LowFidelity

if TYPE_CHECKING:
    from riskfield.results.findings import Findings

_MOVED, _MOST_MOVED = 0.02, 6  # of a share; factors


@dataclass(frozen=True)
class ResponseChange:
    """A response in production, at today's worst condition."""

    response: str
    mean_before: float
    mean: float
    std_before: float
    std: float


@dataclass(frozen=True)
class ShareChange:
    """A factor's share in failure. Before, too, it is for today's limits."""

    factor: str
    before: float
    after: float


@dataclass(frozen=True)
class Revised:
    """`risks` are the last that each earlier revision was given, the oldest first."""

    risks: Sequence[Step | None]
    responses: Sequence[ResponseChange]
    shares: Sequence[ShareChange]


@dataclass(frozen=True)
class Cheap:
    """`risk` is what the cheap runs alone say. `cost` is a share of a true run's."""

    cost: float | None
    risk: Step | None
    responses: Sequence[Difference]


def _helper(estimate: Estimate, name: str) -> LowFidelity | None:
    return next((own for own in estimate.method.low_fidelities if own.name == name), None)


def _alone(estimate: Estimate, name: str) -> Estimate | None:
    """What a helper's runs say to today's question, if they are enough for that."""
    if (low_fidelity := _helper(estimate, name)) is None:
        return None
    found = low_fidelity.estimate(estimate.problem)
    if found.unfitted or not all(own.diagnostics.runs for own in found.surrogates):
        return None
    return found if found.problem.specs == estimate.problem.specs else found.under(estimate.problem)


def revised(found: "Findings") -> Revised:
    """With a spec that the earlier runs lack, no shares can be compared."""
    parts = dict.fromkeys(filter(None, [found if found.has_risk else None, found.unlimited]))
    before = _alone(found.estimate, EARLIER) if found.has_risk else None
    shares = _shares(found, before) if before else []
    return Revised(found.earlier_risks, [own for part in parts for own in _responses(part)], shares)


def _responses(found: "Findings") -> Iterator[ResponseChange]:
    low_fidelity = _helper(found.estimate, EARLIER)
    for name in found.problem.specs if low_fidelity else ():
        assert low_fidelity
        before = Production.of(
            low_fidelity.estimate(found.problem), name, found.by_case.worst[name]
        )
        if before and (after := found.production(name)):
            old, new = (own.capability((0, 1)) for own in (before, after))
            yield ResponseChange(name, old.mean, new.mean, old.std, new.std)


def _shares(found: "Findings", before: Estimate) -> list[ShareChange]:
    old = {own.factor: own.share.value for own in influences(before)[None]}
    changes = [
        ShareChange(own.factor, old.get(own.factor, 0), own.share.value)
        for own in found.influences()
    ]
    moved = [own for own in changes if abs(own.after - own.before) >= _MOVED] if old else []
    return sorted(moved, key=lambda own: -abs(own.after - own.before))[:_MOST_MOVED]


def cheap(found: "Findings") -> Cheap:
    low_fidelity, alone = _helper(found.estimate, CHEAP), _alone(found.estimate, CHEAP)
    risk = Step.of(len(alone.runs), alone.risk) if alone and found.has_risk else None
    pairs = differences(found.estimate.runs.near, low_fidelity.runs) if low_fidelity else ()
    return Cheap(found.cheap_cost, risk, list(pairs))
