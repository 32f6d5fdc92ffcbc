"""The conditions at which every part must pass, and the constants that go with them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.errors import InputError, listed
from riskfield.core.wording import shown

Setting: TypeAlias = float | str

MOST_CASES = 1000

_WORD_APART = 1.5  # two words lie about as far apart as the ends of a numeric condition
_SAME = 1e-6  # relative: a value that has been through a table


@dataclass(frozen=True)
class Conditions:
    """The cases at which every part must pass. A case is one combination of the conditions.

    With no conditions there is one case, and it is empty.
    """

    cases: Sequence[Mapping[str, Setting]]
    labels: Sequence[str]
    constants: Mapping[str, Setting]  # and the variables, at one design
    # Each variable's range. None for one that only sets a factor's distribution: it is no input.
    ranges: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, constants: Mapping[str, Setting]) -> "Conditions":
        """The conditions, given as each one's values, as cases by name, or as a list of cases."""
        if isinstance(given, Sequence) and all(isinstance(case, Mapping) for case in given):
            names = [str(case.get("name", "")) for case in given]
            cases = [{k: v for k, v in case.items() if k != "name"} for case in given]
        elif not isinstance(given, Mapping):
            raise InputError("conditions: give each one's values, such as temp = [-40, 27, 125].")
        elif given and all(isinstance(case, Mapping) for case in given.values()):
            names, cases = list(given), list(given.values())
        else:
            cases = _combinations(given)
            names = [""] * len(cases)
        _check(cases := cases or [{}])
        cases = [
            {key: setting(f"conditions.{key}", case[key]) for key in cases[0]} for case in cases
        ]
        labels = [name or _label(case) for name, case in zip(names or [""], cases, strict=True)]
        if len({*labels}) < len(labels) or len({_label(case).casefold() for case in cases}) < len(
            cases
        ):
            raise InputError("conditions: two cases have the same name or values. Keep one.")
        return cls(cases, labels, constants)

    def over(self, years: int) -> "Conditions":
        """These conditions in each of so many years, with `year` as a further one, from 1."""
        if "year" in self.settings(0):
            raise InputError("[time] gives `year`, and so does the study. Take the other out.")
        _check_count(years * len(self))
        pairs = list(product(range(len(self)), range(1, years + 1)))
        labels = [", ".join(filter(None, [self.labels[c], f"year = {y}"])) for c, y in pairs]
        return replace(self, cases=[{**self.cases[c], "year": y} for c, y in pairs], labels=labels)

    @property
    def names(self) -> list[str]:
        return list(self.cases[0])

    @property
    def short_labels(self) -> list[str]:
        """Each case's name, or else only its values, for a table whose column has `heading`."""
        return [
            ", ".join(map(shown, case.values())) if label == _label(case) else label
            for case, label in zip(self.cases, self.labels, strict=True)
        ]

    @property
    def heading(self) -> str:
        """The heading of a column of `short_labels`."""
        is_named = self.labels[0] != _label(self.cases[0])
        return "Condition" if is_named or not self.names else ", ".join(self.names)

    def __len__(self) -> int:
        return len(self.cases)

    def settings(self, case: int) -> dict[str, Setting]:
        """The value of every constant, variable and condition at one case."""
        return {**self.constants, **self.cases[case]}

    def values(self, name: str, cases: Indices | int) -> Any:
        """A condition's or a constant's value at each of these cases."""
        return np.array([case.get(name, self.constants.get(name)) for case in self.cases])[cases]

    @property
    def seen_ranges(self) -> dict[str, tuple[float, float]]:
        """The (low, high) of each variable that is an input of the surrogates.

        Those are the surrogates' last inputs. A variable that only sets a factor's distribution is
        not among them.
        """
        return {name: ends for name, ends in self.ranges.items() if ends}

    @staticmethod
    def coordinate(places: Array) -> Array:
        """A variable as a surrogate's input, from its place (0 to 1) in its range.

        The range becomes as wide as a factor's ±2σ.
        """
        return 4 * places - 2

    def across(self, designs: Sequence[Mapping[str, float]]) -> "Conditions":
        """These conditions, with every case repeated at each design, whose values it then holds."""
        cases = [{**case, **design} for design in designs for case in self.cases]
        return replace(self, cases=cases, labels=[*self.labels] * len(designs))

    def placed(
        self, columns: Mapping[str, Sequence[Setting | None]], count: int
    ) -> tuple[Indices, Array]:
        """The index of each run's case, or −1, and the surrogate's inputs that are not factors.

        `columns` holds the value of each condition, constant and variable in each of `count` runs.
        The inputs encode those values, in a row for each case and then one for each run.

        A run at other values, or from before a condition was named, is at no case. It still informs
        the surrogate, through its row.
        """
        coordinates: list[Array] = [np.empty((len(self) + count, 0))]
        alike = np.ones((count, len(self)), bool)
        for name in (name for name in self.settings(0) if name not in self.ranges):
            at_cases = self.values(name, np.arange(len(self))).tolist()
            # A constant that a run does not name could not have been another.
            fill = at_cases[0] if name in self.constants else None
            at_runs = [fill if value is None else value for value in columns[name]]
            levels, codes = _levels([*at_cases, *at_runs])
            alike &= codes[len(self) :, None] == codes[: len(self)]
            coordinates.append(_coordinates(levels)[codes])
        for name, ends in self.seen_ranges.items():
            values = np.array([*self.values(name, np.arange(len(self))), *columns[name]], float)
            places = (values - ends[0]) / (ends[1] - ends[0])
            alike &= np.abs(places[len(self) :, None] - places[: len(self)]) < _SAME
            coordinates.append(self.coordinate(places)[:, None])
        return np.where(alike.any(axis=1), alike.argmax(axis=1), -1), np.hstack(coordinates)


