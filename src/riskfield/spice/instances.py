"""The circuit as a tree of instances, and the draws that reach its devices."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from riskfield.spice import rules
from riskfield.spice.blocks import BRANCHES, Block, Card, Slot
from riskfield.spice.files import MOST_DEPTH
from riskfield.spice.lines import Line
from riskfield.spice.values import KINKED, NEGATIVE, UNKNOWN, Value, number, parsed, product

MOST_DEVICES = 200_000  # elements and instances, with every subcircuit expanded

ONE = Value(1.0, {})

_EDGE = 1e-3  # a size this near a bin's end keeps the bins on both sides


@dataclass(eq=False)
class Draw:
    """One random number of the circuit: one random call, in the instance at `path`.

    `target` is the device or model parameter that it moves most, or "" if it has no effect.
    """

    path: str
    slot: Slot
    target: str = ""  # the parameter that it moves most, for its size
    slope: float = 0.0
    weight: float = -1.0

    @property
    def is_process(self) -> bool:
        return not self.path and self.slot.kind in ("param", "model")


@dataclass(frozen=True)
class Element:
    """A card that places an element or a subcircuit, as it stands in one instance."""

    card: Card
    values: Mapping[str, Value]
    multiplier: Value  # the `m` that ngspice gives it, with that of the subcircuits round it

    @property
    def has_mismatch(self) -> bool:
        """Whether a value on the card has a draw that is not one for the whole chip."""
        keys = (key for value in self.values.values() for key in value.slopes)
        return any(isinstance(key, Draw) and not key.is_process for key in keys)

    @property
    def nodes(self) -> list[str]:
        if (letter := self.card.line.word[0]) == "x":
            return _words(self.card)[1:-1]
        return self.card.words[1 : 1 + rules.NODES.get(letter, 2)]


class Instance:
    """The top level of the circuit, or one use of a subcircuit.

    `path` is its hierarchical name with a closing dot, and `given` are the values on its X line.
    """

    def __init__(
        self, block: Block, parent: "Instance | None", path: str, given: Mapping[str, Value]
    ) -> None:
        self.name = path.removesuffix(".")
        self.block = block
        self.parent = parent
        self.path = path
        self.given = given
        self._values = dict(given)
        self.elements: dict[Line, Element] = {}  # those that may be in the circuit
        self.draws: dict[str, Draw] = {}
        self.children: dict[Line, Instance] = {}
        self.models: dict[Line, bool] = {}  # the cards in use, and whether the process moves each
        self.is_alive = True  # whether it may be in the circuit, for all that `.if` says
        self.lacks_bin = False  # whether its binned model has no card for its size
        self.has_process = False  # whether a process draw moves any element directly in it
        self.marks: dict[str, Line] = {}  # KINKED and NEGATIVE, each with a card that has it

    def lookup(self, name: str) -> Value:
        """The value of a parameter, or of a draw's symbol, in this subcircuit instance's scope."""
        if name not in self._values:
            if slot := self.block.slots.get(name):
                self.draws[name] = Draw(self.path, slot)
                self._values[name] = Value(0.0, {self.draws[name]: 1.0})
            elif (text := self.block.param(name)) is not None:
                # A definition that uses its name again means the parent's value.
                self._values[name] = self.parent.lookup(name) if self.parent else UNKNOWN
                self._values[name] = parsed(text)(self.lookup)
            else:
                return self.parent.lookup(name) if self.parent else UNKNOWN
        return self._values[name]

    def everyone(self) -> Iterator["Instance"]:
        """This subcircuit instance, and all the instances nested in it at any depth."""
        yield self
        for child in self.children.values():
            yield from child.everyone()

    def expand(self, scale: float, *, alive: bool = True) -> None:
        """Build the subcircuit instances nested in this one, and record what each draw moves.

        `scale` multiplies the devices' sizes; if it is NaN, every model bin is kept. `alive` is
        False under an `.if` branch that is never taken.
        """
        self.is_alive = alive
        branches: list[tuple[bool, bool]] = []  # whether each may be taken; whether an earlier is
        for line in self.block.body:
            if line.word in (".elseif", ".else", ".endif"):
                if not branches:
                    raise line.error(f"this {line.word} has no .if. Remove it.")
                settled = branches.pop()[1]
            else:
                settled = False
            is_alive = alive and all(may for may, _ in branches)
            if line.word in BRANCHES:
                test = self._used(self.block.card(line), is_alive)["test"]
                is_true = bool(test.nominal) and not test.slopes
                branches.append(
                    (not settled and (is_true or bool(test.slopes)), settled or is_true)
                )
            elif line.word == ".else":
                branches.append((not settled, True))
            elif line.word.startswith("x"):
                self._enter(self.block.card(line), scale, is_alive)
            elif line.word != ".model":
                card = self.block.card(line)
                values = self._used(card, is_alive)
                self._place(card, values, is_alive)
                sizes = values if line.word[0] == "m" else {}
                moved = [self.use_model(word, sizes, scale, is_alive) for word in card.words[1:]]
                self.has_process |= is_alive and (any(moved) or _has_process(values))

    def _enter(self, card: Card, scale: float, alive: bool) -> None:
        """Add and expand the subcircuit instance that an X card places inside this one.

        `scale` multiplies the devices' sizes. `alive` is False under an `.if` branch that is never
        taken.
        """
        block = self.block.subcircuit(name := called(card))
        if block is None:
            if alive:
                raise card.line.error(f"no subcircuit is named {name!r}. Include its file.")
            return
        given = {}
        for key, text in card.values:
            value = parsed(text)(self.lookup)
            if key not in block.definitions and alive:
                _note(value, key)
            if key not in block.definitions or not block.is_macro(key):
                given[key] = value
        if multiplier := self._place(card, given, alive):
            given = given | {"m": multiplier}
        child = Instance(block, self, f"{self.path}{card.line.word}.", given)
        self.children[card.line] = child
        child.expand(scale, alive=alive)

    @property
    def imposed(self) -> Value | None:
        """The `m` that ngspice adds to each card in this instance, or None if it adds none.

        It adds that of the X line, unless the subcircuit has a parameter of that name.
        """
        return None if "m" in self.block.definitions else self.given.get("m")

    def _place(self, card: Card, values: Mapping[str, Value], alive: bool) -> Value | None:
        """Record a card with these `values` as an element, and give its `m` if it has any."""
        multiplier = self.imposed or values.get("m")
        if self.imposed and "m" in values and self.block.nests_multipliers:
            multiplier = product(self.imposed, values["m"])
        if alive and not card.line.word.startswith("."):
            self.elements[card.line] = Element(card, values, multiplier or ONE)
        return multiplier

    def slopes_with(self, changes: Mapping[str, float], scale: float) -> dict[str, float]:
        """The slope of each of this instance's draws, by symbol, if its X line had other values."""
        given = {**self.given, **{key: Value(value, {}) for key, value in changes.items()}}
        other = Instance(self.block, self.parent, self.path, given)
        other.expand(scale)
        return {symbol: draw.slope for symbol, draw in other.draws.items()}

    def _used(self, card: Card, alive: bool, prefix: str = "") -> dict[str, Value]:
        """The value of each parameter on a card, by its name, worked out in this instance.

        `alive` is False under an `.if` branch that is never taken. Otherwise each draw records the
        parameter that it moves most, with `prefix` before that name.
        """
        values = [(key, parsed(text)(self.lookup)) for key, text in card.values]
        for key, value in values if alive else ():
            _note(value, prefix + (card.line.word[0] if key == "value" else key))
            self.marks |= {mark: card.line for mark in (KINKED, NEGATIVE) if mark in value.slopes}
        return dict(values)

    def use_model(self, name: str, sizes: Mapping[str, Value], scale: float, alive: bool) -> bool:
        """Whether a process draw moves the model `name`, whose cards are hereby marked as in use.

        Of a binned model, only the bins that may fit the device are marked: `sizes` has its `l`,
        `w` and `nf`, and `scale` multiplies the first two. `alive` is False under an `.if` branch
        that is never taken.
        """
        if name not in self.block.models:
            return bool(self.parent and self.parent.use_model(name, sizes, scale, alive))
        cards = self.block.models[name]
        fitting = _bins(cards, sizes, scale) if len(cards) > 1 else cards
        cards = fitting or cards
        self.lacks_bin = self.lacks_bin or not fitting
        for line in cards:
            if line not in self.models or (alive and self.parent):
                values = self._used(self.block.card(line), alive or not self.parent, f"{name}.")
                is_new = line not in self.models
                self.models[line] = _has_process(values)
                if is_new and (base := rules.BASE_MODEL.search(line.text)):
                    self.models[line] |= self.use_model(base[1].lower(), sizes, scale, alive)
        return any(self.models[line] for line in cards)


