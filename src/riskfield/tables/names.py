"""Matches the columns of a header to the study's names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

COMMENT_MARKS = ("#", "%", "//", "!", "*")

_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_DESCRIBED = re.compile(r"(P\d+) - (.+)")  # a parameter's id and its name, as Workbench has them
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_LONGEST_NAME = 300


@dataclass(frozen=True)
class Wanted:
    """A column that the study looks for in a table.

    One whose role is "label" may be missing, and is kept as text.
    """

    name: str
    role: Literal["factor", "response", "label"]
    unit: str = ""
    heading: str = ""  # the table's name for it, if that is not `name`
    typical: tuple[float, float] | None = None  # the range in which values are expected
    optional: bool = False  # whether a table may lack it
    figure: float | None = None  # a value of its size, such as a limit
    words: bool = False  # whether it is kept as text, though it is no label
    origin: str = ""  # the formula that names it, if no spec does

    @property
    def sought(self) -> str:
        return self.heading or self.name


def tidy(text: str) -> str:
    """The text in Unicode form NFKC, without invisible characters or surplus spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE).split())


def folded(text: str) -> str:
    return tidy(text).casefold()


def members(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that fit a pattern in which `*` is any text, or only those equal to the pattern."""
    names = list(names)
    parts = folded(pattern).split("*")
    same = [name for name in names if folded(name) == folded(pattern)]
    return same or [name for name in names if len(parts) > 1 and _fits(parts, folded(name))]


def _fits(parts: list[str], name: str) -> bool:
    first, *middle, last = parts
    at = len(first)
    end = len(name) - len(last)
    for part in middle:
        if (at := name.find(part, at, max(end, 0))) < 0:
            return False
        at += len(part)
    return at <= end and name.startswith(first) and name.endswith(last)


def split_unit(text: str) -> tuple[str, str]:
    """A column title's name and unit: `R [ohm]` is (`R`, `ohm`)."""
    match = _UNIT.fullmatch(text) if len(text) < _LONGEST_NAME else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (text, "")


def descriptions(cells: Sequence[object]) -> dict[str, str]:
    """The column names in a comment row such as `P1 - Length`, by their ids such as `P1`.

    Ansys Workbench writes such a row above a header that has only the ids.
    """
    matches = (_DESCRIBED.fullmatch(cell.strip()) for cell in cells if isinstance(cell, str))
    return {match[1]: match[2] for match in matches if match}


class Header:
    """A row, read as the names of columns."""

    def __init__(self, cells: Sequence[object], described: Mapping[str, str]) -> None:
        self.cells = [tidy(str(cell)) for cell in cells]
        self.titles: list[str] = []  # the fullest name of each column
        self._spellings: dict[str, dict[int, tuple[str, str]]] = {}
        for index, cell in enumerate(self.cells):
            # A leading apostrophe is how a spreadsheet, and our export, keep a name as text.
            bare = cell.lstrip("#%/!* " if index == 0 else "").strip("'\" ")
            pair = _DESCRIBED.fullmatch(bare)
            key, title = pair.groups() if pair else (bare, tidy(described.get(bare, bare)))
            self.titles.append(title)
            name, unit = split_unit(title)
            spellings = [(key, unit), (name, unit), (title, ""), (cell, unit if pair else "")]
            for spelling, its_unit in spellings[: 2 if title != bare and not pair else 4]:
                self._spellings.setdefault(spelling.casefold(), {})[index] = spelling, its_unit

    def match(self, wanted: Sequence[Wanted]) -> dict[str, dict[int, str]]:
        """For each wanted name in this header, the index and the unit of every column that fits it.

        A name with more than one column is ambiguous, which is left to the caller.
        """
        keys = [folded(want.sought) for want in wanted]
        matched = {}
        counts = Counter(keys)
        for want, key in zip(wanted, keys, strict=True):
            hits = self._spellings.get(key, {})
            if not hits and want.role == "factor" and "*" in key:  # a group, by its first member
                hits = self._spellings.get(next(iter(members(key, self._spellings)), ""), {})
            if hits and counts[key] > 1:  # the study tells these names apart by case alone
                hits = {i: hit for i, hit in hits.items() if hit[0] == tidy(want.sought)}
            if hits:
                matched[want.name] = {index: unit for index, (_, unit) in hits.items()}
        # `V(out)` belongs to the name `V(out)`, not also to a name `V` with a unit.
        whole = {i for i, title in enumerate(self.titles) if title.casefold() in counts}
        for name, key in zip((want.name for want in wanted), keys, strict=True):
            for index in whole & matched.get(name, {}).keys():
                if self.titles[index].casefold() != key != self.cells[index].casefold():
                    del matched[name][index]
        return {name: hits for name, hits in matched.items() if hits}

    def unmatched(self, wanted: Sequence[Wanted]) -> dict[int, str]:
        """The title of each column that matches none of these names, by its index."""
        used = {index for hits in self.match(wanted).values() for index in hits}
        return {index: title for index, title in enumerate(self.titles) if index not in used}


def one_by_one(wanted: Sequence[Wanted], headers: Iterable[Header]) -> list[Wanted]:
    """The wanted columns, with each group such as `R*` replaced by the columns that fit it.

    A column that is wanted by name, or that fits an earlier group, is not taken again.
    """
    names = [bare(title) for header in headers for title in header.titles if title]
    taken = {folded(want.sought) for want in wanted if "*" not in want.sought}
    singles = []
    for want in wanted:
        is_group = want.role == "factor" and "*" in want.name and not want.heading
        group = members(want.name, (n for n in names if folded(n) not in taken)) if is_group else []
        taken.update(map(folded, group))
        singles += [replace(want, name=name) for name in dict.fromkeys(group)] or [want]
    return singles


def bare(title: str) -> str:
    """A column title without its unit. Brackets that touch the name, as in V(out), are kept."""
    name = split_unit(title)[0]
    return title if title.startswith(name + "(") else name
