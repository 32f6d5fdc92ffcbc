"""Which mismatch draws a circuit's structure makes alike.

Units that a symmetry of the circuit exchanges have the same effect on any response that the
symmetry leaves alone. Colour refinement (Weisfeiler and Leman, 1968) finds their classes in the
flattened circuit. Top-level nodes, sources and whatever a command names each start with a colour of
their own, so the two sides of a pair stay apart if the testbench tells them apart.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from scipy.cluster.hierarchy import DisjointSet

from riskfield.spice.instances import Draw, Element, Instance
from riskfield.spice.values import UNKNOWN

LEVELS = 3  # of likeness

_VALUES = ("value", "r", "c", "l", "w", "nf", "area")  # those that tell one element from another
_TERMINALS = {"m": (0, 1, 0, 2), "r": (0, 0), "c": (0, 0)}  # like numbers may be swapped
_MOST_WIRE = 1e3  # ohms
_MOST_ROUNDS = 30  # a longer chain's middle links stay in one class

K = TypeVar("K")


@dataclass(frozen=True, eq=False)
class Placed:
    """An element of the flattened circuit, with the full names of its nodes."""

    instance: Instance
    element: Element
    nets: list[str]

    @property
    def word(self) -> str:
        return self.element.card.line.word

    @property
    def kind(self) -> Hashable:
        """The element's letter, model and size."""
        values = self.element.values
        models = self.element.card.words[1 + len(self.nets) :] if self.word[0] in "mqdj" else []
        sizes = [*(values[key] for key in _VALUES if key in values), self.element.multiplier]
        return self.word[0], *models[:1], *(f"{size.nominal:.4g}" for size in sizes)


def flattened(top: Instance) -> Iterator[Placed]:
    """Every element of the circuit, with its subcircuits expanded."""
    cards = (line for line in top.block.lines if line.word == ".global")
    shared = {name: name for line in cards for name in line.text.lower().split()[1:]}
    shared |= {"0": "0", "gnd": "0"}

    def walk(instance: Instance, outer: Mapping[str, str]) -> Iterator[Placed]:
        for line, element in instance.elements.items():
            nets = [outer.get(node, instance.path + node) for node in element.nodes]
            if child := instance.children.get(line):
                ports = map(str.lower, child.block.ports)
                yield from walk(child, dict(zip(ports, nets, strict=False)) | shared)
            else:
                yield Placed(instance, element, nets)

    return walk(top, shared)


def labels(top: Instance, mentions: Iterable[str]) -> dict[Draw, tuple[Hashable, ...]]:
    """For each mismatch draw, a label at each level of likeness. Like draws have equal labels.

    At the first level a symmetry exchanges their devices. At the second the devices have one size
    and one gate, as units in series do. At the third they only come from the same random call.
    `mentions` are the deck's commands and cards, which may name inner nodes and elements.
    """
    named = {word for text in mentions for word in re.findall(r"[^\s(),=@\[\]{}']+", text.lower())}
    parts = _without_wiring(list(flattened(top)))
    colours = _refined(parts, named)
    within = defaultdict[str, list[Placed]](list)
    for part in parts:
        names = (part.instance.path + part.word).split(".")
        for depth in range(1, len(names) + 1):
            within[".".join(names[:depth])].append(part)
    found: dict[Draw, tuple[Hashable, ...]] = {}
    for instance in top.everyone():
        for draw in (d for d in instance.draws.values() if d.target and not d.is_process):
            slot = draw.slot
            is_on_card = slot.kind in ("element", "instance")
            device = within[instance.path + slot.owner if is_on_card else instance.name]
            if not device:
                continue
            is_whole = len(device) == len(within[instance.name])
            call = (instance.block, slot) if is_whole else (slot.key, slot.origin)
            gates = frozenset((p.kind, *p.nets[1:2]) for p in device)
            found[draw] = (call, *sorted(colours[p] for p in device)), (call, gates), call
    return found


def _without_wiring(parts: list[Placed]) -> list[Placed]:
    """The elements, less plain capacitors, and with small resistors in subcircuits as shorts.

    Extracted wiring differs a little for each unit, which would hide every symmetry.
    """
    nets = DisjointSet(net for part in parts for net in part.nets)
    kept = []
    for part in parts:
        is_plain = not (part.element.has_mismatch or part.instance.draws)
        size = part.element.values.get("value", UNKNOWN).nominal
        if is_plain and part.word[0] == "r" and part.instance.parent and size < _MOST_WIRE:
            nets.merge(*part.nets)
        elif not (is_plain and part.word[0] == "c"):
            kept.append(part)
    outermost: dict[str, str] = {}
    for joined in nets.subsets():
        outermost |= dict.fromkeys(joined, min(joined, key=lambda net: (net.count("."), net)))
    return [replace(part, nets=[outermost[net] for net in part.nets]) for part in kept]


def _refined(parts: list[Placed], named: set[str]) -> dict[Placed, int]:
    """A colour for each element, the same for two only if their surroundings look the same."""

    def first_colour(part: Placed) -> Hashable:
        name = part.instance.path + part.word
        is_apart = part.word[0] in "viefghb" or f"{part.word[0]}.{name}" in named
        return name if is_apart else part.kind

    ends = {
        part: list(zip(_TERMINALS.get(part.word[0], range(9)), part.nets, strict=False))
        for part in parts
    }
    attached = defaultdict(list)
    for part, terminals in ends.items():
        for terminal, net in terminals:
            attached[net].append((terminal, part))
    nets = _numbered({net: net if "." not in net or net in named else "" for net in attached})
    colours = _numbered({part: first_colour(part) for part in parts})
    for _ in range(_MOST_ROUNDS):
        before = len({*colours.values()}) + len({*nets.values()})
        colours = _numbered(
            {p: (colours[p], *sorted((t, nets[net]) for t, net in ends[p])) for p in parts}
        )
        nets = _numbered(
            {net: (nets[net], *sorted((t, colours[p]) for t, p in attached[net])) for net in nets}
        )
        if len({*colours.values()}) + len({*nets.values()}) == before:
            break
    return colours


def _numbered(signatures: Mapping[K, Hashable]) -> dict[K, int]:
    """A number for each key, the same for those with equal signatures."""
    numbers: dict[Hashable, int] = {}
    return {key: numbers.setdefault(mark, len(numbers)) for key, mark in signatures.items()}
