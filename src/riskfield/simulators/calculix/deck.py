"""A CalculiX deck as keyword cards, with its includes read in, and its sets."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from riskfield.core.errors import InputError

_MOST_NESTED = 10  # includes within includes
_MOST_GENERATED = 10**8  # members of one range of a set
_SETS = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}


@dataclass
class Card:
    """A keyword's line, and all the lines below it. Names are in capitals, with no spaces."""

    line: str
    lines: list[str] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        return "".join(self.line.split()).upper().partition(",")[0].removeprefix("*")

    @property
    def options(self) -> dict[str, str]:
        """Their values keep their letter case, since one may be a file's name."""
        parts = (part.partition("=") for part in self.line.split(",")[1:])
        return {"".join(name.split()).upper(): value.strip() for name, _, value in parts}

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each line of data, by its index in `lines`, as its fields."""
        for index, line in enumerate(self.lines):
            if line.strip() and not line.lstrip().startswith("**"):
                yield index, [part.strip() for part in line.split(",")]


@dataclass(frozen=True)
class Deck:
    cards: list[Card]

    @classmethod
    def load(cls, path: Path) -> "Deck":
        cards = [Card("**")]
        for line in _lines(path, path.parent, 0):
            if _is_keyword(line):
                cards.append(Card(line))
            else:
                cards[-1].lines.append(line)
        return cls(cards)

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for card in self.cards for line in (card.line, *card.lines))

    @cached_property
    def sets(self) -> dict[str, dict[str, set[int]]]:
        """The members of each set, under `NSET` or `ELSET` and its name in capitals."""
        sets: dict[str, dict[str, set[int]]] = {"NSET": {}, "ELSET": {}}
        for card in (card for card in self.cards if card.keyword in _SETS):
            own = sets[kind := _SETS[card.keyword]]
            if name := card.options.get(kind, "").upper():
                own[name] = own.get(name, set()) | set(_members(card, own))
        return sets

    def steps_with(self, keyword: str) -> list[int]:
        """The numbers of the steps that hold this keyword."""
        steps, count = [], 0
        for card in self.cards:
            count += card.keyword == "STEP"
            steps += [count] * (card.keyword == keyword)
        return steps


def _is_keyword(line: str) -> bool:
    return line.lstrip().startswith("*") and not line.lstrip().startswith("**")


def _lines(path: Path, home: Path, depth: int) -> Iterator[str]:
    try:
        text = path.read_text("utf-8", "surrogateescape")
    except OSError as error:
        raise InputError(f"{path.name} cannot be read ({error.strerror})") from None
    for line in text.splitlines():
        if not _is_keyword(line) or (card := Card(line)).keyword != "INCLUDE":
            yield line
        elif depth < _MOST_NESTED:
            yield from _lines(home / card.options.get("INPUT", "").strip('"'), home, depth + 1)
        else:
            raise InputError(f"{path.name}: its includes go round in a circle")


def _members(card: Card, known: dict[str, set[int]]) -> Iterator[int]:
    is_continued = False
    for _, fields in card.rows():
        given = [part for part in fields if part]
        if card.keyword in ("NODE", "ELEMENT"):
            if not is_continued and fields[0].isdecimal():
                yield int(fields[0])
            is_continued = card.keyword == "ELEMENT" and _goes_on(card, fields, is_continued)
        elif "GENERATE" in card.options and len(given) > 1 and all(map(str.isdecimal, given)):
            first, last, step = map(int, [*given, "1"][:3])
            yield from range(first, last + 1, step or 1)[:_MOST_GENERATED]
        else:
            for part in given:
                yield from [int(part)] if part.isdecimal() else known.get(part.upper(), ())


def _goes_on(card: Card, fields: list[str], is_continued: bool) -> bool:
    """Whether an element's nodes go on in the next line. Only the larger solids need two."""
    kind = card.options.get("TYPE", "").upper()
    nodes = 20 if "3D20" in kind else 15 if "3D15" in kind else 10 if "3D10" in kind else 0
    return not is_continued and sum(map(bool, fields)) <= nodes
