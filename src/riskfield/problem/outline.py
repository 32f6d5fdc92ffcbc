"""The parts of a problem, as grids to read."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from riskfield.core.errors import counted
from riskfield.core.grid import Grid
from riskfield.core.wording import digits_for, shown, with_unit
from riskfield.problem.conditions import Conditions
from riskfield.problem.correlations import Pairs
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.problem.spec import Spec
from riskfield.problem.variables import Variable
from riskfield.spice.netlist import Netlist
from riskfield.spice.variant import DrawInfo

_MOST_SHOWN = 12  # values of a discrete factor
_MOST_ROWS = 60  # of a grid that anyone would read

if TYPE_CHECKING:
    from riskfield.problem.problem import Problem


def grids(problem: "Problem") -> list[Grid]:
    """All that a problem states. The specs come last."""
    drawn = problem.netlist.draws if problem.netlist else {}
    distributions = {name: problem.marginal(name) for name in problem.factors if name not in drawn}
    formulas = [[name, formula.text] for name, formula in problem.formulas.named.items()]
    found = [
        variables(problem.variables, problem.units),
        factors(distributions, problem.units).merged(),
        *(grid.merged() for grid in (draws(problem.netlist) if problem.netlist else ())),
        correlations(problem.correlations, problem.pearson),
        *settings(problem.conditions, problem.units),
        Grid("Formulas", ["Name", "Formula"], formulas),
    ]
    return [*(grid.first(_MOST_ROWS) for grid in found), specs(problem.specs)]


def factors(distributions: Mapping[str, Marginal], units: Mapping[str, str]) -> Grid:
    alike = {
        (id(distribution), units[name]): distribution
        for name, distribution in distributions.items()
    }
    cells = {key: _described(distribution, key[1]) for key, distribution in alike.items()}
    rows = [
        [name, *cells[id(distribution), units[name]]]
        for name, distribution in distributions.items()
    ]
    return Grid("Factors", ["Factor", "Distribution", "Mean", "Std", "99.8% of parts"], rows)


def _described(distribution: Marginal, unit: str) -> list[str]:
    digits = digits_for(distribution.median(), distribution.width())
    mean = distribution.mean() if abs(distribution.mean()) > 1e-9 * distribution.std() else 0
    moments = [with_unit(mean, unit, digits + 2), with_unit(distribution.std(), unit, 4)]
    span = " to ".join(with_unit(end, unit, digits + 1) for end in distribution.ppf([0.001, 0.999]))
    if isinstance(distribution, Discrete) and len(distribution.atoms) <= _MOST_SHOWN:
        pairs = zip(distribution.atoms, distribution.weights, strict=True)
        span = ", ".join(
            f"{with_unit(distribution.shown(x), unit)} ({100 * w:.3g}%)" for x, w in pairs
        )
        moments = ["", ""] if distribution.words else moments
    label = (
        f"{distribution.label}, from {distribution.samples} parts"
        if distribution.samples
        else distribution.label
    )
    return [label, *moments, span]


def draws(netlist: Netlist) -> list[Grid]:
    process, devices = [], dict[str, list[str]]()
    for name, found in netlist.draws.items():
        if found.is_process:
            process.append([name, found.target, _spread(found)])
        else:
            device = name.rpartition(".")[0]
            own = f"{found.target.rpartition('.')[2]} {_spread(found)}"
            devices.setdefault(device, []).append(own)
    count = counted(len(netlist.draws) - len(process), "mismatch draw")
    return [
        Grid(
            f"{counted(len(process), 'process draw')}, shared by all devices",
            ["Draw", "Acts on", "Std there"],
            process,
        ),
        Grid(
            f"{count}, in {counted(len(devices), 'device')}",
            ["Device", "Std of each parameter"],
            [[device, ", ".join(own)] for device, own in devices.items()],
        ),
    ]


def _spread(found: DrawInfo) -> str:
    """A size that the study or a command sets later leaves it unknown here."""
    size = with_unit(found.spread, found.unit, 3) if found.spread > 0 else "(by the design)"
    shapes = {"uniform": " (uniform)", "sign": " (either end)"}
    return size + shapes.get(found.distribution, "")


def variables(given: Mapping[str, Variable], units: Mapping[str, str]) -> Grid:
    rows = [
        [name, *("" if x is None else with_unit(x, units[name]) for x in (v.low, v.high, v.step))]
        for name, v in given.items()
    ]
    return Grid("Variables", ["Variable", "Low", "High", "Step"], rows).without_blanks()


def settings(given: Conditions, units: Mapping[str, str]) -> list[Grid]:
    constants = [
        [name, with_unit(value, units[name], 12)]
        for name, value in given.constants.items()
        if name not in given.ranges
    ]
    values = [
        [name, ", ".join(dict.fromkeys(shown(case[name], 12) for case in given.cases))]
        for name in given.names
    ]
    return [
        Grid("Constants", ["Name", "Value"], constants),
        Grid(f"Conditions, in {counted(len(given), 'combination')}", ["Name", "Values"], values),
    ]


def correlations(of_scores: Pairs, pearson: Pairs) -> Grid:
    kinds = {"normal scores": of_scores, "values (Pearson)": pearson}
    rows = [[*pair, f"{x:g}", kind] for kind, pairs in kinds.items() for pair, x in pairs.items()]
    return Grid("Correlations", ["Factor", "Factor", "Correlation", "Of their"], rows)


def specs(given: Mapping[str, Spec]) -> Grid:
    return Grid("Specs", ["Response", "Must be"], [[n, must_be(s)] for n, s in given.items()])


def must_be(spec: Spec) -> str:
    if spec.equals is not None or spec.is_open:
        return str(spec)
    limits = [limit for limit in (spec.min, spec.max) if limit is not None]
    ends = [own if isinstance(own, str) else with_unit(own, spec.unit, 12) for own in limits]
    if len(ends) == 2:
        return " to ".join(ends)
    return f"at {'most' if spec.min is None else 'least'} {ends[0]}"
