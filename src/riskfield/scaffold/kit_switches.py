"""The lines of a study file that switch a kit's statistics on.

Each setting is tried, and kept only if more of the circuit then varies.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.problem.studyfile.kit import read_netlist
from riskfield.problem.studyfile.run_schema import NetlistEntry
from riskfield.spice import notices
from riskfield.spice.calls import RANDOM
from riskfield.spice.files import Files
from riskfield.spice.lines import Line
from riskfield.spice.netlist import Netlist
from riskfield.spice.settings import Settings, installed_version
from riskfield.spice.values import number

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
    """A way to switch a kit's statistics on: `.param` values, and `.lib` sections to swap."""

    params: Mapping[str, int] = field(default_factory=dict)
    sections: Mapping[str, str] = field(default_factory=dict)

    def netlist(self, decks: Sequence[Path]) -> Netlist:
        """The deck's netlist with these parameter values and `.lib` sections.

        It is cached, so that the study does not read it again.
        """
        files = [str(deck) for deck in decks]
        entry = NetlistEntry.model_validate({"file": files, "once": self.once, **vars(self)})
        return read_netlist(Path(), entry, entry.params, None, "ngspice")

    def tried(self, decks: Sequence[Path]) -> Netlist | None:
        """The deck's netlist with these `.param` values and `.lib` sections, or None on error."""
        try:
            return self.netlist(decks)
        except InputError:
            return None

    @property
    def once(self) -> bool | None:
        return "mc_pr_switch" in self.params or None

    def lines(self) -> list[str]:
        lines = [f"{name} = {_inline(table)}" for name, table in vars(self).items() if table]
        if self.once:
            lines.append("once = true  # one process for the whole chip")
        return lines


def switched_on(decks: Sequence[Path]) -> tuple[Netlist, list[str]]:
    """The deck's netlist with its kit's statistics on, and the study file lines that do that.

    As many are switched on as can be. For a kit that is not known, the lines are comments that
    suggest what to set.
    """
    setting = _Setting({name: 1 for deck in decks for name in _known_params(deck)})
    remarks = []
    netlist = setting.tried(decks) or (setting := _Setting()).netlist(decks)
    first = netlist.variants[0]
    for old, new in _known_sections([name for v in netlist.variants for name in v.sections]):
        other = _Setting(setting.params, {**setting.sections, old: new})
        if not (
            _is_off(netlist) and (tried := other.tried(decks)) and _reach(tried) > _reach(netlist)
        ):
            continue
        if lost := [
            name for name in tried.variants[0].without_bin if name not in first.without_bin
        ]:
            remarks.append(f"# The section {new} has more, but no model for the size of {lost[0]}.")
        else:
            netlist = tried
            setting = other
    if not (lines := setting.lines()):
        return netlist, list(_suggested_switches(decks, netlist)) if _is_off(netlist) else []
    if any(name.endswith("_mismatch") for name in setting.sections.values()):
        lines.append(_APART)
    return netlist, ["# These switch the kit's statistics on.", *lines, *remarks]


def _known_params(deck: Path) -> list[str]:
    """The parameters known to switch a kit's statistics on that the deck's files define.

    One is `mc_mm_switch`. Only the files are read, which costs far less than expanding the circuit.
    """
    settings = Settings.of(deck.resolve().parent, installed_version("ngspice"))
    lines: list[Line] = []
    with suppress(InputError, OSError):  # the netlist will name the fault
        lines = Files(deck.resolve(), settings.dialect).flattened(lambda x: x, lambda x: x)
    text = " ".join(line.raw for line in lines if line.word.startswith(".para")).lower()
    named = {*re.findall(rf"\b({'|'.join(_PARAMS)})\s*=(?!=)", text)}
    return [name for name in _PARAMS if name in named]


def _known_sections(sections: list[str]) -> Iterator[tuple[str, str]]:
    for old in dict.fromkeys(sections):
        for pattern, new in _SECTIONS.items():
            if match := re.fullmatch(pattern, old):
                yield old, match.expand(new)


def _is_off(netlist: Netlist) -> bool:
    return any(warning.code in _OFF for warning in notices.warnings(netlist))


def _reach(netlist: Netlist) -> tuple[int, int]:
    """How much of the circuit varies: the number of devices with mismatch, and that of draws."""
    return netlist.mismatch[0], len(netlist.draws)


def _suggested_switches(decks: Sequence[Path], netlist: Netlist) -> Iterator[str]:
    """Comment lines for a study file that suggest how to switch an unknown kit's statistics on.

    Each gives one parameter's value, or one swap of a `.lib` section, that adds draws to the
    netlist.
    """
    lines = []
    for setting in list(_candidates(netlist))[:_MOST_TRIED]:
        if (tried := setting.tried(decks)) and (new := tried.draws.keys() - netlist.draws.keys()):
            kinds = {"process" if tried.draws[name].is_process else "mismatch" for name in new}
            lines.append(f"# {setting.lines()[0]}  # {' and '.join(sorted(kinds))}")
    if lines:
        yield "# Some of the kit's statistics are off. Each of these switches some on:"
        yield from lines


def _candidates(netlist: Netlist) -> Iterator[_Setting]:
    """The changes that may switch a kit's statistics on, with the likeliest first.

    Each sets to 1 a parameter that is 0, or swaps an unused `.lib` section for a used one. The
    likeliest have names that suggest statistics, or that are on a line with a random function.
    """
    bench, candidates = netlist.benches[0], list[tuple[bool, _Setting]]()
    lines = [line for file in bench.files.surveyed() for line in file]
    drawing = {
        w for line in lines if RANDOM.search(line.raw) for w in re.findall(r"\w+", line.raw.lower())
    }
    for name, (_, macro) in bench.first.defined.items():
        if number(macro.text.strip("()")) == 0:
            candidates.append(
                (name in drawing or bool(_SUGGESTIVE.search(name)), _Setting({name: 1}))
            )
    heads = (line.name for line in lines if line.word == ".lib" and len(line.words) == 2)
    for new in (name for name in dict.fromkeys(heads) if name not in bench.first.sections):
        is_likely = bool(_SUGGESTIVE.search(new))
        candidates += [(is_likely, _Setting(sections={old: new})) for old in bench.first.sections]
    return (setting for _, setting in sorted(candidates, key=lambda candidate: not candidate[0]))


def _inline(table: Mapping[str, object]) -> str:
    return "{ " + ", ".join(f"{name} = {json.dumps(value)}" for name, value in table.items()) + " }"
