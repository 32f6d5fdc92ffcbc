"""One of CalculiX's result files, and an array from it by its name, set and step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.core.vector import COORDINATES, Vector
from riskfield.simulators.calculix.blocks import LOCAL, Block, Places
from riskfield.simulators.calculix.choice import at_ends, could_give, in_steps, of_set
from riskfield.simulators.calculix.dat import is_dat, read_dat
from riskfield.simulators.calculix.frd import Frd, is_finished
from riskfield.simulators.calculix.meaning import AVERAGED, SECTOR, Meaning
from riskfield.simulators.calculix.placing import placed
from riskfield.simulators.calculix.sets import Members
from riskfield.simulators.calculix.steps import Job

_PREFIXES = {LOCAL: "in local axes", AVERAGED: "averaged by OUTPUT=2D", SECTOR: "that of a sector"}
_IN_CONTACT = ("CSTR", "CDIS", "CELS", "PCON")  # results that only what is in contact has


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
        raise InputError(f"the file is damaged or cut off ({str(error)[:80]})") from None


class Results:
    """One `.frd` or `.dat` file, from which results are read by name.

    Its errors say what is wrong with the file, and leave the file's name to the caller.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._frd = None
        with _reading():
            self._job = Job(path)
            if idle := [step.number for step in self._job.steps if step.title == "NO ANALYSIS"]:
                raise InputError(
                    f"step {idle[0]} of {self._job.name} has no analysis, so CalculiX ends the job "
                    "there. Give that step a procedure such as *STATIC, in place of any "
                    "*NO ANALYSIS, or remove the step"
                )
            if path.suffix.lower() == ".frd":
                self._frd = Frd.load(path)
            elif (beside := path.with_suffix(".frd")).is_file() and not is_finished(beside):
                raise InputError(
                    f"the file's analysis stopped short of its end, as {beside.name} shows"
                )
            self._meaning = Meaning(self._job, self._frd)
            blocks = self._frd.blocks(self._job) if self._frd else placed(read_dat(path), self._job)
            beams = [forces for block in blocks for forces in self._meaning.section_forces(block)]
        self._kinds: dict[tuple[str, ...], list[Block]] = {}
        for block in [*blocks, *beams]:
            self._kinds.setdefault((block.quantity, *block.components), []).append(block)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(n for kind in self._kinds.values() for n in kind[0].results()))

    def vector(
        self, name: str, group: str = "", step: int | str | None = None, *, last: bool = False
    ) -> Vector:
        """The result `name`, such as `mises`, as one array over nodes or elements and increments.

        `group` limits it to a node or element set, and `step` to one analysis step. With `last`,
        only each step's last increment is taken.
        """
        words = name.lower().split(".")
        prefixes = [word for word in words[:-1] if word in _PREFIXES]
        result = ".".join(word for word in words if word not in prefixes)
        group = "".join(group.split()).upper()
        kinds = (kind for kind in self._kinds.values() if result in kind[0].results())
        blocks = sorted((block for kind in kinds for block in kind), key=lambda block: block.state)
        if not blocks:
            raise InputError(f"the file has no {result!r}. {self._choices(result)}")
        with _reading():
            blocks = in_steps(blocks, result, step, self._job)
            blocks = at_ends(blocks, result, self._job) if last else blocks
            blocks = of_set(blocks, group, result, self._job)
            vector = self._joined(blocks, result, group, prefixes)
        parts = [name.lower(), *self._extent(blocks, group, is_all=step is None, last=last)]
        return replace(vector, source=f"{self._path.name}: {', '.join(parts)}")

    def _choices(self, name: str) -> str:
        if not self.names:
            return "Ask for results in the deck, as with *EL FILE or *NODE PRINT"
        near = suggestion(name, self.names)
        if name.startswith("total_f") and "section_force" in self.names:
            return f"A *SECTION PRINT gives {name.replace('total', 'section')}. Read that"
        return f"{near if near.startswith('Did') else ''} It has {', '.join(self.names)}".strip()

    def _joined(self, blocks: list[Block], name: str, group: str, prefixes: list[str]) -> Vector:
        """The result `name` from the tables `blocks`, as one array, increment after increment.

        Only rows in the node or element set `group` are kept, if one is named. `prefixes` are the
        words that the user put before the name, such as `local` in `local.sxx`.
        """
        members = Members(group, self._job.deck, self._frd) if group and self._job.deck else None
        parts = []
        used: set[str] = set()
        for _, same in groupby(blocks, lambda block: block.state):
            tables = list(same)
            places, values = self._state(tables, name, prefixes)
            rows = self._rows(tables, places, name, group, members) & np.ones(len(values), bool)
            rows &= self._meaning.held(tables[0], places)
            used |= self._require_meaning(tables[0], places, rows, name, prefixes)
            places = {key: column[rows] for key, column in places.items() if key != LOCAL}
            places |= {key: np.full(rows.sum(), at) for key, at in tables[0].when.items()}
            parts.append((places, tables[0].results()[name](values[rows])))
        if unused := [prefix for prefix in prefixes if prefix not in used]:
            raise InputError(
                f"the file's {name} is not {_PREFIXES[unused[0]]}. Leave out {unused[0]}."
            )
        if len({tuple(places) for places, _ in parts}) > 1:
            raise InputError(f"the file has {name} from analyses of unlike kinds. Give a step")
        values = np.concatenate([values for _, values in parts])
        if not len(values):
            raise InputError(f"the file has no value of {name}")
        return self._placed(values, {k: _column([p[k] for p, _ in parts]) for k in parts[0][0]})

    def _state(
        self, tables: list[Block], name: str, prefixes: list[str]
    ) -> tuple[Places, NDArray[Any]]:
        """The node or element numbers and the values of one increment's `tables`, merged.

        Each table is of one set, and rows that two sets share are taken once. Rows in a
        *TRANSFORM's axes are turned to global ones, unless `prefixes` has `local`. `name` is the
        result's, for messages.
        """
        if fault := self._job.option_fault(
            tables[0].step, tables[0].label, is_printed=not self._frd
        ):
            raise InputError(fault)
        places, values = tables[0].load()
        for table in tables[1:]:
            more, rest = table.load()
            if not places:
                sets = listed(table.set for table in tables)
                raise InputError(
                    f"the file has {name} for each of {sets}. Give one of those as the set"
                )
            kind = next(iter(places))
            is_new = ~np.isin(more[kind], places[kind])
            places = {key: np.concatenate([places[key], more[key][is_new]]) for key in places}
            values = np.concatenate([values, rest[is_new]])
        if LOCAL not in prefixes:
            values = self._meaning.in_global_axes(tables[0], places, values)
        return places, values

    def _rows(
        self, tables: list[Block], places: Places, name: str, group: str, members: Members | None
    ) -> NDArray[Any]:
        """A mask of the rows of the result `name` that are in the node or element set `group`.

        `places` holds the node or element of each row of `tables`. `members` is the set as the
        input deck defines it, or None with no deck. A mask of one True stands for all rows.
        """
        table = tables[0]
        is_printed = self._frd is None and table.set == group
        if not group or (is_printed and not (places and members and not members.deck.is_remeshed)):
            return np.ones(1, bool)
        if not places.keys() & {"node", "element"}:
            where = f"for {table.set}" if table.set else "for the whole model"
            raise InputError(f"the file has {name} only {where}, and not for {group}")
        if members is None:
            raise InputError(self._job.needed(f"the members of {group} are not known"))
        step = self._job.step(table.step)
        return members.rows(places, step, may_lack=table.label in _IN_CONTACT)

    def _require_meaning(
        self, block: Block, places: Places, rows: NDArray[Any], name: str, prefixes: list[str]
    ) -> set[str]:
        """Refuse the result `name` if any of the chosen `rows` is not what that name says.

        A stress may be in local axes, for example. The user accepts such rows by a word before the
        name, as in `local.sxx`. `prefixes` are the words given, and those that were needed are
        returned.
        """
        caveats = [c for c in self._meaning.caveats(block, places, name) if (c.rows & rows).any()]
        for caveat in caveats:
            if caveat.prefix not in prefixes:
                raise InputError(caveat.cause)
        return {caveat.prefix for caveat in caveats}

    def _placed(self, values: NDArray[Any], places: Places) -> Vector:
        """The values as an array, each with its node or element, time and any coordinates.

        `places` holds those columns but for the coordinates, which an `.frd` file supplies. If only
        the time or the frequency varies, the array is a curve along it.
        """
        points = self._frd.coordinates(places["node"]) if self._frd and "node" in places else None
        if points is not None:
            places |= dict(zip(COORDINATES, points.T.astype(np.float32), strict=True))
        vector = Vector(values, places)
        changing = [name for name in places if len(places[name]) > 1]
        is_curve = changing in (["time"], ["frequency"])
        return vector.along(changing[0], places[changing[0]]) if is_curve else vector

    def _extent(
        self, blocks: list[Block], group: str, *, is_all: bool, last: bool
    ) -> Iterator[str]:
        """Phrases that tell the user which sets, steps and increments a result was read from.

        `blocks` are the tables that were read, and `group` the set that was asked for, if any.
        `is_all` tells that no step was named, and `last` that only last increments were taken.
        """
        sets = [group] if group else [*dict.fromkeys(block.set for block in blocks)]
        if all(sets):
            yield f"set{'s' if len(sets) > 1 else ''} {' and '.join(sets)}"
        states: dict[int | None, set[int]] = {}
        for block in blocks:
            states.setdefault(block.step, set()).add(block.state)
        steps = []
        for number, written in states.items():
            step = self._job.step(number)
            words = str(step or (f"step {number}" if number else "all steps"))
            if step and not last and len(written) < step.increments:
                words += f" in {len(written):,} of its {step.increments:,} increments"
            steps.append(words)
        yield listed(steps)
        if last:
            yield "last increment"
        if blocks[-1].is_mode:
            yield "mode shapes" if blocks[-1].when["mode"] else "under the reference load"
        skipped = [
            s for s in self._job.steps if s.number not in states and could_give(s, blocks[0])
        ]
        if is_all and skipped:
            yield f"not written in step {listed(step.number for step in skipped)}"
        if self._job.absence:
            yield f"steps and axes unchecked since {self._job.absence}"


def _column(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The parts joined end to end, or a single value if all their values are alike."""
    whole = np.concatenate(parts)
    return whole[:1] if len(whole) and (whole == whole[0]).all() else whole
