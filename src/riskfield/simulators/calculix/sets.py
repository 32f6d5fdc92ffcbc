"""The rows of a result that belong to a set of the deck. None of its members may be missing."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.simulators.calculix.blocks import Places
from riskfield.simulators.calculix.frd import Frd
from riskfield.simulators.calculix.steps import Step
from riskfield.tables.inp import Deck

_DISCRETE = ("SPRING", "DASHPOT", "GAP", "MASS", "DCOUP")  # elements that have no stress


@dataclass(frozen=True)
class Members:
    """The nodes or elements of the CalculiX deck's set `name`, as a result file numbers them."""

    name: str
    deck: Deck
    frd: Frd | None
    _nodes: dict[frozenset[int], set[int]] = field(default_factory=dict)  # by removed elements

    def rows(self, places: Places, step: Step | None, *, may_lack: bool) -> NDArray[Any]:
        """A mask of the rows of a result table that belong to this node or element set.

        `places` holds each row's node or element. Elements that are removed by `step` do not count.
        Any other member with no row is an error, unless `may_lack`, which is for a result such as
        contact stress that only some members have.
        """
        removed = step.removed if step else frozenset[int]()
        kind, members = self._members(places, removed)
        absent = set() if may_lack else members - set(places[kind].tolist())
        if absent:
            mend = "Ask for the whole set in the deck, or give a smaller one"
            if self.frd and absent <= self.deck.nodes_of_type(r"[BSM]\d|T\dD"):
                mend = "Beams and shells get new nodes there. Give an element set, or read the .dat"
            raise InputError(
                f"the file lacks {len(absent):,} of the {len(members):,} {kind}s of {self.name} in "
                f"{step}: {listed(sorted(absent))}. {mend}"
            )
        return np.isin(places[kind], list(members))

    def _members(self, places: Places, removed: frozenset[int]) -> tuple[str, set[int]]:
        if self.deck.is_remeshed:
            raise InputError(
                f"with *REFINE MESH, the deck does not give the members of {self.name} in the new "
                "mesh. Print that set with *NODE PRINT or *EL PRINT, or give no set"
            )
        nodes = self.deck.sets["NSET"]
        elements = self.deck.sets["ELSET"]
        if "element" in places and self.name in elements:
            return "element", self._solids - removed if "point" in places else self._all - removed
        if "node" in places and self.is_of_nodes:
            return "node", nodes[self.name] - self._nodes_only_of(removed)
        if "node" in places and self.name in elements:
            if self.frd is None:
                return "node", {n for e in self._all - removed for n in self.deck.elements[e][1]}
            if removed not in self._nodes:
                self._nodes[removed] = self._nodes_in(self.frd, removed)
            return "node", self._nodes[removed]
        known = [*elements] if "element" in places else [*nodes, *elements]
        raise InputError(
            f"no set {self.name!r} fits that result. {suggestion(self.name, known)}"[:-1]
        )

    @cached_property
    def is_of_nodes(self) -> bool:
        """Whether the set's name is taken to mean a node set, and not an element set.

        If the deck has both under that name, it means the nodes, unless the `.frd` file lacks some,
        as when CalculiX has expanded shells or beams into solids.
        """
        nodes = self.deck.sets["NSET"].get(self.name)
        if nodes is None or self.frd is None or self.name not in self.deck.sets["ELSET"]:
            return nodes is not None
        return self.frd.coordinates(np.array(list(nodes), np.int32)) is not None

    @cached_property
    def _all(self) -> set[int]:
        return self.deck.sets["ELSET"][self.name] & self.deck.elements.keys()

    @cached_property
    def _solids(self) -> set[int]:
        return {e for e in self._all if not self.deck.elements[e][0].startswith(_DISCRETE)}

    def _nodes_only_of(self, removed: frozenset[int]) -> set[int]:
        if not removed:
            return set()
        elements = self.deck.elements.items()
        gone = {node for number, (_, nodes) in elements if number in removed for node in nodes}
        return gone - {node for n, (_, nodes) in elements if n not in removed for node in nodes}

    def _nodes_in(self, frd: Frd, removed: frozenset[int]) -> set[int]:
        wanted = (self._solids or self._all) - removed
        # A solid that *MODEL CHANGE adds later is not in the file's mesh, and keeps its nodes.
        solids = {
            e: nodes for e in wanted for kind, nodes in [self.deck.elements[e]] if "C3D" in kind
        }
        mesh = solids | frd.elements
        if absent := sorted(wanted - mesh.keys() - self._layers.keys()):
            raise InputError(
                f"the file's mesh lacks {len(absent):,} of the {len(wanted):,} elements of "
                f"{self.name}: {listed(absent)}. Give a smaller set, or read the .dat file"
            )
        numbers = (layer for element in wanted for layer in self._layers.get(element, [element]))
        return {node for number in numbers for node in mesh[number]} - {0}

    @cached_property
    def _layers(self) -> dict[int, list[int]]:
        """For each composite shell element, the element numbers of its layers in the `.frd` file.

        The file numbers them on from the deck's last element. The result is empty if the file has
        another number of new elements than the deck has layers.
        """
        counts = {
            element: len(list(card.rows()))
            for card in self.deck.named("SHELLSECTION")
            if "COMPOSITE" in card.options
            for element in self.deck.sets["ELSET"].get(card.word("ELSET"), ())
        }
        added = sorted(self.frd.elements.keys() - self.deck.elements.keys()) if self.frd else []
        if len(added) != sum(counts.values()):
            return {}
        numbers = iter(added)
        return {e: [next(numbers) for _ in range(counts[e])] for e in sorted(counts)}
