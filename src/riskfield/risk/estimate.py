"""The one path from runs to a risk: have the surrogates fitted, sample the parts, and estimate.

An estimate is recursive: its `Method` may hold `LowFidelity` models, and each of those has an
`Estimate` from its runs alone. So the three classes share this module.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError
from riskfield.fitting.formulas import RuleKey
from riskfield.fitting.models import Family, best_models, fit_models, shared_task
from riskfield.fitting.multifidelity import PriorMeans
from riskfield.fitting.response import Response
from riskfield.fitting.runs import Points, Runs
from riskfield.problem.problem import Problem
from riskfield.problem.space import Space
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimators import NO_RISK, Failure, Risk, RiskEstimator
from riskfield.risk.gaps import Gaps
from riskfield.risk.sampler import Sample
from riskfield.risk.service_life import Life
from riskfield.risk.system import System
from riskfield.risk.tally import Tally
from riskfield.surrogates.base import Surrogate
from riskfield.thresholds.learning import PRECISION


@dataclass(frozen=True, eq=False)
class LowFidelity:
    """The runs of an earlier revision or of a cheap model, in today's factors and cases."""

    name: str  # EARLIER or CHEAP
    runs: Runs
    new: Mask  # the factors that it did not have, or had under another name
    fit: Callable[[Problem, Runs], "Estimate"]
    _fits: list[tuple["Estimate", PriorMeans]] = field(default_factory=list)

    @property
    def audited(self) -> Points:
        """The points of the low-fidelity model's audit runs, less the remote and failed ones."""
        runs = self.runs.near
        return runs.points[runs.origins.audited & ~runs.failed]

    def fitted(self, problem: Problem) -> tuple["Estimate", PriorMeans]:
        """The estimate from the low-fidelity runs alone, and its surrogates as prior means.

        The prior means are for the true simulator's surrogates. A fit is used again for the same
        distributions and responses, whatever the limits are.
        """
        for estimate, priors in self._fits:
            has_responses = estimate.problem.responses.keys() == problem.responses.keys()
            if has_responses and estimate.problem.space.is_like(problem.space):
                return estimate, priors
        estimate = self.fit(problem, self.runs)
        priors = PriorMeans(self.name, estimate.responses, self.runs.cases, self.new)
        self._fits.append((estimate, priors))
        return estimate, priors

    def estimate(self, problem: Problem) -> "Estimate":
        """The estimate from the runs of this earlier revision or cheap model alone."""
        return self.fitted(problem)[0]


@dataclass(frozen=True)
class Method:
    """The surrogates and the estimator that turn runs into a risk. See `learning.methods`."""

    name: str
    family: Family
    estimator: RiskEstimator
    low_fidelities: tuple[LowFidelity, ...] = ()
    precision: float = PRECISION  # that is wanted of the interval, and so of the sample

    def with_low_fidelities(self, low_fidelities: tuple[LowFidelity, ...]) -> "Method":
        return replace(self, low_fidelities=low_fidelities)

    def priors(self, problem: Problem) -> list[PriorMeans]:
        """For each earlier revision or cheap model, its surrogates as prior means for `problem`."""
        return [low_fidelity.fitted(problem)[1] for low_fidelity in self.low_fidelities]


