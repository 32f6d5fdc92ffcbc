"""What a deck's commands give, and those that would leave a run random."""

import re
from collections.abc import Sequence

from riskfield.decks import rules
from riskfield.decks.lines import Line

_LOOPS = ("while", "dowhile", "repeat", "foreach")
_MEASURE = re.compile(r"(?i)\.?meas(?:ure)?\s+\w+\s+([^\s=]+)")
_TEMPERATURE = re.compile(r"(?i)\b(set|options?)\b.*\btemp\s*=")


def check_commands(control: Sequence[Line], *, sets_temperature: bool) -> None:
    blocks: list[tuple[Line, set[str]]] = []  # those that are open, with the commands in them
    for line in control:
        if call := rules.DRAWING.search(line.text):
            raise line.error(
                f"{call[call.lastindex or 0]} in a command draws numbers that cannot be taken "
                "over. Keep one analysis of one part, and put the spread in a .param with agauss, "
                "or under [factors]."
            )
        if line.word == "source":
            raise line.error("source reads a deck that cannot be followed. Use .include.")
        if sets_temperature and _TEMPERATURE.match(line.text):
            raise line.error("this would override the study's temp. Remove it.")
        for _, words in blocks:
            words.add(line.word)
        if line.word in (*_LOOPS, "if"):
            blocks.append((line, set()))
        elif line.word == "end" and blocks:
            start, words = blocks.pop()
            redraws = words & {"mc_source", "setseed"} or (
                "reset" in words and "alterparam" not in words
            )
            if start.word in _LOOPS and redraws:
                raise start.error(
                    "this is a Monte Carlo loop, and riskfield makes the draws. Remove the loop, "
                    "and keep one analysis with its meas and print lines."
                )


def outputs(lines: Sequence[Line]) -> list[str]:
    """The names that the deck measures or prints."""
    names = []
    for line in lines:
        if line.word.lstrip(".").startswith("meas") and (found := _MEASURE.match(line.text)):
            names.append(found[1])
        elif line.word == "print":
            names += [word for word in line.text.split()[1:] if word not in ("col", "line")]
    return list(dict.fromkeys(name.lower() for name in names))


def altered(control: Sequence[Line]) -> dict[str, Line]:
    """The parameters that commands change, each with such a command."""
    lines = (line for line in control if line.word == "alterparam")
    return {name: line for line in lines for name in re.findall(r"(\w+)\s*=", line.text.lower())}


def overriding(control: Sequence[Line], element: str) -> Line | None:
    """A command that changes this element."""
    naming = re.compile(rf"(?i)alter(mod)?\s+@?{re.escape(element)}\b")
    return next((line for line in control if naming.match(line.text)), None)
