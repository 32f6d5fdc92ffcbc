"""From a study file's entries to the parts of a problem."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, require_choice, suggestion
from riskfield.problem.conditions import Conditions
from riskfield.problem.discrete import Discrete
from riskfield.problem.formulas.formula import Formula, check_units
from riskfield.problem.formulas.named import Formulas
from riskfield.problem.marginal import Marginal
from riskfield.problem.space import require_few_factors
from riskfield.problem.spec import Spec
from riskfield.problem.studyfile import distributions
from riskfield.problem.studyfile.entries import Band, Later, Percent
from riskfield.problem.studyfile.kit import draws_of, read_netlist, require_fixed_multipliers
from riskfield.problem.studyfile.schema import FactorEntry, FieldEntry, StudyEntry
from riskfield.problem.studyfile.source import Source
from riskfield.tables.inp import Deck
from riskfield.tables.matrix import read_matrix
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table

_FEWEST_MEASUREMENTS = 5
_SAME_VALUE = 0.05  # standard deviations


class _Built(Protocol):
    units: dict[str, str]


P = TypeVar("P", bound=_Built)


def build(make: Callable[..., P], source: Source, entry: StudyEntry) -> P:
    """The problem that a study file states, with each error placed at its line.

    `make` is the class `Problem`, or a subclass.
    """
    table = _table_options(entry)
    with source.placing():  # before any distribution is built, which takes milliseconds for each
        require_few_factors(sum(factor.count or 1 for factor in entry.factors.values()))
    factors: dict[str, Any] = {}
    entries: dict[str, FactorEntry] = {}
    specs = {}
    for name, factor in entry.factors.items():
        with source.at("factors", name):
            group = dict.fromkeys(counted_names(name, factor), factor)
            if twice := group.keys() & entries.keys():
                raise InputError(f"{min(twice)} is given twice. Rename one, or lower the count.")
            factors |= dict.fromkeys(
                group, distribution_of(name, factor, entry, source.path.parent, table)
            )
            entries |= group
    netlist = None
    if entry.netlist:
        with source.at("netlist"):
            middles = {name: (v.low + v.high) / 2 for name, v in entry.variables.items()}
            if twice := entry.netlist.params.keys() & {*factors, *middles}:
                raise InputError(f"params: the study sets {min(twice)} elsewhere too. Keep one.")
            factors |= entry.netlist.params
            inputs = factors | middles
            program = ((entry.simulator and entry.simulator.command) or ["ngspice"])[0]
            netlist = read_netlist(
                source.path.parent, entry.netlist, inputs, entry.conditions, program
            )
            fixed = {*entry.netlist.params, *(n for n, f in entries.items() if f.value is not None)}
            require_fixed_multipliers(netlist, netlist.options.inputs.keys() - fixed)
            factors |= draws_of(netlist, factors)
    readings = entry.simulator.responses if entry.simulator else {}
    responses = {
        name: {key: value for key in ("take", "unit") if (value := getattr(reading, key))}
        for name, reading in readings.items()
    }
    for name in _swept(entry, netlist.swept) if netlist else ():
        responses[name] = {"take": "all"} | responses.get(name, {})
    for name, reading in readings.items():
        if reading.take == "all" and (reading.result or str(reading.file).endswith(".frd")):
            del responses[name]["take"]  # all of an array counts anyway, however long it is
    for name, spec in entry.specs.items():
        with source.at("specs", name):
            specs[name] = Spec(**dict(spec) | responses.get(name, {}))
    fields = {}
    for name, factor in entries.items():
        if factor.field:
            with source.at("factors", name, "field"):
                fields[name] = _field(factor.field, source.path.parent)
    pairs = _correlations(source, entry, list(factors), table)
    with source.placing():
        problem = make(
            factors,
            specs,
            pairs["scores"],
            pearson=pairs["pearson"],
            conditions=entry.conditions,
            formulas=entry.formulas,
            variables={name: v.model_dump(exclude={"unit"}) for name, v in entry.variables.items()},
            optimise=entry.optimise and entry.optimise.model_dump(exclude_none=True),
            samples={name: f.samples for name, f in entries.items() if f.samples},
            simulated=[name for name, factor in entries.items() if factor.simulated]
            + ([*netlist.uses, *netlist.draws] if netlist else []),
            responses=responses,
            crashes=entry.simulator and entry.simulator.crashes,
            units={name: quantity.unit for name, quantity in (entries | entry.variables).items()},
            title=entry.title,
            seed=entry.seed,
            table=table,
            source=source,
            netlist=netlist,
            fields=fields,
            observed=entry.observed,
            years=entry.time and entry.time.years,
            yearly=[name for name, factor in entries.items() if factor.yearly],
        )
    for name in table.columns:
        with source.at("table", "columns", name):
            require_choice("name", name, problem.units)
    return problem


def _field(entry: FieldEntry, folder: Path) -> dict[str, Any]:
    """A field's keys for `Problem`. Its points may be a set of a CalculiX deck."""
    path, keys = folder / entry.points, {"length": entry.length, "kernel": entry.kernel}
    if (path.suffix.lower() == ".inp") != bool(entry.set):
        raise InputError(
            "`set` and a CalculiX deck for `points` go together. Give both or neither."
        )
    if entry.set is None:
        return keys | {"points": path}
    points, ids = Deck.load(path).centres(entry.set)
    return keys | {"points": points, "ids": ids}


