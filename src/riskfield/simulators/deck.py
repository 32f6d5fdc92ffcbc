"""A rewritten netlist as the file of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from riskfield.netlist.netlist import Netlist
from riskfield.simulators.templates import Template


@dataclass(frozen=True)
class Deck:
    netlist: Netlist
    name: str
    templates: Mapping[str, Template]  # by each variant's text

    @classmethod
    def of(cls, netlist: Netlist, name: str, inputs: Sequence[str]) -> "Deck":
        names, title = [*inputs, *netlist.found], f"{name}, as rewritten"
        texts = (variant.text for variant in netlist.variants.values())
        return cls(netlist, name, {t: Template.of(t.encode(), title, names) for t in texts})

    def template(self, point: Mapping[str, Any]) -> Template:
        return self.templates[self.netlist.variant(point).text]

    def filled(self, point: Mapping[str, Any]) -> bytes:
        """The draws that do not vary are at nominal."""
        return self.template(point).filled(dict.fromkeys(self.netlist.found, 0) | dict(point))

    def original(self, point: Mapping[str, Any], z: float) -> bytes:
        """The deck as it was written, but with every random call drawing z."""
        text = self.netlist.shadowed(point, z).encode()
        return Template.of(text, self.name, point).filled(point)
