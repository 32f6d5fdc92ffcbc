"""A problem's specs as a series system: a part fails if it is in any limit state at any case."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.streams import Stream
from riskfield.problem.problem import Problem
from riskfield.risk.direct import key_of
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.quantities import Derived, Modelled
from riskfield.risk.response import Response
from riskfield.risk.runs import Points, Runs
from riskfield.risk.scatter import correlations
from riskfield.risk.subspace import Subspace
from riskfield.risk.worst_cases import telling_cases

_NOISY = 2.5  # a normal score
_MOST_TIED = 0.9


@dataclass(frozen=True)
class System:
    """The fitted responses, joined to the specs. Its points x are those of `subspace.space`."""

    problem: Problem
    runs: Runs
    responses: Mapping[str, Response]  # and the formulas that are modelled directly
    least_factors: int  # see `Method`
    seed: int
    draft: bool  # whether only the very worst cases are wanted

    def thinned(self, count: int) -> "System":
        responses = {n: r.each(lambda own: own.thinned(count)) for n, r in self.responses.items()}
        return replace(self, responses=responses)

    @cached_property
    def subspace(self) -> Subspace:
        """The coordinates that some surrogate or formula reads."""
        full = self.problem.space
        branches = [branch for own in self.responses.values() for branch in own.branches]
        supports = [branch.surrogate.support for branch in branches]
        named = {full.places[name] for name in self.problem.in_formulas & full.places.keys()}
        named |= {*range(self.least_factors), *(int(i) for own in supports for i in own.factors)}
        rows = [
            np.pad(row, (0, full.size - len(row))) for own in supports for row in own.directions
        ]
        directions = np.reshape(rows, (len(rows), full.size))
        # A surrogate's errors show its first noise score. That of a second path stands alone.
        pairs = list(zip(branches, supports, strict=True))
        errors = [None if path else b.errors for b, s in pairs for path in range(len(s.directions))]
        errors += [branch.errors for branch, support in pairs if support.scatter]
        scatters = sum(support.scatter for support in supports)
        return Subspace(full, np.array(sorted(named)), directions, scatters, correlations(errors))

    @cached_property
    def quantities(self) -> dict[str, dict[str, Modelled]]:
        """Each response's surrogates by their roles, each with its columns of the points."""
        named, residuals = self.subspace.named, self.subspace.residuals
        found: dict[str, dict[str, Modelled]] = {name: {} for name in self.responses}
        start, scatter = 0, residuals.stop
        for name, response in self.responses.items():
            for branch in response.branches:
                support = branch.surrogate.support
                end, columns = (
                    start + len(support.directions),
                    np.searchsorted(named, support.factors),
                )
                is_leading = np.array_equal(columns, np.arange(len(columns)))  # and needs no copy
                noise = [*range(residuals.start + start, residuals.start + end)]
                found[name][branch.role] = Modelled(
                    branch.surrogate,
                    self.runs.cases,
                    slice(len(columns)) if is_leading else columns,
                    slice(len(named) + start, len(named) + end),
                    np.array(noise + [scatter] * support.scatter, int),
                    branch.noise_by_setting,
                )
                start, scatter = end, scatter + support.scatter
        return found

    @cached_property
    def limit_states(self) -> dict[str, list[LimitState]]:
        """For each spec, in the order of their names, how a part may miss it at one case."""
        return {name: list(self._limit_states(name)) for name in sorted(self.problem.specs)}

    def _limit_states(self, name: str) -> Iterator[LimitState]:
        if name not in self.problem.rules:
            yield from (self._plain(name, role, own) for role, own in self.quantities[name].items())
            return
        used: dict[str, dict[str, Modelled]] = {}
        for index, rule in enumerate(self.problem.rules[name]):
            own = {n: self.quantities[n] for n in rule.inputs if n in self.quantities}
            values = {response: roles["value"] for response, roles in own.items()}
            formula = Derived(
                self.problem, rule, values, self.subspace.space.places, self._ties(own)
            )
            direct = self.quantities.get(key_of(name, index), {}).get("value")
            yield LimitState(direct or formula, rule.low, rule.high, rule.label)
            used |= own
        gates = (roles["gate"] for roles in used.values() if "gate" in roles)
        yield from (LimitState(gate, -np.inf, 0.0, "missing") for gate in gates)

    def _ties(self, names: Iterable[str]) -> Array | None:
        """The correlations of these responses' errors, shrunk so that they never wholly cancel."""
        matrix = correlations([self.responses[name].branches[0].errors for name in names])
        apart = np.eye(len(matrix))
        return None if np.array_equal(matrix, apart) else apart + _MOST_TIED * (matrix - apart)

    def _plain(self, name: str, role: str, quantity: Modelled) -> LimitState:
        spec, jumped = self.problem.specs[name], self.responses[name].jumped
        low, high = spec.bounds
        if role != "gate":
            low, high = -np.inf if role == "highest" else low, np.inf if role == "lowest" else high
            return LimitState(quantity, low, high)
        label = "min" if (self.runs.near.reported[name].low[jumped] < low).any() else "max"
        if spec.equals is not None:
            label = "equals"
        return LimitState(quantity, -np.inf, 0.0, label if jumped.any() else "missing")

    @cached_property
    def objective(self) -> Derived | None:
        if (rule := self.problem.objective) is None:
            return None
        used = (name for name in rule.inputs if name in self.quantities)
        values = {name: next(iter(self.quantities[name].values())) for name in used}
        return Derived(self.problem, rule, values, self.subspace.space.places)

    @cached_property
    def events(self) -> dict[str, AnyOf]:
        """Missing each spec, at any of the cases that can be the worst."""
        if len(self.problem.conditions) == 1:
            return {name: AnyOf(states) for name, states in self.limit_states.items()}
        rough, events = self.thinned(2 if self.draft else 4).limit_states, {}
        for name, states in self.limit_states.items():
            pairs = zip(AnyOf(states).sides(), AnyOf(rough[name]).sides(), strict=True)
            events[name] = AnyOf(
                [side.at(case) for side, guide in pairs for case in self.worst_cases(guide)]
            )
        return events

    def worst_cases(self, side: LimitState) -> list[int]:
        """The cases at which this limit adds notably to the risk."""
        if (count := len(self.problem.conditions)) == 1:
            return [0]
        rng = Stream.WORST_CASES.rng(self.seed)
        with one_blas_thread():
            return telling_cases(side, count, self.subspace.space, rng, draft=self.draft)

    def membership(self, x: Array) -> Array:
        """The probability of missing any spec at any case, by the union bound over the specs."""
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def membership_at(self, points: Points) -> Array:
        """The same for whole parts, each at its own case."""
        x, specs = self.subspace.project(points.x), self.limit_states.values()
        events = (AnyOf([state.at(points.cases) for state in states]) for states in specs)
        return np.minimum(sum(event.membership(x) for event in events), 1)

    def chances_to_miss(
        self, specs: Sequence[str], parts: Array, case: int, *, noisy: bool = False
    ) -> Array:
        """Rough memberships (specs, m) of whole parts at one case. A constant foresees nothing.

        With `noisy`, the noise scores are large, and of the worse sign.
        """
        x, rough = self.subspace.project(parts), self.thinned(2).limit_states
        events = [AnyOf([s.at(case) for s in rough[name] if s.quantity.varies]) for name in specs]
        found = np.zeros((len(specs), len(x)))
        for score in (-_NOISY, _NOISY) if noisy and self.subspace.noise_scores else (0,):
            x[:, self.subspace.settable.size :] = score
            found = np.maximum(found, [event.membership(x) for event in events])
        return found
