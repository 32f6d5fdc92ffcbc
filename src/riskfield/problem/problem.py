"""What is asked: how the factors vary, and what must hold at which conditions."""

import math
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import asdict, replace
from itertools import product
from numbers import Real
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, listed, placed, require_whole, suggestion
from riskfield.core.grid import Grid, as_html
from riskfield.core.notices import Notice
from riskfield.problem import outline, structures, validation
from riskfield.problem.conditions import Conditions, Setting, setting
from riskfield.problem.correlations import Pairs, block_of, check_pair, of_scores
from riskfield.problem.discrete import Discrete
from riskfield.problem.fields import field_of_input
from riskfield.problem.formulas.named import Formulas, parsed
from riskfield.problem.marginal import Marginal
from riskfield.problem.measures import Measure
from riskfield.problem.modelled import Ranges, with_measures
from riskfield.problem.observations import observations_of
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
from riskfield.problem.variables import (
    MOST_VARIABLES,
    Variable,
    aim_of,
    distribution_at,
    follows_design,
)
from riskfield.spice import notices
from riskfield.spice.netlist import Netlist
from riskfield.tables.names import members
from riskfield.tables.options import TableOptions

FEWEST_SAMPLES = 3

_MOST_ROWS = 60  # of a table that anyone would read

T = TypeVar("T")


