"""The risk under a stricter reading of the runs that crashed or gave no value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimators import Failure
from riskfield.risk.events import LimitState
from riskfield.risk.quantities import Cases, Modelled
from riskfield.surrogates.base import Observations, Task

if TYPE_CHECKING:
    from riskfield.risk.estimate import Estimate

_CONVINCING = 1.0  # nats of evidence over failures that fall at random


@dataclass(frozen=True)
class CrashRegion:
    """The event that a run is more likely to fail than to finish."""

    inside: LimitState

    def at(self, case: Cases) -> "CrashRegion":
        return CrashRegion(self.inside.at(case))

    def margin(self, x: Array) -> Array:
        return self.inside.margin(x)

    def membership(self, x: Array) -> Array:
        # The search never explores this boundary, so faint chances would stay, and add up.
        return np.clip((self.inside.membership(x) - 0.1) / 0.8, 0, 1)

    def sides(self) -> Sequence["CrashRegion"]:
        return [self]


@dataclass(frozen=True)
class Gaps:
    """What an estimate leaves open. Each part is None where there is nothing to read otherwise."""

    estimate: "Estimate"

    @cached_property
    def crash_region(self) -> CrashRegion | None:
        """Where the simulator fails, if its failures do not fall at random."""
        runs, subspace = self.estimate.runs.near, self.estimate.system.subspace
        if runs.failed.sum() < 2 or runs.failed.all():
            return None
        space = self.estimate.problem.simulated if subspace.is_whole else subspace.settable
        x = np.hstack([subspace.project(runs.x)[:, : space.size], runs.run_settings])
        with one_blas_thread():
            found = self.estimate.method.classify(
                Task(space, real_noise=False), Observations.of_signs(x, runs.failed)
            )
        if (signs := found.diagnostics.signs) is None or signs.log_odds < _CONVINCING:
            return None
        latent = Modelled(found, runs.cases, slice(space.size), slice(0), slice(0))
        return CrashRegion(LimitState(latent, -np.inf, 0.0))

    @cached_property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if every part in the crash region fails, unless the study settles that."""
        estimate = self.estimate
        if estimate.problem.crashes or (region := self.crash_region) is None:
            return None
        sample = estimate.sampled(*map(region.at, estimate.system.worst_cases(region.inside)))
        failure = Failure(estimate.space, sample.joint)
        return estimate.method.estimator.risk(failure, sample).distribution

    @cached_property
    def unsaid(self) -> list[str]:
        """The responses that some runs lack, with no word in their specs on what that means."""
        specs, reported = self.estimate.problem.responses, self.estimate.runs.near.reported
        return [
            n for n, spec in specs.items() if spec.missing is None and reported[n].lacking.any()
        ]

    @cached_property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a part fails whenever such a response is missing."""
        problem, strict = self.estimate.problem, {}
        for name, spec in problem.specs.items():
            if spec.missing is None and {*problem.responses_behind(name)} & {*self.unsaid}:
                strict[name] = replace(spec, missing="fail")
        return self.estimate.under(problem.changed(specs=strict)).risk if strict else None
