"""A board's passive parts and steady sources, whose values a study may set by their names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from riskfield.decks import rules
from riskfield.decks.lines import Line
from riskfield.decks.values import number

_PASSIVE = rf"([rcl]\S*)\s+\S+\s+\S+\s+({rules.NUMBER})(?=\s|$)"
_SUPPLY = rf"([vi]\S*)\s+\S+\s+\S+\s+(?:dc[\s=]+)?(-?{rules.NUMBER})(?:\s+ac\s+[\d.]+)?$"


@dataclass(frozen=True)
class Part:
    line: Line
    name: str  # as the deck spells it
    value: float
    span: tuple[int, int]  # of the value, in the line's text

    def set_to(self, value: str) -> str:
        """Its card with another value."""
        return self.line.text[: self.span[0]] + value + self.line.text[self.span[1] :]


def parts_of(lines: Iterable[Line]) -> Iterator[Part]:
    """Those at the top level whose value is a plain number."""
    depth = 0
    for line in lines:
        depth += (line.word in (".subckt", ".control")) - (line.word in (".ends", ".endc"))
        is_card = not depth and line.word[:1] in "rclvi" and not line.raw.startswith("*")
        found = is_card and re.match(
            _SUPPLY if line.word[:1] in "vi" else _PASSIVE, line.text, re.I
        )
        if found and (value := number(found[2])):
            yield Part(line, found[1], value, found.span(2))
