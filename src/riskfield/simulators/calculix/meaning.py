"""Values that are not what their name says, such as those in local axes or a beam's forces.

CalculiX writes them under the usual titles. A `.dat` file marks local rows. Only the deck tells
the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.simulators.calculix.blocks import LOCAL, Block, Places
from riskfield.simulators.calculix.frd import Frd
from riskfield.simulators.calculix.steps import Job
from riskfield.tables.inp import Card, Deck, members

AVERAGED = "averaged"
SECTOR = "sector"
_EVERY_ROW = np.ones(1, bool)
_SOUND = (2, 23)  # the first version whose imaginary forces in the .frd file were found right
# What grows with the size of the model.
_EXTENSIVE = (
    "RF",
    "PRF",
    "RFL",
    "MF",
    "SOF",
    "CF",
    "FLUX",
    "CELS",
    "ELSE",
    "ELKE",
    "EVOL",
    "EMAS",
    "EBHE",
)
# In the order of the stress components whose place they take.
_SECTION_FORCES = ("shear_1", "shear_2", "normal", "torque", "moment_1", "moment_2")
_EXTRAPOLATED = ("S", "E", "ME", "THE", "PEEQ", "ENER", "SDV", "ZZS", "PHS", "MAXS", "MAXE", "DUCT")
_NODAL = ("U", "V", "A", "RF")
_BEAMS, _SHELLS = r"B\d", r"S\d"


@dataclass(frozen=True)
class Caveat:
    """A reason that some rows of a CalculiX result are not what the result's name says.

    `rows` is a mask of them, and `cause` the message that refuses them. If there is a `prefix`, the
    user can accept them by putting it before the name, as in `local.sxx`.
    """

    rows: NDArray[Any]
    cause: str
    prefix: str = ""


@dataclass(frozen=True)
class Meaning:
    """Tells where CalculiX's results are not what their name says, as when in local axes.

    `job` holds the input deck. `frd` is the `.frd` file that is read, or None for a `.dat` file.
    """

    job: Job
    frd: Frd | None

    def section_forces(self, block: Block) -> Iterator[Block]:
        """A table of the beams' forces and moments, if CalculiX wrote them as stresses in `block`.

        It does so when the deck asks for SECTION FORCES.
        """

        def load() -> tuple[Places, NDArray[Any]]:
            places, values = block.load()
            rows = np.isin(places["node"], self._beam_nodes)
            return {"node": places["node"][rows]}, values[rows]

        if block.quantity == "stress" and self._has_section_forces(block):
            yield replace(block, quantity="beam", components=_SECTION_FORCES, load=load, label="")

    def caveats(self, block: Block, places: Places, name: str) -> Iterator[Caveat]:
        """Each reason that rows of the table `block` may not be what the result's `name` says.

        One example is a stress in local axes. `places` holds each row's node or element.
        """
        if name in block.directed():
            yield Caveat(
                self._local(block, places),
                f"{name} is in local axes there, those of a shell, an *ORIENTATION or a "
                f"*TRANSFORM. Ask for it with GLOBAL=YES, or read {LOCAL}.{name}",
                LOCAL,
            )
        if self._is_of_sector(block):
            yield Caveat(
                _EVERY_ROW,
                f"in an axisymmetric model, {name} is that of a sector of 2°. Read "
                f"{SECTOR}.{name}, and multiply it by 180 for the whole ring",
                SECTOR,
            )
        if self.frd is None:
            yield from self._of_mortar(block, places, name)
        elif block.label in _EXTRAPOLATED:
            yield from self._of_sections(block, places["node"], name, self.frd)
        elif (
            block.label in ("RF", "PRF") and "frequency" in block.when and self.frd.version < _SOUND
        ):
            cause = "CalculiX 2.20 writes wrong forces there in a steady vibration"
            yield Caveat(_EVERY_ROW, f"{cause}. Read the .dat file, or run 2.23")

    def _of_mortar(self, block: Block, places: Places, name: str) -> Iterator[Caveat]:
        if block.label == "RF" and self._mortar_nodes:
            nodes = self._deck.sets["NSET"].get(block.set, set())
            rows = np.isin(places.get("node", list(nodes)), self._mortar_nodes)
            yield Caveat(
                rows if places else np.array([rows.any()]),
                f"at a mortar contact, {name} holds the contact force too. Read the .frd file, or "
                "give a set away from the contact",
            )

    def held(self, block: Block, places: Places) -> NDArray[Any]:
        """A mask of the rows of the table `block` that hold a true value.

        `places` holds each row's node. A fluid network has mass flows in its middle nodes, and
        temperatures and pressures in its end nodes. A `.dat` file prints a number for the other
        nodes too.
        """
        if self.frd or block.label not in ("MF", "NT", "PN", "PS"):
            return _EVERY_ROW
        ends, middles = self._network
        return ~np.isin(places["node"], ends if block.label == "MF" else middles)

    def _of_sections(
        self, block: Block, nodes: NDArray[Any], name: str, frd: Frd
    ) -> Iterator[Caveat]:
        if self.job.deck is None and frd.has_lines_or_faces:
            cause = f"{name} cannot be told from a mean over a shell's thickness or a beam's forces"
            yield Caveat(_EVERY_ROW, self.job.needed(cause))
        if block.label in ("S", "PHS", "MAXS", "ZZS") and self._has_section_forces(block):
            yield Caveat(
                np.isin(nodes, self._beam_nodes),
                "with SECTION FORCES, a beam's stresses are replaced by forces and moments. For "
                f"{name}, remove that and OUTPUT=2D. Or read beam.normal, beam.moment_1 and so on",
            )
        if self._output == "2D":
            yield Caveat(
                np.isin(nodes, self._thin_nodes),
                f"with OUTPUT=2D, {name} is of the mean over a shell's thickness or a beam's "
                f"section, which leaves out bending. Remove that, or read {AVERAGED}.{name}",
                AVERAGED,
            )

    def in_global_axes(self, block: Block, places: Places, values: NDArray[Any]) -> NDArray[Any]:
        """The `values` of a table, with rows in a *TRANSFORM's axes turned to global axes.

        `places` holds each row's node, and a flag for the rows that the `.dat` file marks as local.
        That flag is cleared, in place, for each row that is turned.
        """
        deck = self.job.deck
        if deck is None or deck.is_remeshed:  # the nodes' coordinates are then not known
            return values
        if block.label not in _NODAL or not np.any(places.get(LOCAL, False)):
            return values
        values = values.copy()
        for row in np.flatnonzero(places[LOCAL]):
            if card := self._transforms.get(node := int(places["node"][row])):
                values[row, :3] = values[row, :3] @ _axes(card, np.array(deck.point(node)))
                places[LOCAL][row] = False
        return values

    def _local(self, block: Block, places: Places) -> NDArray[Any]:
        request = self.job.request(block.step, block.label) if self.frd else None
        if request is None or request.card.word("GLOBAL") != "NO":
            return places.get(LOCAL, np.zeros(1, bool))
        if block.label in _NODAL:  # the nodes of an expanded shell or beam are not the deck's
            is_turned = np.isin(places["node"], list(self._transforms))
            is_added = ~np.isin(places["node"], list(self._deck.nodes))
            return np.asarray(is_turned | (is_added & bool(self._transforms)))
        cards = self._deck.named("ORIENTATION", "SHELLSECTION", "MEMBRANESECTION")
        return np.full(len(places["node"]), bool(cards))

    def _is_of_sector(self, block: Block) -> bool:
        """Whether a block's values are those of a 2° sector of an axisymmetric model.

        Only forces and mass flows in a plane `.frd` mesh are those of the whole ring.
        """
        if block.label not in _EXTENSIVE or not self._is_axisymmetric:
            return False
        is_plane = self.frd is not None and self._output != "3D" and self.frd.has_lines_or_faces
        return not (is_plane and block.label in ("RF", "MF") and "frequency" not in block.when)

    def _has_section_forces(self, block: Block) -> bool:
        """Whether the `.frd` file has beams' section forces in place of stresses in this table.

        Once one step asks for SECTION FORCES, every later step gives them too.
        """
        steps = self.job.steps[: block.step or 0] if self.frd else []
        is_asked = any("SECTIONFORCES" in card.options for step in steps for card in step.cards)
        return is_asked and bool(self._beam_nodes)

    @cached_property
    def _deck(self) -> Deck:
        return self.job.deck or Deck([])

    @cached_property
    def _output(self) -> str:
        """The deck's OUTPUT option, "2D", "3D" or "", which only its first step can set."""
        words = [card.word("OUTPUT") for step in self.job.steps[:1] for card in step.cards]
        return next(filter(None, reversed(words)), "")

    @cached_property
    def _is_axisymmetric(self) -> bool:
        return any(card.word("TYPE").startswith("CAX") for card in self._deck.named("ELEMENT"))

    @cached_property
    def _network(self) -> tuple[list[int], list[int]]:
        """The end nodes and the middle nodes of a fluid network."""
        elements = self._deck.elements.values() if self._deck.nodes_of_type("D$") else ()
        rows = [nodes for kind, nodes in elements if kind == "D"]
        return [node for row in rows for node in row[::2]], [row[1] for row in rows]

    @cached_property
    def _mortar_nodes(self) -> list[int]:
        """The nodes of the elements that have a face in a mortar contact."""
        pairs = (card for card in self._deck.named("CONTACTPAIR") if "MORTAR" in card.word("TYPE"))
        names = {name.upper() for card in pairs for _, fields in card.rows() for name in fields}
        surfaces = [card for card in self._deck.named("SURFACE") if card.word("NAME") in names]
        elements = (e for card in surfaces for e in members(card, self._deck.sets["ELSET"]))
        return [node for e in elements for node in self._deck.elements.get(e, ("", []))[1]]

    @cached_property
    def _beam_nodes(self) -> list[int]:
        return list(self._deck.nodes_of_type(_BEAMS))

    @cached_property
    def _thin_nodes(self) -> list[int]:
        return list(self._deck.nodes_of_type(f"{_BEAMS}|{_SHELLS}"))

    @cached_property
    def _transforms(self) -> dict[int, Card]:
        """The *TRANSFORM card that sets each node's local axes: the last, if there are several."""
        cards = self._deck.named("TRANSFORM")
        return {
            n: card for card in cards for n in self._deck.sets["NSET"].get(card.word("NSET"), ())
        }


def _axes(card: Card, point: Array) -> Array:
    """The local axes of a *TRANSFORM card at a point, as three rows of unit vectors.

    This follows CalculiX's transformatrix.f.
    """
    a, b = np.array([*card.numbers(), *[0] * 6][:6]).reshape(2, 3)
    if not card.word("TYPE").startswith("C"):
        first = _unit(a)
        second = _unit(b - (b @ first) * first)
        return np.array([first, second, np.cross(first, second)])
    third = _unit(b - a)
    radial = point - a - ((point - a) @ third) * third
    if np.linalg.norm(radial) < 1e-10:  # on the axis, CalculiX takes this direction
        k = int(np.argmax(np.abs(third) > 1e-10))
        radial = np.roll([-third[(k + 1) % 3] / third[k], 1, 0], k)
    first = _unit(radial)
    return np.array([first, np.cross(third, first), third])


def _unit(vector: Array) -> Array:
    if not vector.any():
        raise InputError("a *TRANSFORM of the deck has an axis of no length")
    return np.asarray(vector / np.linalg.norm(vector))
