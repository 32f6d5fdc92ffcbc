"""A spec's formula: its values, and a surrogate of those where its responses' errors cancel.

Take the drift between two nearly equal responses. Each is known to a percent, and their difference
far better. So where the errors of a formula's responses are correlated, the formula is fitted too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.fitting.response import Branch, Fitter, Response
from riskfield.fitting.runs import Runs
from riskfield.fitting.scatter import correlation
from riskfield.fitting.select import winning_rival
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.surrogates.base import Observations
from riskfield.thresholds.risk import CORRELATION_FOR_DIRECT_FIT


class RuleKey(NamedTuple):
    """The key of one formula in a spec: the spec's name, and the formula's position in it."""

    spec: str
    position: int


def formula_values(
    problem: Problem,
    rule: Rule,
    places: Mapping[str, int],
    x: Array,
    case: int | Indices,
    responses: Mapping[str, Any],
) -> Array:
    """The value of a rule's formula at the points x, or NaN where it has none.

    `places` gives each factor's column of x, `case` is one for all the points or one for each, and
    `responses` holds the values of the responses that the formula reads.
    """
    inputs = dict(responses)
    for name in rule.inputs:
        if name in problem.factors:
            column = x[:, places[name]]
            words = getattr(problem.marginal(name), "words", ())
            inputs[name] = np.array(words)[column.astype(int)] if words else column
            inputs[name] = problem.at_cases(name, inputs[name], case)
        elif name not in inputs:
            inputs[name] = problem.conditions.values(name, case)
    value = problem.formulas.work_out(rule.formula, inputs, margin=rule.margin)
    return np.clip(value + np.zeros(len(x)), -1e150, 1e150)


def direct_fits(
    problem: Problem, runs: Runs, responses: Mapping[str, Response], fitter: Fitter
) -> Iterator[tuple[RuleKey, Response]]:
    """A surrogate for each formula that is better modelled directly than through its responses.

    A problem with design variables gets none.
    """
    if problem.variables:
        return
    for spec, rules in problem.rules.items():
        for position, rule in enumerate(rules):
            used = {name: responses[name].branches for name in rule.inputs if name in responses}
            is_plain = all(len(branches) == 1 for branches in used.values())
            if len(used) > 1 and is_plain and not {*rule.inputs} & {*problem.withheld}:
                inputs = {name: branches[0] for name, branches in used.items()}
                if branch := _direct_fit(problem, runs, rule, inputs, fitter):
                    yield RuleKey(spec, position), Response((branch,), np.zeros(len(runs), bool))


def _direct_fit(
    problem: Problem, runs: Runs, rule: Rule, inputs: Mapping[str, Branch], fitter: Fitter
) -> Branch | None:
    """A surrogate fitted to the values of the rule's formula, or None if it is not needed.

    `inputs` holds the surrogates of the responses that the formula reads. The new one is tried only
    if their errors are correlated, and must beat the formula of their predictions. The error of
    that is measured with their leave-one-out errors shuffled, which makes those independent.
    """
    errors = (branch.errors for branch in inputs.values())
    if (
        max(abs(correlation(*pair)) for pair in combinations(errors, 2))
        < CORRELATION_FOR_DIRECT_FIT
    ):
        return None
    at_runs = partial(
        formula_values, problem, rule, problem.space.places, runs.x, runs.points.cases
    )
    y = at_runs({name: branch.y for name, branch in inputs.items()})
    rows = np.isfinite(sum(branch.y for branch in inputs.values())) & (runs.points.cases >= 0)
    if not rows.any() or not np.isfinite(y[rows]).all():
        return None
    rng = np.random.default_rng(0)
    shuffled = at_runs({name: b.y - rng.permutation(b.errors) for name, b in inputs.items()})
    implied = np.sqrt(np.nanmean(np.append((shuffled - y)[rows] ** 2, 0)))
    limits = tuple(end for end in (rule.low, rule.high) if np.isfinite(end))
    is_real = any(problem.responses[name].noise == "real" for name in inputs)
    task = replace(fitter.task, limits=limits, real_noise=is_real)

    def fit_formula() -> Branch | None:
        surrogate = fitter.regress(task, Observations(fitter.x[rows], y[rows], y[rows]))
        branch = fitter.branch("value", surrogate, np.where(rows, y, np.nan))
        return branch if surrogate.diagnostics.validation else None

    return winning_rival(implied / (y[rows].std() or 1), fit_formula)