@dataclass(frozen=True)
class Estimate:
    """Surrogates fitted to the runs, and the risks that they give for a problem.

    An estimate never changes, and works out each part when that is first read.
    """

    problem: Problem
    runs: Runs
    responses: Mapping[str, Response]  # sorted by name
    method: Method
    seed: int
    draft: bool = False  # whether its sample is a small one, good enough to choose a run
    countable: bool = True  # whether the factors vary as they did when the runs were made
    direct: Mapping[RuleKey, Response] = field(default_factory=dict)  # formulas modelled directly
    # By spec: draws of the risk of failure modes that the audit has met and no surrogate shows.
    added: Mapping[str, Array] = field(default_factory=dict)
    bound: RiskDistribution | None = None  # the risk, if it rests on the audit alone
    # The system of an estimate with the same surrogates, which saves drawing its sample again.
    # It is not a field, so `replace` does not pass it on.
    shared_system: InitVar[System | None] = None
    system: System = field(init=False)

    def __post_init__(self, shared_system: System | None) -> None:
        modelled: dict[str | RuleKey, Response] = dict(
            [*self.responses.items(), *self.direct.items()]
        )
        least, precision = self.method.family.least_factors, self.method.precision
        system = System(self.problem, self.runs, modelled, least, self.seed, self.draft, precision)
        object.__setattr__(self, "system", shared_system or system)

    @classmethod
    def fit(cls, problem: Problem, runs: Runs, method: Method, seed: int) -> "Estimate":
        """An estimate from new surrogates, fitted to the runs.

        If `method` offers two kinds of surrogate, the result's `method` has the kind that was
        chosen.
        """
        models = best_models(problem, runs, method.family, seed, method.priors(problem))
        method = replace(method, family=models.family)
        return cls(problem, models.runs, models.responses, method, seed, direct=models.direct)

    def _fitted(
        self, problem: Problem, runs: Runs, family: Family, **reused: Mapping[str, Response]
    ) -> "Estimate":
        """An estimate for this problem and these runs, with surrogates of this `family`.

        `reused` holds the `earlier` and `kept` arguments of `fit_models`: responses already fitted.
        """
        task = shared_task(self.problem, self.seed)
        priors = self.method.priors(problem)
        models = fit_models(problem, runs, task, priors, family, **reused)
        return replace(
            self,
            problem=problem,
            method=replace(self.method, family=family),
            runs=models.runs,
            responses=models.responses,
            direct=models.direct,
        )

    def under(self, problem: Problem) -> "Estimate":
        """The estimate from the same runs, under other distributions or specs."""
        old = self.problem
        if not old.space.has_values_of(problem.space):
            raise InputError(
                "A factor whose values are words must keep the words that it had in the runs, and "
                "a numeric factor must stay numeric. Change only the weights of the words."
            )
        for name, measures in problem.measures.items():
            texts = [measure.formula.text for measure in measures]
            if texts != [measure.formula.text for measure in old.measures.get(name, ())]:
                raise InputError(
                    f"The changed spec needs {texts[0]} of each run, which has not been modelled. "
                    "Write it into the study: the stored arrays then give it, with no new run."
                )
        same_space = old.space.is_like(problem.space)
        countable = self.countable and same_space
        # A subspace holds only for the distributions that it was fitted under, and an audit's
        # bound only for the question that was audited.
        if self.bound or not (same_space or self.system.subspace.is_whole):
            refitted = self.fit(problem, self.runs, self.method, self.seed)
            return replace(refitted, countable=countable, added=self.added)
        if problem.specs == old.specs and (same_space or not self.far):
            return replace(self, problem=problem, countable=countable)
        earlier = {
            name: self.responses[name]
            for name, spec in problem.responses.items()
            if name in self.responses and spec.noise == old.responses.get(name, spec).noise
        }
        refitted = self._fitted(problem, self.runs, self.method.family, earlier=earlier)
        return replace(refitted, countable=countable)

    def with_surrogates_of(self, names: Collection[str]) -> "Estimate":
        """The estimate with surrogates of the named responses, even if they are far from limits."""
        if not self.far & {*names}:
            return self
        family = replace(self.method.family, screens=False)
        kept = {name: r for name, r in self.responses.items() if not (r.far and name in names)}
        return self._fitted(self.problem, self.runs, family, kept=kept)

    def updated(self, runs: Runs) -> "Estimate":
        """The estimate with its surrogates conditioned on `runs`, and their hyperparameters kept.

        Call it only if `is_updatable` is true.
        """
        near = runs.near
        with one_blas_thread():
            responses = {
                name: response.updated(near.inputs, near.reported[name])
                for name, response in self.responses.items()
            }
        return replace(self, runs=runs, responses=responses)

    def beside(self, added: Mapping[str, Array]) -> "Estimate":
        """A copy of the estimate that adds risks which the surrogates do not show.

        `added` maps a spec's name to draws of the risk of failure modes that only the audit has
        met.
        """
        return replace(self, added=added, shared_system=self.system)

    def _each(self, change: Callable[[Surrogate], Surrogate]) -> "Estimate":
        """The estimate with `change` applied to every surrogate."""
        return replace(
            self,
            responses={name: response.each(change) for name, response in self.responses.items()},
            direct={key: formula.each(change) for key, formula in self.direct.items()},
        )

    def drafted(self) -> "Estimate":
        """A quicker copy of the estimate, good enough to choose a run.

        Its Monte Carlo sample is small, and its surrogates are in the form that is fastest to
        evaluate.
        """
        return replace(self._each(lambda surrogate: surrogate.compiled()), draft=True)

    def thinned(self, count: int) -> "Estimate":
        """A rougher estimate, in which each surrogate averages only about `count` models."""
        return self._each(lambda surrogate: surrogate.thinned(count))

    @property
    def surrogates(self) -> list[Surrogate]:
        """The surrogates of all the responses, without those of formulas."""
        return [b.surrogate for response in self.responses.values() for b in response.branches]

    @property
    def far(self) -> set[str]:
        """The responses that have no surrogate, since they are far from their limits."""
        return {name for name, response in self.responses.items() if response.far}

    @property
    def is_updatable(self) -> bool:
        """Whether every surrogate can be conditioned on other runs without a new fit."""
        return not self.direct and all(s.diagnostics.is_updatable for s in self.surrogates)

    def values_of(self, name: str) -> Surrogate | None:
        """The surrogate of the named response's values, or None if there is no such surrogate."""
        return self.responses[name].values if name in self.responses else None

    @cached_property
    def unfitted(self) -> list[str]:
        """The responses that no surrogate explains well enough to predict a small risk."""
        return [
            name
            for name, response in self.responses.items()
            if not all(b.surrogate.diagnostics.reaches_tail for b in response.branches)
        ]

    @cached_property
    def tally(self) -> Tally:
        """Which runs miss which specs."""
        x = self.system.subspace.completed(self.runs.x)
        return Tally(self.problem, self.runs, x, self.countable)

    @cached_property
    def gaps(self) -> Gaps:
        """The risks if the parts whose runs crashed, or gave no value, are bad ones."""
        classify = self.method.family.classify
        return Gaps(self.system, classify, self.method.estimator, lambda p: self.under(p).risk)

    @property
    def space(self) -> Space:
        """The joint distribution of the coordinates that are sampled to estimate the risk.

        They are the factors, or weighted sums of factors, that the surrogates and formulas read,
        and any noise terms.
        """
        return self.system.subspace.space

    @property
    def sample(self) -> Sample:
        """The weighted sample of parts from which the risks are estimated."""
        return self.system.sample

    def _risk_of(self, specs: Sequence[str]) -> Risk:
        """The risk of missing any of the named specs, with what the audit adds to it."""
        if self.far >= {*specs} and not self.added.keys() & specs:
            return NO_RISK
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
        risk = self.method.estimator.risk(failure, self.sample)
        if self.problem.yearly:
            is_all = len(specs) == len(events)
            life = self.life if is_all else Life.of(self.system, specs, failure.memberships)
            risk = life.whole(risk)
        if evidence := self.system.evidence:
            risk = evidence.widened(risk, self.space, self.sample, failure.memberships)
        trials = self.system.exposure
        if added := [trials * self.added[name] for name in specs if name in self.added]:
            return replace(risk, distribution=risk.distribution.plus(np.sum(added, axis=0)))
        if self.bound:
            bound = self.bound.scaled(trials, 0) if trials > 1 else self.bound
            return replace(risk, distribution=bound, basis="audit")
        return risk

    @cached_property
    def life(self) -> Life:
        """When the parts that miss any spec first do so. Only for a problem with years."""
        return Life.of(self.system, list(self.system.events), self.sample.joint)

    @cached_property
    def overall(self) -> Risk:
        """The risk of missing any spec, with what it rests on."""
        return self._risk_of(list(self.system.events))

    @property
    def risk(self) -> RiskDistribution:
        """The distribution of the risk of missing any spec."""
        return self.overall.distribution

    @cached_property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        """The distribution of each spec's risk, by the spec's name."""
        if len(self.problem.specs) == 1:
            return dict.fromkeys(self.problem.specs, self.risk)
        return {name: self._risk_of([name]).distribution for name in self.problem.specs}

    @property
    def is_counted(self) -> bool:
        """Whether some response has no useful surrogate, so that the risk is a count of runs."""
        return bool(self.unfitted) and self.tally.count() is not None


def is_multifidelity(estimate: Estimate) -> bool:
    """Whether each modelled response takes its prior mean from an earlier revision or cheap model.

    It is False if any such revision or model needed a classifier of the parts that fail outright.
    """
    modelled = [response for response in estimate.responses.values() if response.branches]
    priors = estimate.method.priors(estimate.problem)
    has_classifier = any(response.gate for prior in priors for response in prior.responses.values())
    return bool(modelled) and all(r.low_fidelity for r in modelled) and not has_classifier


def at_case(estimate: Estimate, case: int) -> Estimate:
    """The estimate of the risk at one case alone, with a sample that is aimed at that case."""
    return replace(estimate, problem=estimate.problem.at_case(case))
