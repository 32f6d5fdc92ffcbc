"""Which runs miss which specs, with no model, and whether they may be counted."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.formulas import formula_values
from riskfield.fitting.runs import Runs
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.risk.counting import Count, Judged, looks_random
from riskfield.risk.sweeps import sweep_of


@dataclass(frozen=True)
class Tally:
    """The runs as judged by a problem's specs, with no surrogate."""

    problem: Problem
    runs: Runs
    x: Array  # the runs as whole parts: a factor that only formulas use is at its median
    countable: bool  # whether the factors vary as they did when the runs were made

    @cached_property
    def judged(self) -> dict[str, Judged]:
        """For each spec, the runs that miss it, and those whose outcome is known."""
        return {name: self._judged(name) for name in self.problem.specs}

    def _judged(self, name: str) -> Judged:
        problem, runs = self.problem, self.runs
        listed = runs.points.cases >= 0
        if name not in problem.rules:
            missed = runs.reported[name].misses(problem.specs[name])
            return Judged(missed & listed, (missed | np.isfinite(runs.reported[name].low)) & listed)
        missed = np.zeros(len(runs), bool)
        known = listed.copy()
        for rule in problem.rules[name]:
            reported = {used: runs.reported[used] for used in rule.inputs if used in runs.reported}
            value = self._formula_values(rule)
            lows = (response.low for response in reported.values())
            whole = np.isfinite([np.zeros(len(runs)), *lows]).all(axis=0)
            missed |= whole & ~((value >= rule.low) & (value <= rule.high))
            for used, response in reported.items():
                missed |= response.misses(problem.responses[used])
            known &= (whole | missed) & (not set(rule.inputs) & set(problem.withheld))
        return Judged(missed & listed, known)

    def _formula_values(self, rule: Rule) -> Array:
        """The value of the rule's formula in each run."""
        problem, runs = self.problem, self.runs
        values = {name: runs.reported[name].low for name in rule.inputs if name in runs.reported}
        places = problem.space.places
        return formula_values(problem, rule, places, self.x, runs.points.cases, values)

    def values(self, name: str) -> Array:
        """A spec's value in each run, or NaN. Of several values, it is the worst."""
        spec = self.problem.specs[name]
        if name in self.runs.reported:
            return self.runs.reported[name].worst(spec)
        rules = self.problem.rules.get(name, ())
        plain = next((rule for rule in rules if not rule.label), None)
        return self._formula_values(plain) if plain else np.full(len(self.runs), np.nan)

    def sample_of(self, name: str) -> Array:
        """A spec's values at the first case, among the runs that are a random sample."""
        runs = self.runs
        rules = self.problem.rules.get(name)
        y = self._formula_values(rules[0]) if rules else runs.reported[name].low
        return y[runs.origins.random & (runs.points.cases == 0) & np.isfinite(y) & self._is_sample]

    def passed(self, name: str) -> Mask:
        """The runs that meet the named spec, and gave every response that it needs."""
        given = [
            np.isfinite(self.runs.reported[n].low) for n in self.problem.responses_behind(name)
        ]
        return np.all([self.runs.points.cases >= 0, ~self.judged[name].missed, *given], axis=0)

    @cached_property
    def missed(self) -> Mask:
        """The runs that miss any spec."""
        return np.any([spec.missed for spec in self.judged.values()], axis=0)

    @cached_property
    def least_risk(self) -> float:
        """A lower bound on the risk that needs no surrogate.

        It is Φ(−r), where r is the distance in σ of the failing run nearest to the median part. If
        the passing parts form a convex set, a whole half-space beyond that run fails. Evidence may
        rule all those parts out, and the bound is then 0.
        """
        if self.problem.observed:
            return 0.0
        failing = self.problem.simulated.normal(self.runs.x[self.missed])
        return float(ndtr(-np.linalg.norm(failing, axis=1).min(initial=np.inf)))

    @cached_property
    def sweep(self) -> str | None:
        """Whether the runs move one factor at a time, or use only two levels. None if neither.

        It is also None unless the user chose the point of some run.
        """
        runs = self.runs
        return sweep_of(self.problem.simulated, runs.x) if runs.origins.brought.any() else None

    @cached_property
    def _is_sample(self) -> bool:
        """Whether the runs marked as possibly random can be taken as a random sample of production.

        They must pass tests of randomness. And they cannot if a factor's distribution was fitted to
        a few measured parts, since that distribution is not quite production's.
        """
        problem = self.problem
        x = self.runs.x[self.runs.origins.random]
        is_measured = any(marginal.samples for marginal in problem.space.marginals)
        if not self.countable or problem.withheld or problem.follows or is_measured:
            return False
        if problem.yearly or problem.observed or problem.only_case is not None:
            return False  # the share of runs that fail is then not the risk
        parts = np.unique(x, axis=0) if len(problem.conditions) > 1 else x
        return looks_random(problem.space, parts)

    def count(self, specs: Iterable[str] | None = None) -> Count | None:
        """The count of parts that miss the named specs, or any spec, among the random runs.

        It is None unless those runs are a valid sample of production, in which most parts are known
        to pass or to fail.
        """
        names = list(specs or self.problem.specs)
        rows = self.runs.origins.random
        # A run's value includes the noise that the user has said is no part of the answer.
        if not self._is_sample or any(self.problem.specs[n].noise == "numerical" for n in names):
            return None
        judged = [Judged(self.judged[n].missed[rows], self.judged[n].known[rows]) for n in names]
        count = Count.of(self.runs.points[rows], judged, len(self.problem.conditions))
        return count if 2 * count.parts > len(np.unique(self.runs.x[rows], axis=0)) else None

    @cached_property
    def count_of_all(self) -> Count:
        """The count of parts that miss any spec among all the runs, random or not."""
        return Count.of(self.runs.points, list(self.judged.values()), len(self.problem.conditions))