def called(card: Card) -> str:
    """The name of the subcircuit that an X line places: its last word before the values."""
    return _words(card)[-1]


def _words(card: Card) -> list[str]:
    """The words of an X line before its values, in lower case."""
    return re.split(r"(?i)\bparams:|[\w.]+\s*=", card.text)[0].lower().split()


def _has_process(values: Mapping[str, Value]) -> bool:
    """Whether any of the values depends on a process draw: one that the whole chip shares.

    A top-level random parameter counts, though ngspice draws it anew for each device.
    """
    draws = (key for value in values.values() for key in value.slopes if isinstance(key, Draw))
    return any(draw.is_process or draw.slot.origin for draw in draws)


def _note(value: Value, target: str) -> None:
    """Record the parameter `target` in each draw that moves it more than any parameter so far.

    `value` is that parameter's nominal value, with its derivative by each draw. Moves are compared
    relative to the size of the value.
    """
    for draw, slope in value.slopes.items():
        weight = abs(slope) / (abs(value.nominal) + abs(slope) or 1) if slope == slope else 0.0
        if isinstance(draw, Draw) and weight > draw.weight:
            draw.target = target
            draw.slope = slope
            draw.weight = weight


@lru_cache(maxsize=10_000)
def _ends(line: Line) -> dict[str, float | None]:
    """The size limits of a model bin, by the keys lmin, lmax, wmin and wmax."""
    limits = re.findall(r"\b([lw]m(?:in|ax))\s*=\s*([^\s)]+)", line.text.lower())
    return {key: number(text) for key, text in limits}


