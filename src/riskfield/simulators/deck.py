"""A rewritten testbench as the files of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskfield.decks.bench import Bench
from riskfield.decks.native import native_files
from riskfield.decks.rules import SETTINGS
from riskfield.decks.saving import saving, without_unread
from riskfield.decks.variant import Variant
from riskfield.decks.writing import INCLUDED
from riskfield.simulators.templates import Template


@dataclass(frozen=True)
class Deck:
    bench: Bench
    name: str
    by_text: Mapping[str, Template]
    wanted: Sequence[str] = ()  # the responses that are to be read from its output
    keeps_output: bool = True  # whether anything may read the files that it writes

    @classmethod
    def of(cls, bench: Bench, name: str, inputs: Sequence[str]) -> "Deck":
        variants, title = bench.variants.values(), f"{name}, as rewritten"
        names = [*inputs, *{draw: None for own in variants for draw in own.found}]
        texts = {text for own in variants for text in (own.text, own.included)}
        return cls(
            bench, name, {t: Template.of(t.encode(), title, names, strict=False) for t in texts}
        )

    def templates(self, point: Mapping[str, Any]) -> dict[str, Template]:
        """The deck, and the file that it includes if it needs one."""
        variant = self.bench.variant(point)
        texts = {self.name: variant.text, INCLUDED: variant.included}
        return {name: self.by_text[text] for name, text in texts.items() if text}

    def files(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """All that a run needs. The draws that do not vary are at nominal."""
        variant = self.bench.variant(point)
        whole = dict.fromkeys(variant.found, 0) | dict(point)
        own = {name: template.filled(whole) for name, template in self.templates(point).items()}
        own[self.name] = self._for_reading(own[self.name], variant)
        return own | {SETTINGS[0]: self.bench.settings.for_a_run} | variant.confinement.data

    def filled(self, point: Mapping[str, Any]) -> bytes:
        """The deck alone."""
        return self.files(point)[self.name]

    def native(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """The user's own deck in place of ours, with the point's values. ngspice draws the rest."""

        def fill(data: bytes) -> bytes:
            return Template.of(data, self.name, point, strict=False).filled(point)

        variant = self.bench.variant(point)
        files = native_files(self.bench, variant, self.name, fill)
        files[self.name] = self._for_reading(files[self.name], variant)
        return files | variant.confinement.data

    def _for_reading(self, deck: bytes, variant: Variant) -> bytes:
        deck = deck if self.keeps_output else without_unread(deck, variant)
        return saving(deck, variant, self.wanted)
