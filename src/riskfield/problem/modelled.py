"""What is modelled of a problem whose simulator gives arrays: measures, in place of those."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from riskfield.core.errors import placed
from riskfield.problem.conditions import Conditions
from riskfield.problem.formulas.named import Formulas
from riskfield.problem.measures import Measure, Splitter
from riskfield.problem.rules import Rule, responses_of, stated_rules
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.spec import REDUCING, Spec, Unlimited
from riskfield.problem.variables import Variable

_FAR = np.array([-7.0, 7.0])  # normal scores


class Ranges(dict[str, Any]):
    """The extreme values of each input of a run. A factor's are worked out when asked for."""

    def __init__(
        self, factors: Mapping[str, Any], variables: Mapping[str, Variable], conditions: Conditions
    ) -> None:
        cases = [conditions.settings(case) for case in range(len(conditions))]
        super().__init__({name: list({case[name] for case in cases}) for name in cases[0]})
        self.update({name: [variable.low, variable.high] for name, variable in variables.items()})
        self.update(dict.fromkeys(factors))
        self.varying = {*factors, *variables}
        self._factors = factors

    def __getitem__(self, name: str) -> Any:
        if name not in self._factors:
            return super().__getitem__(name)
        marginal = marginal_of(name, self._factors[name])
        return getattr(marginal, "words", ()) or marginal.at_score(_FAR)


class Modelled(NamedTuple):
    """A problem restated in numbers that formulas read off a run's arrays, such as `max(stress)`.

    `measures` holds those formulas by name. `rules` (each spec's formulas with their limits),
    `responses` and `objective` use the names in place of the arrays.
    """

    measures: dict[str, tuple[Measure, ...]]
    rules: dict[str, list[Rule]]
    responses: dict[str, Spec]
    objective: Rule | None


def array_names(outputs: Mapping[str, Spec], arrays: Collection[str]) -> set[str]:
    """The names of the simulator's `outputs` that formulas and specs must take as whole arrays.

    `arrays` are known to be arrays, and count unless their spec says which value to `take`. An
    output with take = "all" counts only if formulas use it: for numeric limits its extremes are
    enough, and every run has kept those.
    """
    return {
        name
        for name, spec in outputs.items()
        if (name in arrays and spec.take is None)
        or (spec.take == "all" and isinstance(spec, Unlimited))
    }


def with_measures(
    specs: Mapping[str, Spec],
    formulas: Formulas,
    stated: Mapping[str, list[Rule]],
    objective: Rule | None,
    *,
    outputs: Mapping[str, Spec],
    arrays: Collection[str],
    ranges: Ranges,
) -> Modelled | None:
    """The specs and the objective, restated in numbers read off arrays, such as `max(stress)`.

    The result is None if they use no array. `stated` holds each spec's formulas and limits as the
    user wrote them. `outputs` are what the simulator gives, `arrays` those of them known to be
    arrays, and `ranges` the extreme values of each input of a run.
    """
    taken = {n: str(spec.take) for n, spec in outputs.items() if spec.take in REDUCING}
    splitter = Splitter(formulas, array_names(outputs, arrays), taken, ranges.varying, ranges)
    rules = dict(stated)
    plain = []
    for name, spec in specs.items():
        spec_rules = list(stated_rules(name, spec, formulas))
        if not any(map(splitter.concerns, spec_rules)):
            continue
        with placed(f"specs.{name}"):
            is_flag = spec.equals is not None
            if not spec.has_formula and splitter.as_response(name, spec_rules[0], both=is_flag):
                rules.pop(name, None)
                continue
            rules[name] = [part for rule in spec_rules for part in splitter.split(rule)]
            if name in splitter.measures and not spec.has_formula:
                plain.append(name)
    if objective and splitter.concerns(objective):
        with placed("optimise"):
            (objective,) = splitter.split(objective)
    if not splitter.measures:
        return None
    for name in plain:  # it is a measure, and a response unless others use it
        others = (
            rule for other, spec_rules in rules.items() if other != name for rule in spec_rules
        )
        if not any(name in rule.inputs for rule in others):
            del rules[name]
    responses = responses_of(specs, rules, ranges)
    for name in objective.inputs if objective else ():
        if name not in ranges:
            responses.setdefault(name, Unlimited(missing="ignore"))
    for name in responses.keys() & outputs.keys():
        responses[name] = replace(responses[name], take=outputs[name].take, unit=outputs[name].unit)
    return Modelled(splitter.measures, rules, responses, objective)
