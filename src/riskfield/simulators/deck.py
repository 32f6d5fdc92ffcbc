"""A rewritten netlist as the files of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskfield.decks.native import native_files
from riskfield.decks.netlist import Netlist
from riskfield.decks.rules import SETTINGS
from riskfield.decks.saving import saving
from riskfield.decks.writing import INCLUDED
from riskfield.simulators.templates import Template


@dataclass(frozen=True)
class Deck:
    netlist: Netlist
    name: str
    by_text: Mapping[str, Template]
    wanted: Sequence[str] = ()  # the responses that are to be read from its output

    @classmethod
    def of(
        cls, netlist: Netlist, name: str, inputs: Sequence[str], wanted: Sequence[str] = ()
    ) -> "Deck":
        names, title = [*inputs, *netlist.found], f"{name}, as rewritten"
        texts = {text for own in netlist.variants.values() for text in (own.text, own.included)}
        templates = {t: Template.of(t.encode(), title, names, strict=False) for t in texts}
        return cls(netlist, name, templates, wanted)

    def templates(self, point: Mapping[str, Any]) -> dict[str, Template]:
        """The deck, and the file that it includes if it needs one."""
        variant = self.netlist.variant(point)
        texts = {self.name: variant.text, INCLUDED: variant.included}
        return {name: self.by_text[text] for name, text in texts.items() if text}

    def files(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """All that a run needs. The draws that do not vary are at nominal."""
        whole = dict.fromkeys(self.netlist.found, 0) | dict(point)
        own = {name: template.filled(whole) for name, template in self.templates(point).items()}
        own[self.name] = saving(own[self.name], self.netlist.variant(point), self.wanted)
        settings = {SETTINGS[0]: self.netlist.settings.for_a_run}
        return own | settings | self.netlist.variant(point).confinement.data

    def filled(self, point: Mapping[str, Any]) -> bytes:
        """The deck alone."""
        return self.files(point)[self.name]

    def native(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """The user's own deck in place of ours, with the point's values. ngspice draws the rest."""

        def fill(data: bytes) -> bytes:
            return Template.of(data, self.name, point, strict=False).filled(point)

        variant = self.netlist.variant(point)
        files = native_files(self.netlist, variant, self.name, fill)
        files[self.name] = saving(files[self.name], variant, self.wanted)
        return files | variant.confinement.data
