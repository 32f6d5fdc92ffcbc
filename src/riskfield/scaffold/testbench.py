"""A first study file for an ngspice testbench: what varies in it, and what it gives."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, printable
from riskfield.core.vector import Vector
from riskfield.core.wording import shown
from riskfield.problem.formulas.array_functions import number
from riskfield.problem.formulas.formula import Formula
from riskfield.scaffold.calculix import key
from riskfield.simulators.job import STDERR
from riskfield.simulators.logs import matches
from riskfield.simulators.outcome import Outcome, lookup
from riskfield.spice.netlist import Netlist
from riskfield.spice.steps import vectors_in
from riskfield.spice.variant import Variant

_SPREADS = {"r": "1%", "c": "10%", "l": "10%", "v": "5%", "i": "5%"}
_MOST_PROPOSED = 12  # vectors that the deck only shows
_MOST_NODES = 4
_MOST_QUOTED = 4  # lines
_COMPLAINT = r"^(?!Note:|Warning)[ \t]*\S.{0,200}"
_MEASURES = {
    "frequency": ("gain({})", "bandwidth({})"),
    "complex": ("max(abs({}))",),
    "real": ("max({})", "min({})", "last({})"),
}
_CURRENT = re.compile(r"\bi\(|#branch|\[i\w*\]")
_INPUT = re.compile(r"v?_?(?:in?)?_?(?:(p|pos|plus|\+)|n|m|neg|minus|-)")  # group 1: not inverting
_MOST_OFFSET = 0.05  # volts: inputs that are further apart are in no closed loop
_SIGNS = str.maketrans({"+": " plus ", "-": " minus "})  # a node's name may differ by these alone


def tolerances(netlist: Netlist) -> list[str]:
    """A study file's `[factors]` lines for a deck that has no random parameters, or else none.

    They give example tolerances to its resistors, capacitors and inductors, or else to its sources.
    """
    by_name = {part.name.lower(): part for v in netlist.variants for part in v.parts}
    # One name is one part in all the benches, so it must have one value.
    parts = [p for p in by_name.values() if not netlist.all_draws and netlist.default(p.name)]
    entries = []
    for part in [p for p in parts if p.line.word[0] in "rcl"] or parts:
        nominal = f"{part.value:.12g}"
        spread = _SPREADS[part.line.word[0]]
        entries.append(f'{key(part.name)} = {{ nominal = {nominal}, tolerance = "{spread}" }}')
    remark = (
        "# The deck draws nothing. These tolerances are only examples: put yours in their place."
    )
    return ["", remark, "[factors]", *entries] if entries else []


def copies(netlist: Netlist) -> Iterator[str]:
    """Comment lines for a study file that suggest giving copies of a subcircuit the same draws.

    They offer the key `same` for each subcircuit that has draws and several instances.
    """
    placed = defaultdict(list)
    for instance, subcircuit in {
        n: s for v in netlist.variants for n, s in v.placed.items()
    }.items():
        if any(name.startswith(f"{instance}.") for name in netlist.all_draws):
            placed[subcircuit].append(instance)
    if groups := [instances for instances in placed.values() if len(instances) > 1]:
        yield "# If these are copies of one circuit, each for its own measurement, tie their draws:"
        yield f"# same = {json.dumps(groups)}"


def candidates(netlist: Netlist) -> list[str]:
    """The names that may be responses: what the benches measure or show, and their outputs."""
    return _of_benches(netlist, _candidates)


def _of_benches(netlist: Netlist, names_of: Callable[[Variant], Iterable[str]]) -> list[str]:
    """The names that `names_of` gives for each bench, after its label if another may have them."""
    names = []
    for bench in netlist.benches:
        others = [other.first for other in netlist.benches if other is not bench]
        for name in names_of(bench.first):
            is_own = name in bench.first.outputs and name.isidentifier()
            is_own &= not any(re.search(rf"(?i)\b{re.escape(name)}\b", v.text) for v in others)
            names.append(name if is_own or not others else f"{bench.label}.{name}")
    return names


def _candidates(variant: Variant) -> list[str]:
    """What one deck measures, prints or plots; and its outputs, unless it names some voltage.

    If the deck has several analyses, each vector is also named once for each, as in `ac.v(out)`.
    """
    loops = (loop for loop in variant.commands.loops if loop.is_monte_carlo)
    counters = {name for loop in loops for name in loop.changing} - {*variant.measured}
    shows = dict.fromkeys([*variant.outputs, *variant.shown[:_MOST_PROPOSED]])
    names = [name for name in shows if not counters & {*vectors_in(name)}]
    if all(_CURRENT.search(name) for name in names):
        nodes = [node for node in _nodes(variant) if node not in ("0", "gnd")]
        outputs = [node for node in nodes if "out" in node] or ([] if names else nodes)
        names = [*(f"v({node})" for node in outputs[:_MOST_NODES]), *names] or ["v(out)"]
    kinds = [kind for kind in variant.analyses if kind in ("op", "dc", "ac", "tran")]
    vectors = [name for name in names if name not in variant.measured] if len(kinds) > 1 else []
    return names + [f"{kind}.{name}" for name in vectors for kind in kinds]


def _nodes(variant: Variant) -> list[str]:
    """The names of the deck's top-level nodes."""
    return [*dict.fromkeys(n for element in variant.top.elements.values() for n in element.nodes)]


