"""A deck as its designer runs it, with every draw of its own taken over."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from riskfield.errors import InputError, Notice, counted, listed, suggestion
from riskfield.netlist import control
from riskfield.netlist.blocks import Block, Dialect
from riskfield.netlist.calls import CALLS, sigmas
from riskfield.netlist.instances import Draw, Instance, check_size
from riskfield.netlist.lines import Files, Line
from riskfield.netlist.values import SET_LATER, Value, number
from riskfield.netlist.writing import Writer

SETTINGS = (".spiceinit", "spice.rc")  # ngspice reads one from the folder that it starts in

_MOST_VARIANTS = 100
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\r\n]+?)[ \t]*(:[^{}\r\n]*)?\}\}")
_STAND_IN = re.compile(r"rfin(\d+)_")
_DEVIATIONS = {"normal": 1.0, "uniform": 3**-0.5, "sign": 1.0}
_UNITS = {
    **dict.fromkeys(("delvto", "delvt0", "vth0", "vto", "voff", "v", "dc", "vfb"), "V"),
    **dict.fromkeys(("toxe", "toxp", "tox", "xl", "xw", "xj", "lint", "wint"), "m"),
    **{"r": "ohm", "rsh": "ohm", "c": "F", "i": "A", "is": "A", "dtemp": "K"},
}


@dataclass(frozen=True)
class Options:
    """`inputs` are the study's own names: each with its values if those are few, or its nominal."""

    inputs: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    vary: str = "both"
    only: Sequence[str] = ()
    once: Sequence[str] | bool | None = None


@dataclass(frozen=True)
class Found:
    """A draw, as a designer knows it."""

    law: str  # normal, uniform or sign
    is_process: bool
    target: str
    spread: float  # the standard deviation that it gives its target
    unit: str


@dataclass(frozen=True)
class Variant:
    """The deck at one choice of the words that its placeholders take, such as a corner."""

    text: str  # rewritten
    original: str


