"""A first study file for an ngspice testbench: what varies in it, and what it gives."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, printable
from riskfield.core.vector import Vector
from riskfield.core.wording import shown
from riskfield.decks.netlist import Netlist, Options
from riskfield.decks.settings import installed_version
from riskfield.problem.array_functions import number
from riskfield.problem.formula import Formula
from riskfield.simulators.outcome import Outcome, lookup
from riskfield.simulators.readers.waveforms import WaveformReader
from riskfield.study.structure import key

# The switches of GF180MCU and of SKY130, and the sections of GF180MCU that have process spread.
_SWITCHES = ("sw_stat_global", "sw_stat_mismatch", "mc_mm_switch", "mc_pr_switch")
_SECTIONS = {
    "typical": "statistical",
    **{f"{kind}_typical": f"{kind}_statistical" for kind in ("res", "bjt", "mimcap")},
}
_SPREADS = {"r": "1%", "c": "10%", "l": "10%"}
_MOST_PROPOSED = 12  # vectors that the deck only shows
_MOST_NODES = 4
_MEASURES = {"frequency": ("gain", "bandwidth"), "": ("max", "min", "last")}


def switched_on(deck: Path) -> tuple[Netlist, list[str]]:
    """The deck with its kit's statistics on, as far as they can be, and the lines that do that."""
    netlist = Netlist(deck, options := Options(version=installed_version("ngspice")))
    if not any(own.code in ("process_off", "mismatch_off") for own in netlist.warnings()):
        return netlist, []
    variant = next(iter(netlist.variants.values()))
    params = dict.fromkeys((name for name in _SWITCHES if name in variant.defined), 1)
    options = replace(options, inputs={name: [1] for name in params}, once=True)
    netlist, sections = Netlist(deck, options), dict[str, str]()
    for old in filter(_SECTIONS.get, variant.sections if "sw_stat_global" in params else ()):
        with suppress(InputError):  # this copy of the kit has no such section
            netlist = Netlist(deck, replace(options, sections=sections | {old: _SECTIONS[old]}))
            sections[old] = _SECTIONS[old]
    tables: dict[str, Mapping[str, object]] = {"params": params, "sections": sections}
    lines = [f"{name} = {_inline(table)}" for name, table in tables.items() if table]
    lines += ["once = true  # one process for the whole chip"] * ("mc_pr_switch" in params)
    return netlist, ["# These switch the kit's statistics on.", *lines] if lines else []


def _inline(table: Mapping[str, object]) -> str:
    return "{ " + ", ".join(f"{name} = {json.dumps(own)}" for name, own in table.items()) + " }"


def tolerances(netlist: Netlist) -> list[str]:
    """`[factors]` for the parts of a deck that draws nothing."""
    parts = [] if netlist.found else next(iter(netlist.variants.values())).parts
    entries = []
    for part in parts:
        nominal, spread = f"{part.value:.12g}", _SPREADS[part.line.word[0]]
        entries.append(f'{key(part.name)} = {{ nominal = {nominal}, tolerance = "{spread}" }}')
    remark = (
        "# The deck draws nothing. These tolerances are only examples: put your own in their place."
    )
    return ["", remark, "[factors]", *entries] if entries else []


def copies(netlist: Netlist) -> Iterator[str]:
    """A hint for each of the deck's own subcircuits that it places several times."""
    placed = defaultdict(list)
    for instance, subcircuit in next(iter(netlist.variants.values())).placed.items():
        if any(name.startswith(f"{instance}.") for name in netlist.found):
            placed[subcircuit].append(instance)
    if groups := [own for own in placed.values() if len(own) > 1]:
        yield "# If these are copies of one circuit, each for its own measurement, tie their draws:"
        yield f"# same = {json.dumps(groups)}"


def candidates(netlist: Netlist, nodes: Sequence[str] = ()) -> list[str]:
    """The names that may be responses: these nodes, or else what the deck shows.

    A vector may belong to any of the deck's analyses.
    """
    variant = next(iter(netlist.variants.values()))
    shows = dict.fromkeys([*variant.outputs, *variant.shown[:_MOST_PROPOSED]])
    names = [*nodes] or [*shows] or ["v(out)"]
    kinds = [kind for kind in variant.analyses if kind in ("op", "dc", "ac", "tran")]
    vectors = [name for name in names if name not in variant.measured] if len(kinds) > 1 else []
    return names + [f"{kind}.{name}" for name in vectors for kind in kinds]


def likely_outputs(run: Path) -> list[str]:
    """Of a run's top-level nodes, those named as outputs, or else the first few."""
    nodes = [name for name in WaveformReader(run).names if re.fullmatch(r"v\([^.#]+\)", name)]
    return ([name for name in nodes if "out" in name] or nodes)[:_MOST_NODES]


def proposals(
    netlist: Netlist, names: Sequence[str], outcome: Outcome
) -> tuple[list[str], list[str]]:
    """The lines of `[formulas]` and of `[specs]`, with the nominal values."""
    formulas, specs, given = [], [], set[str]()
    for name in names:
        value, array = lookup(outcome.responses, name), lookup(outcome.arrays, name)
        if value is None or name.partition(".")[2] in given:
            continue
        given.add(name)
        if array is not None and array.axis:
            for own, text, found in _measured(name, array):
                formulas.append(f"{own} = {json.dumps(text)}")
                specs.append(f"{own} = {{ }}  # {shown(found)} at nominal")
        else:
            ends = dict.fromkeys((lookup(outcome.prints, name) or [1, value])[1:])
            specs.append(f"{key(name)} = {{ }}  # {' to '.join(map(shown, ends))} at nominal")
    why = printable(outcome.reason or "").partition("; ")[0]
    failed = [name for name in next(iter(netlist.variants.values())).measured if name not in given]
    return formulas, specs + [f"# {key(n)} = {{ }}  # no value at nominal: {why}" for n in failed]


def _measured(name: str, array: Vector) -> Iterator[tuple[str, str, float]]:
    stem = "_".join("".join(c if c.isalnum() else " " for c in name).split())
    is_response = array.axis == "frequency" and np.iscomplexobj(array.values)
    for measure in _MEASURES["frequency" if is_response else ""]:
        with suppress(InputError), np.errstate(all="ignore"):
            formula = Formula.parse(f"{measure}({name})")
            if [*formula.names.values()] != [name]:
                formula = Formula.parse(f"{measure}(`{name}`)")
            if np.isfinite(value := number(formula.worked_on({name: array}))):
                yield f"{measure}_{stem}", formula.text, value
