"""The lines of a study file that switch a kit's statistics on.

Each setting is tried, and kept only if more of the circuit then varies.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.decks.bench import Options
from riskfield.decks.calls import RANDOM
from riskfield.decks.netlist import Netlist
from riskfield.decks.settings import installed_version
from riskfield.decks.values import number

_PARAMS = ("sw_stat_global", "sw_stat_mismatch", "mc_mm_switch", "mc_pr_switch")
_SECTIONS = {
    r"(\w+_|)typical": r"\1statistical",  # GF180MCU
    r"tt(?:_mm)?": "mc",  # SKY130
    r"((?:mos|res|cap|hbt)_(?:tt|ss|ff|sf|fs|typ|bcs|wcs))": r"\1_mismatch",  # IHP SG13G2
}
_OFF = ("process_off", "mismatch_off")
_MOST_TRIED = 12  # settings of a kit that is not known
_SUGGESTIVE = re.compile(r"mc|mm|stat|mis|monte|var|lot")
_APART = """\
# This kit has its process and its mismatch in separate sections, so no study can have both. For
# the process, make another study with its _stat sections. Write `vary` here to accept that."""


@dataclass(frozen=True)
class _Setting:
    params: Mapping[str, int] = field(default_factory=dict)
    sections: Mapping[str, str] = field(default_factory=dict)

    def on(self, deck: Path) -> Netlist | None:
        """None if the kit has no such section, or the circuit cannot use it."""
        inputs = {name: [value] for name, value in self.params.items()}
        options = Options(inputs, once=True, version=_version(), sections=self.sections)
        try:
            return Netlist([deck], options)
        except InputError:
            return None

    def lines(self) -> list[str]:
        return [f"{name} = {_inline(table)}" for name, table in vars(self).items() if table]


def _version() -> int | None:
    return installed_version("ngspice")


def switched_on(deck: Path) -> tuple[Netlist, list[str]]:
    """The deck with its kit's statistics on, as far as they can be, and the lines that do that."""
    netlist = Netlist([deck], Options(version=_version()))
    if not _is_off(netlist):
        return netlist, []
    first, setting = netlist.variants[0], _Setting()
    if params := {name: 1 for name in _PARAMS if name in first.defined}:
        netlist = (setting := _Setting(params)).on(deck) or netlist
    for old, new in _known_sections(first.sections):
        tried = _Setting(setting.params, {**setting.sections, old: new})
        if _is_off(netlist) and (own := tried.on(deck)) and _reach(own) > _reach(netlist):
            netlist, setting = own, tried
    if not (lines := setting.lines()):
        return netlist, list(_found_switches(deck, netlist))
    lines += ["once = true  # one process for the whole chip"] * ("mc_pr_switch" in params)
    lines += [_APART] * any(own.endswith("_mismatch") for own in setting.sections.values())
    return netlist, ["# These switch the kit's statistics on.", *lines]


def _known_sections(sections: list[str]) -> Iterator[tuple[str, str]]:
    for old in dict.fromkeys(sections):
        for pattern, new in _SECTIONS.items():
            if found := re.fullmatch(pattern, old):
                yield old, found.expand(new)


def _is_off(netlist: Netlist) -> bool:
    return any(own.code in _OFF for own in netlist.warnings())


def _reach(netlist: Netlist) -> tuple[int, int]:
    """The devices whose mismatch varies, and the draws."""
    return netlist.mismatch[0], len(netlist.draws)


def _found_switches(deck: Path, netlist: Netlist) -> Iterator[str]:
    """For a kit that is not known: each one setting that brings new draws, as a comment."""
    lines = []
    for setting in list(_candidates(netlist))[:_MOST_TRIED]:
        if (own := setting.on(deck)) and (new := own.draws.keys() - netlist.draws.keys()):
            kinds = {"process" if own.draws[name].is_process else "mismatch" for name in new}
            lines.append(f"# {setting.lines()[0]}  # {' and '.join(sorted(kinds))}")
    if lines:
        yield "# Some of the kit's statistics are off. Each of these switches some on:"
        yield from lines


def _candidates(netlist: Netlist) -> Iterator[_Setting]:
    """Parameters that are 0, and other sections: first those that stand by a draw, or sound so."""
    (bench,), found = netlist.benches, list[tuple[bool, _Setting]]()
    lines = [line for own in bench.files.surveyed() for line in own]
    drawing = {w for o in lines if RANDOM.search(o.raw) for w in re.findall(r"\w+", o.raw.lower())}
    for name, (_, macro) in bench.first.defined.items():
        if number(macro.text.strip("()")) == 0:
            found.append((name in drawing or bool(_SUGGESTIVE.search(name)), _Setting({name: 1})))
    heads = (line.name for line in lines if line.word == ".lib" and len(line.words) == 2)
    for new in (name for name in dict.fromkeys(heads) if name not in bench.first.sections):
        is_likely = bool(_SUGGESTIVE.search(new))
        found += [(is_likely, _Setting(sections={old: new})) for old in bench.first.sections]
    return (setting for _, setting in sorted(found, key=lambda own: not own[0]))


def _inline(table: Mapping[str, object]) -> str:
    return "{ " + ", ".join(f"{name} = {json.dumps(own)}" for name, own in table.items()) + " }"
