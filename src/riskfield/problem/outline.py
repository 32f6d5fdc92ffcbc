"""The parts of a problem, as grids to read."""

from collections.abc import Collection, Mapping

from riskfield.core.errors import counted
from riskfield.core.grid import Grid
from riskfield.core.wording import digits_for, shown, with_unit
from riskfield.problem.conditions import Conditions
from riskfield.problem.correlations import Pairs
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal
from riskfield.problem.spec import Spec
from riskfield.problem.structures import FIXED
from riskfield.problem.variables import Variable
from riskfield.spice.netlist import Netlist
from riskfield.spice.variant import DrawInfo

_MOST_SHOWN = 12  # values of a discrete factor


def factors(marginals: Mapping[str, Marginal], units: Mapping[str, str]) -> Grid:
    """Each factor with its distribution, mean, standard deviation and range."""
    alike = {(id(marginal), units[name]): marginal for name, marginal in marginals.items()}
    cells = {key: _described(marginal, key[1]) for key, marginal in alike.items()}
    rows = [[name, *cells[id(marginal), units[name]]] for name, marginal in marginals.items()]
    return Grid("Factors", ["Factor", "Distribution", "Mean", "Std", "99.8% of parts"], rows)


def _described(marginal: Marginal, unit: str) -> list[str]:
    """The cells of a factor's row: its distribution, mean, standard deviation and range."""
    if marginal.label == FIXED:
        return [FIXED, with_unit(marginal.median(), unit), "", ""]
    digits = digits_for(marginal.median(), marginal.width())
    mean = marginal.mean() if abs(marginal.mean()) > 1e-9 * marginal.std() else 0
    moments = [with_unit(mean, unit, digits + 2), with_unit(marginal.std(), unit, 4)]
    span = " to ".join(with_unit(end, unit, digits + 1) for end in marginal.ppf([0.001, 0.999]))
    if isinstance(marginal, Discrete) and len(marginal.atoms) <= _MOST_SHOWN:
        pairs = zip(marginal.atoms, marginal.weights, strict=True)
        span = ", ".join(f"{with_unit(marginal.shown(x), unit)} ({100 * w:.3g}%)" for x, w in pairs)
        moments = ["", ""] if marginal.words else moments
    label = (
        f"{marginal.label}, from {marginal.samples} parts" if marginal.samples else marginal.label
    )
    return [label, *moments, span]


def draws(netlist: Netlist) -> list[Grid]:
    """A table of a netlist's process parameters, and one of its devices' mismatch."""
    process = []
    devices: dict[str, list[str]] = {}
    for name, draw in netlist.draws.items():
        if draw.is_process:
            process.append([name, draw.target, _spread(draw)])
        else:
            device = name.rpartition(".")[0]
            parameter = f"{draw.target.rpartition('.')[2]} {_spread(draw)}"
            if netlist.deviation(name) != 1:
                parameter += f" in each of {netlist.multiplied[name]:g} units"
            devices.setdefault(device, []).append(parameter)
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
            [[device, ", ".join(parameters)] for device, parameters in devices.items()],
        ),
    ]


def _spread(draw: DrawInfo) -> str:
    """The standard deviation of a netlist's draw as text, with its shape if it is not normal.

    It reads `(by the design)` if the study or a command of the netlist sets it later.
    """
    size = with_unit(draw.spread, draw.unit, 3) if draw.spread > 0 else "(by the design)"
    shapes = {"uniform": " (uniform)", "sign": " (either end)"}
    return size + shapes.get(draw.distribution, "")


def variables(given: Mapping[str, Variable], units: Mapping[str, str]) -> Grid:
    rows = [
        [name, *("" if x is None else with_unit(x, units[name]) for x in (v.low, v.high, v.step))]
        for name, v in given.items()
    ]
    return Grid("Variables", ["Variable", "Low", "High", "Step"], rows).without_blanks()


def settings(given: Conditions, units: Mapping[str, str], inner: Collection[str]) -> list[Grid]:
    """A table of the constants, but for the `inner` ones, and one of the conditions."""
    constants = [
        [name, with_unit(value, units[name], 12)]
        for name, value in given.constants.items()
        if name not in given.ranges and name not in inner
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
    """A spec's requirement in words, with units, such as `at most 7 mV`."""
    if spec.equals is not None or spec.is_open:
        return str(spec)
    limits = [limit for limit in (spec.min, spec.max) if limit is not None]
    ends = [end if isinstance(end, str) else with_unit(end, spec.unit, 12) for end in limits]
    if len(ends) == 2:
        return " to ".join(ends)
    return f"at {'most' if spec.min is None else 'least'} {ends[0]}"
