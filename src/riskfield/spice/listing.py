"""Two circuits, compared as ngspice lists them with every subcircuit and formula expanded."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

from riskfield.spice.fields import fields, unwrapped
from riskfield.spice.rules import BIN, NAME
from riskfield.spice.values import Value, is_function, number, parsed

LISTING = "riskfield-listing.txt"

_SAME = 1e-9  # relative: a value passes through text of 16 digits at each level
_TELLING = 1e-5  # relative: a move so large that no other equals it to the last digit by chance
_CALL = re.compile(rf"(?<![\w.])(?![vi]\s*\()({NAME})\s*\(")
_UNKNOWN_PARAMETER = re.compile(r"unrecognized parameter \((\S+)\)")
_OF_THE_RUN = (".opt", ".end", ".temp", ".title")  # their effect shows in the responses


@dataclass(frozen=True)
class Entry:
    """One word or value of a card, as ngspice's `listing` command prints it.

    For a formula of node voltages, `value` is worked out at made-up voltages, so that two formulas
    can be compared.
    """

    label: str
    text: str
    value: float | None
    is_formula: bool = False

    def is_like(self, other: "Entry") -> bool:
        if self.text == other.text or self.value is None or other.value is None:
            return self.text == other.text
        if math.isnan(self.value) or math.isnan(other.value):
            return re.findall(NAME, self.text) == re.findall(NAME, other.text)
        return math.isclose(self.value, other.value, rel_tol=_SAME, abs_tol=1e-200)


def commands(*, seed: int, then_quit: bool) -> list[str]:
    """The lines that make ngspice list the circuit, to go before any of the deck's commands.

    Without a seed, ngspice's commands draw the same numbers in every process.
    """
    ending = ["quit"] if then_quit else []
    return [".control", f"listing runnable > {LISTING}", f"setseed {seed}", *ending, ".endc"]


class Listing:
    """A circuit's cards, parsed from the output of ngspice's `listing runnable`."""

    def __init__(self, text: str) -> None:
        self.cards: dict[str, str] = {}  # by the element's name, or as `.model NAME`
        self.ignored: set[tuple[str, str]] = set()  # cards, each with a key that ngspice drops
        name = ""
        counts = Counter[str]()
        for line in text.lower().splitlines():
            if unknown := _UNKNOWN_PARAMETER.match(line):
                self.ignored.add((name, unknown[1]))
            elif (words := line.split(maxsplit=2)) and not line.startswith(("*", *_OF_THE_RUN)):
                name = " ".join(words[: 2 if words[0] == ".model" else 1])
                counts[name] += 1
                name += f" (number {counts[name]})" if counts[name] > 1 else ""
                self.cards[name] = " ".join(line.split())

    def entries(self, name: str) -> list[Entry]:
        text = self.cards.get(name, "")
        parts = enumerate(fields(text, spaced=text.startswith("b")))
        return [_entry(part.key or f"word {place + 1}", part.text) for place, part in parts]

    @cached_property
    def needed(self) -> dict[str, str]:
        """The names of the circuit's elements and of the models in use, each mapped to a base name.

        A model bin such as `.model nch.12` maps to its model, `.model nch`. Any other name maps to
        itself.
        """
        elements = {name: name for name in self.cards if not name.startswith(".model")}
        words = {word for name in elements for word in self.cards[name].split()[1:]}
        bare = {name: BIN.sub("", name) for name in self.cards if name not in elements}
        named = {name: name for name in bare if name[7:] in words}
        return elements | {n: model for n, model in bare.items() if model[7:] in words} | named


def _entry(label: str, text: str) -> Entry:
    if (value := number(text)) is not None or not re.search(r"[-+*/({]", text):
        return Entry(label, text, value)
    plain = _CALL.sub(lambda call: call[0] if is_function(call[1]) else "hypot(", unwrapped(text))
    worked_out = parsed(plain)(lambda name: Value(_made_up(name), {})).nominal
    return Entry(label, text, worked_out, is_formula=True)


def _made_up(name: str) -> float:
    """An arbitrary but repeatable value for a name, from 0.5 to 1.5."""
    return 0.5 + zlib.crc32(name.replace(" ", "").encode()) / 2**32


_Place: TypeAlias = tuple[str, int]  # a card, and one of its entries
_Moves: TypeAlias = Mapping[_Place, tuple[Entry, Entry]]  # before and after


def moves(before: Listing, after: Listing) -> dict[_Place, tuple[Entry, Entry]]:
    """The values that differ between two ngspice listings of a circuit, each as (old, new).

    The key is the card's name and the value's position on it. A card is passed over unless it has
    equally many fields in both listings.
    """
    moved: dict[_Place, tuple[Entry, Entry]] = {}
    for name, text in before.cards.items():
        if after.cards.get(name, text) != text:
            old, new = before.entries(name), after.entries(name)
            pairs = enumerate(zip(old, new, strict=True) if len(old) == len(new) else ())
            moved |= {(name, place): pair for place, pair in pairs if not pair[0].is_like(pair[1])}
    return moved


def differences(theirs: Listing, ours: Listing, skipped: _Moves) -> Iterator[str]:
    """A sentence for each difference between the user's circuit and riskfield's rewritten one.

    `theirs` and `ours` are ngspice's listings of the two. The values in `skipped`, keyed by card
    and position, are not compared. The rewritten circuit may lack what no element uses.
    """
    kept = {*ours.needed.values(), *ours.cards}
    for name in (name for name, bare in theirs.needed.items() if bare not in kept):
        yield f"ngspice has `{_short(theirs.cards[name])}`, and our deck lacks it"
    for name, text in ours.cards.items():
        if name not in theirs.cards:
            if name in ours.needed and ours.needed[name] not in theirs.needed.values():
                yield f"our deck has `{_short(text)}`, and ngspice lacks it"
        elif theirs.cards[name] != text:
            old, new = theirs.entries(name), ours.entries(name)
            if len(old) != len(new):
                yield f"ngspice has `{_short(theirs.cards[name])}`, and our deck `{_short(text)}`"
            for place, (one, other) in enumerate(zip(old, new, strict=False)):
                if not (one.is_like(other) or (name, place) in skipped):
                    yield (
                        f"in {name}, {one.label} is {_shown(one)} for ngspice, and {_shown(other)} "
                        "in our deck"
                    )


def ignored(native: Listing, ours: _Moves) -> Iterator[str]:
    """A sentence for each parameter that riskfield varies, but that ngspice drops as unknown.

    `native` is ngspice's listing of the user's own deck. `ours` has the values that change in the
    rewritten deck when its draws do.
    """
    for (name, _), (old, _) in ours.items():
        if (name, old.label) in native.ignored:
            yield f"ngspice knows no {old.label} in {name}, and drops its tolerance"


def undrawn(ours: _Moves, theirs: _Moves) -> Iterator[str]:
    """A sentence for each value that varies in the rewritten deck, but not in the user's own.

    `ours` and `theirs` have the values that the draws change in each of the two, as (old, new) by
    card and position.
    """
    for (name, place), (old, new) in ours.items():
        if (name, place) not in theirs and _step(old, new) > _TELLING and name[0] != "b":
            yield f"in {name}, {old.label} is drawn in our deck, but is {_shown(old)} for ngspice"


def wrongly_shared(one: _Moves, other: _Moves, names: tuple[str, str]) -> Iterator[str]:
    """A sentence for each pair of values that share a draw in one circuit, but not in the other.

    `one` and `other` have the values that the draws change in each circuit, as (old, new) by card
    and position. Two values share a draw if their absolute or relative changes are equal to the
    last digit. `names` are what the sentences call the two circuits.
    """
    first_bins: dict[str, str] = {}  # the bins of one model share our draws, and only one is used
    places = [
        place
        for place, pair in one.items()
        if place in other and min(_step(*pair), _step(*other[place])) > _TELLING
        if first_bins.setdefault(BIN.sub("", place[0]), place[0]) == place[0]
        if not (place[0].startswith("b") or pair[0].is_formula)  # those have only six digits
    ]
    for relative in (False, True):
        steps = {place: _signed(*one[place], relative) for place in places}
        for a, b in pairwise(sorted(places, key=steps.__getitem__)):
            (step, rounding), (next_step, more) = steps[a], steps[b]
            theirs = _signed(*other[a], relative)[0], _signed(*other[b], relative)[0]
            if next_step - step <= rounding + more and not math.isclose(*theirs, rel_tol=1e-3):
                yield (
                    f"{one[a][0].label} in {a[0]} and {one[b][0].label} in {b[0]} share one draw "
                    f"in {names[0]}, and not in {names[1]}"
                )


def _step(old: Entry, new: Entry) -> float:
    """The change from `old` to `new` as a share of the larger, or 0 if either is no number."""
    if old.value is None or new.value is None or math.isnan(old.value + new.value):
        return 0.0
    return abs(new.value - old.value) / (max(abs(old.value), abs(new.value)) or 1)


def _signed(old: Entry, new: Entry, relative: bool) -> tuple[float, float]:
    """The signed change from `old` to `new`, and a bound on its rounding error.

    With `relative`, both are divided by the old value.
    """
    assert old.value is not None and new.value is not None
    size = (old.value or 1) if relative else 1
    return (new.value - old.value) / size, 1e-15 * max(abs(old.value), abs(new.value)) / abs(size)


def _shown(entry: Entry) -> str:
    return (
        f"`{_short(entry.text)}`"
        if entry.value is None or entry.is_formula
        else f"{entry.value:.10g}"
    )


def _short(text: str) -> str:
    return text if len(text) <= 100 else text[:99] + "…"
