"""The one path from runs to a risk."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError, counted
from riskfield.field.blocks import one_blas_thread
from riskfield.problem.problem import Problem
from riskfield.risk.crashes import CrashRegion
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.response import FEWEST_RUNS, OutOfSpec, ResponseModel
from riskfield.risk.runs import Runs
from riskfield.risk.sampler import Event, Sample, draw_sample

_ROUGH_POINTS = 2**13


@dataclass(frozen=True)
class Estimate:
    """Models fitted to the runs, and the risks that they give for a problem."""

    problem: Problem
    runs: Runs
    models: Mapping[str, ResponseModel]  # sorted by name, as are the rows of memberships
    method: str
    seed: int
    eta: Any = None
    draft: bool = False  # whether its sample is a small one, good enough to choose a run

    @classmethod
    def fit(
        cls, problem: Problem, runs: Runs, method: str, seed: int, eta: Any = None
    ) -> "Estimate":
        with one_blas_thread():
            models = {
                name: ResponseModel.fit(spec, problem.space, *runs.of(name), method, seed)
                for name, spec in sorted(problem.specs.items())
            }
        return cls(problem, runs, models, method, seed, eta)

    def require_runs(self, place: str) -> None:
        """Refuse an estimate that had too few runs to say anything."""
        for name, model in self.models.items():
            if not model.distinct_runs:
                count = len(np.unique(self.runs.of(name)[0], axis=0))
                raise InputError(
                    f"{place}: too few runs. {name} has {counted(count, 'distinct run')} with a "
                    f"result, and at least {FEWEST_RUNS} are needed. Add runs; "
                    f"{max(10, 5 * self.problem.space.size)} would be a fair start."
                )

    def under(self, problem: Problem) -> "Estimate":
        """The same models under other distributions or limits."""
        return replace(self, problem=problem)

    def given(self, runs: Runs) -> "Estimate":
        """The estimate from other runs, without fitting the parameters again."""
        with one_blas_thread():
            models = {name: model.given(*runs.of(name)) for name, model in self.models.items()}
        return replace(self, runs=runs, models=models)

    def drafted(self) -> "Estimate":
        """A quick form. A study makes so many that the compiled kernels always pay."""
        return replace(
            self, models={name: m.fused() for name, m in self.models.items()}, draft=True
        )

    def rough(self, fields: int) -> "Estimate":
        """The estimate from only a few of each model's fields."""
        return replace(self, models={name: m.rough(fields) for name, m in self.models.items()})

    @cached_property
    def events(self) -> dict[str, OutOfSpec]:
        specs = self.problem.specs
        return {name: OutOfSpec(model, *specs[name].bounds) for name, model in self.models.items()}

    def membership(self, x: Array) -> Array:
        """The probability of missing any spec, as its upper bound."""
        return np.minimum(sum(event.membership(x) for event in self.events.values()), 1)

    def _draw(self, *more: Event) -> Sample:
        rng = np.random.default_rng([self.seed, 1])
        with one_blas_thread():
            return draw_sample([*self.events.values(), *more], self.problem.space, rng, self.draft)

    @cached_property
    def sample(self) -> Sample:
        return self._draw()

    def _distribution(self, memberships: Array, sample: Sample) -> RiskDistribution:
        return RiskDistribution.from_memberships(memberships, sample.weights, eta=self.eta)

    @cached_property
    def risk(self) -> RiskDistribution:
        return self._distribution(self.sample.joint, self.sample)

    @cached_property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        if len(self.models) == 1:
            return dict.fromkeys(self.models, self.risk)
        rows = dict(zip(self.models, self.sample.memberships, strict=True))
        return {name: self._distribution(rows[name], self.sample) for name in self.problem.specs}

    @cached_property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the models cannot yet call good or bad."""
        m = self.sample.joint
        return RiskDistribution.from_memberships(2 * np.minimum(m, 1 - m), self.sample.weights)

    @cached_property
    def brute_force(self) -> RiskDistribution:
        judged = np.isfinite(list(self.runs.responses.values())).all(axis=0)
        missed = self.runs.out_of_spec(self.problem.specs)
        return RiskDistribution.from_counts(int(missed.sum()), int((judged | missed).sum()))

    def with_first_runs(self, count: int) -> RiskDistribution:
        """The risk from the first runs alone, but with the parameters fitted to all of them."""
        fewer, sample = self.rough(3).given(self.runs.first(count)), self.sample.head(_ROUGH_POINTS)
        return self._distribution(fewer.membership(self.problem.space.values(sample.u)), sample)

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
