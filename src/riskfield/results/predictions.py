"""The fitted model at any parts: a response or a formula, with the model's uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, listed
from riskfield.core.grid import Grid, as_html
from riskfield.core.wording import number
from riskfield.fitting.formulas import formula_values
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.risk.estimate import Estimate

_DRAWS = 200
_MOST_ROWS = 20
_BLOCK = 4096  # parts at a time


@dataclass(frozen=True)
class Predicted:
    """A response's best estimate at each of some points, and the ends of its 90% interval."""

    value: Array
    low: Array
    high: Array

    def _repr_html_(self) -> str:
        rows = [[*map(number, row)] for row in zip(self.value, self.low, self.high, strict=True)]
        return as_html(Grid("Predicted", ["Value", "5%", "95%"], rows).first(_MOST_ROWS))


@dataclass(frozen=True)
class Model:
    """One response or formula, by its `rule`, as a function of whole parts."""

    estimate: Estimate
    rule: Rule

    @classmethod
    def all_of(cls, estimate: Estimate) -> dict[str, "Model"]:
        """The model of each response, and of each formula, that is one number for a part."""
        estimate = estimate.with_surrogates_of(estimate.far)
        problem = estimate.problem
        modelled = [name for name in estimate.responses if estimate.values_of(name)]
        modelled = [name for name in modelled if name not in problem.worded]
        known = {*modelled, *problem.factors, *problem.conditions.settings(0)}
        rules = {
            name: Rule(formula, problem.formulas.inputs(formula), -np.inf, np.inf)
            for name in (*modelled, *problem.formulas.named)
            for formula in [Formula.of_name(name)]
        }
        for name, own in problem.rules.items():  # where a spec on an array has its worst value
            if len(plain := [rule for rule in own if not rule.label]) == 1:
                rules[name] = plain[0]
        return {
            name: cls(estimate, rule) for name, rule in rules.items() if known >= {*rule.inputs}
        }

    def draws(self, x: Array, cases: Indices | int, count: int = _DRAWS) -> Array:
        """Posterior draws (count, parts) for the parts x, each a row of all the factors' values.

        They hold a response's scatter too. A single draw is the median.
        """
        system, rng = self.estimate.system, np.random.default_rng(0)
        points, levels = system.subspace.project(x), (np.arange(count) + 0.5) / count
        drawn = {}
        for name in (name for name in self.rule.inputs if name in system.quantities):
            response = system.quantities[name]["value"]
            middle = np.median(response.draws(points, cases, np.full(3, 0.5)), axis=0)
            drawn[name] = middle[None]
            if count > 1:
                drawn[name] = response.draws(points, cases, rng.permutation(levels))
            for column in np.arange(points.shape[1])[response.noise] if count > 1 else ():
                noisy = points + np.eye(points.shape[1])[column]
                step = np.median(response.draws(noisy, cases, np.full(3, 0.5)), axis=0) - middle
                drawn[name] += np.outer(ndtri(rng.permutation(levels)), step)
        problem = self.estimate.problem
        values = formula_values(problem, self.rule, problem.space.places, x, cases, drawn)
        return np.broadcast_to(values, (count, len(x)))

    def at(self, x: Array, cases: Indices) -> Predicted:
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(x), _BLOCK)]
        ends = [np.quantile(self.draws(x[b], cases[b]), [0.05, 0.95], axis=0) for b in blocks]
        (value,), (low, high) = self.draws(x, cases, 1), np.hstack(ends)
        return Predicted(value.copy(), np.minimum(low, value), np.maximum(high, value))


def parts_of(problem: Problem, points: Any) -> tuple[Array, Indices]:
    """A user's points as rows of all the factors' values, and the index of each one's case.

    `points` is a mapping or a data frame of columns, or a list of mappings. A single number stands
    for a whole column.
    """
    if isinstance(points, Sequence) and points and isinstance(points[0], Mapping):
        points = {name: [point.get(name) for point in points] for name in points[0]}
    if not hasattr(points, "keys"):
        raise InputError("Give the points by name, as in {'load': [900, 1100], 'depth': 250}.")
    needed = [*problem.space.names, *problem.conditions.names]
    if lacking := [name for name in needed if name not in points]:
        raise InputError(f"The points have no {listed(lacking)}. Give each factor and condition.")
    for name, value in problem.conditions.constants.items():
        if name in points and np.any(np.asarray(points[name]) != value):
            raise InputError(f"The model is for {name} = {value} alone. Leave {name} out.")
    try:
        given = np.broadcast_arrays(*(np.ravel(np.asarray(points[n], object)) for n in needed))
        columns = zip(problem.space.marginals, given, strict=False)
        x = np.array([[marginal.coded(v) for v in column] for marginal, column in columns], float).T
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not columns of numbers of one length: {error}") from None
    if not (x.size and np.isfinite(x).all()):
        raise InputError("The points lack a value. Give a number for each factor of each.")
    settings = dict(zip(needed[x.shape[1] :], given[x.shape[1] :], strict=True))
    rows = ({name: column[row] for name, column in settings.items()} for row in range(len(x)))
    return x, np.array([case_of(problem, row) for row in rows])


def case_of(problem: Problem, condition: str | Mapping[str, Any]) -> int:
    """The index of the case that has this label, or these values of the conditions."""
    conditions = problem.conditions
    for index, (label, case) in enumerate(zip(conditions.labels, conditions.cases, strict=True)):
        if condition in (label, case):
            return index
    raise InputError(
        f"The study has no condition {condition}. It has {listed(conditions.labels)}. Add it, "
        "and the stored runs are used again."
    )
