"""The one path from runs to a risk."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError, counted
from riskfield.field.blocks import one_blas_thread
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.counting import Count, looks_random
from riskfield.risk.crashes import CrashRegion
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.events import Missed, OutOfRange, Seen
from riskfield.risk.model import FEWEST_RUNS, Model
from riskfield.risk.response import Fitter, Response
from riskfield.risk.runs import Runs
from riskfield.risk.sampler import Event, Sample, draw_sample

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
        runs = self.runs.under(problem.responses)
        stirring = any(
            len(np.unique(own.low[np.isfinite(own.low)])) > 1 for own in runs.given.values()
        )
        fitter = Fitter(
            self.problem.space, runs.x, self.method, self.seed, stirring and not runs.brought.all()
        )
        responses = {}
        with one_blas_thread():
            for name, spec in sorted(problem.responses.items()):
                alike = spec.noise == self.problem.responses[name].noise
                earlier = self.responses.get(name) if alike else None
                responses[name] = fitter.fit(spec, runs.given[name], earlier)
        return replace(self, problem=problem, runs=runs, responses=responses)

    @property
    def models(self) -> list[Model]:
        return [b.model for response in self.responses.values() for b in response.branches]

    def require_runs(self, place: str) -> None:
        """Refuse an estimate that had too few runs to say anything."""
        for name, response in self.responses.items():
            if not all(branch.model.distinct_runs for branch in response.branches):
                known = np.isfinite(self.runs.given[name].low)
                count = len(np.unique(self.runs.x[known], axis=0))
                raise InputError(
                    f"{place}: too few runs. {name} has {counted(count, 'distinct run')} with a "
                    f"result, and at least {FEWEST_RUNS} are needed. Add runs; "
                    f"{max(10, 5 * self.problem.space.size)} would be a fair start."
                )

    def under(self, problem: Problem) -> "Estimate":
        """The same runs under other distributions or specs."""
        same = self.problem.space.is_like(problem.space)
        moved = self.fitted_for(problem) if problem.specs != self.problem.specs else self
        return replace(moved, problem=problem, countable=self.countable and same)

    def given(self, runs: Runs) -> "Estimate":
        """The estimate from other runs, without fitting again. All its models must be plain."""
        with one_blas_thread():
            responses = {n: r.given(runs.x, runs.given[n]) for n, r in self.responses.items()}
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
        u = np.random.default_rng(0).standard_normal((_SPREAD_POINTS, self.problem.space.size))
        explained = model.rough(1).quantiles(self.problem.space.values(u), np.array(0.0))
        spread = np.ptp(np.quantile(explained, [0.16, 0.84])) / 2
        return float(model.noise / np.hypot(model.noise, spread))

    def padded(self, x: Array) -> Array:
        """Points of the factors alone as points of `space`, with no scatter."""
        return np.pad(x, ((0, 0), (0, self.space.size - x.shape[1])))

    @cached_property
    def seen(self) -> dict[str, dict[str, Seen]]:
        """Each response's models, by their roles."""
        size = self.problem.space.size
        columns = iter(range(size, self.space.size))
        return {
            name: {
                b.role: Seen(b.model, size, next(columns) if b.model.scattered else None)
                for b in response.branches
            }
            for name, response in self.responses.items()
        }

    @cached_property
    def events(self) -> dict[str, Missed]:
        return {
            name: Missed([self._way(name, role, seen) for role, seen in roles.items()])
            for name, roles in self.seen.items()
        }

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

    def membership(self, x: Array) -> Array:
        """The probability of missing any spec, as its upper bound."""
        x = self.padded(x)
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def _draw(self, *more: Event) -> Sample:
        rng = np.random.default_rng([self.seed, 1])
        with one_blas_thread():
            return draw_sample([*self.events.values(), *more], self.space, rng, self.draft)

    @cached_property
    def sample(self) -> Sample:
        return self._draw()

    def _distribution(self, memberships: Array, sample: Sample) -> RiskDistribution:
        return RiskDistribution.from_memberships(memberships, sample.weights, eta=self.eta)

    @cached_property
    def modelled_risk(self) -> RiskDistribution:
        return self._distribution(self.sample.joint, self.sample)

    @cached_property
    def risk(self) -> RiskDistribution:
        return self._checked(self.modelled_risk, self.problem.specs)

    @cached_property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        if len(self.events) == 1:
            return dict.fromkeys(self.events, self.risk)
        rows = dict(zip(self.events, self.sample.memberships, strict=True))
        return {
            name: self._checked(self._distribution(rows[name], self.sample), [name])
            for name in self.problem.specs
        }

    def _checked(self, modelled: RiskDistribution, specs: Iterable[str]) -> RiskDistribution:
        """The paper's method, and a tolerance of the user's own, stay as they are."""
        count = self.count(specs) if self.method == "bayes" and self.eta is None else None
        return count.or_better(modelled) if count else modelled

    @cached_property
    def _is_sample(self) -> bool:
        return self.countable and looks_random(self.problem.space, self.runs.x[self.runs.brought])

    def count(self, specs: Iterable[str]) -> Count | None:
        """The failures among the runs that the user brought, if those look like a random sample."""
        chosen = {name: self.problem.specs[name] for name in specs}
        # A run's value includes the noise that the user has said is no part of the answer.
        if not self._is_sample or any(spec.noise == "numerical" for spec in chosen.values()):
            return None
        missed, judged = self.runs.out_of_spec(chosen), self.runs.known(chosen)
        return Count(int(missed[self.runs.brought].sum()), int(judged[self.runs.brought].sum()))

    @cached_property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the models cannot yet call good or bad."""
        m = self.sample.joint
        return RiskDistribution.from_memberships(2 * np.minimum(m, 1 - m), self.sample.weights)

    @cached_property
    def brute_force(self) -> RiskDistribution:
        missed, judged = (
            self.runs.out_of_spec(self.problem.specs),
            self.runs.known(self.problem.specs),
        )
        return RiskDistribution.from_counts(int(missed.sum()), int(judged.sum()))

    def with_first_runs(self, count: int) -> RiskDistribution:
        """The risk from the first runs alone, but with the parameters fitted to all of them."""
        fewer, sample = self.rough(3).given(self.runs.first(count)), self.sample.head(_ROUGH_POINTS)
        return self._distribution(fewer.membership(self.space.values(sample.u)), sample)

    @cached_property
    def crash_region(self) -> CrashRegion | None:
        """Where the simulator fails, if its failures are not scattered at random."""
        with one_blas_thread():
            return CrashRegion.find(self.problem.space, self.runs.x, self.runs.failed)

    @cached_property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if every part in the crash region fails."""
        if self.crash_region is None:
            return None
        sample = self._draw(self.crash_region)
        return self._distribution(sample.joint, sample)

    @cached_property
    def unsaid(self) -> list[str]:
        """The responses that some runs lack, with no word in their specs on what that means."""
        specs = self.problem.responses.items()
        return [n for n, spec in specs if spec.missing is None and self.runs.given[n].lacking.any()]

    @cached_property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a part fails whenever such a response is missing."""
        strict = {
            name: replace(self.problem.responses[name], missing="fail") for name in self.unsaid
        }
        return self.under(self.problem.changed(specs=strict)).risk if strict else None
