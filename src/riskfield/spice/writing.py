"""The rewritten deck: all that is used and no more, with a placeholder for each draw.

An instance's draws are further parameters on its X line, so that like devices share a definition.
A subcircuit that draws nothing, such as a vendor's model, stays as it is written.
"""

import re
from collections.abc import Mapping
from typing import TypeAlias

from riskfield.spice.blocks import Block
from riskfield.spice.fields import fields
from riskfield.spice.instances import Draw, Instance, called
from riskfield.spice.lines import Line
from riskfield.spice.rules import NAME

INCLUDED = "riskfield-included.lib"

# ngspice 39 puts a probe's cards after the line that follows its element, even if that is .control.
_AFTER_PROBED = "\n.param rfend=0"
_SLOT = re.compile(r"rfz\d+_")
_NAMES = re.compile(rf"(?<![\w.]){NAME}")

_Piece: TypeAlias = tuple[Line, str]  # a text, after the line that it stands for


class Writer:
    """Writes a rewritten deck. `names` has the placeholder's name for each draw with an effect."""

    def __init__(self, names: Mapping[Draw, str]) -> None:
        self._names = names
        self._copies: dict[Instance, dict[tuple[Line, str], str]] = {}  # by where they are defined
        self._plain: dict[Instance, dict[Block, None]] = {}  # and those that stay as they are
        self._count = 0

    def deck(self, top: Instance, *, apart: bool) -> tuple[str, str]:
        """The text of the deck's cards, and that of the file that it includes, or "".

        With `apart`, the cards from included files go into that file, and not into the deck.
        """
        commands = "\n".join(line.raw for line in top.block.control)
        pieces = self._body(top)
        pieces[:0] = _definitions(top.block, f"{_joined(pieces)}\n{commands}")
        main = _joined(pieces)
        included = ""
        if apart:
            main = f".include {INCLUDED}\n" + _joined([p for p in pieces if not p[0].is_included])
            included = "* included\n" + _joined([p for p in pieces if p[0].is_included])

        if any(line.word == ".probe" for line, _ in pieces):
            main += _AFTER_PROBED

        def value(slot: re.Match[str]) -> str:
            """A slot of the deck itself becomes its value. A subcircuit's are its parameters."""
            return self._value(top, slot[0]) if slot[0] in top.block.slots else slot[0]

        return _SLOT.sub(value, main), _SLOT.sub(value, included)

    def _value(self, instance: Instance, symbol: str) -> str:
        draw = instance.draws.get(symbol)
        return f"{{{{{self._names[draw]}}}}}" if draw and draw in self._names else "0"

    def _body(self, instance: Instance) -> list[_Piece]:
        """The cards that a subcircuit instance needs, each as (the original line, its new text).

        The definitions of the subcircuits nested in it come first.
        """

        def written(line: Line) -> str:
            is_call = line in instance.children
            return self._call(instance, line) if is_call else instance.block.card(line).text

        used = (
            line for line in instance.block.body if line.word != ".model" or line in instance.models
        )
        pieces = [(line, written(line)) for line in used]
        copies = self._copies.get(instance, {}).items()
        plain = [
            (line, line.raw) for block in self._plain.get(instance, ()) for line in block.source
        ]
        return [
            *plain,
            *((head, f".subckt {n} {text}\n.ends") for (head, text), n in copies),
            *pieces,
        ]

    def _call(self, instance: Instance, line: Line) -> str:
        """The X line that places a subcircuit in `instance`, with its draws added as parameters.

        The subcircuit's definition is recorded, to be written later.
        """
        child = instance.children[line]
        card = instance.block.card(line)
        if all(inner.block.is_plain for inner in child.everyone()):
            for inner in child.everyone():
                self._plain.setdefault(_home(inner), {})[inner.block] = None
            return card.text
        block = child.block
        name = called(card)
        body = _joined(self._body(child))
        assert block.head
        params = {key: text for key in block.definitions if (text := block.param(key)) is not None}
        defaults = [f"{key}={_wrapped(text)}" for key, text in params.items()]
        slots = [
            s for s in dict.fromkeys(_SLOT.findall(" ".join([*defaults, body]))) if s in block.slots
        ]
        head = " ".join([*block.ports, *(f"{symbol}=0" for symbol in slots), *defaults])
        self._count += 1
        text = "\n".join([head, *block.functions.values(), body])
        copies = self._copies
        copy = copies.setdefault(_home(child), {}).setdefault(
            (block.head, text), f"{name}_rf{self._count}"
        )
        parts = list(fields(card.text))
        first = next((i for i, part in enumerate(parts) if part.key), len(parts))
        words = [part.text for part in parts[:first] if part.text.lower() != "params:"]
        given = [
            f"{part.key}={part.text}"
            for part in fields(card.text, spaced=True)
            if part.key and (part.key in params or part.key not in block.definitions)
        ]
        drawn = [f"{s}={self._value(child, s)}" for s in slots if child.draws.get(s) in self._names]
        return " ".join([*words[:-1], copy, *given, *drawn])


def _home(instance: Instance) -> Instance:
    """The enclosing instance, or the top level, in which this instance's `.subckt` is defined."""
    home = instance
    while home.block is not instance.block.parent and home.parent:
        home = home.parent
    return home


def _joined(pieces: list[_Piece]) -> str:
    return "\n".join(text for _, text in pieces)


def _wrapped(text: str) -> str:
    return text if text.startswith('"') else f"{{{text}}}"


def _definitions(top: Block, body: str) -> list[_Piece]:
    """The deck's parameters and functions that this text uses, directly or not."""
    waiting = {*_NAMES.findall(body.lower())}
    texts = {}
    while waiting:
        if (name := waiting.pop()) in top.definitions and name not in texts:
            text = top.param(name)
            texts[name] = f".param {name}={_wrapped(text)}" if text else top.functions.get(name, "")
            waiting |= {*_NAMES.findall(texts[name].lower())}
    return [(line, texts[name]) for name, (line, _) in top.definitions.items() if texts.get(name)]