def setting(place: str, value: Any) -> Setting:
    """A checked value of a constant or a condition. `place` starts any error's message.

    Whole numbers stay whole, since a deck or a program may need that.
    """
    if isinstance(value, str) and value.strip() and value.isprintable():
        return value
    if isinstance(value, Real) and math.isfinite(value):
        return int(value) if isinstance(value, Integral) else float(value)
    raise InputError(f"{place}: {value!r:.40} is not a number or a word. Give one.")


def _combinations(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = {
        name: list(v) if np.iterable(v) and not isinstance(v, str) else [v]
        for name, v in given.items()
    }
    for name, values in lists.items():
        if not values:
            raise InputError(f"conditions.{name}: it has no values. Give at least one.")
        if len({isinstance(value, str) for value in values}) > 1:
            raise InputError(f"conditions.{name}: it mixes numbers and words. Give one kind.")
    _check_count(math.prod(map(len, lists.values())))
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _check_count(count: int) -> None:
    if count > MOST_CASES:
        raise InputError(
            f"conditions: they make {count:,} combinations, and the limit is {MOST_CASES:,}. Keep "
            "the extremes of each, or list the combinations by name."
        )


def _check(cases: Sequence[Mapping[str, Any]]) -> None:
    _check_count(len(cases))
    for case in cases:
        if case.keys() != cases[0].keys():
            raise InputError(
                f"conditions: one sets {listed(cases[0])}, and another {listed(case) or 'none'}. "
                "Give each the same names."
            )


def _label(case: Mapping[str, Setting]) -> str:
    return ", ".join(f"{name} = {shown(value, 12)}" for name, value in case.items())


def _levels(values: Sequence[Setting | None]) -> tuple[list[Setting | None], Indices]:
    """The distinct values of a condition or constant, and each value's index among those.

    Values that differ only by rounding or letter case are one.
    """
    levels: list[Setting | None] = []
    codes: dict[Setting | None, int] = {}
    for value in dict.fromkeys(values):
        same = (index for index, level in enumerate(levels[:MOST_CASES]) if is_same(level, value))
        codes[value] = next(same, len(levels))
        if codes[value] == len(levels):
            levels.append(value)
    return levels, np.array([codes[value] for value in values])


def is_same(one: Setting | None, other: Setting | None) -> bool:
    """Whether two values of a condition or constant are equal, but for rounding or letter case."""
    if isinstance(one, Real) and isinstance(other, Real):
        return math.isclose(one, other, rel_tol=_SAME)
    return str(one).casefold() == str(other).casefold()


def _coordinates(levels: Sequence[Setting | None]) -> Array:
    """A surrogate's inputs for the distinct values of a condition or constant, a row for each.

    The numbers share one column, and each other value gets its own. Just two values become −1 and
    1, and a single one needs no column.
    """
    is_number = np.array([isinstance(level, Real) for level in levels])
    numbers = np.array([level for level in levels if isinstance(level, Real)], dtype=float)
    columns = _WORD_APART * np.eye(len(levels))[:, ~is_number]
    if len(levels) <= 2:
        return np.array([[-1.0], [1.0]]) if len(levels) == 2 else np.empty((1, 0))
    if len(numbers) > 1:
        line = np.zeros(len(levels))
        line[is_number] = (numbers - numbers.mean()) / numbers.std()
        columns = np.column_stack([line, columns])
    return columns