class Problem:
    """Factors with their distributions, and specs on responses or on formulas.

    `factors` maps names to frozen SciPy distributions, to `{value: weight}`, or to a constant.
    `correlations` maps pairs of names to the correlation of their normal scores, and `pearson` to
    that of their values. `samples` gives the number of measured parts that a factor's distribution
    was fitted to. `simulated` names factors that the simulator needs although a formula uses them,
    and `responses` tells how to take those that only formulas use. `crashes` is "fail" if a run
    that gives up is a bad part, and "ignore" if it says nothing of the part. `arrays` names
    responses that are known to be arrays, which any run also shows.

    `variables` maps names to `(low, high)`, or to a mapping that may add `start` and `step`. A
    factor may then be a function from a design to its distribution. `optimise` holds a formula
    under `minimise` or `maximise`, and `design` is the one that this problem is about.

    A function may also read the conditions, for a factor that only formulas use. `characteristic`
    gives the values that partial factors refer to. `fields` makes factors vary in space: each has
    `points`, a `length` and perhaps a `kernel`. With `years`, the risk is that over so many, in
    each of which the `yearly` factors are drawn anew.

    `observed` makes every risk conditional. It maps names to comparisons that are known to be true,
    or a response, formula or factor to its measured `value` and that measurement's `std`.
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
        characteristic: Mapping[str, float] | None = None,
        fields: Mapping[str, Mapping[str, Any]] | None = None,
        years: int | None = None,
        yearly: Collection[str] = (),
        observed: Mapping[str, Any] | None = None,
    ) -> None:
        validation.check_names(factors, specs)
        self._given = {key: value for key, value in locals().items() if key != "self"}
        self.variables = {name: Variable.of(name, v) for name, v in (variables or {}).items()}
        if len(self.variables) > MOST_VARIABLES:
            raise InputError(f"variables: the limit is {MOST_VARIABLES}. Fix some as constants.")
        self.design = {n: v.first for n, v in self.variables.items()} | dict(design or {})
        self.years, self.yearly = years, list(yearly)
        self.fields = structures.fields_of(factors, fields or {})
        self._given["fields"] = {name: field.stated for name, field in self.fields.items()}
        factors = structures.with_modes(factors, self.fields)
        constants = {n: setting(f"factors.{n}", f) for n, f in factors.items() if _is_constant(f)}
        self.conditions = Conditions.of(conditions or {}, constants | self.design)
        if years is not None:
            require_whole("years", years, 1)
            self.conditions = self.conditions.over(years)
        self.by_case: dict[str, list[Marginal]] = {}  # of the factors that the conditions set
        self.shaping = {"year"} if years else set[str]()  # conditions that act with no simulator
        self.follows: dict[str, list[str]] = {}  # the variables that set each distribution
        self.factors: Mapping[str, Any] = {
            name: self._at_design(name, distribution)
            for name, distribution in factors.items()
            if not _is_constant(distribution)
        }
        if not self.factors:
            raise InputError("factors: none varies. Give at least one a distribution.")
        in_distributions = {name for names in self.follows.values() for name in names}
        ranges = {
            name: None
            if name in in_distributions and not variable.simulated
            else (variable.low, variable.high)
            for name, variable in self.variables.items()
        }
        self.conditions = replace(self.conditions, ranges=ranges)
        self.crashes = crashes
        self.specs = with_crashes(specs, crashes)
        self.correlations = dict(correlations or {})
        self.pearson = dict(pearson or {})
        self.whole = self
        self.source = source
        self.netlist = netlist
        self.title = title
        self.seed = seed
        self.table = table or TableOptions()

        given = [*factors, *self.conditions.names, *self.variables]
        validation.check_distinct(
            factors=[*factors, *self.fields],
            conditions=self.conditions.names,
            variables=self.variables,
            formulas=formulas or {},
            specs=self.specs,
        )
        validation.check_open_specs(self.specs, has_variables=bool(self.variables))
        self.formulas = Formulas(formulas or {}, [*given, *specs])
        self.rules = self.stated_rules = rules_of(self.specs, self.formulas)
        self.responses = responses_of(self.specs, self.rules, given)
        self.sense, self.objective = self._objective(optimise or {}, given)
        self.observed = list(observations_of(observed or {}, self.formulas))
        for name in (name for seen in self.observed for name in seen.rule.inputs):
            if name not in given:
                self.responses.setdefault(name, Unlimited(missing="ignore"))
        self.only_case: int | None = None  # if the risk is that at one case alone
        self._describe_responses(responses or {}, given)
        # The outputs are what the simulator gives, and the responses what is modelled.
        self.outputs = {n: s for n, s in self.responses.items() if not self.is_ending(n)}
        self.arrays = frozenset(arrays)
        self.measures: dict[str, tuple[Measure, ...]] = {}
        if modelled := with_measures(
            self.specs,
            self.formulas,
            self.rules,
            self.objective,
            outputs=self.outputs,
            arrays=self.arrays,
            ranges=Ranges(self.factors, self.variables, self.conditions),
        ):
            self.measures, self.rules, self.responses, self.objective = modelled
        validation.check_measured_variables(self.measures, ranges)
        named = {**self.outputs, **self.responses, **self.specs}
        self.units = dict.fromkeys(given, "") | dict(units or {})
        self.units = dict.fromkeys(self.fields, "") | self.units
        self.units |= {name: spec.unit for name, spec in named.items()}

        in_formulas = {
            name for rules in self.rules.values() for rule in rules for name in rule.inputs
        }
        in_formulas |= {name for seen in self.observed if not seen.std for name in seen.rule.inputs}
        in_formulas -= {*simulated, *self.in_measures}
        self.withheld = [name for name in self.factors if name in in_formulas]
        if self.responses and len(self.withheld) == len(self.factors):
            self.withheld = []  # the responses must come from something
        self.space = self._space(samples or {}, characteristic or {})
        structures.check(self)
        self.simulated = self.space.first(len(self.factors) - len(self.withheld))
        validation.check_formula_units(
            self.formulas, self.stated_rules, self.objective, {*self.units.values()}
        )
        nominal = self.point(self.space.median, 0)
        validation.try_formulas(
            self.formulas, self.rules, dict.fromkeys(self.responses, 1.0) | nominal
        )
        if design is None:
            self._try_ranges()

    def _try_ranges(self) -> None:
        """Refuse a distribution that does not exist at some extreme of its variables' ranges."""
        for name, used in self.follows.items():
            for ends in product(*((self.variables[v].low, self.variables[v].high) for v in used)):
                try:
                    self.law_for(name, design := dict(zip(used, ends, strict=True)))
                except InputError as error:
                    where = listed(f"{key} = {value:g}" for key, value in design.items())
                    raise InputError(f"{error} That is at {where}: narrow that range.") from None

    def _at_design(self, name: str, distribution: Any) -> Any:
        """The distribution of the factor `name` at this problem's design.

        If `distribution` is a function of the design, it is called, and the names of the variables
        that it reads are recorded in `self.follows[name]`. If it reads conditions, the result is
        that at the first case.
        """
        if not follows_design(distribution):
            return distribution
        with placed(f"factors.{name}"):
            cases = self.conditions.cases
            given: dict[str, Any] = {**self.design, **cases[0]}
            first, read = distribution_at(distribution, given)
            if not (conditions := cases[0].keys() & read):
                self.follows[name] = read
            elif len(conditions) < len(read):
                raise InputError("it rests on a variable and a condition. Scale it in a formula.")
            else:
                self.by_case[name] = [marginal_of(name, distribution(case)) for case in cases]
                self.shaping |= conditions
        return first

    def law_for(self, name: str, design: Mapping[str, float]) -> Marginal:
        """A factor's distribution, with the variables in `design` changed to those values."""
        with placed(f"factors.{name}"):
            distribution = self._given["factors"][name](self.design | dict(design))
        return marginal_of(name, distribution)

    def _objective(self, optimise: Mapping[str, str], given: list[str]) -> tuple[int, Rule | None]:
        """1 to minimise or −1 to maximise, and the formula to optimise, or None if there is none.

        `given` names the factors, constants, conditions and variables. Any other name that the
        formula needs is added to the responses.
        """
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
        """The names that the specs' formulas, the objective and the observations use."""
        rules = [*(rule for of_spec in self.rules.values() for rule in of_spec), self.objective]
        rules += [seen.rule for seen in self.observed]
        return {name for rule in rules if rule for name in rule.inputs}

    @property
    def in_measures(self) -> set[str]:
        """The names in the formulas that reduce a run's arrays to numbers, as `max(y)` does."""
        return {
            name
            for measures in self.measures.values()
            for measure in measures
            for name in measure.inputs
        }

    def is_ending(self, name: str) -> bool:
        """Whether `name` is the spec that a run must finish, which crashes = "fail" adds."""
        return name == FINISHES and self.crashes == "fail"

    def _describe_responses(self, told: Mapping[str, Mapping[str, Any]], given: list[str]) -> None:
        """Set each response's options, such as its unit, from `told`. Refuse a misspelt one.

        That is one which only a formula names, and whose name is close to that of a spec, a formula
        or one of the inputs `given`.
        """
        for name, spec in self.responses.items():
            if name not in (*self.specs, *told, *self.table.columns):
                users = {n for n, f in self.formulas.named.items() if name in f.names.values()}
                known = {*given, *self.formulas.named, *self.specs} - users
                refuse_slip(self.user_of(name), name, sorted(known))
            self.responses[name] = replace(spec, **told.get(name, {}))

    def _space(self, samples: Mapping[str, int], characteristic: Mapping[str, float]) -> Space:
        """The factors' joint distribution.

        `samples` gives, for some factors, the number of measured parts that the distribution was
        fitted to.
        """
        tabled: dict[int, Marginal] = {}  # a group's factors share one distribution and one table
        marginals = {}
        for name, distribution in self.factors.items():
            if (key := id(distribution)) not in tabled:
                tabled[key] = marginal_of(name, distribution)
            marginals[name] = tabled[key]
        for option, named in (("yearly", self.yearly), ("characteristic", [*characteristic])):
            for name in (name for name in named if name not in marginals):
                why = "a field" if name in self.fields else "no factor that varies"
                raise InputError(f"{option}: {name!r} is {why}. {suggestion(name, self.factors)}")
        marginals |= {name: replace(marginals[name], movable=True) for name in self.follows}
        marginals |= {name: replace(marginals[name], yearly=True) for name in self.yearly}
        for name, value in characteristic.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"characteristic: {name} is {value!r}. Give a number.")
            marginals[name] = replace(marginals[name], characteristic=float(value))
            if name in self.by_case:
                self.by_case[name] = [replace(m, characteristic=value) for m in self.by_case[name]]
        for name, count in samples.items():
            with placed(f"factors.{name}"):
                require_whole("samples", count, FEWEST_SAMPLES)
                if name not in marginals:
                    raise InputError("it has samples, but is no factor that varies.")
                marginals[name] = replace(
                    marginals[name], samples=marginals[name].samples or int(count)
                )
        pairs = dict(self.correlations)
        for pair, value in self.pearson.items():
            check_pair(pair, marginals)
            if pair in pairs:
                raise InputError(
                    f"correlations: {pair[0]} with {pair[1]} is given twice. Keep one."
                )
            pairs[pair] = of_scores(pair, marginals[pair[0]], marginals[pair[1]], value)
        names = (*sorted(marginals.keys() - self.withheld), *sorted(self.withheld))
        tied, block, self.weakened = block_of(names, pairs)
        return Space(names, tuple(marginals[name] for name in names), tied, block)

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
        """The TOML key of the first formula or spec that uses `name`, such as `specs.gain`."""
        if name in self.formulas.named:
            return f"formulas.{name}"
        for user, formula in self.formulas.named.items():
            if name in formula.names.values():
                return f"formulas.{user}"
        if self.objective and name in self.objective.inputs and name not in self.specs:
            return "optimise"
        for seen in self.observed:
            if name in seen.rule.inputs and name not in self.specs:
                return f"observed.{seen.name}"
        rules = [*self.rules.items(), *self.stated_rules.items()]
        users = (spec for spec, of_spec in rules if any(name in r.inputs for r in of_spec))
        return f"specs.{next(users, name)}"

    def place_of(self, name: str) -> str:
        """The TOML key of the first formula or spec that uses `name`, and its line if known."""
        return self.source.locate(self.user_of(name)) if self.source else self.user_of(name)

    @property
    def cases_to_run(self) -> list[int]:
        """The cases that each need a run: all, but of the years only the first, middle and last."""
        years = {1, (self.years + 1) // 2, self.years} if self.years else None
        cases = enumerate(self.conditions.cases)
        return [index for index, case in cases if years is None or case["year"] in years]

    @property
    def trials_in_life(self) -> int:
        """How many independent chances of failing a part has: its years, if a factor is yearly."""
        return (self.years or 1) if self.yearly else 1

    @property
    def worded(self) -> list[str]:
        """The names of the simulator's outputs that may be words, and not numbers."""
        return [name for name, spec in self.outputs.items() if spec.equals is not None]

    @property
    def inputs(self) -> list[str]:
        """The names of the factors, constants and conditions that the simulator is given."""
        return [*(n for n in self.factors if n not in self.withheld), *self.conditions.settings(0)]

    def marginal(self, name: str) -> Marginal:
        """A factor's distribution, as a table of its value against its normal score."""
        if name not in self.factors:
            if name in self.fields:
                raise InputError(f"{name} is a field. Change it in the study, and make new runs.")
            raise InputError(f"{name!r} is not a factor. {suggestion(name, self.factors)}")
        return self.space.marginals[self.space.places[name]]

    def marginal_at(self, name: str, case: int) -> Marginal:
        """A factor's distribution at the case of this index."""
        return self.by_case[name][case] if name in self.by_case else self.marginal(name)

    def at_cases(self, name: str, x: Array, cases: Indices | int) -> Array:
        """A factor's values at these cases, in the parts in which it is x at the first case.

        A part keeps the factor's normal score at every case.
        """
        if name not in self.by_case:
            return x
        z, every = self.marginal(name).score(x), np.broadcast_to(cases, len(x))
        for case in np.unique(cases).tolist():
            x = np.where(every == case, self.by_case[name][case].at_score(z), x)
        return x

    def point(self, x: Array, case: int | None = None) -> dict[str, Any]:
        """A part's factor values by name, from a row x of numbers in the order of `space.names`.

        x may stop after the factors that the simulator is given. With the index of a `case`, the
        values of the conditions, constants and variables are added.
        """
        columns = zip(self.space.names, self.space.marginals, x.tolist(), strict=False)
        values = {name: marginal.shown(value) for name, marginal, value in columns}
        point = {name: values[name] for name in self.factors if name in values}
        return point if case is None else point | self.conditions.settings(case)

    def rows(self, points: Iterable[Mapping[str, Any]]) -> Array:
        """Points given as factor values by name, as an array with a row for each point.

        The columns are the factors that the simulator is given, in the order of `simulated.names`.
        A word becomes its index among its factor's words.
        """
        space = self.simulated
        rows = [[*map(point.__getitem__, space.names)] for point in points]
        for column in np.flatnonzero(space.discrete):
            for row in rows:
                row[column] = space.marginals[column].coded(row[column])
        return np.array(rows, dtype=float).reshape(len(rows), space.size)

    def checked_point(self, point: Mapping[str, Any]) -> dict[str, Setting]:
        """A user's values for the simulator's inputs, by name, checked and with constants added."""
        constants = self.conditions.constants.items()
        given = {name: value for name, value in constants if not self.conditions.ranges.get(name)}
        point = given | dict(point)
        checked = {}
        for name in self.inputs:
            value = point.get(name)
            marginal = self.marginal(name) if name in self.factors else None
            with placed(f"The point's {name}"):
                if isinstance(marginal, Discrete) and marginal.words:
                    checked[name] = marginal.shown(marginal.coded(value))
                elif marginal is None:
                    checked[name] = setting("its value", value)
                elif isinstance(value, Real) and math.isfinite(value):
                    checked[name] = marginal.shown(float(value))
                else:
                    raise InputError(f"it is {value!r}. Give a number for each factor.")
        return checked

    def but(self, **changes: Any) -> "Problem":
        """This problem, built again with some of its constructor's arguments replaced."""
        whole = Problem(**self._given | changes)
        return whole if self.whole is self else whole.only(self.specs)

    def only(self, specs: Collection[str]) -> "Problem":
        """This problem, judged by these specs alone. The result's `whole` keeps all specs."""
        if len(specs) == len(self.specs):
            return self
        behind = {n for spec in specs for n in self.responses_behind(spec)}
        part = copy(self)
        part.specs = _among(self.specs, specs)
        part.rules = _among(self.rules, specs)
        part.responses = _among(self.responses, behind)
        part.measures = _among(self.measures, behind)
        return part

    def at_case(self, case: int) -> "Problem":
        """This problem, judged at the case of this index alone."""
        part = copy(self)
        part.only_case = case
        return part

    def unobserved(self) -> "Problem":
        """This problem before anything was observed, with the same responses."""
        prior = copy(self)
        prior.observed = []
        return prior

    @property
    def kit_notes(self) -> list[Notice]:
        return list(notices.notes(self.netlist)) if self.netlist else []

    @property
    def kit_warnings(self) -> list[Notice]:
        return list(notices.warnings(self.netlist)) if self.netlist else []

    @property
    def open_specs(self) -> list[str]:
        """The names of the specs that have no limit."""
        return [name for name, spec in self.specs.items() if spec.is_open]

    def at(self, design: Mapping[str, float]) -> "Problem":
        """This problem, with its variables set to the values in `design`."""
        return self if design == self.design else self.but(design=design)

    def among(self, names: Iterable[str]) -> "Problem":
        """This problem, with a factor for each match of a factor's pattern, such as `cell*`.

        The matches are sought in `names`, leaving out those that the problem already uses.
        """
        taken = {name.casefold() for name in (*self.units, *self.formulas.named) if "*" not in name}
        free = [name for name in names if name.casefold() not in taken]
        groups = {}
        for pattern in (name for name in self.factors if "*" in name):
            if (matches := members(pattern, free)) not in ([], [pattern]):
                groups[pattern] = matches
                free = sorted({*free} - {*matches})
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
        """This problem, with the simulator's outputs of these names known to be arrays."""
        known = {name.casefold() for name in names}
        arrays = self.arrays | {name for name in self.outputs if name.casefold() in known}
        return self if arrays == self.arrays else self.but(arrays=arrays)

    def reading(self, names: Collection[str]) -> "Problem":
        """This problem, with the variables in `names` marked as inputs of the simulator.

        That matters for a variable that sets a factor's distribution, which is otherwise taken to
        act only through that factor.
        """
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
        for name, distribution in factors.items():
            if name in self.conditions.constants and name not in self.variables:
                if self.responses or not _is_constant(distribution):
                    raise InputError(
                        f"{name} is a constant, so the runs show nothing of other values. Make it "
                        "a factor or a condition, and run the study again."
                    )
                continue
            marginal = self.marginal(name)
            if _is_constant(distribution):  # the runs' model keeps the factor, at this one value
                factors[name] = structures.fixed(name, marginal, distribution)
        for name in specs or {}:
            if name in self.whole.open_specs and name not in self.specs:
                raise InputError(f"{name} has no limit to change. Write one in the study file.")
            if name not in self.specs:
                raise InputError(f"{name!r} has no spec. {suggestion(name, self.specs)}")
        return self.but(
            factors={**self._given["factors"], **factors},
            specs={**self.whole.specs, **(specs or {})},
            simulated={*self.simulated.names},
            source=self.source and replace(self.source, entry=None),
            **({} if correlations is None else {"correlations": correlations, "pearson": None}),
        )

    def _named(self, name: str) -> list[str]:
        """The factors that a name or a pattern such as `cell*` stands for."""
        return [name] if name in self.factors else members(name, self.factors) or [name]

    def grids(self) -> list[Grid]:
        """Tables of all that the problem states. The specs come last."""
        drawn = self.netlist.draws if self.netlist else {}
        marginals = structures.described(self, [name for name in self.factors if name not in drawn])
        formulas = [[name, formula.text] for name, formula in self.formulas.named.items()]
        grids = [
            outline.variables(self.variables, self.units),
            outline.factors(marginals, self.units).merged(),
            *(grid.merged() for grid in (outline.draws(self.netlist) if self.netlist else ())),
            outline.correlations(self.correlations, self.pearson),
            *outline.settings(self.conditions, self.units, field_of_input(self.fields)),
            Grid("Formulas", ["Name", "Formula"], formulas),
            Grid("Observed", ["Name", "Known"], [[seen.name, str(seen)] for seen in self.observed]),
        ]
        return [*(grid.first(_MOST_ROWS) for grid in grids), outline.specs(self.specs)]

    def _repr_html_(self) -> str:
        return as_html(self.title, *self.grids())

    def __repr__(self) -> str:
        specs = listed(f"{name} {spec}" for name, spec in self.specs.items())
        return f"<Problem: factors {listed(self.factors)}; specs {specs}>"


def _among(entries: Mapping[str, T], names: Collection[str]) -> dict[str, T]:
    return {name: entry for name, entry in entries.items() if name in names}


def _is_constant(distribution: Any) -> bool:
    return isinstance(distribution, Real | str)
