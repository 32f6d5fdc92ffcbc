"""A first study file for an ngspice testbench: what varies in it, and what it gives."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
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
from riskfield.simulators.readers.waveforms import WaveformReader
from riskfield.spice.netlist import Netlist
from riskfield.spice.steps import vectors_in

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
_SIGNS = str.maketrans({"+": " plus ", "-": " minus "})  # a node's name may differ by these alone


def tolerances(netlist: Netlist) -> list[str]:
    """A study file's `[factors]` lines for a deck that has no random parameters, or else none.

    They give example tolerances to its resistors, capacitors and inductors, or else to its sources.
    """
    parts = [] if netlist.all_draws else netlist.variants[0].parts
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
    for instance, subcircuit in netlist.variants[0].placed.items():
        if any(name.startswith(f"{instance}.") for name in netlist.all_draws):
            placed[subcircuit].append(instance)
    if groups := [instances for instances in placed.values() if len(instances) > 1]:
        yield "# If these are copies of one circuit, each for its own measurement, tie their draws:"
        yield f"# same = {json.dumps(groups)}"


def candidates(netlist: Netlist, nodes: Sequence[str] = ()) -> list[str]:
    """The names that may be responses: these `nodes`, or else what the deck measures or prints.

    If the deck has several analyses, each vector is also named once for each, as in `ac.v(out)`.
    """
    variant = netlist.variants[0]
    loops = (loop for loop in variant.commands.loops if loop.is_monte_carlo)
    counters = {name for loop in loops for name in loop.changing} - {*variant.measured}
    shows = dict.fromkeys([*variant.outputs, *variant.shown[:_MOST_PROPOSED]])
    names = [*nodes] or [n for n in shows if not counters & {*vectors_in(n)}] or ["v(out)"]
    kinds = [kind for kind in variant.analyses if kind in ("op", "dc", "ac", "tran")]
    vectors = [name for name in names if name not in variant.measured] if len(kinds) > 1 else []
    return names + [f"{kind}.{name}" for name in vectors for kind in kinds]


def likely_outputs(run: Path) -> list[str]:
    """The top-level node voltages of the run in this folder that look like outputs, four at most.

    Those have `out` in their names. If none has, the first are given.
    """
    nodes = [name for name in WaveformReader(run).names if re.fullmatch(r"v\([^.#]+\)", name)]
    return ([name for name in nodes if "out" in name] or nodes)[:_MOST_NODES]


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
        if value is None or name.partition(".")[2] in given:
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
    failed = [name for name in netlist.variants[0].measured if name not in given]
    return formulas, specs + [f"# {key(n)} = {{ }}  # no value at nominal: {why}" for n in failed]


def _measured(name: str, array: Vector) -> Iterator[tuple[str, str, float]]:
    """The usual numbers to read off a waveform, such as gain: each name, formula and value."""
    stem = "_".join(re.findall(r"[^\W_]+", name.translate(_SIGNS)))
    is_complex = np.iscomplexobj(array.values)
    kind = "real" if not is_complex else "frequency" if array.axis == "frequency" else "complex"
    for measure in _MEASURES[kind]:
        with suppress(InputError), np.errstate(all="ignore"):
            formula = Formula.parse(measure.format(name))
            if [*formula.names.values()] != [name]:
                formula = Formula.parse(measure.format(f"`{name}`"))
            if np.isfinite(value := number(formula.worked_on({name: array}))):
                yield f"{measure.partition('(')[0]}_{stem}", formula.text, value
