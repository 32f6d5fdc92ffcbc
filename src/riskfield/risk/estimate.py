"""The one path from runs to a risk."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, counted, listed
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.counting import Count, looks_random
from riskfield.risk.crashes import CrashRegion
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.events import Missed, OutOfRange
from riskfield.risk.input_uncertainty import Measured, with_measurements
from riskfield.risk.judging import Judged, judge
from riskfield.risk.many import drawn_risk, is_wide
from riskfield.risk.model import FEWEST_RUNS, Model
from riskfield.risk.quantities import Derived, Seen
from riskfield.risk.response import Fitter, Response
from riskfield.risk.runs import Points, Runs
from riskfield.risk.sampler import Event, Sample, draw_sample
from riskfield.risk.subspace import Lens
from riskfield.risk.worst_cases import telling_cases

_ROUGH_POINTS = 2**13
_SPREAD_POINTS = 512
_MOST_UNKNOWN = 0.3  # share of the variance: with more left to luck, the tail's shape is a guess


@dataclass(frozen=True)
class Estimate:
    """Models fitted to the runs, and the risks that they give for a problem."""

    problem: Problem
    runs: Runs
    responses: Mapping[str, Response]  # sorted by name, as are the rows of memberships
    method: str
    seed: int
    eta: Any = None
    draft: bool = False  # whether its sample is a small one, good enough to choose a run
    countable: bool = True  # whether the factors vary as they did when the runs were given

    @classmethod
    def fit(
        cls, problem: Problem, runs: Runs, method: str, seed: int, eta: Any = None
    ) -> "Estimate":
        return cls(problem, runs, {}, method, seed, eta).fitted_for(problem)

    def fitted_for(self, problem: Problem) -> "Estimate":
        """With the models that these specs call for. Those that it has are used again."""
        if new := [name for name in problem.responses if name not in self.runs.given]:
            raise InputError(
                f"{listed(new)} was not read from the runs. Put it in the study first."
            )
        runs = self.runs.under(problem.responses)
        stirring = any(
            len(np.unique(own.low[np.isfinite(own.low)])) > 1 for own in runs.given.values()
        )
        fitter = Fitter(
            self.problem.simulated,
            runs.inputs,
            self.method,
            self.seed,
            stirring and not runs.brought.all(),
            len(self.problem.conditions.seen_ranges),
        )
        responses = {}
        with one_blas_thread():
            for name, spec in sorted(problem.responses.items()):
                alike = spec.noise == self.problem.responses.get(name, spec).noise
                earlier = self.responses.get(name) if alike else None
                responses[name] = fitter.fit(spec, runs.given[name], earlier)
        return replace(self, problem=problem, runs=runs, responses=responses)

    @property
    def models(self) -> list[Model]:
        return [b.model for response in self.responses.values() for b in response.branches]

    def values_of(self, name: str) -> Model | None:
        """The model of a response's values, if it is one and has one."""
        return self.responses[name].values if name in self.responses else None

    def require_runs(self, place: str) -> None:
        """Refuse an estimate that had too few runs to say anything."""
        for name, response in self.responses.items():
            if not all(branch.model.distinct_runs for branch in response.branches):
                known = np.isfinite(self.runs.given[name].low)
                count = self.runs.points[known].distinct()
                raise InputError(
                    f"{place}: too few runs. {name} has {counted(count, 'distinct run')} with a "
                    f"result, and at least {FEWEST_RUNS} are needed. Add runs; "
                    f"{min(max(10, 5 * self.problem.space.size), 100)} would be a fair start."
                )

    def under(self, problem: Problem) -> "Estimate":
        """The same runs under other distributions or specs."""
        if problem.space.names != self.problem.space.names or any(
            getattr(law, "words", ()) != getattr(other, "words", ())
            for law, other in zip(
                problem.space.marginals, self.problem.space.marginals, strict=True
            )
        ):
            raise InputError(
                "A factor has other words than in the runs, or none. Change only its weights."
            )
        same = self.problem.space.is_like(problem.space)
        if self.is_wide and not same:  # its directions and its luck hold for these laws only
            refitted = Estimate.fit(problem, self.runs, self.method, self.seed, self.eta)
            return replace(refitted, countable=False)
        moved = self.fitted_for(problem) if problem.specs != self.problem.specs else self
        return replace(moved, problem=problem, countable=self.countable and same)

    def given(self, runs: Runs) -> "Estimate":
        """The estimate from other runs, without fitting again. All its models must be plain."""
        with one_blas_thread():
            responses = {n: r.given(runs.inputs, runs.given[n]) for n, r in self.responses.items()}
        return replace(self, runs=runs, responses=responses)

    def _each(self, change: Callable[[Model], Model]) -> "Estimate":
        return replace(self, responses={n: r.each(change) for n, r in self.responses.items()})

    def drafted(self) -> "Estimate":
        """A quick form. A study makes so many that the compiled kernels always pay."""
        return self if self.is_wide else replace(self._each(Model.fused), draft=True)

    def rough(self, fields: int) -> "Estimate":
        """The estimate from only a few of each model's fields."""
        return self._each(lambda model: model.rough(fields))

    @property
    def is_wide(self) -> bool:
        return is_wide(self.problem.simulated, self.method)

    @cached_property
    def lens(self) -> Lens:
        factors = self.problem.space
        if not self.is_wide:
            lucks = sum(model.scattered for model in self.models)
            return Lens(factors, np.arange(factors.size), np.empty((0, factors.size)), lucks)
        fields = [model.wide for model in self.models if model.wide]
        used = self.problem.in_formulas
        named = {0, *(factors.places[name] for name in used & factors.places.keys())}
        named |= {int(index) for field in fields for index in field.strong}
        directions = np.zeros((sum(len(field.directions) for field in fields), factors.size))
        if fields:
            directions[:, : self.problem.simulated.size] = np.vstack([f.directions for f in fields])
        return Lens(factors, np.array(sorted(named)), directions, len(directions))

    @property
    def space(self) -> Space:
        """That of a sample's points."""
        return self.lens.space

    def unexplained(self, model: Model) -> float:
        """A model's noise, over the deviation of its response in production."""
        if not model.noise:
            return 0.0
        space = self.problem.simulated
        x = space.values(np.random.default_rng(0).standard_normal((_SPREAD_POINTS, space.size)))
        explained = Seen(model.rough(1), slice(None), self.runs.cases).quantiles(
            x, 0, np.array(0.0)
        )
        spread = np.ptp(np.quantile(explained, [0.16, 0.84])) / 2
        return float(model.noise / np.hypot(model.noise, spread))

    @cached_property
    def seen(self) -> dict[str, dict[str, Seen]]:
        """Each response's models, by their roles."""
        lens, cases = self.lens, self.runs.cases
        directions, lucks = itertools.count(len(lens.named)), itertools.count(lens.real.size)

        def one(model: Model) -> Seen:
            if field := model.wide:
                own = [next(kind) for kind in (directions, lucks) for _ in field.directions]
                return Seen(model, np.append(np.searchsorted(lens.named, field.strong), own), cases)
            columns = slice(1 if self.is_wide else self.problem.simulated.size)
            return Seen(model, columns, cases, next(lucks) if model.scattered else None)

        return {
            name: {branch.role: one(branch.model) for branch in response.branches}
            for name, response in self.responses.items()
        }

    @cached_property
    def ways(self) -> dict[str, list[OutOfRange]]:
        """For each spec, in the order of their names, how a part may miss it at any one case."""
        return {name: list(self._ways(name)) for name in sorted(self.problem.specs)}

    def _ways(self, name: str) -> Iterator[OutOfRange]:
        if name not in self.problem.rules:
            yield from (self._way(name, role, seen) for role, seen in self.seen[name].items())
            return
        used: dict[str, dict[str, Seen]] = {}
        for rule in self.problem.rules[name]:
            own = {
                response: self.seen[response] for response in rule.inputs if response in self.seen
            }
            values = {response: roles["value"] for response, roles in own.items()}
            yield OutOfRange(
                Derived(self.problem, rule, values, self.space.places),
                rule.low,
                rule.high,
                rule.label,
            )
            used |= own
        gates = (roles["gate"] for roles in used.values() if "gate" in roles)
        yield from (OutOfRange(gate, -np.inf, 0.0, "missing") for gate in gates)

    def _way(self, name: str, role: str, seen: Seen) -> OutOfRange:
        spec, jumped = self.problem.specs[name], self.responses[name].jumped
        low, high = spec.bounds
        if role != "gate":
            low, high = -np.inf if role == "highest" else low, np.inf if role == "lowest" else high
            return OutOfRange(seen, low, high)
        label = "min" if (self.runs.given[name].low[jumped] < low).any() else "max"
        if spec.equals is not None:
            label = "equals"
        return OutOfRange(seen, -np.inf, 0.0, label if jumped.any() else "missing")

    @cached_property
    def objective(self) -> Derived | None:
        rule = self.problem.objective
        if rule is None:
            return None
        values = {
            name: next(iter(self.seen[name].values())) for name in rule.inputs if name in self.seen
        }
        return Derived(self.problem, rule, values, self.space.places)

    def across(self, places: Array) -> "Estimate":
        """With a case for each of these designs (n, V) and each condition, in turn.

        The laws are still those of this design.
        """
        problem, cases = copy(self.problem), self.runs.cases
        lows, highs = np.array([(own.low, own.high) for own in problem.variables.values()]).T
        designs = [
            dict(zip(problem.variables, row, strict=True)) for row in lows + places * (highs - lows)
        ]
        seen = [name in problem.conditions.seen_ranges for name in problem.variables]
        own = problem.conditions.coordinate(np.repeat(places[:, seen], len(cases), axis=0))
        others = np.tile(cases[:, : cases.shape[1] - sum(seen)], (len(places), 1))
        problem.conditions = problem.conditions.across(designs)
        settings = np.vstack([np.hstack([others, own]), self.runs.settings[len(cases) :]])
        return replace(self, problem=problem, runs=replace(self.runs, settings=settings))

    @cached_property
    def events(self) -> dict[str, Missed]:
        """Missing each spec, at any of the cases that can be the worst."""
        if len(self.problem.conditions) == 1:
            return {name: Missed(ways) for name, ways in self.ways.items()}
        rough, events = self.rough(2 if self.draft else 4).ways, {}
        for name, ways in self.ways.items():
            pairs = zip(Missed(ways).sides(), Missed(rough[name]).sides(), strict=True)
            events[name] = Missed(
                [side.at(case) for side, guide in pairs for case in self._cases(guide)]
            )
        return events

    def _cases(self, side: OutOfRange) -> list[int]:
        count, rng = len(self.problem.conditions), np.random.default_rng([self.seed, 7])
        if count == 1:
            return [0]
        with one_blas_thread():
            return telling_cases(side, count, self.space, rng, draft=self.draft)

    def membership(self, x: Array) -> Array:
        """The probability of missing any spec at any case, as its upper bound."""
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def membership_at(self, points: Points) -> Array:
        """The same, each at its own case."""
        x, cases = self.lens.sees(points.x), points.cases
        events = (Missed([way.at(cases) for way in ways]) for ways in self.ways.values())
        return np.minimum(sum(event.membership(x) for event in events), 1)

    def _draw(self, *more: Event) -> Sample:
        rng = np.random.default_rng([self.seed, 1])
        with one_blas_thread():
            return draw_sample([*self.events.values(), *more], self.space, rng, self.draft)

    @cached_property
    def sample(self) -> Sample:
        return self._draw()

    def distribution(self, memberships: Array, sample: Sample) -> RiskDistribution:
        return RiskDistribution.from_memberships(memberships, sample.weights, eta=self.eta)

    @cached_property
    def modelled_risk(self) -> RiskDistribution:
        """With the doubt that more runs would end, and no other."""
        return self._modelled(list(self.events))

    def _modelled(self, specs: list[str]) -> RiskDistribution:
        sample, ways = self.sample, [way for name in specs for way in self.events[name].ways]
        if self.is_wide and ways and all(way.quantity.is_known for way in ways):
            return self.drawn(ways, sample)
        rows = [list(self.events).index(name) for name in specs]
        return self.distribution(np.minimum(sample.memberships[rows].sum(axis=0), 1), sample)

    def drawn(self, ways: list[OutOfRange], sample: Sample) -> RiskDistribution:
        """The risk of any of these ways, from each draw of wide models in turn."""
        x, misses = self.space.values(sample.u), np.zeros((1, 1), bool)
        with one_blas_thread():
            for way in ways:
                misses = misses | way.quantity.misses(x, way.case, way.low, way.high)
        return drawn_risk(misses, sample.weights)

    @cached_property
    def unfitted(self) -> list[str]:
        """The responses of many factors that no model explains well enough to reach a tail."""
        return [
            name
            for name, response in self.responses.items()
            for field in (branch.model.wide for branch in response.branches)
            if self.is_wide and (field is None or field.unknown > _MOST_UNKNOWN)
        ]

    @property
    def is_contradicted(self) -> bool:
        """Whether a count of random runs speaks against the models."""
        found = self.count(self.problem.specs)
        return found is not None and found.contradicts(self.modelled_risk)

    @property
    def is_counted(self) -> bool:
        """Whether no model fits, and the risk is a count."""
        return bool(self.unfitted) and self.count(self.problem.specs) is not None

    @cached_property
    def measured(self) -> Measured | None:
        return with_measurements(self.space, self.sample, self.sample.joint)

    @cached_property
    def risk(self) -> RiskDistribution:
        if self.measured:
            return self.measured.risk
        return self._checked(self.modelled_risk, self.problem.specs)

    @cached_property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        if len(self.events) == 1:
            return dict.fromkeys(self.events, self.risk)
        rows = dict(zip(self.events, self.sample.memberships, strict=True))
        return {
            name: self.risk_of(rows[name], self.sample)
            if self.measured
            else self._checked(self._modelled([name]), [name])
            for name in self.problem.specs
        }

    def risk_of(self, memberships: Array, sample: Sample) -> RiskDistribution:
        measured = with_measurements(self.space, sample, memberships)
        return measured.risk if measured else self.distribution(memberships, sample)

    def _checked(self, modelled: RiskDistribution, specs: Iterable[str]) -> RiskDistribution:
        """The paper's method, and a tolerance of the user's own, stay as they are."""
        found = self.count(specs) if self.method == "bayes" and self.eta is None else None
        if found and self.unfitted:
            return found.risk
        return found.or_better(modelled) if found else modelled

    @cached_property
    def judged(self) -> dict[str, Judged]:
        x = self.lens.whole(self.runs.x)
        return {name: judge(self.problem, self.runs, x, name) for name in self.problem.specs}

    @cached_property
    def missed(self) -> Mask:
        """The runs that miss any spec."""
        return np.any([spec.missed for spec in self.judged.values()], axis=0)

    @cached_property
    def _is_sample(self) -> bool:
        """A law that was fitted to a few parts is not production's, and nor is a sample of it."""
        problem, x = self.problem, self.runs.x[self.runs.brought]
        if (
            not self.countable
            or problem.withheld
            or problem.follows
            or any(law.samples for law in problem.space.marginals)
        ):
            return False
        return looks_random(
            problem.space, np.unique(x, axis=0) if len(problem.conditions) > 1 else x
        )

    def count(self, specs: Iterable[str]) -> Count | None:
        """The failures among the runs that the user brought, if those look like a random sample."""
        names, rows = list(specs), self.runs.brought
        # A run's value includes the noise that the user has said is no part of the answer.
        if not self._is_sample or any(self.problem.specs[n].noise == "numerical" for n in names):
            return None
        judged = [Judged(self.judged[n].missed[rows], self.judged[n].known[rows]) for n in names]
        found = Count.of(self.runs.points[rows], judged, len(self.problem.conditions))
        return found if 2 * found.parts > len(np.unique(self.runs.x[rows], axis=0)) else None

    @cached_property
    def count_of_all(self) -> Count:
        return Count.of(self.runs.points, list(self.judged.values()), len(self.problem.conditions))

    @cached_property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the models cannot yet call good or bad."""
        m = self.sample.joint
        return RiskDistribution.from_memberships(2 * np.minimum(m, 1 - m), self.sample.weights)

    def with_first_runs(self, count: int) -> RiskDistribution:
        """The risk from the first runs alone, but with the parameters fitted to all of them."""
        fewer, sample = self.rough(3).given(self.runs.first(count)), self.sample.head(_ROUGH_POINTS)
        return self.distribution(fewer.membership(self.space.values(sample.u)), sample)

    @cached_property
    def crash_region(self) -> CrashRegion | None:
        """Where the simulator fails, if its failures are not scattered at random."""
        with one_blas_thread():
            if not self.is_wide:
                return CrashRegion.find(self.problem.simulated, self.runs.x, self.runs)
            real = self.lens.real
            return CrashRegion.find(real, self.lens.sees(self.runs.x)[:, : real.size], self.runs)

    @cached_property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if every part in the crash region fails."""
        if self.crash_region is None:
            return None
        region = self.crash_region
        sample = self._draw(*(region.at(case) for case in self._cases(region.inside)))
        return self.risk_of(sample.joint, sample)

    @cached_property
    def unsaid(self) -> list[str]:
        """The responses that some runs lack, with no word in their specs on what that means."""
        specs = self.problem.responses.items()
        return [n for n, spec in specs if spec.missing is None and self.runs.given[n].lacking.any()]

    @cached_property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a part fails whenever such a response is missing."""
        problem, strict = self.problem, {}
        for name, spec in problem.specs.items():
            used = {used for rule in problem.rules.get(name, ()) for used in rule.inputs}
            if spec.missing is None and {name, *used} & set(self.unsaid):
                strict[name] = replace(spec, missing="fail")
        return self.under(self.problem.changed(specs=strict)).risk if strict else None