class Netlist:
    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options, self._files = path, options, Files(path.resolve())
        homes = (folder / name for folder in (path.parent, Path.home()) for name in SETTINGS)
        self.settings = next((own.read_bytes() for own in homes if own.is_file()), b"")
        self.found: dict[str, Found] = {}
        self.uses: set[str] = set()  # the study's names that reach the deck
        self.outputs: list[str] = []
        self._redrawn, self._switched_off = dict[str, int](), False
        self._mismatched = False
        self._stand_ins: list[str] = []
        self._words = self._structural()
        choices = list(product(*(options.inputs[name] for name in self._words)))
        if len(choices) > _MOST_VARIANTS:
            raise InputError(
                f"{listed(self._words)} make {len(choices):,} different decks, and the limit is "
                f"{_MOST_VARIANTS}. Give fewer values."
            )
        once = options.once if isinstance(options.once, Sequence) else []
        self.variants = {choice: self._variant(choice, once) for choice in choices}
        if options.once is True and (once := list(self._redrawn)):
            self.found, self._redrawn = {}, {}
            self.variants = {choice: self._variant(choice, once) for choice in choices}
        self.draws = {name: own for name, own in self.found.items() if self._varies(name, own)}
        self._check_only()

    @property
    def hashes(self) -> dict[str, str]:
        return self._files.hashes

    @property
    def paths(self) -> list[Path]:
        return list(self._files.stamps)

    @property
    def is_current(self) -> bool:
        """Whether no file has changed since it was read."""
        stats = ((path.exists() and path.stat(), old) for path, old in self._files.stamps.items())
        return all(now and (now.st_size, now.st_mtime_ns) == old for now, old in stats)

    def variant(self, point: Mapping[str, Any]) -> Variant:
        return self.variants[tuple(point[name] for name in self._words)]

    def shadowed(self, point: Mapping[str, Any], z: float) -> str:
        """The original, with functions in place of the random calls that always draw z."""
        head, _, rest = (original := self.variant(point).original).partition("\n")
        functions = [
            f".func {name}({'rfn,rfa,rfs' if law == 'normal' else 'rfn,rfa'}) "
            + f"{{{formula.format('rfn', 'rfa', sigmas('rfs'), z=z)}}}"
            for name, (law, formula) in CALLS.items()
            if not re.search(rf"(?im)^\.(func|param)\s+{name}\s*\(", original)
            and not (name == "limit" and self._clamps)
        ]
        return "\n".join([head, *functions, rest])

    @property
    def _clamps(self) -> bool:
        return bool(re.search(rb"(?im)^\s*set\s+ngbehavior\s*=\s*\w*ps", self.settings))

    def _structural(self) -> list[str]:
        """The inputs that decide what the deck is, and not only a number in it."""
        try:
            text = self.path.read_bytes()[: 2**24].decode(errors="replace")
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be read ({error.strerror}). Paths start at the study file."
            ) from None
        includes = "\n".join(re.findall(r"(?im)^\s*\.(?:lib|inc).*", text))
        named = {found[1] for found in _PLACEHOLDER.finditer(includes)}
        return [
            n for n, own in self.options.inputs.items() if n in named or isinstance(own[0], str)
        ]

    def _stand_in(self, placeholder: str) -> str:
        """A plain name for it, while the deck is parsed."""
        if placeholder not in self._stand_ins:
            self._stand_ins.append(placeholder)
        return f"rfin{self._stand_ins.index(placeholder)}_"

    def _variant(self, choice: Sequence[Any], once: Sequence[str]) -> Variant:
        inputs, words = self.options.inputs, dict(zip(self._words, choice, strict=True))

        placed: set[str] = set()  # these set no parameter: the user has said where they go

        def filled(found: re.Match[str]) -> str:
            placed.add(found[1])
            return str(words[found[1]]) if found[1] in words else self._stand_in(found[0])

        lines = self._files.flattened(lambda raw: _PLACEHOLDER.sub(filled, raw))
        self.uses |= placed
        temperature = next((n for n in inputs if n.lower() == "temp" and n not in placed), None)
        if temperature:
            lines = [*_without_temperature(lines), _line(f".temp {self._set(temperature)}")]
        block = Block.of(lines, Dialect(once, self._clamps))
        control.check_commands(block.control, sets_temperature=bool(temperature))
        self.outputs = control.outputs(lines)
        set_here = {name.lower(): name for name in inputs if name.lower() in block.definitions}
        set_here = {key: name for key, name in set_here.items() if name not in placed}
        for key, name in set_here.items():
            block.set(key, self._set(name))
        top = self._expanded(block, lines)
        own = {*block.lines}
        original = [_renamed(line, set_here) if line in own else line.raw for line in lines]
        original += [f".param {key}={self._set(name)}" for key, name in set_here.items()]
        bodies = Writer(self._named(top)).deck(top), "\n".join(original)
        text, plain = (
            _STAND_IN.sub(
                lambda n: self._stand_ins[int(n[1])], f"{self._files.title}\n{body}\n.end\n"
            )
            for body in bodies
        )
        return Variant(text, plain)

    def _set(self, name: str) -> str:
        self.uses.add(name)
        return self._stand_in(f"{{{{ {name} }}}}")

    def _expanded(self, block: Block, lines: list[Line]) -> Instance:
        check_size(block)
        given = {name: Value(math.nan, {SET_LATER: 0.0}) for name in control.altered(block.control)}
        for index, placeholder in enumerate(self._stand_ins):
            name = placeholder.strip("{} ").partition(":")[0].strip()
            nominal = self.options.inputs.get(name, [math.nan])[0]
            given[f"rfin{index}_"] = Value(nominal, {SET_LATER: 0.0})
        options = " ".join(line.text for line in lines if line.word.startswith(".opt"))
        scales = re.findall(r"(?i)\bscale\s*=\s*(\S+)", options)
        scale = (number(scales[-1]) or math.nan) if scales else 1.0
        top = Instance(block, None, "", given)
        try:
            top.expand(scale)
        except RecursionError:
            raise InputError(f"{self.path}: its expressions are nested too deeply.") from None
        for word in re.findall(r"[\w.]+", " ".join(line.text for line in block.control).lower()):
            top.use_model(word, {}, scale, True)
        return top

    def _named(self, top: Instance) -> dict[Draw, str]:
        """Each draw that has an effect: by its instance and parameter, and its owner if needed."""
        names: dict[Draw, str] = {}
        origins, crowded = Counter[str](), dict[Block, set[str]]()
        for instance in top.everyone():
            if (block := instance.block) not in crowded:
                owners = Counter(slot.key for slot in block.slots.values())
                crowded[block] = {key for key, count in owners.items() if count > 1}
            live = [draw for draw in instance.draws.values() if draw.target]
            local = [d for d in instance.draws.values() if d.path and not d.slot.origin]
            self._switched_off |= any(not draw.target for draw in local)
            self._mismatched |= any(draw.target for draw in local)
            origins.update({draw.slot.origin for draw in live if draw.path})
            for draw in live:
                slot = draw.slot
                is_plain = draw.path and slot.kind != "instance" and slot.key not in crowded[block]
                owner = f"{slot.owner}." if slot.owner and not is_plain else ""
                names[draw] = name = re.sub(r"[{}:]", "_", f"{draw.path}{owner}{slot.key}")
                spread = abs(draw.slope) * _DEVIATIONS[slot.law]
                unit = _UNITS.get(draw.target.rpartition(".")[2], "")
                self.found.setdefault(
                    name, Found(slot.law, draw.is_process, draw.target, spread, unit)
                )
        for origin, count in origins.items():
            if origin and count > 1 and top.block.definitions[origin][0].file != self.path.name:
                self._redrawn[origin] = count
        return names

    def _varies(self, name: str, found: Found) -> bool:
        vary, only = self.options.vary, self.options.only
        if found.is_process:
            return vary != "mismatch"
        return vary != "process" and (not only or any(_is_under(name, own) for own in only))

    def _check_only(self) -> None:
        for instance in self.options.only:
            if not any(_is_under(name, instance) for name in self.found):
                tops = dict.fromkeys(name.rpartition(".")[0] for name in self.found)
                mend = suggestion(instance, filter(None, tops))
                raise InputError(f"only: no draw is under {instance!r}. {mend}")

    def notes(self) -> Iterator[Notice]:
        if held := len(self.found) - len(self.draws):
            message = f"{counted(held, 'draw')} of the deck stayed at nominal, as [netlist] asks."
            yield Notice("draws_held", message)

    def warnings(self) -> Iterator[Notice]:
        if self._switched_off and not self._mismatched and self.options.vary != "process":
            yield Notice(
                "mismatch_off",
                "The kit's mismatch is switched off, so its devices match perfectly. Switch it on "
                "(in SKY130 with a section such as tt_mm; in GF180MCU with sw_stat_mismatch=1), or "
                'say that you mean it: vary = "process" under [netlist].',
            )
        if self._redrawn and self.options.once is None:
            yield Notice(
                "process_redrawn",
                f"ngspice draws the kit's {listed(list(self._redrawn)[:3])}"
                f"{' and more' if len(self._redrawn) > 3 else ''} anew for each device, though a "
                "process parameter is one for the whole chip. Under [netlist], write once = true "
                "to draw each once, or once = false to keep what ngspice does.",
            )


def _is_under(name: str, instance: str) -> bool:
    return name.startswith(instance.lower().removesuffix(".") + ".")


def _line(text: str) -> Line:
    return Line("the study", 1, text, text.split()[0])


def _without_temperature(lines: list[Line]) -> Iterator[Line]:
    for line in lines:
        if line.word.startswith(".opt"):
            text = re.sub(r"(?i)\btemp\s*=\s*\S+", "", line.text)
            yield Line(line.file, line.number, text, line.word)
        elif line.word != ".temp":
            yield line


def _renamed(line: Line, names: Mapping[str, str]) -> str:
    """A top-level line, with its own values of these parameters out of the way."""
    if not names or not line.word.startswith(".param"):
        return line.raw
    pattern = rf"(?i)(?<![\w.])({'|'.join(map(re.escape, names))})(\s*=(?!=))"
    return re.sub(pattern, r"\1_rfunused\2", line.text)
