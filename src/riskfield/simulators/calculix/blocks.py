"""What both result files hold: blocks of a quantity's components, and what derives from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
_TENSORS = {"stress": "s", "strain": "e", "mechanical_strain": "me"}


@dataclass(frozen=True)
class Block:
    """One quantity at one time, or in one mode. `load` gives places (n,) and values (n, k)."""

    quantity: str
    components: Sequence[str]
    load: Callable[[], tuple[Places, NDArray[Any]]]
    when: tuple[str, float] | None = None  # such as ("time", 0.5), ("mode", 2) or ("frequency", 50)
    step: int | None = None
    set: str = ""

    @property
    def is_mode(self) -> bool:
        """Whether it is a mode's shape, whose size means nothing."""
        return self.when is not None and self.when[0] == "mode"

    def results(self) -> dict[str, Derivation]:
        """The names that it offers, each with its formula on the values."""
        count = len(self.components)
        if (letter := _VECTORS.get(self.quantity)) and count >= 3:
            return {self.quantity: _magnitude} | _columns([letter + axis for axis in "xyz"])
        if (letter := _TENSORS.get(self.quantity)) and count == len(TENSOR):
            own: dict[str, Derivation] = {
                f"{letter}{k + 1}": partial(_principal, k) for k in range(3)
            }
            own |= _columns([letter + axes for axes in TENSOR]) | {f"{letter}xz": _column(5)}
            return ({"mises": _mises, "tresca": _tresca} if letter == "s" else {}) | own
        if count == 1:
            return _columns([self.quantity])
        return _columns([f"{self.quantity}.{name}" for name in self.components])


def harmonic(real: Block, imaginary: Block) -> Block:
    """The complex amplitudes of a steady vibration, from their two parts."""

    def load() -> tuple[Places, NDArray[Any]]:
        (places, first), (_, second) = real.load(), imaginary.load()
        return places, first + 1j * second

    when = ("frequency", real.when[1]) if real.when else None
    return Block(real.quantity, real.components, load, when, real.step, real.set)


def listing(
    quantity: str, step: int | None, modes: Sequence[int], values: Sequence[float]
) -> Block:
    """A value for each mode, such as its frequency."""
    found = {"mode": np.array(modes, np.int32)}, np.array(values, float).reshape(-1, 1)
    return Block(quantity, [quantity], lambda: found, step=step)


def _column(index: int) -> Derivation:
    return lambda values: values[:, index]


def _columns(names: Sequence[str]) -> dict[str, Derivation]:
    return {name: _column(index) for index, name in enumerate(names)}


def _magnitude(values: NDArray[Any]) -> Array:
    return np.linalg.norm(values[:, :3], axis=1)


def _mises(s: NDArray[Any]) -> Array:
    """Of complex amplitudes it is a bound on the largest value in a cycle."""
    normal = np.abs(s[:, :3] - s[:, [1, 2, 0]]) ** 2
    return np.sqrt(normal.sum(axis=1) / 2 + 3 * (np.abs(s[:, 3:]) ** 2).sum(axis=1))


def _principals(s: NDArray[Any]) -> Array:
    """(n, 3), the largest first."""
    if np.iscomplexobj(s):
        raise InputError("a steady vibration has no principal values. Read mises, or a component")
    found = np.linalg.eigvalsh(np.nan_to_num(s)[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])[:, ::-1]
    return np.where(np.isfinite(s).all(axis=1, keepdims=True), found, np.nan)


def _principal(rank: int, s: NDArray[Any]) -> Array:
    return _principals(s)[:, rank]


def _tresca(s: NDArray[Any]) -> Array:
    return np.ptp(_principals(s), axis=1)
