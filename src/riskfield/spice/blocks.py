"""The deck and each subcircuit, parsed, with a symbol in place of each random call's draw."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from riskfield.core.errors import InputError
from riskfield.spice import rules
from riskfield.spice.calls import RANDOM, Macro, lacks_a_comma, marked, pasted, taken_over
from riskfield.spice.confining import Confinement
from riskfield.spice.fields import Field, fields, unwrapped
from riskfield.spice.lines import Line
from riskfield.spice.values import number
from riskfield.tables.names import members

BRANCHES = (".if", ".elseif")


@dataclass(frozen=True)
class Rewriting:
    """The options and the running state shared by a deck's top level and all its subcircuits."""

    once: Collection[str]  # patterns of top-level macros to draw once
    clamps: bool
    nests_multipliers: bool
    confinement: Confinement
    slots: Iterator[int] = field(default_factory=itertools.count)
    lacking_commas: dict[Line, None] = field(default_factory=dict)


@dataclass(frozen=True)
class Slot:
    """The place of one random call, such as `agauss`, in a subcircuit or at the deck's top level.

    Each instance of the subcircuit makes its own draw for that place.
    """

    owner: str  # an element or a model; a parameter has none
    key: str
    distribution: str
    origin: str  # the top-level macro that it came from, if any
    kind: str  # param, model, instance or element


@dataclass(frozen=True)
class Card:
    """One line of a circuit, with a symbol for each draw, and with its expressions listed."""

    line: Line
    text: str
    values: list[tuple[str, str]]  # each expression, with its key
    words: list[str]  # the bare ones, in lower case


