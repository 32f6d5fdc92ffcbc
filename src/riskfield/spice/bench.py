"""One testbench: a deck with its files and settings, rewritten once for each variant."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError, listed
from riskfield.core.files import first_bytes
from riskfield.spice.devices import named
from riskfield.spice.files import Files
from riskfield.spice.lines import decoded
from riskfield.spice.settings import Settings
from riskfield.spice.variant import PLACEHOLDER, Variant

_MOST_VARIANTS = 100


@dataclass(frozen=True)
class Options:
    """What a study says about its netlist: mostly the `[netlist]` section of a study file.

    `inputs` has the study's factors, constants and conditions: each with its values if those are
    few, or else its nominal. `vary` is None if the study does not say, and `version`, that of
    ngspice, if none is installed.
    """

    inputs: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    vary: str | None = None
    only: Sequence[str] = ()
    once: Sequence[str] | bool | None = None
    version: int | None = None
    sections: Mapping[str, str] = field(default_factory=dict)  # replacements for `.lib` sections
    same: Sequence[Sequence[str]] = ()
    multipliers: str | None = None  # `units` or `shared`
    add_mismatch: Mapping[str, float] = field(default_factory=dict)  # by a pattern of names


class Bench:
    """One netlist of a study, rewritten once for each structure that the study's inputs give it.

    `words` names the inputs that change the deck's structure, such as a corner, and `variants` has
    the rewritten deck for each combination of their values. `label` comes from the file's name, and
    may stand before a response's name to tell it from another bench's.
    """

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self.label = re.sub(r"\W", "_", path.stem).lower()
        self.settings = Settings.of(path.resolve().parent, options.version)
        self.files = Files(path.resolve(), self.settings.dialect)
        self.words = self._structural()
        if (count := prod(len(options.inputs[name]) for name in self.words)) > _MOST_VARIANTS:
            raise InputError(
                f"{listed(self.words)} make {count:,} different decks, and the limit is "
                f"{_MOST_VARIANTS}. Give fewer values."
            )
        once = options.once if isinstance(options.once, Sequence) else []
        self.variants = self._variants(once, {})
        # By name: each device that `add_mismatch` names, with its line and its deviation.
        self.added = {
            name: pair
            for variant in self.variants.values()
            for name, pair in named(variant.top, variant.statistics.devices, options.add_mismatch)
        }
        spreads = {line.place: spread for line, spread in self.added.values() if spread}
        if (redrawn := self.redrawn if options.once is True else []) or spreads:
            self.variants = self._variants(redrawn or once, spreads)
        self.uses = {name for variant in self.variants.values() for name in variant.uses}

    def _variants(
        self, once: Sequence[str], added: Mapping[str, float]
    ) -> dict[tuple[Any, ...], Variant]:
        """The rewritten deck for each combination of the inputs that change its structure.

        `once` names the top-level random parameters to draw once for the whole chip, and not anew
        at each use. `added` has the relative deviation to give a line's device, by its place.
        """
        inputs = self.options.inputs
        variants = {}
        sections = {old.lower(): new for old, new in self.options.sections.items()}
        for choice in product(*(inputs[name] for name in self.words)):
            words = dict(zip(self.words, choice, strict=True))
            variants[choice] = Variant(
                self.files, self.settings, inputs, words, once, sections, self.options.same, added
            )
        return variants

    @property
    def redrawn(self) -> list[str]:
        """The names of the kit's top-level random parameters that several devices draw anew."""
        return list(dict.fromkeys(n for variant in self.variants.values() for n in variant.redrawn))

    @property
    def is_current(self) -> bool:
        """Whether none of the bench's files has changed since it was read."""
        stats = ((path.exists() and path.stat(), old) for path, old in self.files.stamps.items())
        return all(now and (now.st_size, now.st_mtime_ns) == old for now, old in stats) and (
            self.settings == Settings.of(self.files.deck.parent, self.options.version)
        )

    @property
    def first(self) -> Variant:
        return next(iter(self.variants.values()))

    def variant(self, point: Mapping[str, Any]) -> Variant:
        return self.variants[tuple(point[name] for name in self.words)]

    def _structural(self) -> list[str]:
        """The names of the inputs that decide the deck's structure, and not only a number in it."""
        try:
            text = decoded(first_bytes(self.path, 2**24))
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be read ({error.strerror}). Paths start at the study file."
            ) from None
        includes = "\n".join(re.findall(r"(?im)^\s*\.(?:lib|inc).*", text))
        includes += " ".join(self.options.sections.values())
        in_paths = {match[1] for match in PLACEHOLDER.finditer(includes)}
        return [
            n
            for n, values in self.options.inputs.items()
            if n in in_paths or isinstance(values[0], str)
        ]
