"""Which of a kit's statistics are switched on: its process spread, and each device's mismatch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from riskfield.spice import rules
from riskfield.spice.calls import RANDOM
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
    without_process: list[str]
    without_mismatch: list[str]
    offers_mismatch: bool  # whether the kit has any, even if no device of this circuit does
    multiplied: list[str]  # the instances with mismatch that `m=` repeats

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
        return cls(
            process,
            [device.name for device in devices],
            [device.name for device in of_kit if not any(i.has_process for i in device.everyone())],
            [device.name for device in devices if not _has_mismatch(device)],
            bool(devices or (uses_kit and offered() - {""})),
            [
                instance.name
                for instance in instances
                if instance.is_multiplied and any(map(_has_mismatch, instance.everyone()))
            ],
        )

    @property
    def with_mismatch(self) -> int:
        return len(self.devices) - len(self.without_mismatch)


def _is_device(instance: Instance, offered: Callable[[], set[str]]) -> bool:
    if any(not slot.origin for slot in instance.block.slots.values()):
        return True
    head = instance.block.head
    return bool(head and head.is_included and head.name in offered())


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
