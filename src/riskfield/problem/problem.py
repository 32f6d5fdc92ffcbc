"""What is asked: how the factors vary, and what must hold at which conditions."""

import math
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import asdict, replace
from numbers import Real
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, listed, placed, require_whole, suggestion
from riskfield.core.grid import Grid, as_html
from riskfield.problem import outline, validation
from riskfield.problem.conditions import Conditions, Setting, setting
from riskfield.problem.correlations import Pairs, block_of, check_pair, of_scores
from riskfield.problem.discrete import Discrete
from riskfield.problem.formulas.named import Formulas, parsed
from riskfield.problem.marginal import Marginal
from riskfield.problem.modelled import with_measures
from riskfield.problem.rules import (
    FINISHES,
    Rule,
    refuse_slip,
    responses_of,
    rules_of,
    with_crashes,
)
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec, Unlimited
from riskfield.problem.studyfile.source import Source, read_entry
from riskfield.problem.variables import MOST_VARIABLES, Variable, aim_of, follows_design, law_at
from riskfield.spice.netlist import Netlist
from riskfield.tables.names import members
from riskfield.tables.options import TableOptions

FEWEST_SAMPLES = 3

T = TypeVar("T")


class Problem:
    """Factors with their distributions, and specs on responses or on formulas.

    `factors` maps names to frozen SciPy distributions, to `{value: weight}`, or to a constant.
    `correlations` maps pairs of names to the correlation of their normal scores, and `pearson` to
    that of their values. `samples` gives the measured parts that a factor's law was fitted to.
    `simulated` names factors that the simulator needs although a formula uses them, and
    `responses` tells how to take those that only formulas use. `crashes` is "fail" if a run that
    gives up is a bad part, and "ignore" if it says nothing of the part. `arrays` names responses
    that are known to be arrays, which any run also shows.

    `variables` maps names to `(low, high)`, or to a mapping that may add `start` and `step`. A
    factor may then be a function from a design to its law. `optimise` holds a formula under
    `minimise` or `maximise`, and `design` is the one that this problem is about.
    """

    def __init__(
        self,
        factors: Mapping[str, Any],
        specs: Mapping[str, Spec],
        correlations: Pairs | None = None,
        *,
        conditions: Any = None,
        formulas: Mapping[str, str] | None = None,
        variables: Mapping[str, Any] | None = None,
        optimise: Mapping[str, str] | None = None,
        design: Mapping[str, float] | None = None,
        pearson: Pairs | None = None,
        samples: Mapping[str, int] | None = None,
        simulated: Collection[str] = (),
        responses: Mapping[str, Mapping[str, Any]] | None = None,
        crashes: str | None = None,
        arrays: Collection[str] = (),
        units: Mapping[str, str] | None = None,
        title: str = "",
        seed: int = 0,
        table: TableOptions | None = None,
        source: Source | None = None,
        netlist: Netlist | None = None,
    ) -> None:
        validation.check_names(factors, specs)
        self._given = {key: value for key, value in locals().items() if key != "self"}
        self.variables = {name: Variable.of(name, own) for name, own in (variables or {}).items()}
        if len(self.variables) > MOST_VARIABLES:
            raise InputError(f"variables: the limit is {MOST_VARIABLES}. Fix some as constants.")
        self.design = {n: own.first for n, own in self.variables.items()} | dict(design or {})
        self.follows: dict[str, list[str]] = {}  # the variables that set each factor's law
        self.factors: Mapping[str, Any] = {
            name: self._law(name, distribution)
            for name, distribution in factors.items()
            if not _is_constant(distribution)
        }
        if not self.factors:
            raise InputError("factors: none varies. Give at least one a distribution.")
        constants = {n: setting(f"factors.{n}", f) for n, f in factors.items() if _is_constant(f)}
        in_laws = {name for names in self.follows.values() for name in names}
        ranges = {
            name: None if name in in_laws and not own.simulated else (own.low, own.high)
            for name, own in self.variables.items()
        }
        self.conditions = replace(
            Conditions.of(conditions or {}, constants | self.design), ranges=ranges
        )
        self.crashes, self.specs = crashes, with_crashes(specs, crashes)
        self.correlations, self.pearson = dict(correlations or {}), dict(pearson or {})
        self.whole, self.source, self.netlist = self, source, netlist
        self.title, self.seed, self.table = title, seed, table or TableOptions()

        given = [*factors, *self.conditions.names, *self.variables]
        validation.check_distinct(
            factors=factors,
            conditions=self.conditions.names,
            variables=self.variables,
            formulas=formulas or {},
            specs=self.specs,
        )
        validation.check_open_specs(self)
        self.formulas = Formulas(formulas or {}, [*given, *specs])
        self.rules = self.stated_rules = rules_of(self.specs, self.formulas)
        self.responses = responses_of(self.specs, self.rules, given)
        self.sense, self.objective = self._objective(optimise or {}, given)
        self._describe_responses(responses or {}, given)
        # The outputs are what the simulator gives, and the responses what is modelled.
        self.outputs = {n: s for n, s in self.responses.items() if not self.is_ending(n)}
        self.arrays = frozenset(arrays)
        self.measures, self.rules, self.responses, self.objective = with_measures(self)
        named = {**self.outputs, **self.responses, **self.specs}
        self.units = dict.fromkeys(given, "") | dict(units or {})
        self.units |= {name: spec.unit for name, spec in named.items()}

        in_formulas = {name for own in self.rules.values() for rule in own for name in rule.inputs}
        in_formulas -= {*simulated, *self.in_measures}
        self.withheld = [name for name in self.factors if name in in_formulas]
        if self.responses and len(self.withheld) == len(self.factors):
            self.withheld = []  # the responses must come from something
        self.space = self._space(samples or {})
        self.simulated = self.space.first(len(self.factors) - len(self.withheld))
        validation.try_formulas(self)
        if design is None:
            validation.try_ranges(self)

    def _law(self, name: str, distribution: Any) -> Any:
        if follows_design(distribution):
            with placed(f"factors.{name}"):
                distribution, self.follows[name] = law_at(distribution, self.design)
        return distribution

    def law_for(self, name: str, design: Mapping[str, float]) -> Marginal:
        """A factor's law with these variables changed."""
        with placed(f"factors.{name}"):
            distribution = self._given["factors"][name](self.design | dict(design))
        return marginal_of(name, distribution)

    def _objective(self, optimise: Mapping[str, str], given: list[str]) -> tuple[int, Rule | None]:
        if (aim := aim_of(optimise)) is None:
            return 1, None
        if not self.variables:
            raise InputError("optimise: there is nothing to choose. Add [variables].")
        formula = parsed("optimise", aim[1])
        rule = Rule(formula, self.formulas.inputs(formula), -math.inf, math.inf)
        for name in rule.inputs:
            if name not in given:
                self.responses.setdefault(name, Unlimited(missing="ignore"))
        return aim[0], rule

    @property
    def in_formulas(self) -> set[str]:
        """All that the specs and the objective rest on."""
        rules = [*(rule for own in self.rules.values() for rule in own), self.objective]
        return {name for rule in rules if rule for name in rule.inputs}

    @property
    def in_measures(self) -> set[str]:
        """All that the measures rest on."""
        return {name for own in self.measures.values() for one in own for name in one.inputs}

    def is_ending(self, name: str) -> bool:
        """Whether this is the spec that a run must finish."""
        return name == FINISHES and self.crashes == "fail"

    def _describe_responses(self, told: Mapping[str, Mapping[str, Any]], given: list[str]) -> None:
        for name, spec in self.responses.items():
            if name not in (*self.specs, *told, *self.table.columns):
                users = {n for n, own in self.formulas.named.items() if name in own.names.values()}
                known = {*given, *self.formulas.named, *self.specs} - users
                refuse_slip(self.user_of(name), name, sorted(known))
            self.responses[name] = replace(spec, **told.get(name, {}))

    def _space(self, samples: Mapping[str, int]) -> Space:
        tabled: dict[int, Marginal] = {}  # a group's factors share one law, and so one table
        for name, distribution in self.factors.items():
            tabled[id(distribution)] = tabled.get(id(distribution)) or marginal_of(
                name, distribution
            )
        distributions = {
            name: tabled[id(distribution)] for name, distribution in self.factors.items()
        }
        distributions |= {name: replace(distributions[name], movable=True) for name in self.follows}
        for name, count in samples.items():
            with placed(f"factors.{name}"):
                require_whole("samples", count, FEWEST_SAMPLES)
                if name not in distributions:
                    raise InputError("it has samples, but is no factor that varies.")
                distributions[name] = replace(
                    distributions[name], samples=distributions[name].samples or int(count)
                )
        pairs = dict(self.correlations)
        for pair, value in self.pearson.items():
            check_pair(pair, distributions)
            if pair in pairs:
                raise InputError(
                    f"correlations: {pair[0]} with {pair[1]} is given twice. Keep one."
                )
            pairs[pair] = of_scores(pair, distributions[pair[0]], distributions[pair[1]], value)
        names = (*sorted(distributions.keys() - self.withheld), *sorted(self.withheld))
        tied, block, self.weakened = block_of(names, pairs)
        return Space(names, tuple(distributions[name] for name in names), tied, block)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Problem":
        """The problem of a study file."""
        from riskfield.problem.studyfile.building import build

        return build(cls, *read_entry(path))

    def responses_behind(self, spec: str) -> list[str]:
        """The simulator's responses that a spec rests on."""
        inputs = {spec, *(name for rule in self.rules.get(spec, ()) for name in rule.inputs)}
        return [name for name in self.responses if name in inputs]

    def user_of(self, name: str) -> str:
        """The first formula or spec that names this, as a place in the study."""
        if name in self.formulas.named:
            return f"formulas.{name}"
        for own, formula in self.formulas.named.items():
            if name in formula.names.values():
                return f"formulas.{own}"
        if self.objective and name in self.objective.inputs and name not in self.specs:
            return "optimise"
        rules = [*self.rules.items(), *self.stated_rules.items()]
        users = (spec for spec, own in rules if any(name in r.inputs for r in own))
        return f"specs.{next(users, name)}"

    def place_of(self, name: str) -> str:
        """The same, with its line if there is a study file."""
        return self.source.locate(self.user_of(name)) if self.source else self.user_of(name)

    @property
    def worded(self) -> list[str]:
        """The responses that may be words."""
        return [name for name, spec in self.outputs.items() if spec.equals is not None]

    @property
    def inputs(self) -> list[str]:
        """All that the simulator is given."""
        return [*(n for n in self.factors if n not in self.withheld), *self.conditions.settings(0)]

    def marginal(self, name: str) -> Marginal:
        """A factor's distribution in tabled form."""
        if name not in self.factors:
            raise InputError(f"{name!r} is not a factor. {suggestion(name, self.factors)}")
        return self.space.marginals[self.space.places[name]]

    def point(self, x: Array, case: int | None = None) -> dict[str, Any]:
        """A row of `space` or `simulated` by name, in the user's order, with a case's settings."""
        distributions = zip(self.space.names, self.space.marginals, x.tolist(), strict=False)
        values = {name: distribution.shown(value) for name, distribution, value in distributions}
        point = {name: values[name] for name in self.factors if name in values}
        return point if case is None else point | self.conditions.settings(case)

    def rows(self, points: Iterable[Mapping[str, Any]]) -> Array:
        """Points by name as rows (m, D) of `simulated`."""
        space = self.simulated
        rows = [[*map(point.__getitem__, space.names)] for point in points]
        for column in np.flatnonzero(space.discrete):
            for row in rows:
                row[column] = space.marginals[column].coded(row[column])
        return np.array(rows, dtype=float).reshape(len(rows), space.size)

    def checked_point(self, point: Mapping[str, Any]) -> dict[str, Setting]:
        """A user's point, with a value for all that the simulator is given."""
        constants = self.conditions.constants.items()
        given = {name: value for name, value in constants if not self.conditions.ranges.get(name)}
        point, checked = given | dict(point), {}
        for name in self.inputs:
            value, distribution = (
                point.get(name),
                self.marginal(name) if name in self.factors else None,
            )
            with placed(f"The point's {name}"):
                if isinstance(distribution, Discrete) and distribution.words:
                    checked[name] = distribution.shown(distribution.coded(value))
                elif distribution is None:
                    checked[name] = setting("its value", value)
                elif isinstance(value, Real) and math.isfinite(value):
                    checked[name] = distribution.shown(float(value))
                else:
                    raise InputError(f"it is {value!r}. Give a number for each factor.")
        return checked

    def but(self, **changes: Any) -> "Problem":
        """This problem with some of its arguments replaced."""
        whole = Problem(**self._given | changes)
        return whole if self.whole is self else whole.only(self.specs)

    def only(self, specs: Collection[str]) -> "Problem":
        """The same runs, judged by these specs alone. `whole` is the problem with all of them."""
        if len(specs) == len(self.specs):
            return self
        part, behind = copy(self), {n for spec in specs for n in self.responses_behind(spec)}
        part.specs, part.rules = _among(self.specs, specs), _among(self.rules, specs)
        part.responses, part.measures = (
            _among(self.responses, behind),
            _among(self.measures, behind),
        )
        return part

    @property
    def open_specs(self) -> list[str]:
        """Those that have no limit."""
        return [name for name, spec in self.specs.items() if spec.is_open]

    def at(self, design: Mapping[str, float]) -> "Problem":
        return self if design == self.design else self.but(design=design)

    def among(self, names: Iterable[str]) -> "Problem":
        """This problem, with each group such as `cell*` replaced by those of the names that fit."""
        taken = {name.casefold() for name in (*self.units, *self.formulas.named) if "*" not in name}
        free, groups = [name for name in names if name.casefold() not in taken], {}
        for pattern in (name for name in self.factors if "*" in name):
            if (own := members(pattern, free)) not in ([], [pattern]):
                groups[pattern], free = own, sorted({*free} - {*own})
        if not groups:
            return self
        spread = {
            key: {one: v for name, v in given.items() for one in groups.get(name, [name])}
            for key in ("factors", "samples", "units")
            if (given := self._given[key])
        }
        return self.but(**spread)

    def simulating(self, names: Iterable[str]) -> "Problem":
        """This problem, with the simulator given these factors too."""
        more = [name for name in names if name in self.withheld]
        return self.but(simulated=[*self._given["simulated"], *more]) if more else self

    def with_arrays(self, names: Iterable[str]) -> "Problem":
        """This problem, with the simulator known to give these as arrays."""
        known = {name.casefold() for name in names}
        found = self.arrays | {name for name in self.outputs if name.casefold() in known}
        return self if found == self.arrays else self.but(arrays=found)

    def reading(self, names: Collection[str]) -> "Problem":
        """This problem, with the simulator known to read these variables itself."""
        unseen = [n for n, ends in self.conditions.ranges.items() if ends is None and n in names]
        read = {name: asdict(self.variables[name]) | {"simulated": True} for name in unseen}
        return self.but(variables={**self._given["variables"], **read}) if read else self

    def changed(
        self,
        factors: Mapping[str, Any] | None = None,
        specs: Mapping[str, Spec] | None = None,
        correlations: Pairs | None = None,
    ) -> "Problem":
        """This problem with some factors or specs replaced, or with other correlations."""
        factors = {
            one: distribution
            for name, distribution in (factors or {}).items()
            for one in self._named(name)
        }
        for name in factors:
            self.marginal(name)
        for name in specs or {}:
            if name in self.whole.open_specs and name not in self.specs:
                raise InputError(f"{name} has no limit to change. Write one in the study file.")
            if name not in self.specs:
                raise InputError(f"{name!r} has no spec. {suggestion(name, self.specs)}")
        return self.but(
            factors={**self._given["factors"], **factors},
            specs={**self.whole.specs, **(specs or {})},
            simulated={*self.simulated.names},
            **({} if correlations is None else {"correlations": correlations, "pearson": None}),
        )

    def _named(self, name: str) -> list[str]:
        return [name] if name in self.factors else members(name, self.factors) or [name]

    def grids(self) -> list[Grid]:
        """All that it states, to be read. The specs come last."""
        return outline.grids(self)

    def _repr_html_(self) -> str:
        return as_html(self.title, *self.grids())

    def __repr__(self) -> str:
        specs = listed(f"{name} {spec}" for name, spec in self.specs.items())
        return f"<Problem: factors {listed(self.factors)}; specs {specs}>"


def _among(entries: Mapping[str, T], names: Collection[str]) -> dict[str, T]:
    return {name: own for name, own in entries.items() if name in names}


def _is_constant(distribution: Any) -> bool:
    return isinstance(distribution, Real | str)
