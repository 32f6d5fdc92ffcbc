"""The deck, rewritten for one choice of the inputs that change its structure, such as a corner."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from riskfield.core.errors import InputError, suggestion
from riskfield.spice import control, multipliers, rules, symmetry
from riskfield.spice.blocks import Block, Rewriting
from riskfield.spice.calls import as_run
from riskfield.spice.confining import Confinement
from riskfield.spice.devices import Device, with_mismatch
from riskfield.spice.files import Files
from riskfield.spice.instances import ONE, Draw, Instance, check_size
from riskfield.spice.lines import Line
from riskfield.spice.parts import parts_of
from riskfield.spice.settings import Settings
from riskfield.spice.statistics import Statistics
from riskfield.spice.tolerances import with_tolerances
from riskfield.spice.values import KINKED, NEGATIVE, SET_LATER, Value, number
from riskfield.spice.writing import Writer

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\r\n]+?)[ \t]*(:[^{}\r\n]*)?\}\}")

_STAND_IN = re.compile(r"rfin(\d+)_")
_INPUT = "input "  # then its name: stands among a value's slopes for an input of the study
DEVIATIONS = {"normal": 1.0, "uniform": 3**-0.5, "sign": 1.0}
_UNITS = {
    **dict.fromkeys(("delvto", "delvt0", "vth0", "vto", "voff", "v", "dc", "vfb"), "V"),
    **dict.fromkeys(("toxe", "toxp", "tox", "xl", "xw", "xj", "lint", "wint"), "m"),
    **{"r": "ohm", "rsh": "ohm", "c": "F", "i": "A", "is": "A", "dtemp": "K"},
}


@dataclass(frozen=True)
class DrawInfo:
    """What a designer is told of one draw: its distribution, and the parameter that it moves."""

    distribution: str  # normal, uniform or sign
    is_process: bool
    target: str
    spread: float  # the standard deviation that it gives its target
    unit: str
    units: float = 1.0  # how many units in parallel share it, beyond those that the kit counts


class Variant:
    """A SPICE deck, rewritten for one choice of the inputs, such as a corner, that shape it.

    `inputs` are the study's factors, constants and conditions, each with its values, and `words`
    has the values chosen here. `once` names the random parameters to draw once a chip, `sections`
    has replacements for `.lib` sections, and `same` has groups of instances that share their draws.
    `added` has the relative deviation to give the device on each line, by the line's place.

    `text` is the rewritten deck, with a placeholder for each draw, listed in `draws`, and for each
    input that it uses, listed in `uses`. `circuit` is its start, up to the control commands.
    `included` is the text of the file that it includes, if it needs one.
    """

    def __init__(
        self,
        files: Files,
        settings: Settings,
        inputs: Mapping[str, Sequence[Any]],
        words: Mapping[str, Any],
        once: Sequence[str],
        sections: Mapping[str, str],
        same: Sequence[Sequence[str]],
        added: Mapping[str, float],
    ) -> None:
        self._inputs = inputs
        self._words = words
        self.dialect = settings.dialect
        self._stand_ins: list[str] = []
        self.uses: set[str] = set()
        self.filled: list[Line] = []  # those with placeholders, as they are written
        self.confinement = Confinement(files)
        self.sections: list[str] = []  # that the deck itself asks for
        lines = files.flattened(self._filled, partial(self._swapped, sections))
        self.includes = files.includes
        self.parts = list(parts_of(lines))
        lines, self.toleranced = with_tolerances(self._with_parts_set(lines), self.confinement)
        self._added = added
        if added:
            lines = with_mismatch(lines, added, self.confinement)
        unplaced = [name for name in inputs if name not in self.uses]
        self.temperature = next((name for name in unplaced if name.lower() == "temp"), None)
        if self.temperature:
            setting = Line("the study", 1, f".temp {self._set(self.temperature)}")
            lines = [*_without_temperature(lines), setting]

        self.confinement.settings(defaults := settings.commands)
        clamps = self.dialect.clamps(includes=bool(self.includes))
        rewriting = Rewriting(once, clamps, self.dialect.nests_multipliers, self.confinement)
        block = Block.of(lines, rewriting)
        self.commands = control.Commands(
            block.control, self.confinement, defaults, sets_temperature=bool(self.temperature)
        )
        block.control = self.commands.lines
        self.cards = [line for line in block.lines if line.word[:1] == "."]
        self.card_analyses = [c.word[1:] for c in self.cards if c.word[1:] in rules.ANALYSES]
        self._list_results([*self.cards, *block.control])
        self.defined = dict(block.definitions)
        # The top-level parameters that the study sets, and whether each was a macro.
        self.parameters = {
            n: block.is_macro(n.lower()) for n in unplaced if n.lower() in self.defined
        }
        for name in self.parameters:
            block.set(name.lower(), self._set(name))

        self._scale = _scale(lines, block.control, settings.text)
        self.top = top = self._expanded(block, self._scale)
        self.draws = {
            name: DrawInfo(distribution, False, target, math.nan, "")
            for name, (distribution, target) in self.commands.draws.items()
        }
        instances = list(top.everyone())
        self.subcircuits = {i.name: i.block.head.name for i in instances if i.block.head}
        # The instances of circuits, and not of a kit's devices, each with its subcircuit's name.
        self.placed = {
            instance.name: head.name
            for instance in top.children.values()
            if (head := instance.block.head) and (instance.children or not head.is_included)
        }
        self.redrawn: list[str] = []  # the kit's top-level macros that several devices draw
        apart = self.dialect.translates_includes_only and bool(self.includes)
        self.multiplying: set[str] = set()  # the study's inputs that set the `m` of some mismatch
        self._names = self._named(top, _originals(top, same))
        body, included = Writer(self._names).deck(top, apart=apart)
        self.circuit = f"{PLACEHOLDER.sub('', files.title)}\n{self._restored(body)}\n"
        self.text = self.circuit + self.ending(line.raw for line in block.control)
        self.included = included and self._restored(included) + "\n"

        self.without_bin = [instance.name for instance in instances if instance.lacks_bin]
        self.statistics = Statistics.of(top, files)
        marks = {mark: line for instance in instances for mark, line in instance.marks.items()}
        self.is_smooth = KINKED not in marks  # whether each value follows its draws smoothly
        self.negative = marks.get(NEGATIVE) if self.dialect.drops_negative_spreads else None
        self.lacking_commas = list(rewriting.lacking_commas)
        self.obstacles = {n: why for n in self.uses if (why := self._obstacle(block, n))}

    @cached_property
    def alike(self) -> dict[str, tuple[Hashable, ...]]:
        """For each draw's name, labels that it shares with like draws. See `symmetry.labels`."""
        mentions = [line.text for line in (*self.cards, *self.commands.lines)]
        labels = symmetry.labels(self.top, mentions)
        return {name: labels[draw] for draw, name in self._names.items() if draw in labels}

    @cached_property
    def devices(self) -> dict[str, Device]:
        """The subcircuit instances that have mismatch of their own and a size, by name."""
        found = Device.all_in(self.top, self._names, self._scale)
        return {device.name: device for device in found}

    def ending(self, commands: Iterable[str]) -> str:
        """The end of the rewritten deck, after its circuit: these control commands, then `.end`."""
        return self._restored("\n".join(commands)) + "\n.end\n"

    def _list_results(self, lines: Sequence[Line]) -> None:
        self.outputs = control.outputs(lines)
        self.shown = control.shown(lines)
        self.measured = control.outputs([line for line in lines if line.word != "print"])
        words = dict.fromkeys(line.word.lstrip(".") for line in lines)
        self.analyses = [word for word in words if word in rules.ANALYSES and word != "run"]

    def _swapped(self, sections: Mapping[str, str], line: Line) -> Line:
        """A `.lib` line, with the section that the study puts in place of the one that it names."""
        if len(words := line.words) < 3:
            return line
        self.sections.append(old := words[2].lower())
        if old not in sections:
            return line
        start = line.text.lower().rindex(old)
        return self.confinement.edited(line, line.text[:start] + sections[old])

    def _with_parts_set(self, lines: list[Line]) -> list[Line]:
        """The lines, with each element such as `R1` set by the study's input of that name, if any.

        An input is passed over if a placeholder already uses it, or if a `.param` has its name.
        """
        free = {name.lower(): name for name in self._inputs if name not in self.uses}
        if not (parts := [part for part in self.parts if part.name.lower() in free]):
            return lines
        texts = " ".join(line.text for line in lines if line.word.startswith(rules.DEFINITIONS))
        defined = set(re.findall(r"(\w+)\s*=", texts.lower()))
        edits = {}
        for part in (part for part in parts if part.name.lower() not in defined):
            text = part.set_to(f"{{{{ {free[part.name.lower()]} }}}}")
            edits[part.line] = self._filled(self.confinement.edited(part.line, text))
        return [edits.get(line, line) for line in lines]

    def _filled(self, line: Line) -> Line:
        """The line with each `{{name}}` placeholder replaced, so that it can be parsed as SPICE.

        An input that changes the deck's structure, such as a corner, gives its chosen value. Any
        other gives a temporary name, which is turned back into the placeholder later.
        """

        def filling(placeholder: re.Match[str]) -> str:
            name = placeholder[1]
            if name in self._inputs:
                self.uses.add(name)
                return (
                    str(self._words[name])
                    if name in self._words
                    else self._stand_in(placeholder[0])
                )
            if self.dialect.translates and (line.is_included or not self._inputs):
                return placeholder[0][1:-1]  # PSpice doubles its braces
            if placeholder[0] not in line.text:  # it is in a comment
                return ""
            mend = suggestion(name, self._inputs) if self._inputs else "Add it to the study."
            raise line.error(f"{{{{{name}}}}} is no factor, constant or condition. {mend}")

        self.filled.append(line)
        return line.saying(PLACEHOLDER.sub(filling, line.raw.removeprefix(rules.COMMAND_PREFIX)))

    def _stand_in(self, placeholder: str) -> str:
        """A plain name that stands for a placeholder while the deck is parsed."""
        if placeholder not in self._stand_ins:
            self._stand_ins.append(placeholder)
        return f"rfin{self._stand_ins.index(placeholder)}_"

    def _set(self, name: str) -> str:
        self.uses.add(name)
        return self._stand_in(f"{{{{ {name} }}}}")

    def _restored(self, text: str) -> str:
        return self.with_placeholders(as_run(text, self.dialect))

    def with_placeholders(self, text: str) -> str:
        """The text with each `{{name}}` placeholder restored from its temporary parsing name."""
        return _STAND_IN.sub(lambda stand_in: self._stand_ins[int(stand_in[1])], text)

    def _expanded(self, block: Block, scale: float) -> Instance:
        """The circuit's tree of instances. `scale` multiplies the devices' sizes."""
        check_size(block)
        given = {name: Value(math.nan, {SET_LATER: 0.0}) for name in control.altered(block.control)}
        for index, placeholder in enumerate(self._stand_ins):
            name = placeholder.strip("{} ").partition(":")[0].strip()
            nominal = self._inputs[name][0]
            nominal = math.nan if isinstance(nominal, str) else nominal
            given[f"rfin{index}_"] = Value(nominal, {SET_LATER: 0.0, f"{_INPUT}{name}": 0.0})
        top = Instance(block, None, "", given)
        try:
            top.expand(scale)
        except RecursionError:
            raise InputError("the deck's expressions are nested too deeply. Split them.") from None
        for word in re.findall(r"[\w.]+", " ".join(line.text for line in block.control).lower()):
            top.use_model(word, {}, scale, True)
        return top

    def _named(self, top: Instance, originals: Mapping[Instance, str]) -> dict[Draw, str]:
        """The name of each draw that has an effect. Each is also described in `self.draws`.

        A name has the instance's path, the element or model if that is needed, and the parameter.
        `top` is the whole circuit. An instance in `originals` takes the path given there, and so
        shares the draws of the instance at that path.
        """
        names: dict[Draw, str] = {}
        origins = Counter[str]()
        crowded = dict[Block, set[str]]()
        for instance in top.everyone():
            if (block := instance.block) not in crowded:
                owners = Counter(slot.key for slot in block.slots.values())
                crowded[block] = {key for key, count in owners.items() if count > 1}
            live = [draw for draw in instance.draws.values() if draw.target]
            origins.update({draw.slot.origin for draw in live if draw.path and draw.slot.origin})
            counts = multipliers.units(instance, self._scale)
            for draw in live:
                slot, count = draw.slot, counts.get(draw, ONE)
                marks = (key for key in count.slopes if isinstance(key, str))
                self.multiplying |= {key[len(_INPUT) :] for key in marks if key.startswith(_INPUT)}
                is_plain = draw.path and slot.kind != "instance" and slot.key not in crowded[block]
                is_added = slot.key == "m" and bool(self._added)
                owner = f"{slot.owner}." if slot.owner and (is_added or not is_plain) else ""
                path = originals.get(instance, draw.path)
                names[draw] = name = re.sub(r"[{}:]", "_", f"{path}{owner}{slot.key}")
                spread = abs(draw.slope) * DEVIATIONS[slot.distribution]
                unit = _UNITS.get(draw.target.rpartition(".")[2], "")
                facts = slot.distribution, draw.is_process, draw.target, spread, unit
                self.draws.setdefault(name, DrawInfo(*facts, count.nominal))
        definitions = top.block.definitions
        self.redrawn = [
            n for n, many in origins.items() if many > 1 and definitions[n][0].is_included
        ]
        return names

    def _obstacle(self, block: Block, name: str) -> str:
        """A phrase for what in the deck may keep the input `name` from having any effect, or "".

        An example is an `alterparam` command that sets it again. `block` is the deck's top level.
        """
        if name in self.parameters:
            if line := control.altered(block.control).get(name.lower()):
                return f"alterparam sets it again ({line.place})"
            if f"{{{{ {name} }}}}" not in self.text + self.included and name != self.temperature:
                line = block.definitions[name.lower()][0]
                return f"no part of the circuit uses its .param ({line.place})"
        stand_ins = [
            f"rfin{i}_" for i, placeholder in enumerate(self._stand_ins) if name in placeholder
        ]
        naming = re.compile(rf"(?i)\b({'|'.join([re.escape(name), *stand_ins])})\b")
        for card in block.body if block.control else ():
            element = card.name if card.word == ".model" else card.word
            if (line := control.overriding(block.control, element)) and naming.search(card.text):
                return f"{line.word} sets {element} again ({line.place})"
        return ""