def _bins(cards: list[Line], sizes: Mapping[str, Value], scale: float) -> list[Line]:
    """The `.model` cards of a binned model whose size limits may hold a device.

    `sizes` has the device's `l`, `w` and `nf`, and `scale` multiplies the first two. Both the whole
    width and one finger's are tried, since ngspice may go by either. All the cards are kept if a
    size is not fixed.
    """
    length, width = sizes.get("l", UNKNOWN), sizes.get("w", UNKNOWN)
    fingers = sizes.get("nf", Value(1.0, {}))
    if scale != scale or length.slopes or width.slopes or fingers.slopes or not fingers.nominal:
        return cards

    def holds(line: Line, side: str, size: float) -> bool:
        low, high = _ends(line).get(f"{side}min"), _ends(line).get(f"{side}max")
        return (
            low is None or high is None or low * (1 - _EDGE) <= size * scale <= high * (1 + _EDGE)
        )

    widths = width.nominal, width.nominal / fingers.nominal
    fitting = [line for line in cards if holds(line, "l", length.nominal)]
    return [line for line in fitting if any(holds(line, "w", w) for w in widths)]


def check_size(top: Block) -> None:
    """Refuse a circuit that is too large or has no end, before it is expanded."""
    sizes: dict[Block, int] = {}

    def size(block: Block, depth: int) -> int:
        if block not in sizes:
            total = 0
            for line in block.body:
                inner = line.word[:1] == "x" and block.subcircuit(called(block.card(line)))
                if inner and depth >= MOST_DEPTH:
                    raise line.error(
                        f"subcircuits are nested past the limit of {MOST_DEPTH} levels. Does one "
                        "use itself?"
                    )
                total += (line.word[:1] != ".") + (size(inner, depth + 1) if inner else 0)
                if total > MOST_DEVICES:
                    raise line.error(
                        f"the circuit is past the limit of {MOST_DEVICES:,} devices and instances. "
                        "Simulate the part that matters."
                    )
            sizes[block] = total
        return sizes[block]

    size(top, 0)
