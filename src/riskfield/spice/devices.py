"""A circuit's devices: their sizes, which of them are matched, and mismatch for those with none."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from riskfield.spice.confining import Confinement
from riskfield.spice.fields import fields, unwrapped
from riskfield.spice.instances import ONE, Draw, Instance
from riskfield.spice.lines import Line
from riskfield.spice.symmetry import flattened
from riskfield.tables.names import members

_MOST_TERMINALS = 4
_WIDTHS, _LENGTHS = ("w", "r_width", "c_width"), ("l", "r_length", "c_length")


@dataclass(frozen=True, eq=False)
class Device:
    """A subcircuit instance that has mismatch of its own, and a width and a length on its line."""

    instance: Instance
    draws: Mapping[str, str]  # each one's name in the study, by its symbol
    sizes: Mapping[str, float]  # the width and then the length, by their keys
    nets: list[str]  # a transistor's gate and source, or a passive device's ends
    scale: float  # that multiplies its sizes

    @classmethod
    def all_in(cls, top: Instance, names: Mapping[Draw, str], scale: float) -> Iterator["Device"]:
        """The devices of the circuit `top`. `names` has the study's name for each draw."""
        nets = defaultdict(list)
        for part in flattened(top):
            if part.word[0] == "m" and part.nets[1] != part.nets[2]:  # or else it is a dummy
                nets[part.instance] = [f"gate {part.nets[1]}", f"source {part.nets[2]}"]
            elif part.word[0] in "rc":
                nets[part.instance] += part.nets
        for instance in top.everyone():
            draws = {symbol: names[d] for symbol, d in instance.draws.items() if d in names}
            keys = [key for key in (*_WIDTHS, *_LENGTHS) if key in instance.given]
            sizes = {key: instance.given[key].nominal for key in keys}
            if draws and len(sizes) == 2 and all(size > 0 for size in sizes.values()):
                yield cls(instance, draws, sizes, nets[instance], scale)

    @property
    def name(self) -> str:
        return self.instance.name

    @property
    def width(self) -> float:
        return next(iter(self.sizes.values()))

    @property
    def length(self) -> float:
        return list(self.sizes.values())[1]

    @property
    def multiplier(self) -> float:
        return self.instance.given.get("m", ONE).nominal

    def spreads_at(self, area: float) -> dict[str, float]:
        """By the kit's own formulas, how each draw's spread changes at `area` times the area.

        The width and the length grow alike, so that the operating point stays much the same.
        """
        larger = {key: size * math.sqrt(area) for key, size in self.sizes.items()}
        before, after = (self.instance.slopes_with(x, self.scale) for x in (self.sizes, larger))
        ratios = {
            name: abs(after.get(symbol, math.nan) / (before.get(symbol) or math.nan))
            for symbol, name in self.draws.items()
        }
        return {name: ratio for name, ratio in ratios.items() if ratio > 0}


def matched(devices: Iterable[Device]) -> list[list[Device]]:
    """The devices in sets of one model and size that share a gate, a source or an end."""
    leaders: dict[object, Device] = {}
    sets: dict[Device, list[Device]] = {}
    for device in devices:
        keys = [(device.instance.block, *device.sizes.values(), net) for net in device.nets]
        leader = next((leaders[key] for key in keys if key in leaders), device)
        sets.setdefault(leader, []).append(device)
        leaders |= {key: leader for key in keys if key not in leaders}
    return list(sets.values())


def is_leaf_of_kit(instance: Instance) -> bool:
    """Whether an instance is one device from an included file: it has few ports, and no others."""
    head, letters = instance.block.head, {line.word[0] for line in instance.elements}
    is_small = len(instance.block.ports) <= _MOST_TERMINALS and "x" not in letters
    return bool(head and head.is_included and is_small and letters & {*"rclmqd"})


def matches(pattern: str, name: str) -> bool:
    """Whether a pattern such as `xc*` fits a device's full name, or the last part of it."""
    return bool(members(pattern.lower(), [name, name.rpartition(".")[2]]))


def named(
    top: Instance, varying: Collection[str], patterns: Mapping[str, float]
) -> Iterator[tuple[str, tuple[Line, float]]]:
    """Each device that one of the `patterns` names, with its line and that pattern's value.

    The devices that are `varying` already are left out, and so is all that is inside a device.
    """
    for line, element in top.elements.items() if patterns else ():
        name, child = top.path + line.word, top.children.get(line)
        if name in varying or element.has_mismatch:
            continue
        is_device = not child.children if child else line.word[0] in "rclmqd"
        spread = patterns.get(name)
        if spread is None:
            spread = next((size for key, size in patterns.items() if matches(key, name)), None)
        if is_device and spread is not None:
            yield name, (line, spread)
        elif child and not is_leaf_of_kit(child):
            yield from named(child, varying, patterns)


def with_mismatch(
    lines: list[Line], spreads: Mapping[str, float], confinement: Confinement
) -> list[Line]:
    """The lines, with a random `m` on each whose place has a relative deviation in `spreads`.

    That scales a capacitance, a conductance or a current, whatever the device is made of.
    """

    def edited(line: Line) -> str:
        text, share = line.text, f"gauss(1,{spreads[line.place]},1)"
        if m := next((part for part in fields(text) if part.key == "m"), None):
            return f"{text[: m.start]}{{({unwrapped(m.text)})*{share}}}{text[m.end :]}"
        return f"{text} m={{{share}}}"

    chosen = {line for line in lines if line.place in spreads and line.word[0] != "."}
    return [confinement.edited(line, edited(line)) if line in chosen else line for line in lines]
