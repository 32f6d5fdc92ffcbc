"""The rewritten deck: all that is used and no more, with a placeholder for each draw.

An instance's draws are further parameters on its X line, so that like devices share a definition.
"""

import re
from collections.abc import Mapping

from riskfield.netlist.blocks import Block
from riskfield.netlist.fields import NAME, fields
from riskfield.netlist.instances import Draw, Instance, called
from riskfield.netlist.lines import Line

_SLOT = re.compile(r"rfz\d+_")
_NAMES = re.compile(rf"(?<![\w.]){NAME}")


class Writer:
    """`names` are those of the draws that have an effect."""

    def __init__(self, names: Mapping[Draw, str]) -> None:
        self._names = names
        self._copies: dict[Instance, dict[tuple[str, str], str]] = {}  # by where they are defined
        self._count = 0

    def deck(self, top: Instance) -> str:
        body = "\n".join([*self._body(top), *(line.raw for line in top.block.control)])
        text = "\n".join([*_definitions(top.block, body), body])
        # A slot of the deck itself becomes its value. Those of subcircuits are their parameters.
        return _SLOT.sub(
            lambda found: self._value(top, found[0]) if found[0] in top.block.slots else found[0],
            text,
        )

    def _value(self, instance: Instance, symbol: str) -> str:
        draw = instance.draws.get(symbol)
        return f"{{{{{self._names[draw]}}}}}" if draw and draw in self._names else "0"

    def _body(self, instance: Instance) -> list[str]:
        lines = [
            self._call(instance, line)
            if line in instance.children
            else instance.block.card(line).text
            for line in instance.block.body
            if line.word != ".model" or line in instance.models
        ]
        copies = self._copies.get(instance, {})
        return [*(f".subckt {name} {text}\n.ends" for (_, text), name in copies.items()), *lines]

    def _call(self, instance: Instance, line: Line) -> str:
        child, card = instance.children[line], instance.block.card(line)
        block, name, body = child.block, called(card), "\n".join(self._body(child))
        params = {key: text for key in block.definitions if (text := block.param(key)) is not None}
        own = [f"{key}={_wrapped(text)}" for key, text in params.items()]
        slots = [
            s for s in dict.fromkeys(_SLOT.findall(" ".join([*own, body]))) if s in block.slots
        ]
        head = " ".join([*block.ports, *(f"{symbol}=0" for symbol in slots), *own])
        home = instance
        while home.block is not block.parent and home.parent:
            home = home.parent
        self._count += 1
        copies = self._copies.setdefault(home, {})
        copy = copies.setdefault(
            (name, "\n".join([head, *block.functions.values(), body])), f"{name}_rf{self._count}"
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


def _wrapped(text: str) -> str:
    return text if text.startswith('"') else f"{{{text}}}"


def _definitions(top: Block, body: str) -> list[str]:
    """The deck's parameters and functions that this text uses, directly or not."""
    waiting, texts = {*_NAMES.findall(body.lower())}, {}
    while waiting:
        if (name := waiting.pop()) in top.definitions and name not in texts:
            text = top.param(name)
            texts[name] = f".param {name}={_wrapped(text)}" if text else top.functions.get(name, "")
            waiting |= {*_NAMES.findall(texts[name].lower())}
    return [texts[name] for name in top.definitions if texts.get(name)]
