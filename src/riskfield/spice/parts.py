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
    """A top-level resistor, capacitor, inductor or DC source, with its value."""

    line: Line
    name: str  # as the deck spells it
    value: float
    span: tuple[int, int]  # of the value, in the line's text
    parameter: str  # that gives the value, if one does

    def set_to(self, value: str) -> str:
        """This element's card with another value.

        If a `.param` gave the old value, the new one is scaled by that parameter over its nominal
        value, so that a sweep of the parameter still acts.
        """
        if self.parameter:
            value = f"{{{self.parameter}*({value})/({self.value!r})}}"
        return self.line.text[: self.span[0]] + value + self.line.text[self.span[1] :]


def parts_of(lines: Iterable[Line]) -> Iterator[Part]:
    """The deck's top-level resistors, capacitors, inductors and DC sources with a plain value.

    That is a number other than 0, or a parameter that is set to one.
    """
    top = list(_at_top_level(lines))
    cards = (line for line in top if line.word[:1] in "rclvi" and not line.raw.startswith("*"))
    matches = {
        line: m for line in cards if (m := _PASSIVE.match(line.text) or _SOURCE.match(line.text))
    }
    texts = {line: match[2].strip("{}' ").lower() for line, match in matches.items()}
    names = {text for text in texts.values() if number(text) is None}
    defining = (
        line
        for line in top
        if line.word.startswith(".para") and any(n in line.raw.lower() for n in names)
    )
    values = {
        f.key: f.text.strip("{}' ") for line in defining for f in fields(line.text, spaced=True)
    }
    for line, text in texts.items():
        if value := number(values.get(text, text)):
            parameter = text if text in names else ""
            yield Part(line, matches[line][1], value, matches[line].span(2), parameter)


def _at_top_level(lines: Iterable[Line]) -> Iterator[Line]:
    depth = 0
    for line in lines:
        depth += (line.word in (".subckt", ".control")) - (line.word in (".ends", ".endc"))
        if not depth:
            yield line
