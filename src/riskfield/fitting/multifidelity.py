"""Multi-fidelity fits: a surrogate of an earlier revision, or of a cheap model, as the prior mean.

The low-fidelity runs are in no `Runs` of the study, so no count and no audit can see them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.response import Branch, Fitter, Response, Series
from riskfield.fitting.runs import Runs
from riskfield.fitting.select import winning_rival
from riskfield.problem.problem import Problem
from riskfield.surrogates.base import Observations
from riskfield.surrogates.multifidelity.surrogate import fit_multifidelity
from riskfield.surrogates.multifidelity.trend import Trend
from riskfield.thresholds.risk import RUNS_TO_FIT_WITHOUT_PRIOR

EARLIER = "earlier"
CHEAP = "cheap"

_MODELS_IN_A_PRIOR = 3  # of those that a low-fidelity surrogate averages


@dataclass(frozen=True, eq=False)
class PriorMeans:
    """The surrogates of one low-fidelity model, on offer as prior means for the true model's."""

    name: str  # EARLIER or CHEAP
    responses: Mapping[str, Response]
    cases: Array  # the settings of the low-fidelity model's cases
    new: Mask  # the factors that it did not have, or had under another name
    _trends: dict[tuple[str, str, bytes], Trend] = field(default_factory=dict)

    def trend(self, problem: Problem, cases: Array, name: str, role: str) -> Trend | None:
        """The low-fidelity surrogate of the named response, as a prior mean for the true one.

        `role` says which of a run's values it predicts: `value`, `lowest` or `highest`. `cases`
        holds the settings of the true simulator's cases. The result is None unless the low-fidelity
        values are smooth, and no part failed outright.
        """
        response = self.responses[name]
        branch = next((branch for branch in response.branches if branch.role == role), None)
        if branch is None or response.gate or response.jumped.any() or not _is_smooth(branch):
            return None
        if (key := (name, role, cases.tobytes())) not in self._trends:
            surrogate = branch.surrogate.thinned(_MODELS_IN_A_PRIOR).compiled()
            self._trends[key] = Trend(surrogate, problem.simulated, cases, self.cases, self.new)
        return self._trends[key]


def _is_smooth(branch: Branch) -> bool:
    """Whether a surrogate fits well, with no plateau and no noise that differs by setting."""
    facts = branch.surrogate.diagnostics
    is_fitted = facts.validation is not None and facts.reaches_tail and not facts.caveat
    return is_fitted and np.isinf(facts.saturation).all().item() and not branch.noise_by_setting


def with_prior_mean(
    priors: Sequence[PriorMeans],
    problem: Problem,
    runs: Runs,
    name: str,
    fitter: Fitter,
    series: Series,
    fit_alone: Callable[[], Response],
) -> Response:
    """The named response's surrogates, with the prior mean that predicts its runs best, or none.

    `priors` offers prior means from earlier revisions or cheap models, and `series` holds the
    response's values. `fit_alone` fits with no such prior, and is called only if that is needed.
    """

    def fitted(prior: PriorMeans) -> Response | None:
        branches = []
        for role, y in series.values.items():
            rows = np.isfinite(y) & (runs.points.cases >= 0)
            task = fitter.task_for(series.spec, y[rows])
            observations = Observations(fitter.x[rows], y[rows], y[rows])
            trend = prior.trend(problem, runs.cases, name, role)
            if not (surrogate := trend and fit_multifidelity(task, observations, trend)):
                return None
            branches.append(fitter.branch(role, surrogate, y))
        return Response(tuple(branches), series.jumped, prior.name)

    if not (priors and series.is_plain and (candidates := [*filter(None, map(fitted, priors))])):
        return fit_alone()
    best = min(candidates, key=lambda response: response.misfit)
    if len(runs) < RUNS_TO_FIT_WITHOUT_PRIOR:
        return best
    return winning_rival(best.misfit, fit_alone) or best
