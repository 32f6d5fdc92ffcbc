"""Runs of another model that help the surrogates: an earlier revision's, or a cheap model's.

They only lend a trend. They are in no `Runs` of the study, so no count and no audit can see them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from riskfield.core.arrays import Mask
from riskfield.problem.problem import Problem
from riskfield.risk.response import Branch, Fitter, Response, Series
from riskfield.risk.runs import Points, Runs
from riskfield.surrogates.base import Observations, Validation
from riskfield.surrogates.multifidelity.surrogate import fit_multifidelity
from riskfield.surrogates.multifidelity.trend import Trend

if TYPE_CHECKING:
    from riskfield.risk.estimate import Estimate

EARLIER, CHEAP = "earlier", "cheap"

_FOR_A_TREND = 3  # of a surrogate's averaged models
_ENOUGH_ALONE = 12  # runs, from which a surrogate with no help may be the better one
_GOOD_FIT = 0.03  # a leave-one-out error, divided by the spread, that needs no rival
_FLATTERED = 0.3  # nats a run: what many hyperparameters gain in a leave-one-out check


@dataclass(frozen=True, eq=False)
class LowFidelity:
    """Another model's runs, in today's factors and cases. `fit` gives their estimate."""

    name: str  # EARLIER or CHEAP
    runs: Runs
    new: Mask  # the factors that it did not have, or had under another name
    fit: Callable[[Problem, Runs], "Estimate"]
    _fitted: list[tuple["Estimate", dict[tuple[str, str, bytes], Trend]]] = field(
        default_factory=list
    )

    @property
    def audited(self) -> Points:
        """The points of its audit that its surrogates were fitted to."""
        runs = self.runs.near
        return runs.points[runs.origins.audited & ~runs.failed]

    def _fit_for(self, problem: Problem) -> tuple["Estimate", dict[tuple[str, str, bytes], Trend]]:
        """A fit serves again for the same laws and responses, whatever the limits are."""
        for found in self._fitted:
            own = found[0].problem
            if own.responses.keys() == problem.responses.keys() and own.space.is_like(
                problem.space
            ):
                return found
        self._fitted.append((self.fit(problem, self.runs), {}))
        return self._fitted[-1]

    def estimate(self, problem: Problem) -> "Estimate":
        """What its runs alone say."""
        return self._fit_for(problem)[0]

    def trend(self, problem: Problem, runs: Runs, name: str, role: str) -> Trend | None:
        """Its surrogate of a response, if that is of plain, smooth values."""
        estimate, trends = self._fit_for(problem)
        response, key = estimate.responses[name], (name, role, runs.cases.tobytes())
        branch = next((own for own in response.branches if own.role == role), None)
        if branch is None or response.gate or response.jumped.any() or not _is_smooth(branch):
            return None
        if key not in trends:
            surrogate = branch.surrogate.thinned(_FOR_A_TREND).compiled()
            trends[key] = Trend(surrogate, problem.simulated, runs.cases, self.runs.cases, self.new)
        return trends[key]


def _is_smooth(branch: Branch) -> bool:
    facts = branch.surrogate.diagnostics
    is_fitted = facts.validation is not None and facts.reaches_tail and not facts.caveat
    return is_fitted and np.isinf(facts.saturation).all().item() and not branch.noise_by_setting


def helped(
    low_fidelities: Sequence[LowFidelity],
    problem: Problem,
    runs: Runs,
    name: str,
    fitter: Fitter,
    alone: Callable[[], Response],
) -> Response:
    """A response with the help that the evidence favours, or else as it is fitted `alone`."""
    series = Series.of(problem.responses[name], runs.reported[name], runs.inputs.shape[1])
    if not (low_fidelities and series.is_plain):
        return alone()
    found = [
        own
        for low_fidelity in low_fidelities
        if (own := _with(low_fidelity, problem, runs, name, fitter, series))
    ]
    if not found:
        return alone()
    best = max(found, key=_foresight)
    errors = (check.error / check.observed.std() for check in _checks(best))
    if len(runs) < _ENOUGH_ALONE or max(errors) < _GOOD_FIT:
        return best
    rival = alone()
    return rival if _foresight(rival) > _foresight(best) + _FLATTERED else best


def _with(
    low_fidelity: LowFidelity,
    problem: Problem,
    runs: Runs,
    name: str,
    fitter: Fitter,
    series: Series,
) -> Response | None:
    branches = []
    for role, y in series.values.items():
        rows = np.isfinite(y) & (runs.points.cases >= 0)
        task, observations = (
            fitter.task_for(series.spec, y[rows]),
            Observations(fitter.x[rows], y[rows], y[rows]),
        )
        trend = low_fidelity.trend(problem, runs, name, role)
        if not (surrogate := trend and fit_multifidelity(task, observations, trend)):
            return None
        branches.append(fitter.branch(role, surrogate, y))
    return Response(tuple(branches), series.jumped, low_fidelity.name)


def _checks(response: Response) -> Iterator[Validation]:
    facts = (branch.surrogate.diagnostics for branch in response.branches)
    return (own.validation for own in facts if own.validation and own.reaches_tail)


def _foresight(response: Response) -> float:
    """The mean log density of the runs under Student laws like their leave-one-out intervals."""
    logs = []
    for check in _checks(response):
        scale = (check.high - check.low) / 4.3 + 1e-6 * check.observed.std()
        logs += [
            *(
                -np.log(scale)
                - 2.5 * np.log1p(((check.observed - check.predicted) / scale) ** 2 / 4)
            )
        ]
    return float(np.mean(logs)) if logs else -np.inf
