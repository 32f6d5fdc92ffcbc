"""A problem's specs as a series system: a part fails if it is in any limit state at any case."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError
from riskfield.core.streams import Stream
from riskfield.fitting.formulas import RuleKey
from riskfield.fitting.response import Response
from riskfield.fitting.runs import Points, Runs
from riskfield.fitting.scatter import correlations
from riskfield.problem.problem import Problem
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.evidence import Evidence
from riskfield.risk.quantities import Derived, Modelled
from riskfield.risk.sampler import Event, Sample, draw_sample
from riskfield.risk.subspace import Subspace
from riskfield.risk.worst_cases import dominant_cases
from riskfield.thresholds.risk import KEPT_ERROR_CORRELATION


@dataclass(frozen=True)
class System:
    """The fitted responses joined to the specs, which gives each part's probability of failing.

    Its methods take points x in the coordinates of `subspace.space`: only the factors, weighted
    sums of factors and noise terms that some surrogate or formula reads.
    """

    problem: Problem
    runs: Runs
    responses: Mapping[str | RuleKey, Response]  # and the formulas that are modelled directly
    least_factors: int  # so many of the first factors are sampled, even if no surrogate reads them
    seed: int
    draft: bool  # whether a small sample and only the very worst cases will do
    precision: float  # the wanted half-width of the risk's interval, divided by the risk

    def thinned(self, count: int) -> "System":
        """A rougher system, in which each surrogate averages only about `count` models."""
        responses = {
            key: response.each(lambda surrogate: surrogate.thinned(count))
            for key, response in self.responses.items()
        }
        return replace(self, responses=responses)

    @cached_property
    def subspace(self) -> Subspace:
        """The factors, weighted sums of factors and noise terms that the specs depend on."""
        full = self.problem.space
        named = {full.places[name] for name in self.problem.in_formulas & full.places.keys()}
        named.update(range(self.least_factors))
        rows, residual_errors, scatter_errors = [], [], []
        for response in self.responses.values():
            for branch in response.branches:
                support = branch.surrogate.support
                named.update(support.factors.tolist())
                for path, row in enumerate(support.directions):
                    rows.append(np.pad(row, (0, full.size - len(row))))
                    # The errors show the first path's residual. A second one is independent.
                    residual_errors.append(None if path else branch.errors)
                if support.scatter:
                    scatter_errors.append(branch.errors)
        return Subspace(
            full,
            np.array(sorted(named)),
            np.reshape(rows, (len(rows), full.size)),
            len(scatter_errors),
            correlations(residual_errors + scatter_errors),
        )

    @cached_property
    def quantities(self) -> dict[str | RuleKey, dict[str, Modelled]]:
        """Each response's surrogates, each with the columns of a sampled point that it reads.

        They are keyed by response, and then by what they predict: `value`, `lowest` or `highest` of
        several values in a run, or `gate` for whether a part fails outright.
        """
        named = self.subspace.named
        residuals = self.subspace.residuals
        quantities: dict[str | RuleKey, dict[str, Modelled]] = {key: {} for key in self.responses}
        start = 0
        scatter = residuals.stop
        for key, response in self.responses.items():
            for branch in response.branches:
                support = branch.surrogate.support
                end = start + len(support.directions)
                columns = np.searchsorted(named, support.factors)
                is_leading = np.array_equal(columns, np.arange(len(columns)))  # and needs no copy
                noise = [*range(residuals.start + start, residuals.start + end)]
                if support.scatter:
                    noise.append(scatter)
                    scatter += 1
                quantities[key][branch.role] = Modelled(
                    branch.surrogate,
                    self.runs.cases,
                    slice(len(columns)) if is_leading else columns,
                    slice(len(named) + start, len(named) + end),
                    np.array(noise, int),
                    branch.noise_by_setting,
                )
                start = end
        return quantities

    @cached_property
    def limit_states(self) -> dict[str, list[LimitState]]:
        """For each spec, in the order of their names, how a part may miss it at one case."""
        return {name: list(self._limit_states(name)) for name in sorted(self.problem.specs)}

    def _limit_states(self, name: str) -> Iterator[LimitState]:
        """The limit states of the named spec, with one for each response that may be missing."""
        if name not in self.problem.rules:
            for role, quantity in self.quantities[name].items():
                yield self._response_state(name, role, quantity)
            return
        used: dict[str, dict[str, Modelled]] = {}
        for position, rule in enumerate(self.problem.rules[name]):
            inputs = {n: self.quantities[n] for n in rule.inputs if n in self.quantities}
            values = {response: roles["value"] for response, roles in inputs.items()}
            places = self.subspace.space.places
            formula = Derived(self.problem, rule, values, places, self._error_correlations(inputs))
            direct = self.quantities.get(RuleKey(name, position), {}).get("value")
            yield LimitState(direct or formula, rule.low, rule.high, rule.label)
            used |= inputs
        gates = (roles["gate"] for roles in used.values() if "gate" in roles)
        yield from (LimitState(gate, -np.inf, 0.0, "missing") for gate in gates)

    def _error_correlations(self, names: Iterable[str]) -> Array | None:
        """The correlations of the named responses' errors, or None if those are independent.

        They are shrunk towards 0, so that the errors never wholly cancel.
        """
        matrix = correlations([self.responses[name].branches[0].errors for name in names])
        identity = np.eye(len(matrix))
        if np.array_equal(matrix, identity):
            return None
        return identity + KEPT_ERROR_CORRELATION * (matrix - identity)

    def _response_state(self, name: str, role: str, quantity: Modelled) -> LimitState:
        """The event that one surrogate of the named response, `quantity`, shows a missed spec.

        `role` says what that surrogate predicts: the `value`, the `lowest` or `highest` of several
        values in a run, or for `gate` whether a part fails outright.
        """
        spec = self.problem.specs[name]
        low, high = spec.bounds
        if role != "gate":
            return LimitState(
                quantity,
                -np.inf if role == "highest" else low,
                np.inf if role == "lowest" else high,
            )
        jumped = self.responses[name].jumped
        label = "min" if (self.runs.near.reported[name].low[jumped] < low).any() else "max"
        if spec.equals is not None:
            label = "equals"
        return LimitState(quantity, -np.inf, 0.0, label if jumped.any() else "missing")

    @cached_property
    def objective(self) -> Derived | None:
        """The formula that an optimisation makes small or large, if the problem has one."""
        if (rule := self.problem.objective) is None:
            return None
        used = (name for name in rule.inputs if name in self.quantities)
        values = {name: next(iter(self.quantities[name].values())) for name in used}
        return Derived(self.problem, rule, values, self.subspace.space.places)

    @cached_property
    def evidence(self) -> Evidence | None:
        """What was observed, if anything, as formulas of the surrogates."""
        observed = []
        for seen in self.problem.observed:
            used = [name for name in seen.rule.inputs if name in self.quantities]
            if any("value" not in self.quantities[name] for name in used):
                raise InputError(f"observed.{seen.name}: a run must give one number for it.")
            values = {name: self.quantities[name]["value"] for name in used}
            observed.append(
                (seen, Derived(self.problem, seen.rule, values, self.subspace.space.places))
            )
        return Evidence(observed) if observed else None

    @cached_property
    def prior_risk(self) -> float:
        """The rough mean risk before anything was observed."""
        sample = replace(self, problem=self.problem.unobserved(), draft=True).sample
        return float(sample.weights @ sample.joint)

    @property
    def exposure(self) -> float:
        """The most by which a failure mode's risk exceeds the share of runs that would show it.

        It may strike in each year. And given evidence E, P(F | E) ≤ P(F) / P(E). That factor is
        rounded up to a power of 2, so that an audit's aim seldom moves.
        """
        if self.evidence:
            return float(2 ** np.ceil(-np.log2(self.sample.chance)))
        return self.problem.trials_in_life

    @cached_property
    def events(self) -> dict[str, AnyOf]:
        """For each spec, the event of missing it at any of the cases that can be the worst."""
        if len(self.problem.conditions) == 1:
            return {name: AnyOf(states) for name, states in self.limit_states.items()}
        rough = self.thinned(2 if self.draft else 4).limit_states
        events = {}
        for name, states in self.limit_states.items():
            pairs = zip(AnyOf(states).sides(), AnyOf(rough[name]).sides(), strict=True)
            events[name] = AnyOf(
                [side.at(case) for side, guide in pairs for case in self.worst_cases(guide)]
            )
        return events

    def worst_cases(self, side: LimitState) -> list[int]:
        """The indices of the cases that add notably to the risk of missing one limit, `side`."""
        if (count := len(self.problem.conditions)) == 1:
            return [0]
        if self.problem.only_case is not None:
            return [self.problem.only_case]
        if self.problem.observed:  # which may rule out all failures at the usually worst cases
            return list(range(count))
        rng = Stream.WORST_CASES.rng(self.seed)
        with one_blas_thread():
            return dominant_cases(side, count, self.subspace.space, rng, draft=self.draft)

    def sampled(self, *more: Event) -> Sample:
        """A new importance sample, aimed at missing the specs and at any `more` events."""
        events = [*self.events.values(), *more]
        rng = Stream.SAMPLE.rng(self.seed)
        with one_blas_thread():
            space = self.subspace.space
            sample = draw_sample(events, space, rng, self.draft, self.precision, self.evidence)
        if self.evidence:
            self.evidence.require_possible(sample.chance)
        return sample

    @cached_property
    def sample(self) -> Sample:
        """The importance sample that is aimed at missing the specs."""
        return self.sampled()

    def membership(self, x: Array) -> Array:
        """The probability of missing any spec at any case, by the union bound over the specs."""
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def membership_at(self, points: Points) -> Array:
        """The probability that each of the points misses any spec, at that point's case only."""
        x = self.subspace.project(points.x)
        specs = self.limit_states.values()
        events = (AnyOf([state.at(points.cases) for state in states]) for states in specs)
        return np.minimum(sum(event.membership(x) for event in events), 1)

    def chance_to_miss(self, spec: str, parts: Array, cases: Indices, noise: float) -> Array:
        """The probability that each part misses a spec, at its own one of the `cases`.

        `parts` has a row of factor values for each. A part is given `noise` standard deviations of
        noise, of whichever sign is worse. A response that never varied predicts no failure.
        """
        x, chances = self.subspace.project(parts), []
        event = AnyOf([s.at(cases) for s in self.limit_states[spec] if s.quantity.varies])
        for score in {-noise, noise} if self.subspace.noise_scores else (0,):
            x[:, self.subspace.settable.size :] = score
            chances.append(event.membership(x))
        return np.max(chances, axis=0)
