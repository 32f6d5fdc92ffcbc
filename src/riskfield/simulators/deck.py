"""A rewritten testbench as the files of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from riskfield.simulators.templates import Template
from riskfield.spice.bench import Bench
from riskfield.spice.legend import LEGEND
from riskfield.spice.native import native_files
from riskfield.spice.rules import SETTINGS
from riskfield.spice.saving import Script
from riskfield.spice.variant import Variant
from riskfield.spice.writing import INCLUDED


@dataclass(frozen=True)
class Deck:
    """Makes the input files of each ngspice run of one testbench.

    `bench` is the user's netlist, rewritten with `{{name}}` placeholders for its inputs and draws.
    `name` is the netlist's file name in a run's folder.
    """

    bench: Bench
    name: str
    names: Sequence[str]  # of its placeholders
    wanted: Sequence[str] | None = None  # the responses to read; None in a deck for the user
    keeps_output: bool = True  # whether anything may read the files that it writes
    passes: Literal["one", "all"] | None = None  # as in `Script`
    _templates: dict[Variant, dict[str, Template]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, bench: Bench, name: str, inputs: Sequence[str]) -> "Deck":
        draws = {draw: None for variant in bench.variants.values() for draw in variant.draws}
        return cls(bench, name, [*inputs, *draws])

    @property
    def draws(self) -> list[str]:
        return [draw for variant in self.bench.variants.values() for draw in variant.draws]

    def of_bench(self, bench: Bench) -> "Deck":
        """A deck like this one, for another rewriting of the same netlist."""
        return replace(self, bench=bench, names=Deck.of(bench, self.name, self.names).names)

    @cached_property
    def _scripts(self) -> dict[Variant, Script]:
        return {
            variant: Script(variant, self.wanted or (), self.keeps_output, self.passes)
            for variant in self.bench.variants.values()
        }

    @cached_property
    def _legends(self) -> dict[Variant, bytes]:
        return {variant: script.legend.dumped() for variant, script in self._scripts.items()}

    def templates(self, point: Mapping[str, Any]) -> dict[str, Template]:
        """The netlist and any file that it includes, by name, with placeholders unfilled.

        `point` holds a run's input values, which choose the version of the netlist to use.
        """
        variant = self.bench.variant(point)
        if variant not in self._templates:
            script = self._scripts[variant]
            texts = {self.name: variant.text, INCLUDED: variant.included}
            if self.wanted is not None:
                texts[self.name] = (
                    variant.circuit + variant.ending(script.texts) + script.last_block
                )
            title = f"{self.name}, as rewritten"
            self._templates[variant] = {
                name: Template.of(text.encode(), title, self.names, strict=False)
                for name, text in texts.items()
                if text
            }
        return self._templates[variant]

    def files(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """The contents of each input file, by name, for a run with the values in `point`.

        A draw that `point` lacks is at its nominal value.
        """
        variant = self.bench.variant(point)
        whole = dict.fromkeys(variant.draws, 0) | dict(point)
        files = {name: template.filled(whole) for name, template in self.templates(point).items()}
        return files | {SETTINGS[0]: self.bench.settings.for_a_run} | self._data(variant)

    def filled(self, point: Mapping[str, Any]) -> bytes:
        """The netlist's text with the input values in `point`, without a run's other files."""
        return self.files(point)[self.name]

    def native(self, point: Mapping[str, Any]) -> dict[str, bytes]:
        """The input files, by name, for a run in which ngspice makes the random draws itself.

        The netlist keeps its own random functions, and takes its other inputs from `point`.
        """

        def fill(data: bytes) -> bytes:
            return Template.of(data, self.name, point, strict=False).filled(point)

        variant = self.bench.variant(point)
        script = self._scripts[variant]
        files = native_files(self.bench, variant, self.name, script.texts, fill)
        files[self.name] += script.last_block.encode()
        return files | self._data(variant)

    def _data(self, variant: Variant) -> dict[str, bytes]:
        return variant.confinement.data | {LEGEND: self._legends[variant]}
