"""A first study file for a CalculiX deck: its materials, sections and loads become factors."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from riskfield.core.errors import InputError, placed
from riskfield.simulators.calculix.results import Results, is_result_file
from riskfield.simulators.templates import placeholders
from riskfield.tables.inp import Card, Deck

# Each keyword's factors: a name, the field of its lines that holds it, and a usual spread in %.
_FIELDS = {
    "ELASTIC": [("modulus", 0, 3)],
    "DENSITY": [("density", 0, 1)],
    "PLASTIC": [("yield_stress", 0, 7)],
    "SHELLSECTION": [("thickness", 0, 2)],
    "MEMBRANESECTION": [("thickness", 0, 2)],
    "BEAMSECTION": [("width", 0, 2), ("depth", 1, 2)],
    **{keyword: [("load", 2, 10)] for keyword in ("CLOAD", "DLOAD", "DSLOAD")},
}
_USUAL = ("mises", "displacement", "plastic_strain", "temperature", "frequency", "buckling")
_LOWEST = ("frequency", "buckling")

_HEAD = """title = {title}

# How each value varies in production. The spreads are only examples: put yours in their place,
# or make a value a constant, as in modulus = 210e3. A `load` scales all the deck's loads.
[factors]
{factors}

[simulator]
command = ["ccx", {job}]
templates = [{deck}]
# crashes = "fail"  # if an analysis that does not converge is a part that collapses
"""


@dataclass
class Marked:
    """A CalculiX deck with `{{name}}` where a value varies, and each factor's study file entry."""

    deck: Deck
    factors: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path) -> "Marked":
        """The deck at this path, with placeholders for its loads, materials and sections.

        A deck that already has placeholders keeps just those, whose values are not known.
        """
        with placed(str(path)):
            marked = cls(Deck.load(path))
        if not marked.deck.named("STEP"):
            raise InputError(f"{path}: it has no *STEP. Give the deck that CalculiX is run on.")
        if names := placeholders(marked.deck.text.encode(errors="surrogateescape")):
            marked.factors = dict.fromkeys(names, "{ }  # such as { mean = 5, std = 0.1 }")
            return marked
        for card in filter(_is_plain, marked.deck.cards):
            for name, column, spread in _FIELDS.get(card.keyword, ()):
                marked._mark(card, name, column, spread)
        if not marked.factors:
            raise InputError(
                f"{path}: it has no load, material or section that could vary. Write {{{{name}}}} "
                "where a value varies, and try again."
            )
        return marked

    def _mark(self, card: Card, name: str, column: int, spread: int) -> None:
        """Put a placeholder for a factor in one `column` of a card's lines, and record the factor.

        The factor is called `name`, with a number added if that is taken. `spread` is its standard
        deviation in percent. Its mean is the card's first value, or 1 for a load, and the card's
        values stay in proportion to it.
        """
        rows = list(card.rows())[: 1 if "SECTION" in card.keyword else None]
        values = {i: x for i, row in rows if (x := _number("".join(row[column : column + 1])))}
        if not values:
            return
        first = 1.0 if name == "load" else next(iter(values.values()))
        entry = f'{{ mean = {first:.12g}, std = "{spread}%" }}'
        names = (f"{name}_{count}" if count > 1 else name for count in range(1, 10**6))
        factor = next(n for n in names if self.factors.setdefault(n, entry) == entry)
        for index, value in values.items():
            fields = card.lines[index].split(",")
            ratio = "" if value == first else f" * {value / first:.12g}"
            fields[column] = "{{" + factor + ratio + "}}"
            card.lines[index] = ",".join(fields)

    def head(self, title: str, job: str) -> str:
        factors = "\n".join(f"{key(name)} = {entry}" for name, entry in self.factors.items())
        return _HEAD.format(
            title=toml(title), factors=factors, job=toml(job), deck=toml(f"{job}.inp")
        )


def toml(value: object) -> str:
    """A text, a number or a list of those, as a study file writes it."""
    return json.dumps(value, ensure_ascii=False)


def key(name: str) -> str:
    """A name as a key of a study file."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def _is_plain(card: Card) -> bool:
    """Whether a card has the usual layout: isotropic or rectangular, with no layers or the like."""
    options = {name: value.upper() for name, value in card.options.items()}
    kinds = options.get("TYPE", "ISO")[:3], options.get("SECTION", "RECT")
    return kinds == ("ISO", "RECT") and not options.keys() & {"COMPOSITE", "NODALTHICKNESS", "USER"}


def _number(text: str) -> float:
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        return 0.0


def proposed(work: Path, job: str) -> Iterator[tuple[str, str, str]]:
    """The usual results in a nominal CalculiX run's files: each name, file, and value in words.

    `work` is the run's folder, and `job` the stem of its files. If a result is left out because it
    cannot be read, a TOML comment after the last value says why.
    """
    paths = (work / f"{job}{suffix}" for suffix in (".frd", ".dat"))
    files = {path.name: Results(path) for path in paths if is_result_file(path)}
    drafts = []
    remarks = ""
    for name in _USUAL:
        holders = [file for file in sorted(files) if name in files[file].names]
        remark = ""
        for file in holders if name in _LOWEST else reversed(holders):
            try:
                vector = files[file].vector(name)
            except InputError as error:
                remark = f"\n# {name} is left out. {file}: {error}."
                continue
            index = int(vector.values.argmin() if name in _LOWEST else vector.values.argmax())
            end = "lowest" if name in _LOWEST else "highest"
            value = f"{vector.values[index]:.5g} at its {end}, at {vector.where(index)}"
            drafts.append((name, file, value))
            remark = ""
            break
        remarks += remark
    if remarks and not drafts:
        raise InputError(remarks.replace("\n# ", " ").strip())
    for name, file, value in drafts:
        yield name, file, value + remarks if name == drafts[-1][0] else value