class Block:
    """A subcircuit's definition, or the deck's top level if `head` is None.

    `head` is the `.subckt` line. A block's lines are parsed only when they are used.
    """

    def __init__(self, head: Line | None, parent: "Block | None", rewriting: Rewriting) -> None:
        self.head = head
        self.parent = parent
        self._rewriting = rewriting
        self.lines: list[Line] = []
        self.source: list[Line] = [head] if head else []  # with its inner definitions and its end
        self.blocks: dict[str, Block] = {}
        self.control: list[Line] = []
        self.slots: dict[str, Slot] = {}
        self._symbols: dict[tuple[str, str], str] = {}
        self._cards: dict[Line, Card] = {}
        self._params: dict[str, str] = {}
        self._checked: set[str] = set()

    @classmethod
    def of(cls, lines: Iterable[Line], rewriting: Rewriting) -> "Block":
        """The top-level block of a deck's lines, with every subcircuit nested in it."""
        top = block = cls(None, None, rewriting)
        in_control = False
        for line in lines:
            if in_control or line.word == ".control" or line.raw.startswith(rules.COMMAND_PREFIX):
                in_control = line.word == ".control" or (in_control and line.word != ".endc")
                top.control += map(rewriting.confinement.command, line.commands())
            elif line.word == ".subckt":
                block = cls(line, block, rewriting)
                assert block.parent
                block.parent.blocks.setdefault(line.name, block)
            elif line.word != ".ends":
                block.lines.append(line)
                block.source.append(line)
            elif block.parent:
                block.source.append(line)
                block.parent.source += block.source
                block = block.parent
            else:
                raise line.error("this .ends has no .subckt. Remove it.")
        if block.head:
            raise block.head.error("this .subckt has no .ends. Add one.")
        return top

    def subcircuit(self, name: str) -> "Block | None":
        return self.blocks.get(name) or (self.parent.subcircuit(name) if self.parent else None)

    @property
    def nests_multipliers(self) -> bool:
        return self._rewriting.nests_multipliers

    @cached_property
    def body(self) -> list[Line]:
        return [line for line in self.lines if not line.word.startswith(rules.DEFINITIONS)]

    @cached_property
    def models(self) -> dict[str, list[Line]]:
        """The `.model` lines by name. A binned model is under its bare name and each bin's name."""
        cards: dict[str, list[Line]] = {}
        for line in self.lines:
            if line.word == ".model":
                for name in {line.name, rules.BIN.sub("", line.name)}:
                    cards.setdefault(name, []).append(line)
        return cards

    @cached_property
    def is_plain(self) -> bool:
        """Whether this subcircuit needs no rewriting: it has no draw, binned model or data file."""
        text = "\n".join(line.text for line in self.source)
        if self._calls(text) or rules.DATA_FILE.search(text):
            return False
        macros = (self.macro(name) for name in {*re.findall(rules.NAME, text.lower())})
        with suppress(ValueError):
            draws = any(macro and self._calls(pasted(macro.text, self.macro)) for macro in macros)
            return not draws and all(len(cards) == 1 for cards in self.models.values())
        return False

    @cached_property
    def ports(self) -> list[str]:
        words = (f.text for f in fields(self.head.text if self.head else "") if not f.key)
        return [word for word in words if word.lower() != "params:"][2:]

    @cached_property
    def definitions(self) -> dict[str, tuple[Line, Macro]]:
        """Each parameter and function by name, with the line that defines it.

        The later of two definitions counts, but a random parameter cannot be set again.
        """
        definitions: dict[str, tuple[Line, Macro]] = {}
        defining = (line for line in self.lines if line.word.startswith(rules.DEFINITIONS))
        for line in filter(None, [self.head, *defining]):
            text = line.text
            if line.word == ".func":
                text = re.sub(r"\s*(\([^()]*\))\s*=?", r"\1=", text, count=1)
            for part in (part for part in fields(text, spaced=True) if part.key):
                name, bracket, names = part.key.partition("(")
                given = tuple(re.findall(rules.NAME, names)) if bracket else None
                if (
                    name not in definitions
                    or given is not None
                    or not RANDOM.search(definitions[name][1].text)
                ):
                    definitions[name] = line, Macro(given, unwrapped(part.text))
        return definitions

    def set(self, name: str, text: str) -> None:
        self.definitions[name] = self.definitions[name][0], Macro(None, text)

    def is_macro(self, name: str) -> bool:
        """Whether the name is a function or a random parameter, which is pasted in at each use.

        A top-level random parameter that the study draws once for the whole chip is not pasted in.
        """
        macro = self.definitions[name][1]
        if macro.names is not None:
            return True
        is_once = not self.parent and any(
            members(pattern, [name]) for pattern in self._rewriting.once
        )
        return self._calls(macro.text) and not is_once

    def _calls(self, text: str) -> bool:
        """Whether the text holds a random call, such as `agauss(…)`."""
        return any(not self._is_function(call[1].lower()) for call in RANDOM.finditer(text))

    @cached_property
    def functions(self) -> dict[str, str]:
        """The `.func` line of each function that is not random. Random ones are pasted in."""
        functions = {}
        for name, (_, macro) in self.definitions.items():
            with suppress(ValueError):
                if macro.names is not None and not self._calls(pasted(macro.text, self.macro)):
                    functions[name] = f".func {name}({','.join(macro.names)}) {{{macro.text}}}"
        return functions

    def _is_function(self, name: str) -> bool:
        """Whether a name such as `agauss` or `limit` is an ordinary function here, and not random.

        That is so if a `.func` in scope defines it, or if `limit` clamps a value as in PSpice.
        """
        is_defined = name in self.definitions and self.definitions[name][1].names is not None
        is_clamp = name == "limit" and self._rewriting.clamps
        return is_defined or is_clamp or bool(self.parent and self.parent._is_function(name))  # noqa: SLF001

    def macro(self, name: str) -> Macro | None:
        """The definition of the function or random parameter of this name, to paste in at a use.

        It is sought in this subcircuit and then in those round it. Any other name gives None.
        """
        if name not in self.definitions:
            return self.parent.macro(name) if self.parent else None
        if not self.is_macro(name):
            return None
        line, macro = self.definitions[name]
        if name not in self._checked:
            self._checked.add(name)
            self._check(line, macro.text)
        is_shared = macro.names is None and not self.parent
        return Macro(None, marked(macro.text, name)) if is_shared else macro

    def param(self, name: str) -> str | None:
        """The expression of this subcircuit's or deck's parameter, with a symbol for each draw.

        It is None if the name is not defined here, or is a function or a random parameter that is
        pasted in at each use.
        """
        if name not in self._params:
            if name not in self.definitions or self.is_macro(name):
                return None
            line, macro = self.definitions[name]
            self._params[name] = self._rewritten(line, macro.text, "", name, "param", Counter())
        return self._params[name]

    def card(self, line: Line) -> Card:
        if line not in self._cards:
            self._cards[line] = self._card(line)
        return self._cards[line]

    def _card(self, line: Line) -> Card:
        text = self._rewriting.confinement.card(line).text
        is_source = line.word.startswith("b")
        refuse_hidden_spread(line)
        first_value = rules.FIRST_VALUE.get(line.word[:1], len(text))
        owner = line.word.lstrip(".")
        kind = "instance" if line.word[0] == "x" else "element"
        if line.word == ".model":
            owner = rules.BIN.sub("", line.name)
            kind = "model"
        parts = list(fields(text, spaced=is_source))
        if line.word in BRANCHES:
            parts = [Field("test", text[len(line.word) :], len(line.word), len(text))]
        pieces = list[str]()
        values = []
        words = []
        done = 0
        counts = Counter[str]()
        for place, part in enumerate(parts):
            is_bare = not part.key and part.text[0] not in "{'" and not RANDOM.match(part.text)
            if is_bare or part.text.isidentifier():
                words.append(part.text.lower())
            if is_bare and place < first_value:
                continue
            key = part.key or "value"
            plain = unwrapped(part.text)
            if kind == "model" and number(plain) is not None:
                continue
            before = counts.total()
            values.append((key, self._rewritten(line, plain, owner, key, kind, counts)))
            if counts.total() > before:
                is_plain = line.word in BRANCHES or (is_source and key in ("v", "i"))
                new = f" ({values[-1][1]})" if is_plain else f"{{{values[-1][1]}}}"
                pieces = [*pieces, text[done : part.start], new]
                done = part.end
        if self._calls(text := "".join([*pieces, text[done:]])):
            raise line.error("riskfield cannot set this random call's draw. Put it in {braces}.")
        return Card(line, text, values, words)

    def _rewritten(
        self, line: Line, text: str, owner: str, key: str, kind: str, counts: Counter[str]
    ) -> str:
        """The expression with functions and random parameters expanded, and draws as symbols.

        `text` is the value of the parameter `key` of the element or model `owner`. `kind` is param,
        model, instance or element, and `counts` has the number of draws so far under each key. The
        bins of a model, and the branches of an `.if`, have one owner and so share draws.
        """

        def slot(distribution: str, origin: str) -> str:
            counts[key] += 1
            numbered_key = key if counts[key] == 1 else f"{key}_{counts[key]}"
            symbol = self._symbols.get((owner, numbered_key))
            if symbol and self.slots[symbol].distribution != distribution:
                return slot(distribution, origin)
            if not symbol:
                symbol = self._symbols[owner, numbered_key] = f"rfz{next(self._rewriting.slots)}_"
                self.slots[symbol] = Slot(owner, numbered_key, distribution, origin, kind)
            return symbol

        self._check(line, text)
        try:
            return taken_over(pasted(text, self.macro), slot)
        except InputError:
            raise
        except ValueError as error:
            raise line.error(str(error)) from None

    def _check(self, line: Line, text: str) -> None:
        """Refuse a random call in the text that has the wrong number of arguments.

        For a normal draw with two arguments, which ngspice accepts, `line` is only recorded for a
        warning.
        """
        try:
            if self._calls(text) and lacks_a_comma(text, clamps=self._rewriting.clamps):
                self._rewriting.lacking_commas[line] = None
        except ValueError as error:
            raise line.error(str(error)) from None


def refuse_hidden_spread(line: Line) -> None:
    """Refuse a card with noise that the study cannot set, or a tolerance that ngspice drops."""
    if noise := rules.NOISE.search(line.text):
        name = noise[1] or noise[2]
        raise line.error(f"{name} draws numbers that riskfield cannot set. Remove it.")
    if line.word == ".model" and (dropped := rules.DROPPED_TOLERANCE.search(line.text)):
        raise line.error(
            f"ngspice drops the tolerance `{dropped[1]}`, so these parts would not vary. Write it "
            "as a random call, such as {unif(1k, 0.1)} for ±10%, or remove it."
        )
