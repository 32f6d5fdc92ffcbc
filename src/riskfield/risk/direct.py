"""Formulas that are better modelled directly, because their responses' errors cancel.

A drift between two nearly equal responses is one: each is known to a percent, their difference to
far less. So where the errors of a formula's responses go together, its own values are fitted too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.risk.quantities import Derived
from riskfield.risk.response import Branch, Fitter, Response
from riskfield.risk.runs import Runs
from riskfield.risk.scatter import correlation
from riskfield.surrogates.base import Observations

_TIED = 0.5  # a correlation of two responses' errors
_BETTER = 0.6  # the direct error, divided by the one that independent responses imply


def key_of(spec: str, index: int) -> str:
    """A name for a spec's rule that no response can have."""
    return f"{spec}\n{index}"


def direct_fits(
    problem: Problem, runs: Runs, responses: Mapping[str, Response], fitter: Fitter
) -> Iterator[tuple[str, Response]]:
    """Each such formula's surrogate, by its key. A design's variables rule this out."""
    for spec, rules in problem.rules.items() if not problem.variables else ():
        for index, rule in enumerate(rules):
            used = {name: responses[name].branches for name in rule.inputs if name in responses}
            is_plain = all(len(own) == 1 for own in used.values())
            if len(used) > 1 and is_plain and not {*rule.inputs} & {*problem.withheld}:
                branches = {name: own[0] for name, own in used.items()}
                if branch := _direct(problem, runs, rule, branches, fitter):
                    yield key_of(spec, index), Response((branch,), np.zeros(len(runs), bool))


def _direct(
    problem: Problem, runs: Runs, rule: Rule, branches: Mapping[str, Branch], fitter: Fitter
) -> Branch | None:
    errors = {name: own.errors for name, own in branches.items()}
    if max(abs(correlation(*pair)) for pair in combinations(errors.values(), 2)) < _TIED:
        return None
    formula, rng = Derived(problem, rule, {}, problem.space.places), np.random.default_rng(0)

    def worked_out(values: Mapping[str, Array]) -> Array:
        return formula.worked_out(runs.x, runs.points.cases, values)

    y = worked_out({name: own.y for name, own in branches.items()})
    rows = np.isfinite(sum(own.y for own in branches.values())) & (runs.points.cases >= 0)
    if not rows.any() or not np.isfinite(y[rows]).all():
        return None
    apart = worked_out({n: own.y - rng.permutation(errors[n]) for n, own in branches.items()}) - y
    implied = np.sqrt(np.nanmean(np.append(apart[rows] ** 2, 0)))
    limits = tuple(end for end in (rule.low, rule.high) if np.isfinite(end))
    is_real = any(problem.responses[name].noise == "real" for name in branches)
    task = replace(fitter.task, limits=limits, real_noise=is_real)
    surrogate = fitter.regress(task, Observations(fitter.x[rows], y[rows], y[rows]))
    facts = surrogate.diagnostics
    if facts.validation and facts.reaches_tail and facts.validation.error < _BETTER * implied:
        return fitter.branch("value", surrogate, np.where(rows, y, np.nan))
    return None
