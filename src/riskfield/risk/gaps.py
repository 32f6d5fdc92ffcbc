"""The risk under a stricter reading of the runs that crashed or gave no value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.problem.problem import Problem
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimators import Failure, RiskEstimator
from riskfield.risk.events import LimitState
from riskfield.risk.quantities import Cases, Modelled
from riskfield.risk.system import System
from riskfield.surrogates.base import Fit, Observations, Task
from riskfield.thresholds.risk import EVIDENCE_FOR_CRASH_REGION


@dataclass(frozen=True)
class CrashRegion:
    """The `Event` that a part's run is more likely to fail than to finish."""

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
    """The risks if crashes and missing values mean bad parts. Each is None if it does not apply."""

    system: System
    classify: Fit  # fits the classifier of the runs that fail
    estimator: RiskEstimator
    risk_under: Callable[[Problem], RiskDistribution]  # from the same runs, for other specs

    @cached_property
    def crash_region(self) -> CrashRegion | None:
        """The region of parts in which the simulator fails, or None if the runs show none."""
        runs = self.system.runs.near
        subspace = self.system.subspace
        if runs.failed.sum() < 2 or runs.failed.all():
            return None
        space = self.system.problem.simulated if subspace.is_whole else subspace.settable
        x = np.hstack([subspace.project(runs.x)[:, : space.size], runs.run_settings])
        with one_blas_thread():
            classifier = self.classify(
                Task(space, real_noise=False), Observations.of_signs(x, runs.failed)
            )
        signs = classifier.diagnostics.signs
        if signs is None or signs.log_odds < EVIDENCE_FOR_CRASH_REGION:
            return None
        latent = Modelled(classifier, runs.cases, slice(space.size), slice(0), slice(0))
        return CrashRegion(LimitState(latent, -np.inf, 0.0))

    @cached_property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if a part is also bad wherever its run is predicted to crash.

        It is None if the crashes fall at random, or if the study's `crashes` setting already says
        what they mean.
        """
        system = self.system
        if system.problem.crashes or (region := self.crash_region) is None:
            return None
        sample = system.sampled(*map(region.at, system.worst_cases(region.inside)))
        failure = Failure(system.subspace.space, sample.joint)
        return self.estimator.risk(failure, sample).distribution

    @cached_property
    def unsaid(self) -> list[str]:
        """The responses that some runs lack, and whose specs do not say what that means."""
        reported = self.system.runs.near.reported
        specs = self.system.problem.responses.items()
        return [n for n, spec in specs if spec.missing is None and reported[n].lacking.any()]

    @cached_property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a part is also bad whenever its run gives no value for a response.

        Only specs that do not set `missing` are read in that way. It is None if none of them lacks
        a value in any run.
        """
        problem = self.system.problem
        strict = {
            name: replace(spec, missing="fail")
            for name, spec in problem.specs.items()
            if spec.missing is None and {*problem.responses_behind(name)} & {*self.unsaid}
        }
        return self.risk_under(problem.changed(specs=strict)) if strict else None
