"""One of CalculiX's result files, and an array from it by its name, set and step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.vector import COORDINATES, Vector
from riskfield.simulators.calculix.blocks import Block, Places
from riskfield.simulators.calculix.dat import is_dat, read_dat
from riskfield.simulators.calculix.deck import Deck
from riskfield.simulators.calculix.frd import Frd, is_finished

_PROCEDURES = {"frequency": "FREQUENCY", "buckling": "BUCKLE"}
_SAME_TIME = 2e-6  # relative: the status file has six digits


def is_result_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    return path.is_file() and (suffix == ".frd" or (suffix == ".dat" and is_dat(path)))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"it is damaged or cut off ({str(error)[:80]})") from None


class Results:
    """Its errors say what is wrong with the file, and leave its name to the caller."""

    def __init__(self, path: Path) -> None:
        self._path, self._frd = path, None
        with _reading():
            if path.suffix.lower() == ".frd":
                self._frd = Frd.load(path)
            elif (beside := path.with_suffix(".frd")).is_file() and not is_finished(beside):
                raise InputError(f"its analysis stopped short of its end, as {beside.name} shows")
            self._blocks = self._frd.blocks if self._frd else read_dat(path)

    @cached_property
    def names(self) -> list[str]:
        kinds = {(block.quantity, len(block.components)): block for block in self._blocks}
        return list(dict.fromkeys(name for block in kinds.values() for name in block.results()))

    @cached_property
    def _deck(self) -> Deck:
        return Deck.load(self._path.with_suffix(".inp"))

    def vector(
        self, name: str, group: str = "", step: int | str | None = None, *, last: bool = False
    ) -> Vector:
        """A result in every increment, or in the `last` of each step. `group` names a set."""
        if (name := name.lower()) not in self.names:
            asked = "Ask for results in the deck, as with *EL FILE or *NODE PRINT"
            raise InputError(f"it has no {name!r}. {self._choices(name) if self.names else asked}")
        blocks = [block for block in self._blocks if name in block.results()]
        printed = [block for block in blocks if group and block.set == group.upper()]
        blocks = self._in_time(printed or blocks, step, last=last)
        with _reading():
            parts = [self._part(block, name) for block in blocks]
        if len({tuple(places) for places, _ in parts}) > 1:
            raise InputError(f"it has {name} from analyses of unlike kinds. Give a step")
        places = {key: _joined([own[key] for own, _ in parts]) for key in parts[0][0]}
        found = Vector(np.concatenate([values for _, values in parts]), places)
        found = self._in_set(found, group.upper()) if group and not printed else found
        if not len(found):
            raise InputError(f"it has no value of {name}")
        return self._placed(found)

    def _choices(self, name: str) -> str:
        near = suggestion(name, self.names)
        return f"{near if near.startswith('Did') else ''} It has {', '.join(self.names)}".strip()

    def _in_time(self, blocks: list[Block], step: int | str | None, *, last: bool) -> list[Block]:
        if step is None:
            if not (blocks := [block for block in blocks if not block.is_mode]):
                raise InputError(
                    "it has that only in mode shapes, whose size means nothing. To read those, "
                    "give their step"
                )
            if not last:
                return blocks
        blocks = self._with_steps(blocks)
        steps = sorted({block.step or 0 for block in blocks})
        if step is not None and (step := steps[-1] if step == "last" else step) not in steps:
            raise InputError(f"it has that only in step {listed(steps)}. Give one of those")
        blocks = [block for block in blocks if step in (None, block.step)]
        ends = {block.step: block.when for block in blocks}
        return [block for block in blocks if not last or block.when == ends[block.step]]

    def _with_steps(self, blocks: list[Block]) -> list[Block]:
        """An older `.dat` file names no step. The deck and the status file then tell."""
        if all(block.step for block in blocks):
            return blocks
        if procedure := _PROCEDURES.get(blocks[0].quantity):
            steps: Sequence[int | None] = self._deck.steps_with(procedure)
            steps = list(steps) * len(blocks) if len(steps) == 1 else steps
        else:
            steps = [self._step_at(block) for block in blocks]
        if len(steps) < len(blocks) or None in steps:
            raise InputError("it does not tell the steps apart. Read the .frd file, which does")
        return [replace(block, step=step) for block, step in zip(blocks, steps, strict=False)]

    @cached_property
    def _increments(self) -> list[tuple[int, float]]:
        """Each one's step and total time."""
        status = self._path.with_suffix(".sta")
        rows = map(str.split, status.read_text("latin-1").splitlines() if status.exists() else ())
        return [(int(row[0]), float(row[4])) for row in rows if len(row) == 7 and row[2].isdigit()]

    def _step_at(self, block: Block) -> int | None:
        if len(self._deck.steps_with("STEP")) == 1:
            return 1
        if block.when is None or block.when[0] != "time":
            return None
        time = block.when[1]
        steps = {step for step, at in self._increments if abs(at - time) <= 5 * _SAME_TIME * time}
        return steps.pop() if len(steps) == 1 else None

    def _part(self, block: Block, name: str) -> tuple[Places, NDArray[Any]]:
        places, values = block.load()
        if block.when:
            places = {**places, block.when[0]: np.full(len(values), block.when[1])}
        return places, block.results()[name](values)

    def _in_set(self, found: Vector, group: str) -> Vector:
        nodes, elements = self._deck.sets["NSET"], self._deck.sets["ELSET"]
        if "element" in found.places and group in elements:
            kind, members = "element", elements[group]
        elif "node" in found.places and group in nodes:
            kind, members = "node", nodes[group]
        elif self._frd and "node" in found.places and group in elements:
            kind, members = "node", self._frd.nodes_of(elements[group])
        else:
            fitting = elements if "element" in found.places else nodes
            known = [*fitting, *elements] if self._frd else [*fitting]
            raise InputError(f"no set {group!r} fits that result. {suggestion(group, known)}"[:-1])
        numbers = np.broadcast_to(found.places[kind], len(found))
        if absent := members - set(np.unique(numbers).tolist()):
            raise InputError(
                f"it lacks {len(absent):,} of the {len(members):,} {kind}s of {group}. Ask for the "
                "whole set in the deck. For shells and beams, give an element set or OUTPUT=2D"
            )
        return found.taken(np.flatnonzero(np.isin(numbers, list(members))))

    def _placed(self, found: Vector) -> Vector:
        """With its nodes' coordinates. One place at several times is a curve."""
        places = {name: _joined([own]) for name, own in found.places.items()}
        if self._frd and "node" in places:
            with _reading():
                points = self._frd.coordinates(places["node"])
            if points is not None:
                places |= dict(zip(COORDINATES, points.T.astype(np.float32), strict=True))
        found, changing = Vector(found.values, places), [n for n in places if len(places[n]) > 1]
        is_curve = changing in (["time"], ["frequency"])
        return found.along(changing[0], places[changing[0]]) if is_curve else found


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One after another, or a single value if all are alike."""
    whole = np.concatenate(parts)
    return whole[:1] if len(whole) and (whole == whole[0]).all() else whole
