"""Factors summed up by the parts of their dotted names, such as a circuit's devices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.streams import Stream
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import Space
from riskfield.results.sensitivity import Influence
from riskfield.risk.estimate import Estimate
from riskfield.risk.sampler import Event, draw_sample

_LEAST_SHARE = 0.01
_MOST = 12
_TRIFLING = 1e-9  # of the largest risk: such a spec is not sampled again
_HALVED = 8  # the first groups, for which the risk is sampled again


@dataclass(frozen=True)
class Group:
    """A group of factors, with its share in failure and the risk if their spreads were halved."""

    name: str
    share: float
    halved: float | None


@dataclass(frozen=True)
class _AtMedian:
    """The event of missing a spec by the surrogates' median, which needs no costly variance."""

    event: Event

    def membership(self, x: Array) -> Array:
        return 1.0 * (self.event.margin(x) > 0)

    def margin(self, x: Array) -> Array:
        return self.event.margin(x)

    def sides(self) -> Sequence[Event]:
        return [*map(_AtMedian, self.event.sides())]


def groups(estimate: Estimate, influences: Sequence[Influence]) -> list[Group]:
    """The groups of factors that matter most to failure, each followed by its subgroups.

    A group is the factors whose dotted names start alike, such as `x1.m2`. For a netlist, two
    groups come first: all process variation, and all mismatch.
    """
    shares = {influence.factor: influence.share.value for influence in influences}
    netlist = estimate.problem.netlist
    members: dict[tuple[str, ...], list[str]] = {}
    drawn = (
        {name: draw for name, draw in netlist.draws.items() if name in shares} if netlist else {}
    )
    for name in (name for name in shares if name not in drawn or not drawn[name].is_process):
        parts = tuple(name.split("."))
        for depth in range(1, len(parts)):
            members.setdefault(parts[:depth], []).append(name)
    totals = {parts: sum(shares[name] for name in names) for parts, names in members.items()}
    chief = sorted(totals, key=lambda parts: (-totals[parts], len(parts)))[:_MOST]
    chief = [parts for parts in chief if totals[parts] >= _LEAST_SHARE]
    tree = sorted(
        chief, key=lambda path: [(-totals[path[: i + 1]], part) for i, part in enumerate(path)]
    )
    named = {
        kind: names
        for kind, is_process in (("process", True), ("mismatch", False))
        if (names := [name for name, draw in drawn.items() if draw.is_process == is_process])
    }
    sampled = {*named, *map(".".join, chief[:_HALVED])}
    named |= {".".join(parts): members[parts] for parts in tree}
    return _measured(estimate, named, shares, sampled) if named else []


def _measured(
    estimate: Estimate,
    named: Mapping[str, list[str]],
    shares: Mapping[str, float],
    sampled: set[str],
) -> list[Group]:
    """Each group of factors, with its share in failure and the risk if its spreads were halved.

    `named` lists each group's factors, and `shares` gives each factor's share. The risk needs a new
    sample of parts, and is worked out only for the groups in `sampled`.
    """
    risk_with = risk_with_spreads(estimate)
    is_seen = risk_with({}) > 0
    return [
        Group(
            name,
            sum(shares[factor] for factor in factors),
            risk_with(dict.fromkeys(factors, 0.5)) if name in sampled and is_seen else None,
        )
        for name, factors in named.items()
    ]


def risk_with_spreads(estimate: Estimate) -> Callable[[Mapping[str, float]], float]:
    """A function that gives the risk if some factors' spreads were multiplied by these numbers.

    It samples the surrogates' median, and scales that to the estimate's own risk.
    """
    events = estimate.thinned(1).drafted().system.events.values()
    whole = estimate.sample
    risks = whole.memberships @ whole.weights
    notable = [*map(_AtMedian, compress(events, risks >= _TRIFLING * risks.max()))]

    def risk(space: Space) -> float:
        rng = Stream.GROUPS.rng(estimate.seed)
        sample = draw_sample(notable, space, rng, draft=True)
        return float(sample.weights @ sample.joint)

    scale = estimate.risk.mean() / (risk(estimate.space) or np.inf)
    return lambda spreads: min(scale * risk(_scaled(estimate, spreads)), 1)


def _scaled(estimate: Estimate, spreads: Mapping[str, float]) -> Space:
    """The estimate's sampling space, with each named factor's spread multiplied by its number."""
    subspace = estimate.system.subspace
    ratios = np.array([spreads.get(name, 1.0) for name in subspace.full.names])
    marginals = {}
    for column in np.flatnonzero(ratios[subspace.named] != 1).tolist():
        if not isinstance(marginal := estimate.space.marginals[column], Discrete):
            marginals[column] = marginal.moved(spread=ratios[subspace.named[column]])
    for index, direction in enumerate(subspace.directions):
        ratio = np.linalg.norm(ratios * direction) / np.linalg.norm(direction)
        # The residual is mostly the error of the fitted direction, so it shrinks alike.
        for column in (len(subspace.named) + index, subspace.settable.size + index):
            marginals[column] = Marginal.normal(0, float(ratio))
    return estimate.space.with_marginals(marginals)
