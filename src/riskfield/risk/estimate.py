"""The one path from runs to a risk."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.arrays import Array, Mask
from riskfield.errors import InputError, counted, listed
from riskfield.field.blocks import one_blas_thread
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.counting import Count, looks_random
from riskfield.risk.crashes import CrashRegion
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.events import Missed, OutOfRange
from riskfield.risk.judging import Judged, judge
from riskfield.risk.measured import Measured, with_measurements
from riskfield.risk.model import FEWEST_RUNS, Model
from riskfield.risk.quantities import Derived, Seen
from riskfield.risk.response import Fitter, Response
from riskfield.risk.runs import Points, Runs
from riskfield.risk.sampler import Event, Sample, draw_sample
from riskfield.risk.worst import telling_cases

_ROUGH_POINTS = 2**13
_SPREAD_POINTS = 512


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
                    f"{max(10, 5 * self.problem.space.size)} would be a fair start."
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
        return replace(self._each(Model.fused), draft=True)

    def rough(self, fields: int) -> "Estimate":
        """The estimate from only a few of each model's fields."""
        return self._each(lambda model: model.rough(fields))

    @cached_property
    def space(self) -> Space:
        """The factors, and after them each scatter as one more normal factor."""
        return self.problem.space.with_hidden(sum(model.scattered for model in self.models))

    def unexplained(self, model: Model) -> float:
        """A model's noise, over the deviation of its response in production."""
        if not model.noise:
            return 0.0
        space = self.problem.simulated
        x = space.values(np.random.default_rng(0).standard_normal((_SPREAD_POINTS, space.size)))
        explained = Seen(model.rough(1), space.size, self.runs.cases).quantiles(x, 0, np.array(0.0))
        spread = np.ptp(np.quantile(explained, [0.16, 0.84])) / 2
        return float(model.noise / np.hypot(model.noise, spread))

    def padded(self, x: Array) -> Array:
        """Points of the first factors as points of `space`, with the others at their medians."""
        medians = [law.median() for law in self.space.marginals[x.shape[1] :]]
        return np.hstack([x, np.broadcast_to(medians, (len(x), len(medians)))])

    @cached_property
    def seen(self) -> dict[str, dict[str, Seen]]:
        """Each response's models, by their roles."""
        size, cases = self.problem.simulated.size, self.runs.cases
        columns = iter(range(self.problem.space.size, self.space.size))
        return {
            name: {
                b.role: Seen(b.model, size, cases, next(columns) if b.model.scattered else None)
                for b in response.branches
            }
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
            yield OutOfRange(Derived(self.problem, rule, values), rule.low, rule.high, rule.label)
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
        x = self.padded(x)
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def membership_at(self, points: Points) -> Array:
        """The same, each at its own case."""
        x, cases = self.padded(points.x), points.cases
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
        return self.distribution(self.sample.joint, self.sample)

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
            name: self._checked(self.risk_of(rows[name], self.sample), [name])
            for name in self.problem.specs
        }

    def risk_of(self, memberships: Array, sample: Sample) -> RiskDistribution:
        measured = with_measurements(self.space, sample, memberships)
        return measured.risk if measured else self.distribution(memberships, sample)

    def _checked(self, modelled: RiskDistribution, specs: Iterable[str]) -> RiskDistribution:
        """The paper's method, and a tolerance of the user's own, stay as they are."""
        count = self.count(specs) if self.method == "bayes" and self.eta is None else None
        return count.or_better(modelled) if count else modelled

    @cached_property
    def judged(self) -> dict[str, Judged]:
        x = self.padded(self.runs.x)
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
        count = Count.of(self.runs.points[rows], judged, len(self.problem.conditions))
        return count if 2 * count.parts > len(np.unique(self.runs.x[rows], axis=0)) else None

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
            return CrashRegion.find(self.problem.simulated, self.runs)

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
