"""A board's passive parts and steady sources, whose values a study may set by their names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from riskfield.spice import rules
from riskfield.spice.fields import fields
from riskfield.spice.lines import Line
from riskfield.spice.values import number

_VALUE = rf"(-?{rules.NUMBER}|[{{']\s*\w+\s*[}}']|\w+)"
_PASSIVE = re.compile(rf"(?i)([rcl]\S*)\s+\S+\s+\S+\s+{_VALUE}(?=\s|$)")
_SOURCE = re.compile(rf"(?i)([vi]\S*)\s+\S+\s+\S+\s+(?:dc[\s=]+)?{_VALUE}(?:\s+ac\s+[\d.]+)?$")


@dataclass(frozen=True)
class Part:
    line: Line
    name: str  # as the deck spells it
    value: float
    span: tuple[int, int]  # of the value, in the line's text
    parameter: str  # that gives the value, if one does

    def set_to(self, value: str) -> str:
        """Its card with another value, which follows in proportion if its parameter is swept."""
        if self.parameter:
            value = f"{{{self.parameter}*({value})/({self.value!r})}}"
        return self.line.text[: self.span[0]] + value + self.line.text[self.span[1] :]


def parts_of(lines: Iterable[Line]) -> Iterator[Part]:
    """Those at the top level whose value is a plain number, or a parameter that is one."""
    top = list(_at_top_level(lines))
    cards = (own for own in top if own.word[:1] in "rclvi" and not own.raw.startswith("*"))
    found = {o: m for o in cards if (m := _PASSIVE.match(o.text) or _SOURCE.match(o.text))}
    texts = {line: own[2].strip("{}' ").lower() for line, own in found.items()}
    names = {text for text in texts.values() if number(text) is None}
    defining = (
        o for o in top if o.word.startswith(".para") and any(n in o.raw.lower() for n in names)
    )
    values = {f.key: f.text.strip("{}' ") for o in defining for f in fields(o.text, spaced=True)}
    for line, text in texts.items():
        if value := number(values.get(text, text)):
            yield Part(line, found[line][1], value, found[line].span(2), text * (text in names))


def _at_top_level(lines: Iterable[Line]) -> Iterator[Line]:
    depth = 0
    for line in lines:
        depth += (line.word in (".subckt", ".control")) - (line.word in (".ends", ".endc"))
        if not depth:
            yield line
