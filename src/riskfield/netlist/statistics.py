"""Which of a kit's statistics are switched on: its process spread, and each device's mismatch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from riskfield.netlist import rules
from riskfield.netlist.calls import RANDOM
from riskfield.netlist.files import Files
from riskfield.netlist.instances import Instance


@dataclass(frozen=True)
class Statistics:
    """A device is an instance that has mismatch, or whose kit has it in some section.

    A board whose parts have plain tolerances has no devices, and no process.
    """

    process: bool | None  # None if there is none to switch on
    devices: list[str]
    without_process: list[str]
    without_mismatch: list[str]
    offers_mismatch: bool  # whether the kit has any, even if no device of this circuit does

    @classmethod
    def of(cls, top: Instance, files: Files) -> "Statistics":
        offered = cache(lambda: _offered(files))
        instances = [own for own in top.everyone() if own.is_alive]
        devices = [own for own in instances[1:] if _is_device(own, offered)]
        process: bool | None = any(own.has_process for own in instances)
        if not process and not _defines_process(top) and "" not in offered():
            process = None
        of_kit = (own for own in devices if own.block.head and own.block.head.is_included)
        return cls(
            process,
            [own.path[:-1] for own in devices],
            [own.path[:-1] for own in of_kit if not any(i.has_process for i in own.everyone())],
            [own.path[:-1] for own in devices if not _has_mismatch(own)],
            bool(devices or offered() - {""}),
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


def _defines_process(top: Instance) -> bool:
    """Whether a draw for the whole chip is written, in a model or a parameter of the kit."""
    if any(draw.is_process for draw in top.draws.values()):
        return True
    definitions = top.block.definitions.items()
    return any(
        line.is_included and macro.names is None and top.block.is_macro(name)
        for name, (line, macro) in definitions
    )


def _offered(files: Files) -> set[str]:
    """The subcircuits that draw in any section of the kit; and "" if its top level does."""
    found = set()
    for lines in files.surveyed():
        within = [""]
        for line in lines:
            if line.word == ".subckt":
                within.append(line.name)
            elif line.word == ".ends":
                within = within[:-1] or [""]
            is_shared = line.word == ".model" or line.word.startswith(rules.DEFINITIONS[0])
            if (within[-1] or is_shared) and _draws(line.raw) and _draws(line.text):
                found.add(within[-1])
    return found


def _draws(text: str) -> bool:
    """`limit` is left out, as it is more often a clamp."""
    lowered = text.lower()
    may_draw = "gauss" in lowered or "unif" in lowered
    return may_draw and any(call[1] != "limit" for call in RANDOM.finditer(lowered))