def _originals(top: Instance, same: Sequence[Sequence[str]]) -> dict[Instance, str]:
    """For each instance that shares another's draws, the path of that other instance.

    Each group in `same` names instances that are one part. The later ones, and all that is nested
    in them, take their paths from the first.
    """
    instances = {instance.name: instance for instance in top.everyone() if instance.parent}
    originals: dict[Instance, str] = {}
    for first, *others in ([name.lower() for name in group] for group in same):
        for name in (name for name in others if name in instances):  # or it is another bench's
            originals |= {
                instance: first + instance.path[len(name) :]
                for instance in instances[name].everyone()
            }
    return originals


def _scale(lines: Sequence[Line], commands: Sequence[Line], settings: str) -> float:
    """The `scale` option for the devices' sizes, or NaN if they cannot be known before the run."""
    options = [line.text for line in lines if line.word.startswith((".opt", "opt", "set", "pre_"))]
    scales = {number(text) for text in rules.SCALE.findall("\n".join([settings, *options]))}
    if len(scales) > 1 or any(rules.RESIZING.match(line.text) for line in commands):
        return math.nan
    return (scales.pop() or math.nan) if scales else 1.0


def _without_temperature(lines: list[Line]) -> Iterator[Line]:
    for line in lines:
        if line.word.startswith(".opt"):
            yield line.saying(re.sub(r"(?i)\btemp\s*=\s*\S+", "", line.text))
        elif line.word != ".temp":
            yield line
