"""The one path from runs to a risk: fit the surrogates, sample the parts, and estimate."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, listed
from riskfield.core.streams import Stream
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.problem.space import Space
from riskfield.risk.direct import direct_fits
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.envelopes import enveloped
from riskfield.risk.estimators import Failure, Risk
from riskfield.risk.gaps import Gaps
from riskfield.risk.method import Method
from riskfield.risk.multifidelity import helped
from riskfield.risk.response import Fitter, Response, Series
from riskfield.risk.runs import Runs
from riskfield.risk.sampler import Event, Sample, draw_sample
from riskfield.risk.system import System
from riskfield.risk.tally import Tally
from riskfield.surrogates.base import Surrogate, Task

_FOR_A_RIVAL = 1.5  # runs for each factor
_GOOD_FIT, _POOR_FIT = 0.03, 0.15  # leave-one-out errors, divided by the spread
_CLEARLY = 0.6  # a process has many hyperparameters, which flatter its leave-one-out errors


@dataclass(frozen=True)
class Estimate:
    """Surrogates fitted to the runs, and the risks that they give for a problem.

    It never changes, and works out each part when that is first read.
    """

    problem: Problem
    runs: Runs
    responses: Mapping[str, Response]  # sorted by name
    method: Method
    seed: int
    draft: bool = False  # whether its sample is a small one, good enough to choose a run
    countable: bool = True  # whether the factors vary as they did when the runs were made
    direct: Mapping[str, Response] = field(default_factory=dict)  # formulas with own surrogates
    # By spec: draws of a risk that the audit has found, and that no surrogate shows.
    added: Mapping[str, Array] = field(default_factory=dict)
    bound: RiskDistribution | None = None  # the risk, if it rests on the audit alone

    @classmethod
    def fit(cls, problem: Problem, runs: Runs, method: Method, seed: int) -> "Estimate":
        """By the method, or by its rival if that has runs enough and predicts them better."""
        found = cls(problem, runs, {}, method, seed)._fitted_for(problem)  # noqa: SLF001
        is_fair = len(runs.near) >= _FOR_A_RIVAL * problem.simulated.size
        if not (method.rival and is_fair and _misfit(found) > _GOOD_FIT):
            return found
        rival = cls.fit(problem, runs, method.rival, seed)
        needed = _misfit(found) * (_CLEARLY if _misfit(found) < _POOR_FIT else 1)
        return rival if _misfit(rival) <= needed else found

    def refitted(self, runs: Runs, kept: Collection[str]) -> "Estimate":
        """The estimate from more runs, but with these responses' surrogates left as they are."""
        size = len(runs.near)
        stale = {name: self.responses[name].padded(size) for name in kept}
        return replace(self, runs=runs, responses={})._fitted_for(self.problem, stale)  # noqa: SLF001

    def _fitted_for(self, problem: Problem, given: Mapping[str, Response] = {}) -> "Estimate":
        """With the surrogates that these specs call for. Those that it has are used again."""
        if new := [name for name in problem.responses if name not in self.runs.reported]:
            raise InputError(
                f"{listed(new)} was not read from the runs. Put it in the study first."
            )
        runs, method, responses = self.runs.under(problem.responses), self.method, {}
        variables = len(self.problem.conditions.seen_ranges)
        task = Task(self.problem.simulated, self.seed, variables=variables)
        near = runs.near
        searched = (
            any(own.varies for own in near.reported.values()) and not near.origins.brought.all()
        )
        searched &= all(OUT_OF_REACH not in spec.limits for spec in problem.specs.values())
        fitter = Fitter(method.regress, method.classify, task, near.inputs, searched)
        with one_blas_thread():
            for name, spec in sorted(problem.responses.items()):
                alike = spec.noise == self.problem.responses.get(name, spec).noise
                series = Series.of(spec, near.reported[name], near.inputs.shape[1])
                earlier = self.responses.get(name) if alike else None
                alone = partial(method.branches, fitter, series, earlier)
                if method.by_element and near.reported[name].elements:
                    alone = partial(enveloped, fitter, series, near.reported[name], alone)
                responses[name] = given.get(name) or helped(
                    method.low_fidelities, problem, near, name, fitter, alone
                )
            direct = dict(direct_fits(problem, near, responses, fitter))
        return replace(self, problem=problem, runs=runs, responses=responses, direct=direct)

    def under(self, problem: Problem) -> "Estimate":
        """The estimate from the same runs, under other distributions or specs."""
        if not self.problem.space.has_values_of(problem.space):
            raise InputError(
                "A factor has other words than in the runs, or none. Change only its weights."
            )
        for name, own in problem.measures.items():
            before = [measure.formula.text for measure in self.problem.measures.get(name, ())]
            if [measure.formula.text for measure in own] != before:
                raise InputError(
                    f"That needs {own[0].formula.text} of each run, which has not been modelled. "
                    "Write it into the study: the stored arrays then give it, with no new run."
                )
        same = self.problem.space.is_like(problem.space)
        # A subspace holds for its own laws only, and an audit's bound for its own question.
        if self.bound or not (same or self.system.subspace.is_whole):
            refitted = self.fit(problem, self.runs, self.method, self.seed)
            return replace(refitted, countable=self.countable and same, added=self.added)
        moved = self._fitted_for(problem) if problem.specs != self.problem.specs else self
        return replace(moved, problem=problem, countable=self.countable and same)

    def updated(self, runs: Runs) -> "Estimate":
        """The estimate from other runs, without a new fit. This one must be `is_updatable`."""
        near = runs.near
        with one_blas_thread():
            found = {n: r.updated(near.inputs, near.reported[n]) for n, r in self.responses.items()}
        return replace(self, runs=runs, responses=found)

    def beside(self, added: Mapping[str, Array]) -> "Estimate":
        """The estimate with these risks added to its specs'. It shares this one's sample."""
        widened = replace(self, added=added)
        vars(widened).update(system=self.system, sample=self.sample)
        return widened

    def without(self, names: Sequence[str]) -> "Estimate":
        """The estimate with no surrogate of these responses, which then never fail."""
        bare = {name: replace(self.responses[name], branches=()) for name in names}
        return replace(self, responses={**self.responses, **bare})

    def _each(self, change: Callable[[Surrogate], Surrogate]) -> "Estimate":
        responses, direct = (
            {n: r.each(change) for n, r in own.items()} for own in (self.responses, self.direct)
        )
        return replace(self, responses=responses, direct=direct)

    def drafted(self) -> "Estimate":
        """A quick form. A study makes so many that compiled kernels always pay."""
        return replace(self._each(lambda own: own.compiled()), draft=True)

    def thinned(self, count: int) -> "Estimate":
        """The estimate from only so many of each surrogate's models."""
        return self._each(lambda own: own.thinned(count))

    @property
    def surrogates(self) -> list[Surrogate]:
        return [b.surrogate for response in self.responses.values() for b in response.branches]

    @property
    def is_updatable(self) -> bool:
        return not self.direct and all(own.diagnostics.is_updatable for own in self.surrogates)

    def values_of(self, name: str) -> Surrogate | None:
        """The surrogate of a response's values, if it is a response and has one."""
        return self.responses[name].values if name in self.responses else None

    @cached_property
    def unfitted(self) -> list[str]:
        """The responses that no surrogate explains well enough to reach a tail."""
        return [
            name
            for name, response in self.responses.items()
            if not all(b.surrogate.diagnostics.reaches_tail for b in response.branches)
        ]

    @cached_property
    def system(self) -> System:
        least, modelled = self.method.least_factors, {**self.responses, **self.direct}
        return System(self.problem, self.runs, modelled, least, self.seed, self.draft)

    @cached_property
    def tally(self) -> Tally:
        x = self.system.subspace.completed(self.runs.x)
        return Tally(self.problem, self.runs, x, self.countable)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps(self)

    @property
    def space(self) -> Space:
        """The law of a sample's points."""
        return self.system.subspace.space

    def sampled(self, *more: Event) -> Sample:
        """A sample that is aimed at missing the specs, and at these events too."""
        events, rng = [*self.system.events.values(), *more], Stream.SAMPLE.rng(self.seed)
        with one_blas_thread():
            return draw_sample(events, self.space, rng, self.draft)

    @cached_property
    def sample(self) -> Sample:
        return self.sampled()

    def _risk_of(self, specs: Sequence[str]) -> Risk:
        events = self.system.events
        rows = [list(events).index(name) for name in specs]
        failure = Failure(
            self.space,
            np.minimum(self.sample.memberships[rows].sum(axis=0), 1),
            [state for name in specs for state in events[name].states],
            self.tally.count(specs),
            reaches_tail=not self.unfitted,
            is_sweep=bool(self.tally.sweep),
        )
        found = self.method.estimator.risk(failure, self.sample)
        if added := [self.added[name] for name in specs if name in self.added]:
            return replace(found, distribution=found.distribution.plus(np.sum(added, axis=0)))
        return replace(found, distribution=self.bound, basis="audit") if self.bound else found

    @cached_property
    def overall(self) -> Risk:
        """The risk of missing any spec, with what it rests on."""
        return self._risk_of(list(self.system.events))

    @property
    def risk(self) -> RiskDistribution:
        return self.overall.distribution

    @cached_property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        if len(self.problem.specs) == 1:
            return dict.fromkeys(self.problem.specs, self.risk)
        return {name: self._risk_of([name]).distribution for name in self.problem.specs}

    @property
    def is_counted(self) -> bool:
        """Whether no surrogate fits, and the risk is a count."""
        return bool(self.unfitted) and self.tally.count() is not None


def is_multifidelity(estimate: Estimate) -> bool:
    """Whether helpers lend a trend to every surrogate, and saw no part fail outright."""
    modelled = [own for own in estimate.responses.values() if own.branches]
    theirs = (
        own.estimate(estimate.problem).responses.values() for own in estimate.method.low_fidelities
    )
    is_plain = not any(response.gate for own in theirs for response in own)
    return bool(modelled) and all(own.low_fidelity for own in modelled) and is_plain


def _misfit(estimate: Estimate) -> float:
    """The largest of the leave-one-out errors, each divided by its response's spread."""
    checks = filter(None, (own.diagnostics.validation for own in estimate.surrogates))
    errors = (own.error / (own.observed.std() or 1) for own in checks)
    return np.inf if estimate.unfitted else max(errors, default=0.0)
