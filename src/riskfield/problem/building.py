"""From a study file's entries to the parts of a problem."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError, require_choice
from riskfield.problem import laws
from riskfield.problem.marginal import Marginal
from riskfield.problem.schema import FactorEntry, Percent, StudyEntry
from riskfield.problem.source import Source
from riskfield.problem.spec import Spec
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table

_FEWEST_MEASUREMENTS = 5

P = TypeVar("P")


def build(make: Callable[..., P], source: Source, entry: StudyEntry) -> P:
    """The problem, made by `make`, with each fault placed at its line."""
    table = _table_options(entry)
    factors, specs = {}, {}
    correlations: dict[tuple[str, str], float] = {}
    for name, factor in entry.factors.items():
        with source.at("factors", name):
            factors[name] = distribution(name, factor, source.path.parent, table)
    for name, spec in entry.specs.items():
        with source.at("specs", name):
            reading = entry.simulator.responses.get(name) if entry.simulator else None
            take = reading.take if reading and reading.take else spec.take
            specs[name] = replace(Spec(**dict(spec)), take=take)
    for name in table.columns:
        with source.at("table", "columns", name):
            require_choice("name", name, [*factors, *specs])
    for index, correlation in enumerate(entry.correlations):
        first, second = correlation.between
        with source.at("correlations", index):
            for name in correlation.between:
                require_choice("factor", name, factors)
            if correlations.setdefault((first, second), correlation.value) != correlation.value:
                raise InputError(f"{first} with {second} is given twice. Keep one.")
    units = {name: factor.unit for name, factor in entry.factors.items()}
    try:
        return make(
            factors,
            specs,
            correlations,
            units=units,
            title=entry.title,
            seed=entry.seed,
            table=table,
        )
    except InputError as error:
        place, _, cause = str(error).partition(": ")
        raise source.error(tuple(place.split(".", 1)), cause) from None


def _table_options(entry: StudyEntry) -> TableOptions:
    given = dict(entry.table or {})
    if isinstance(given.get("columns"), list):
        given["header"] = tuple(given.pop("columns"))
    return TableOptions(**given)


def distribution(name: str, entry: FactorEntry, folder: Path, table: TableOptions) -> Any:
    given = {key: value for key, value in entry if isinstance(value, float)}
    measured = any(part is not None for part in (entry.file, entry.column, entry.values))
    family = entry.distribution or ("empirical" if measured else "normal")
    family = laws.SYNONYMS.get(family, family)
    require_choice("distribution", family, [*laws.FAMILIES, "empirical"])
    if family == "empirical":
        if given.keys() - {"low", "high"} or (entry.file is None) == (entry.values is None):
            raise InputError("an empirical distribution takes (file, column) or (values).")
        laws.check_order(given)
        return Marginal.of(Marginal.empirical(_measurements(name, entry, folder, table)), **given)
    if measured:
        raise InputError("file, column and values belong to an empirical distribution.")
    shares = [key for key, value in given.items() if isinstance(value, Percent)]
    for key in shares:
        centre = given.get("nominal", given.get("mean"))
        if not centre:
            raise InputError(f"{key} is a percentage, and needs a nominal value that is not zero.")
        given[key] *= abs(centre)
    law = laws.build(family, given)
    return replace(Marginal.of(law), proportional=True) if shares else law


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