def _swept(entry: StudyEntry, swept: list[str]) -> list[str]:
    """The study's responses that a netlist gives once for each pass of a loop, and so many times.

    `swept` names all such results of the netlist. A response is left out if its spec says which of
    the values to `take`.
    """
    names = [name for name in entry.specs if name not in entry.formulas]
    for text in entry.formulas.values():
        with suppress(InputError):  # the problem will place the fault
            names += Formula.parse(text).names.values()
    said = {name for name, spec in entry.specs.items() if spec.take}
    return [name for name in names if name.lower() in swept and name not in said]


def counted_names(name: str, entry: FactorEntry) -> list[str]:
    """The names of the factors that a study file's entry stands for.

    That is `name` alone, unless the entry has a `count`. Then there are that many, numbered from 1
    at the name's `*` or else at its end.
    """
    before, _, after = name.partition("*")
    return [f"{before}{number + 1}{after}" for number in range(entry.count or 0)] or [name]


def _correlations(
    source: Source, entry: StudyEntry, factors: list[str], table: TableOptions
) -> dict[str, dict[tuple[str, str], float]]:
    """The study file's correlations by pair of factors, in two dicts by their kind.

    Under "scores" are those of the factors' normal scores, and under "pearson" those of their
    values.
    """
    pairs: dict[str, dict[tuple[str, str], float]] = {"scores": {}, "pearson": {}}
    for index, given in enumerate(entry.correlations):
        with source.at("correlations", index):
            if given.file and given.between is None and given.value is None:
                stated = read_matrix(source.path.parent / given.file, factors, table)
            elif given.between and given.value is not None and not given.file:
                stated = {(given.between[0], given.between[1]): given.value}
            else:
                raise InputError("give between and value, or else a file with a matrix.")
            for pair, value in stated.items():
                for name in pair:
                    require_choice("factor", name, factors)
                if pairs[given.kind].setdefault(pair, value) != value:
                    raise InputError(f"{pair[0]} with {pair[1]} is given twice. Keep one.")
    return pairs


def _table_options(entry: StudyEntry) -> TableOptions:
    given = dict(entry.table or {})
    if isinstance(given.get("columns"), list):
        given["header"] = tuple(given.pop("columns"))
    return TableOptions(**given)


def distribution_of(
    name: str, factor: FactorEntry, study: StudyEntry, folder: Path, table: TableOptions
) -> Any:
    """The distribution or constant that a factor's entry in a study file states.

    If the entry has formulas of variables or conditions, the result is a function from their values
    to the distribution. A file of measurements is looked for in `folder`, and read with the options
    `table`.
    """
    later = {key: text for key, text in factor if isinstance(text, Later)}
    constants = {n: f.value for n, f in study.factors.items() if f.value is not None}
    named = Formulas(study.formulas if later else {}, [*study.variables, *study.factors])
    formulas = {key: Formula.parse(text) for key, text in later.items()}
    for formula in formulas.values():
        check_units(formula, [entry.unit for entry in (study.factors | study.variables).values()])
    used = {key: named.inputs(formula) for key, formula in formulas.items()}
    conditions = Conditions.of(study.conditions or {}, {}).names if later else []
    given = [*study.variables, *conditions, *(["year"] if study.time else [])]
    known = [*given, *constants]
    for key, names in used.items():
        if unknown := [n for n in names if n not in known]:
            raise InputError(
                f"{key} = {later[key]!r} is not a number, and {unknown[0]!r} is no variable, "
                "condition or constant. "
                + (suggestion(unknown[0], known) if known else "Write one such as 4.7e3.")
            )

    def at(design: Mapping[str, float]) -> Any:
        values = {}
        for key, formula in formulas.items():
            inputs = {n: constants[n] if n in constants else design[n] for n in used[key]}
            values[key] = float(named.work_out(formula, inputs))
        if not np.isfinite([*values.values()]).all():
            raise InputError("a formula in it has no value.")
        return _fixed_distribution(name, factor.model_copy(update=values), folder, table)

    return at if {*given} & {n for names in used.values() for n in names} else at({})


