"""The surrogates of all of a problem's responses, fitted to its runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, listed
from riskfield.fitting.envelopes import with_envelopes
from riskfield.fitting.formulas import RuleKey, direct_fits
from riskfield.fitting.multifidelity import PriorMeans, with_prior_mean
from riskfield.fitting.response import Fitter, Response, Series
from riskfield.fitting.runs import Runs
from riskfield.fitting.screening import far_responses, is_data_sheet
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
    screens: bool = False  # whether a response that is far from its limits gets no surrogate


@dataclass(frozen=True)
class Models:
    """The surrogates of a problem's responses, all of one kind, and the runs behind them."""

    family: Family
    runs: Runs
    responses: Mapping[str, Response]  # sorted by name
    direct: Mapping[RuleKey, Response]  # the formulas that are modelled directly

    @property
    def misfit(self) -> float:
        """The largest, among the surrogates, of the leave-one-out error over the values' spread."""
        return max((response.misfit for response in self.responses.values()), default=0.0)


def shared_task(problem: Problem, seed: int) -> Task:
    """The settings that the fits of all responses share: the factors, seed and variable count."""
    variables = len(problem.conditions.seen_ranges)
    space = problem.simulated
    sets = problem.netlist.alike if problem.netlist else []
    alike = [np.array([space.places[n] for n in names if n in space.places], int) for names in sets]
    return Task(
        space, seed, variables=variables, is_one_of_many=is_data_sheet(problem), alike=alike
    )


def best_models(
    problem: Problem, runs: Runs, family: Family, seed: int, priors: Sequence[PriorMeans]
) -> Models:
    """The surrogates of all responses, of the kind `family` or of the other kind that it names.

    That other kind, `family.rival`, is used if there are enough runs for it and it predicts them
    better. `priors` offers prior means from earlier revisions or cheap models.
    """
    fit = partial(fit_models, problem, runs, shared_task(problem, seed), priors)
    models = fit(family)
    parts = len(np.unique(runs.near.x, axis=0))
    if not family.rival or parts < RUNS_PER_FACTOR_FOR_PROCESSES * problem.simulated.size:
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
    """Surrogates of the kind `family`, for every response that the problem's specs need.

    `task` holds the settings that all fits share, and `priors` offers prior means from earlier
    revisions or cheap models. A surrogate in `earlier` is used again if the values that it was
    fitted to have not changed. The responses in `kept` are taken as they are.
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
        if name in far:
            return Response((), np.zeros(len(near), bool), far=far[name])
        if name in kept:
            return kept[name]
        reported = near.reported[name]
        series = Series.of(problem.responses[name], reported, near.inputs.shape[1])
        fit = partial(family.branches, fitter, series, earlier.get(name))
        if family.by_element and reported.elements:
            fit = partial(with_envelopes, fitter, series, reported, fit)
        return with_prior_mean(priors, problem, near, name, fitter, series, fit)

    with one_blas_thread():
        far = far_responses(problem, runs) if family.screens else {}
        responses = {name: fitted(name) for name in sorted(problem.responses)}
        return Models(family, runs, responses, dict(direct_fits(problem, near, responses, fitter)))
