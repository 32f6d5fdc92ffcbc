"""A netlist's random parameters, which are called its draws, as factors."""

import math
from collections.abc import Collection, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from scipy import stats

from riskfield.core.errors import InputError, suggestion
from riskfield.problem.conditions import Conditions
from riskfield.problem.discrete import Discrete
from riskfield.problem.space import MOST_FACTORS
from riskfield.problem.studyfile.run_schema import NetlistEntry
from riskfield.spice import notices
from riskfield.spice.bench import Options
from riskfield.spice.netlist import Netlist
from riskfield.spice.settings import installed_version

_last: dict[str, Netlist] = {}  # a command loads its study several times, and a kit takes seconds


def read_netlist(
    folder: Path, entry: NetlistEntry, factors: Mapping[str, Any], conditions: Any, program: str
) -> Netlist:
    """The netlist that a [netlist] entry names, read again only if its files have changed.

    `factors` are those that the study states, with its constants. `program` is what runs the deck.
    """
    cases = Conditions.of(conditions or {}, {}).cases
    inputs = {name: _values(distribution) for name, distribution in factors.items()}
    inputs |= {name: list(dict.fromkeys(case[name] for case in cases)) for name in cases[0]}
    version = installed_version(program if Path(program).name == program else str(folder / program))
    paths = [folder / name for name in entry.file]
    keys = entry.model_dump(include={*NetlistEntry.model_fields} - {"file", "params"})
    options = Options(inputs, version=version, **keys)
    key = repr(([path.resolve() for path in paths], options))
    if key not in _last or not all(bench.is_current for bench in _last[key].benches):
        _last.clear()
        _last[key] = Netlist(paths, options)
    for name in (name for name in entry.params if name not in _last[key].uses):
        mend = suggestion(name, _last[key].variants[0].defined)
        raise InputError(f"params: the deck has no top-level parameter {name!r}. {mend}")
    return _last[key]


def _values(distribution: Any) -> list[Any]:
    """The values of one factor with which to parse the netlist, as a list.

    They are all those of a discrete factor, the median of a continuous one, or a constant itself. A
    distribution that depends on the design gives NaN.
    """
    if isinstance(distribution, Discrete):
        return [distribution.shown(atom) for atom in distribution.atoms.tolist()]
    if hasattr(distribution, "median"):
        return [float(distribution.median())]
    return [math.nan if callable(distribution) else distribution]


def draws_of(netlist: Netlist, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The distribution of each of a netlist's draws, but for those that the study has `stated`."""
    distributions = {"normal": stats.norm(), "uniform": stats.uniform(-1, 2), "sign": {-1: 1, 1: 1}}
    if len(netlist.draws) > MOST_FACTORS:
        raise InputError(
            f"the deck has {len(netlist.draws):,} draws, and the limit is {MOST_FACTORS:,}. Name "
            'the instances that matter, as in only = ["x1"].'
        )
    if not netlist.draws and not any(
        hasattr(distribution, "median") or callable(distribution)
        for distribution in stated.values()
    ):
        off = " ".join(warning.message for warning in notices.warnings(netlist))
        raise InputError(
            "nothing in the deck varies: no random call has an effect, or `vary` leaves none. "
            + (off or "Use a section of the kit that has statistics, or add [factors].")
        )
    normal = cache(partial(stats.norm, 0))
    return {
        name: distributions[draw.distribution]
        if (std := netlist.deviation(name)) == 1
        else normal(std)
        for name, draw in netlist.draws.items()
        if name not in stated
    }


def require_fixed_multipliers(netlist: Netlist, varying: Collection[str]) -> None:
    """Refuse `multipliers = "units"` if the number of units is not the same in every run.

    `varying` names the study's factors, variables and conditions.
    """
    if netlist.options.multipliers != "units":
        return
    causes = [name for v in netlist.variants for name in sorted(v.multiplying) if name in varying]
    if unknown := [name for name, draw in netlist.draws.items() if math.isnan(draw.units)]:
        causes.append(f"the m of {unknown[0].rpartition('.')[0]}")
    if causes:
        raise InputError(
            f'multipliers = "units" needs a fixed m, but {causes[0]} changes during the study. '
            "Fix it and vary W, or place the units one by one."
        )