def _fixed_distribution(name: str, entry: FactorEntry, folder: Path, table: TableOptions) -> Any:
    """The distribution or constant that an entry with no formulas states.

    A file of measurements is looked for in `folder`, and read with the options `table`.
    """
    given = {key: value for key, value in entry if isinstance(value, float) and key != "value"}
    measured = any(part is not None for part in (entry.file, entry.column, entry.values))
    if entry.value is not None:
        if given or measured or entry.distribution not in (None, "constant"):
            raise InputError("a constant has only a value. Remove that, or the other keys.")
        return entry.value
    has_words = any(isinstance(value, str) for value in entry.values or ())
    family = "discrete" if entry.weights or has_words else "empirical" if measured else "normal"
    family = entry.distribution or family
    family = distributions.SYNONYMS.get(family, family)
    require_choice("distribution", family, [*distributions.FAMILIES, "empirical", "discrete"])
    if family == "discrete":
        if given or entry.values is None or entry.file:
            raise InputError("a discrete distribution takes (values) or (values, weights).")
        return Discrete.among(entry.values, entry.weights)
    if entry.weights or has_words:
        raise InputError('weights and words belong to distribution = "discrete".')
    if family == "empirical":
        if given.keys() - {"low", "high", "characteristic", "fractile"} or (entry.file is None) == (
            entry.values is None
        ):
            raise InputError("an empirical distribution takes (file, column) or (values).")
        distributions.check_order(given)
        ends = {key: given[key] for key in ("low", "high") if key in given}
        marginal = Marginal.of(
            Marginal.empirical(_measurements(name, entry, folder, table)), **ends
        )
        return _with_characteristic(marginal, entry)
    if measured:
        raise InputError("file, column and values belong to an empirical distribution.")
    marginal = _parametric(family, _by_its_mean(family, given))
    return _with_characteristic(marginal, entry)


def _by_its_mean(family: str, given: dict[str, float]) -> dict[str, float]:
    """A distribution's parameters, with a mean in place of a median or a characteristic value."""
    value, fractile = given.get("characteristic"), given.get("fractile")
    others = {k: x for k, x in given.items() if k not in ("characteristic", "fractile", "median")}
    is_placed = bool(others.keys() & {"mean", "nominal", "mu", "location", "scale", "mode"})
    is_placed |= family in ("uniform", "beta")
    if is_placed and "median" in given:
        raise InputError("median and its other parameters both place it. Keep one.")
    if "median" in given:
        value, fractile = given["median"], 0.5
    elif is_placed or value is None:
        return others
    elif fractile is None:
        raise InputError('a characteristic value needs its fractile, as in fractile = "5%".')
    assert value is not None
    if family == "lognormal" and "sigma" in others and "shift" not in others and value > 0:
        return others | {"mu": math.log(value) - others["sigma"] * float(ndtri(fractile))}
    std = others.get("std", 0.0)
    spread = 0.0 if isinstance(std, Percent) else std

    def with_mean(mean: float) -> Any:
        uncut = {key: x for key, x in others.items() if key not in ("low", "high")}
        return _parametric(family, uncut | {"mean": mean})

    return others | {"mean": distributions.mean_for(value, fractile, with_mean, spread)}


def _with_characteristic(distribution: Any, entry: FactorEntry) -> Any:
    """The distribution with its entry's characteristic value, or else the one at its fractile."""
    if entry.characteristic is None and entry.fractile is None:
        return distribution
    marginal = Marginal.of(distribution)
    stated, at_fractile = (
        entry.characteristic,
        entry.fractile and float(marginal.ppf(entry.fractile)),
    )
    if stated and at_fractile and abs(float(stated) - at_fractile) > _SAME_VALUE * marginal.width():
        raise InputError(
            f"its value at that fractile is {at_fractile:.4g}, and not the characteristic one. "
            "Take out the mean or the fractile."
        )
    return replace(marginal, characteristic=at_fractile if stated is None else float(stated))


def _parametric(family: str, given: dict[str, float]) -> Any:
    """The distribution of a family with these parameters, of which spreads may be percentages."""
    shares = [key for key, value in given.items() if isinstance(value, Percent)]
    band = given.get("tolerance")
    for key in shares:
        centre = given.get("nominal", given.get("mean"))
        if not centre:
            raise InputError(f"{key} is a percentage, and needs a nominal value that is not zero.")
        given[key] *= abs(centre)
    if isinstance(band, Band):
        for key in given.keys() & {"nominal", "mean"}:
            given[key] += band.offset * (abs(given[key]) if isinstance(band, Percent) else 1)
    distribution = distributions.build(family, given)
    return replace(Marginal.of(distribution), proportional=True) if shares else distribution


def _measurements(name: str, entry: FactorEntry, folder: Path, table: TableOptions) -> Array:
    values = np.array(entry.values or [])
    if entry.file is not None:
        wanted = Wanted(name, "response", entry.unit, entry.column or "")
        options = replace(table, sheet=None, columns={}, header=())
        values = read_table(folder / entry.file, [wanted], options).columns[name]
        values = values[np.isfinite(values)]
    if len(values) < _FEWEST_MEASUREMENTS or not np.ptp(values):
        raise InputError(f"it needs at least {_FEWEST_MEASUREMENTS} measurements, not all alike.")
    return values
