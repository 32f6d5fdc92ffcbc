"""What is modelled of a problem whose simulator gives arrays: measures, in place of those."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.measures import Measure, Splitter
from riskfield.problem.rules import Rule, responses_of, stated_rules
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.spec import REDUCING, Spec, Unlimited

if TYPE_CHECKING:
    from riskfield.problem.problem import Problem

_FAR = np.array([-7.0, 7.0])  # normal scores


class Modelled(NamedTuple):
    measures: dict[str, tuple[Measure, ...]]
    rules: dict[str, list[Rule]]
    responses: dict[str, Spec]
    objective: Rule | None


def array_names(problem: "Problem") -> set[str]:
    """The outputs of which every element counts.

    One with take = "all" and plain limits needs only its extremes, which every run has kept.
    """
    return {
        name
        for name, spec in problem.outputs.items()
        if (name in problem.arrays and spec.take is None)
        or (spec.take == "all" and isinstance(spec, Unlimited))
    }


def with_measures(problem: "Problem") -> Modelled:
    """The problem's measures, and its stated rules, responses and objective in terms of them."""
    taken = {n: str(spec.take) for n, spec in problem.outputs.items() if spec.take in REDUCING}
    varying, ranges = {*problem.factors, *problem.variables}, _Ranges(problem)
    splitter = Splitter(problem.formulas, array_names(problem), taken, varying, ranges)
    rules, objective, plain = dict(problem.rules), problem.objective, []
    for name, spec in problem.specs.items():
        own = list(stated_rules(name, spec, problem.formulas))
        if not any(map(splitter.concerns, own)):
            continue
        with placed(f"specs.{name}"):
            is_flag = spec.equals is not None
            if not spec.has_formula and splitter.as_response(name, own[0], both=is_flag):
                rules.pop(name, None)
                continue
            rules[name] = [part for rule in own for part in splitter.split(rule)]
            if name in splitter.measures and not spec.has_formula:
                plain.append(name)
    if objective and splitter.concerns(objective):
        with placed("optimise"):
            (objective,) = splitter.split(objective)
    if not splitter.measures:
        return Modelled({}, problem.rules, problem.responses, problem.objective)
    for name in plain:  # it is a measure, and a response unless others use it
        others = (rule for other, own in rules.items() if other != name for rule in own)
        if not any(name in rule.inputs for rule in others):
            del rules[name]
    responses = responses_of(problem.specs, rules, ranges)
    for name in objective.inputs if objective else ():
        if name not in ranges:
            responses.setdefault(name, Unlimited(missing="ignore"))
    for name in responses.keys() & problem.outputs.keys():
        own_spec = problem.outputs[name]
        responses[name] = replace(responses[name], take=own_spec.take, unit=own_spec.unit)
    _refuse_unseen_variables(problem, splitter.measures)
    return Modelled(splitter.measures, rules, responses, objective)


class _Ranges(dict[str, Any]):
    """The extreme values of all that a run is given. A factor's are worked out when asked for."""

    def __init__(self, problem: "Problem") -> None:
        cases = [problem.conditions.settings(case) for case in range(len(problem.conditions))]
        super().__init__({name: list({case[name] for case in cases}) for name in cases[0]})
        self.update({name: [own.low, own.high] for name, own in problem.variables.items()})
        self.update(dict.fromkeys(problem.factors))
        self._problem = problem

    def __getitem__(self, name: str) -> Any:
        if name not in self._problem.factors:
            return super().__getitem__(name)
        distribution = marginal_of(name, self._problem.factors[name])
        return getattr(distribution, "words", ()) or distribution.at_score(_FAR)


def _refuse_unseen_variables(problem: "Problem", measures: dict[str, tuple[Measure, ...]]) -> None:
    for name, own in measures.items():
        for used in own[0].inputs:
            if problem.conditions.ranges.get(used, True) is None:
                raise InputError(
                    f"variables.{used}: {name} uses it on an array, so each run must have a value "
                    "of it. Add simulated = true."
                )