def input_voltages(netlist: Netlist) -> list[str]:
    """The DC voltages at an amplifier's two inputs, from the first bench that gives them."""
    return _of_benches(netlist, _input_voltages)[:2]


def _input_voltages(variant: Variant) -> list[str]:
    """The voltages at the non-inverting and the inverting input, if feedback may set one of them.

    The inputs are known by the names of a subcircuit's ports, or else of the top-level nodes.
    """
    top = variant.top
    wirings = [
        dict(zip(map(str.lower, child.block.ports), top.elements[line].nodes, strict=False))
        for line, child in top.children.items()
        if line in top.elements
    ]
    driven = {n for line, e in top.elements.items() if line.word[0] in "ve" for n in e.nodes[:2]}
    for wiring in [*wirings, {node: node for node in _nodes(variant)}]:
        matches = ((_INPUT.fullmatch(port), node) for port, node in wiring.items() if port[1:])
        inputs = {bool(match[1]): node for match, node in matches if match}
        if (
            "op" in variant.analyses
            and len({*inputs.values()}) == 2
            and {*inputs.values()} - driven
        ):
            return [f"op.v({inputs[True]})", f"op.v({inputs[False]})"]
    return []


def _offset(netlist: Netlist, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """The formula and the spec for an amplifier's offset, if feedback holds its inputs together."""
    names = input_voltages(netlist)
    plus, minus = [lookup(outcome.responses, name) for name in names] or [None, None]
    if isinstance(plus, float) and isinstance(minus, float) and abs(plus - minus) < _MOST_OFFSET:
        text = " - ".join(map(_in_formula, names))
        yield (
            f"input_offset = {json.dumps(text)}",
            f'input_offset = {{ unit = "V" }}  # {shown(plus - minus)} at nominal',
        )


def _in_formula(name: str) -> str:
    """A response's name as a formula must have it: in backticks, if it would be read otherwise."""
    with suppress(InputError):
        if [*Formula.parse(name).names.values()] == [name]:
            return name
    return f"`{name}`"


def complaint(run: Path) -> str:
    """The first lines that ngspice wrote on standard error, but for its notes."""
    lines = (" ".join(line[0].split()) for line in matches(run / STDERR, _COMPLAINT))
    return printable(" ".join(islice(lines, _MOST_QUOTED)))


def proposals(
    netlist: Netlist, names: Sequence[str], outcome: Outcome
) -> tuple[list[str], list[str]]:
    """The lines of a draft study file's `[formulas]` and `[specs]`, for the responses `names`.

    `outcome` is that of a nominal run, whose values go in comments. A waveform gets formulas that
    reduce it to numbers, such as its gain.
    """
    formulas = list[str]()
    specs = list[str]()
    given = set[str]()
    for name in names:
        value = lookup(outcome.responses, name)
        array = lookup(outcome.arrays, name)
        is_repeated = re.sub(r"\b(op|dc|ac|tran)\.", "", name) in given
        if value is None or is_repeated:
            continue
        given.add(name)
        if array is not None and (array.axis or np.iscomplexobj(array.values)):
            for formula_name, text, nominal in _measured(name, array):
                formula_name += "_" * sum(
                    line.partition(" =")[0].rstrip("_") == formula_name for line in formulas
                )
                formulas.append(f"{formula_name} = {json.dumps(text)}")
                specs.append(f"{formula_name} = {{ }}  # {shown(nominal)} at nominal")
        else:
            ends = dict.fromkeys((lookup(outcome.prints, name) or [1, value])[1:])
            specs.append(f"{key(name)} = {{ }}  # {' to '.join(map(shown, ends))} at nominal")
    why = printable(outcome.reason or "").partition("; ")[0]
    failed = [name for name in _of_benches(netlist, lambda v: v.measured) if name not in given]
    for line, spec in _offset(netlist, outcome):
        formulas.append(line)
        specs.append(spec)
    return formulas, specs + [f"# {key(n)} = {{ }}  # no value at nominal: {why}" for n in failed]


def _measured(name: str, array: Vector) -> Iterator[tuple[str, str, float]]:
    """The usual numbers to read off a waveform, such as gain: each name, formula and value."""
    stem = "_".join(re.findall(r"[^\W_]+", name.translate(_SIGNS)))
    is_complex = np.iscomplexobj(array.values)
    kind = "real" if not is_complex else "frequency" if array.axis == "frequency" else "complex"
    if array.axis == "frequency" and _CURRENT.search(name):  # xschem saves that of every source
        return
    for measure in _MEASURES[kind]:
        with suppress(InputError), np.errstate(all="ignore"):
            formula = Formula.parse(measure.format(_in_formula(name)))
            if np.isfinite(value := number(formula.worked_on({name: array}))):
                yield f"{measure.partition('(')[0]}_{stem}", formula.text, value
