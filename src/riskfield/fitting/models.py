"""The surrogates of all of a problem's responses, fitted to its runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, listed
from riskfield.fitting.envelopes import with_envelopes
from riskfield.fitting.formulas import RuleKey, direct_fits
from riskfield.fitting.multifidelity import PriorMeans, with_prior_mean
from riskfield.fitting.response import Fitter, Response, Series
from riskfield.fitting.runs import Runs
from riskfield.fitting.select import winning_rival
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.surrogates.base import Fit, Task
from riskfield.thresholds.risk import RUNS_PER_FACTOR_FOR_PROCESSES


@dataclass(frozen=True)
class Family:
    """A kind of surrogate, such as Gaussian processes, and how it is applied to a response."""

    regress: Fit  # for values, some of which may be censored
    classify: Fit  # for signs
    branches: Callable[[Fitter, Series, Response | None], Response]  # `gated` or `censored`
    least_factors: int  # so many of the first factors are sampled, even if no surrogate reads them
    rival: "Family | None" = None  # takes over where its surrogates predict the runs better
    by_element: bool = True  # whether the extreme of an array may be modelled by its elements


@dataclass(frozen=True)
class Models:
    """The surrogates that one family gives, and the runs as the problem's specs read them."""

    family: Family
    runs: Runs
    responses: Mapping[str, Response]  # sorted by name
    direct: Mapping[RuleKey, Response]  # the formulas that are modelled directly

    @property
    def misfit(self) -> float:
        """The largest of the responses' misfits."""
        return max((response.misfit for response in self.responses.values()), default=0.0)


def shared_task(problem: Problem, seed: int) -> Task:
    """What the fits of all the problem's responses have in common."""
    return Task(problem.simulated, seed, variables=len(problem.conditions.seen_ranges))


def best_models(
    problem: Problem, runs: Runs, family: Family, seed: int, priors: Sequence[PriorMeans]
) -> Models:
    """The family's models, or its rival's if that has enough runs and predicts them better."""
    fit = partial(fit_models, problem, runs, shared_task(problem, seed), priors)
    models = fit(family)
    if not family.rival or len(runs.near) < RUNS_PER_FACTOR_FOR_PROCESSES * problem.simulated.size:
        return models
    return winning_rival(models.misfit, partial(fit, family.rival)) or models


def fit_models(
    problem: Problem,
    runs: Runs,
    task: Task,
    priors: Sequence[PriorMeans],
    family: Family,
    earlier: Mapping[str, Response] = {},
    kept: Mapping[str, Response] = {},
) -> Models:
    """The surrogates that the problem's specs call for, by one family.

    `task` comes from `shared_task`, and `priors` from any low-fidelity models. A surrogate in
    `earlier` is used again if its values have not changed. The `kept` responses are not fitted.
    """
    if new := [name for name in problem.responses if name not in runs.reported]:
        raise InputError(f"{listed(new)} was not read from the runs. Put it in the study first.")
    runs = runs.under(problem.responses)
    near = runs.near
    is_audited = (
        any(reported.varies for reported in near.reported.values())
        and not near.origins.brought.all()
        and all(OUT_OF_REACH not in spec.limits for spec in problem.specs.values())
    )
    fitter = Fitter(family.regress, family.classify, task, near.inputs, is_audited)

    def fitted(name: str) -> Response:
        reported = near.reported[name]
        series = Series.of(problem.responses[name], reported, near.inputs.shape[1])
        fit = partial(family.branches, fitter, series, earlier.get(name))
        if family.by_element and reported.elements:
            fit = partial(with_envelopes, fitter, series, reported, fit)
        return with_prior_mean(priors, problem, near, name, fitter, series, fit)

    with one_blas_thread():
        responses = {name: kept.get(name) or fitted(name) for name in sorted(problem.responses)}
        return Models(family, runs, responses, dict(direct_fits(problem, near, responses, fitter)))
