"""Which of a kit's statistics are switched on: its process spread, and each device's mismatch."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache

from riskfield.spice import rules
from riskfield.spice.calls import RANDOM
from riskfield.spice.devices import is_leaf_of_kit
from riskfield.spice.files import Files
from riskfield.spice.instances import Instance


@dataclass(frozen=True)
class Statistics:
    """Whether a kit's process spread and its devices' mismatch are switched on in one circuit.

    A device here is a subcircuit instance that has mismatch, or whose kit gives it some in any
    `.lib` section. A board whose parts have plain tolerances has no devices, and no process spread.
    """

    process: bool | None  # None if there is none to switch on
    devices: list[str]
    ideal: list[str]  # the kit's other devices, to which no section gives mismatch
    plain: list[str]  # the resistors and capacitors in a chip's subcircuits, not from its kit
    without_process: list[str]
    without_mismatch: list[str]
    offers_mismatch: bool  # whether the kit has any, even if no device of this circuit does

    @classmethod
    def of(cls, top: Instance, files: Files) -> "Statistics":
        offered = cache(lambda: _offered(files))
        instances = [instance for instance in top.everyone() if instance.is_alive]
        devices = [instance for instance in instances[1:] if _is_device(instance, offered)]
        process: bool | None = any(instance.has_process for instance in instances)
        heads = [
            line
            for instance in instances
            for line in (instance.block.head, *instance.models)
            if line
        ]
        uses_kit = bool(devices) or any(line.is_included for line in heads)
        if not (process or _draws_for_chip(top) or (uses_kit and _defines_process(top, offered))):
            process = None
        of_kit = (
            instance
            for instance in devices
            if instance.block.head and instance.block.head.is_included
        )
        is_chip = any(device.block.head and device.block.head.is_included for device in devices)
        unvaried = list(_unvaried(top, {*devices})) if is_chip else []
        return cls(
            process,
            [device.name for device in devices],
            [name for name, is_of_kit in unvaried if is_of_kit],
            [name for name, is_of_kit in unvaried if not is_of_kit],
            [device.name for device in of_kit if not any(i.has_process for i in device.everyone())],
            [device.name for device in devices if not _has_mismatch(device)],
            bool(devices or (uses_kit and offered() - {""})),
        )

    @property
    def with_mismatch(self) -> int:
        return len(self.devices) - len(self.without_mismatch)


def _is_device(instance: Instance, offered: Callable[[], set[str]]) -> bool:
    if any(not slot.origin for slot in instance.block.slots.values()):
        return True
    head = instance.block.head
    return bool(head and head.is_included and head.name in offered())


def _unvaried(instance: Instance, devices: Collection[Instance]) -> Iterator[tuple[str, bool]]:
    """The name of each device in `instance` that has no mismatch, and whether it is the kit's.

    `devices` are those that have some. The plain elements at the deck's top level are left out,
    since they are the testbench's loads and sources.
    """
    for line, element in instance.elements.items():
        name, child = instance.path + line.word, instance.children.get(line)
        if child in devices or element.has_mismatch:
            continue
        if child and is_leaf_of_kit(child):
            yield name, True
        elif child:
            yield from _unvaried(child, devices)
        elif instance.parent and line.word[0] in "rc":
            yield name, False


def _has_mismatch(instance: Instance) -> bool:
    return any(draw.target and not draw.slot.origin for draw in instance.draws.values())


def _draws_for_chip(top: Instance) -> bool:
    """Whether the circuit uses any draw that the whole chip shares, even one with no effect."""
    return any(draw.is_process for draw in top.draws.values())


def _defines_process(top: Instance, offered: Callable[[], set[str]]) -> bool:
    """Whether the kit has a top-level random parameter, in the `.lib` section in use or another.

    `top` is the whole circuit. `offered()` names the subcircuits with a random call in any section,
    with "" for the kit's top level.
    """
    definitions = top.block.definitions.items()
    included = (
        name for name, (line, macro) in definitions if line.is_included and macro.names is None
    )
    return any(map(top.block.is_macro, included)) or "" in offered()


def _offered(files: Files) -> set[str]:
    """The names of the kit's subcircuits that have a random call in any `.lib` section.

    "" is among them if a top-level parameter or model has one.
    """
    drawing = set()
    for lines in files.surveyed():
        within = [""]
        for line in lines:
            if line.word == ".subckt":
                within.append(line.name)
            elif line.word == ".ends":
                within = within[:-1] or [""]
            is_shared = line.word == ".model" or line.word.startswith(rules.DEFINITIONS[0])
            is_new = within[-1] not in drawing and (within[-1] or is_shared)
            if is_new and _draws(line.raw) and _draws(line.text):
                drawing.add(within[-1])
    return drawing


def _draws(text: str) -> bool:
    """Whether the text has a random call other than `limit`, which is more often a clamp."""
    lowered = text.lower()
    may_draw = "gauss" in lowered or "unif" in lowered
    return may_draw and any(call[1] != "limit" for call in RANDOM.finditer(lowered))
