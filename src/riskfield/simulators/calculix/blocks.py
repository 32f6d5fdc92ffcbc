"""What both result files hold: blocks of a quantity's components, and what derives from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError

Places: TypeAlias = dict[str, NDArray[Any]]
Derivation: TypeAlias = Callable[[NDArray[Any]], NDArray[Any]]

TENSOR = ("xx", "yy", "zz", "xy", "yz", "zx")  # the order of a block's components

# The letters that start the names of each quantity's components.
_VECTORS = {"displacement": "u", "velocity": "v", "acceleration": "a", "force": "f"}
_VECTORS |= {"total_force": "total_f", "heat_flux": "q"}
_VECTORS |= {"section_force": "section_f", "section_moment": "section_m"}
_VECTORS |= {"contact_force": "contact_f", "contact_moment": "contact_m"}
_TENSORS = {"stress": "s", "strain": "e", "mechanical_strain": "me"}
# What is linear in the displacements, so that a real and an imaginary part make an amplitude.
LINEAR = {*_VECTORS, *_TENSORS, "zzstr"} - {"heat_flux"}
LOCAL = "local"  # among a table's places: whether each row is marked as being in local axes


@dataclass(frozen=True)
class Block:
    """One quantity in a CalculiX result file, such as stress, at one time, frequency or mode.

    `load` reads its n rows. It returns the columns that say where each row is, such as node
    numbers, by name; and the values, with n rows and a column for each of `components`.
    """

    quantity: str
    components: Sequence[str]
    load: Callable[[], tuple[Places, NDArray[Any]]]
    label: str = ""  # by which the deck asks for it, such as U or S
    when: dict[str, float] = field(default_factory=dict)  # a time, a frequency or a mode
    state: int = 0  # shared by the blocks of one increment, frequency or mode
    step: int | None = None
    set: str = ""  # to which the deck limits it
    fault: str = ""  # why it cannot be read, if so

    @property
    def is_mode(self) -> bool:
        """Whether these values are of a mode shape, or of a buckling step's reference load.

        The reference load counts as mode 0.
        """
        return "mode" in self.when

    def results(self) -> dict[str, Derivation]:
        """The results that can be read from this quantity, such as `sxx` or `mises`, by name.

        Each is a function from the table of components to one number for each row.
        """
        return self._invariants() | self.directed() or self._plain()

    def directed(self) -> dict[str, Derivation]:
        """The results that depend on the axes, such as `ux` or `sxy`, by name.

        Each is a function that takes its column from the table of values. There are none if the
        quantity is no vector or tensor.
        """
        count = len(self.components)
        if (letter := _VECTORS.get(self.quantity)) and count >= 3:
            return _columns([letter + axis for axis in "xyz"])
        if (letter := _TENSORS.get(self.quantity)) and count == len(TENSOR):
            return _columns([letter + axes for axes in TENSOR]) | {f"{letter}xz": _column(5)}
        return {}

    def _invariants(self) -> dict[str, Derivation]:
        if not self.directed():
            return {}
        if self.quantity in _VECTORS:
            return {self.quantity: _magnitude}
        letter = _TENSORS[self.quantity]
        equivalent: dict[str, Derivation] = {"mises": _mises, "tresca": _tresca}
        principal = {f"{letter}{k + 1}": partial(_principal, k) for k in range(3)}
        return {**(equivalent if letter == "s" else {}), **principal}

    def _plain(self) -> dict[str, Derivation]:
        if len(self.components) == 1:
            return _columns([self.quantity])
        return _columns([f"{self.quantity}.{name}" for name in self.components])


def amplitude(real: Block, imaginary: Block | None) -> Block:
    """A vibration's complex amplitudes, from the tables of their real and imaginary parts.

    With no `imaginary` part, the result carries a message that says why it cannot be read.
    """
    if imaginary is None:
        fault = (
            f"CalculiX gives no amplitude of {real.quantity} in a vibration with a phase. Read a "
            "displacement, a force, a stress or a strain, or give another step"
        )
        if real.quantity in LINEAR:
            fault = (
                f"the file has only the real part of {real.quantity}. Read CalculiX's other file"
            )
        return replace(real, fault=real.fault or fault)

    def load() -> tuple[Places, NDArray[Any]]:
        places, first = real.load()
        others, second = imaginary.load()
        if not all(np.array_equal(places[name], others[name]) for name in places):
            raise InputError(f"the real and imaginary parts of {real.quantity} differ in places")
        with np.errstate(invalid="ignore"):
            return places, first + 1j * second

    return replace(real, load=load)


def listing(quantity: str, places: Places, values: NDArray[Any]) -> Block:
    """A table of `quantity` with one value for each mode, such as its frequency.

    `places` holds the columns that identify the modes, such as their numbers.
    """
    return Block(quantity, [quantity], lambda: (places, values.reshape(-1, 1)))


def _column(index: int) -> Derivation:
    return lambda values: values[:, index]


def _columns(names: Sequence[str]) -> dict[str, Derivation]:
    return {name: _column(index) for index, name in enumerate(names)}


def _magnitude(values: NDArray[Any]) -> Array:
    return np.linalg.norm(values[:, :3], axis=1)


def _mises(s: NDArray[Any]) -> Array:
    """The von Mises stress of each row of `s`, whose columns are xx, yy, zz, xy, yz and zx.

    For the complex amplitudes of a vibration, it is an upper bound on the peak over a cycle.
    """
    normal = np.abs(s[:, :3] - s[:, [1, 2, 0]]) ** 2
    return np.sqrt(normal.sum(axis=1) / 2 + 3 * (np.abs(s[:, 3:]) ** 2).sum(axis=1))


def _principals(s: NDArray[Any]) -> Array:
    """The three principal values, largest first, of each row of six tensor components in `s`."""
    if np.iscomplexobj(s):
        raise InputError("a steady vibration has no principal values. Read mises, or a component")
    roots = np.linalg.eigvalsh(np.nan_to_num(s)[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])[:, ::-1]
    return np.where(np.isfinite(s).all(axis=1, keepdims=True), roots, np.nan)


def _principal(rank: int, s: NDArray[Any]) -> Array:
    return _principals(s)[:, rank]


def _tresca(s: NDArray[Any]) -> Array:
    return np.ptp(_principals(s), axis=1)
