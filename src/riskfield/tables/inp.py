"""A CalculiX deck as keyword cards, with its includes read in, and its mesh and sets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, suggestion

_MOST_NESTED = 10  # includes within includes
_MOST_GENERATED = 10**8  # members of one range of a set
_SETS = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
# The nodes of each type of element, as in CalculiX's elements.f. Most types have it in their name.
_COUNTED = re.compile(r"(?:D?C3D|F3D|CPE|CPS|CAX|M3D|T[23]D|U?S)(\d+)")
_NODES = {"B21": 2, "B31": 2, "B31R": 2, "B32": 3, "B32R": 3, "D": 3, "DASHPOTA": 2, "GAPUNI": 2}
_NODES |= {"SPRING1": 1, "SPRING2": 2, "SPRINGA": 2, "DCOUP3D": 1, "MASS": 1, "US45": 4}


@dataclass
class Card:
    """One keyword line of a CalculiX deck, such as `*NODE`, and the data lines below it.

    The keyword and the names of its options are given in capitals, with no spaces.
    """

    line: str
    lines: list[str] = field(default_factory=list)

    @cached_property
    def keyword(self) -> str:
        return "".join(self.line.split()).upper().partition(",")[0].removeprefix("*")

    @cached_property
    def options(self) -> dict[str, str]:
        """The card's options by name. Values keep their letter case, since one may name a file."""
        parts = (part.partition("=") for part in self.line.split(",")[1:])
        return {"".join(name.split()).upper(): value.strip() for name, _, value in parts}

    def word(self, option: str) -> str:
        """An option's value as CalculiX reads it, in capitals and with no spaces."""
        return _name(self.options.get(option, ""))

    def numbers(self) -> list[float]:
        """The numbers on the card's first line of data. A blank is 0."""
        return next(([*map(_number, fields)] for _, fields in self.rows()), [])

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The index in `lines` and the comma-separated fields of each data line of the card."""
        for index, line in enumerate(self.lines):
            if line.strip() and not line.lstrip().startswith("**"):
                yield index, [part.strip() for part in line.split(",")]


@dataclass(frozen=True)
class Deck:
    """A CalculiX input deck, as its keyword cards."""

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

    def named(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    @cached_property
    def nodes(self) -> dict[int, list[str]]:
        """Each node's coordinates, as they are written."""
        rows = (fields for card in self.named("NODE") for _, fields in card.rows())
        return {int(fields[0]): fields[1:4] for fields in rows if fields[0].isdecimal()}

    @cached_property
    def is_remeshed(self) -> bool:
        """Whether CalculiX solves another mesh than the one that is written here."""
        return bool(self.named("REFINEMESH", "USEREFINEDMESH"))

    def point(self, node: int) -> list[float]:
        return [*map(_number, self.nodes[node]), 0, 0, 0][:3]

    @cached_property
    def elements(self) -> dict[int, tuple[str, list[int]]]:
        """Each element's type and nodes."""
        return {
            number: (kind, nodes)
            for card in self.named("ELEMENT")
            for kind in [card.word("TYPE")]
            for number, *nodes in _elements(card)
        }

    def centres(self, name: str) -> tuple[list[list[float]], list[int]]:
        """The places and the numbers of a set's nodes, or of its elements by their nodes' mean."""
        of_nodes, of_elements = (self.sets[kind].get(_name(name)) for kind in ("NSET", "ELSET"))
        if of_nodes and of_elements:
            raise InputError(f"{name} is a set of nodes and one of elements. Rename one of them.")
        if not (numbers := sorted(of_nodes or of_elements or ())):
            mend = suggestion(_name(name), [*self.sets["NSET"], *self.sets["ELSET"]])
            raise InputError(f"the deck has no set {name!r} with members. {mend}")
        try:
            groups = [[n] if of_nodes else self.elements[n][1] for n in numbers]
            places = [np.mean([*map(self.point, nodes)], axis=0).tolist() for nodes in groups]
        except KeyError as error:
            raise InputError(
                f"the set {name} needs the number {error}, which is not defined."
            ) from None
        return places, numbers

    def nodes_of_type(self, pattern: str) -> set[int]:
        """The nodes of the elements whose type starts with this regular expression."""
        cards = (card for card in self.named("ELEMENT") if re.match(pattern, card.word("TYPE")))
        return {node for card in cards for row in _elements(card) for node in row[1:]}

    @cached_property
    def sets(self) -> dict[str, dict[str, set[int]]]:
        """The members of each node or element set, under `NSET` or `ELSET` and then its name.

        Names are in capitals. A GENERATE range may span numbers that no node or element has, and
        those are no members. As in CalculiX, the whole mesh is read before any *NSET or *ELSET.
        """
        sets: dict[str, dict[str, set[int]]] = {"NSET": {}, "ELSET": {}}
        for card in (*self.named("NODE", "ELEMENT"), *self.named("NSET", "ELSET")):
            kind = _SETS[card.keyword]
            if name := card.word(kind):
                listed = set(members(card, sets[kind]))
                if "GENERATE" in card.options:
                    listed &= (self.nodes if kind == "NSET" else self.elements).keys()
                sets[kind][name] = sets[kind].get(name, set()) | listed
        return sets


def _name(text: str) -> str:
    return "".join(text.split()).upper()


def _number(text: str) -> float:
    """A number as Fortran reads it, from the text's first 20 characters."""
    try:
        return float(re.sub(r"(?<=[\d.])[DE]?(?=[-+])|D", "E", _name(text)[:20]) or 0)
    except ValueError:
        raise InputError(f"the deck has {text!r} where a number should be") from None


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


def members(card: Card, known: dict[str, set[int]]) -> Iterator[int]:
    """The nodes or elements that a card defines or lists, by number or by a `known` set's name."""
    if card.keyword == "ELEMENT":
        yield from (row[0] for row in _elements(card))
        return
    is_single = card.keyword in ("NODE", "SURFACE")  # its other fields are no members
    is_range = "GENERATE" in card.options
    for _, fields in card.rows():
        given = [_name(part) for part in fields[: 1 if is_single else None] if part]
        if is_range and len(given) > 1 and all(map(str.isdecimal, given)):
            first, last, step = map(int, [*given, "1"][:3])
            yield from range(first, last + 1, step or 1)[:_MOST_GENERATED]
        else:
            for part in given:
                yield from [int(part)] if part.isdecimal() else known.get(part, ())


def _elements(card: Card) -> Iterator[list[int]]:
    """Each element of an *ELEMENT card, as a list of its number and then its nodes.

    An element goes on over further lines until it has all the nodes of its type.
    """
    kind = card.word("TYPE")
    counted = _COUNTED.match(kind)
    count = _NODES.get(kind, int(counted[1]) if counted else 0)
    row: list[int] = []
    for _, fields in card.rows():
        row += [int(part) for part in fields if part]
        if len(row) > count:
            yield row[: count + 1] if count else row
            row = []
