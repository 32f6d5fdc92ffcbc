"""What the deck beside a result says of each step: its analysis, its times and its output."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.tables.inp import Card, Deck, members

BY_SCRIPT = "Have a script print the value"
SAME_TIME = 1e-5  # relative: the status file has six digits


class Analysis(Enum):
    """The kinds of CalculiX analysis step, told apart by how their results are laid out."""

    HISTORY = auto()  # increments of time or of load
    HARMONIC = auto()  # complex amplitudes at each frequency
    PERIODIC = auto()  # one period's history at each frequency
    MODES = auto()
    COMPLEX_MODES = auto()
    BUCKLING = auto()
    OTHER = auto()

    @property
    def listed(self) -> str:
        """What the analysis gives for each mode: `frequency`, `buckling`, or "" with no modes."""
        if self is Analysis.BUCKLING:
            return "buckling"
        return "frequency" if self in (Analysis.MODES, Analysis.COMPLEX_MODES) else ""

    def when(self, value: float, mode: int, diameter: int) -> dict[str, float]:
        """The labels that say where in this analysis a result lies, such as `{"time": 0.5}`.

        An analysis with modes gives `mode`, and the nodal `diameter` unless that is negative. Any
        other gives `value`, as a frequency or a time.
        """
        if self.listed:
            return {"nodal diameter": diameter, "mode": mode} if diameter >= 0 else {"mode": mode}
        return {"frequency" if self is Analysis.HARMONIC else "time": value}


_ANALYSES = {
    "STATIC": Analysis.HISTORY,
    "VISCO": Analysis.HISTORY,
    "DYNAMIC": Analysis.HISTORY,
    "MODAL DYNAMIC": Analysis.HISTORY,
    "HEAT TRANSFER": Analysis.HISTORY,
    "COUPLED TEMPERATURE-DISPLACEMENT": Analysis.HISTORY,
    "UNCOUPLED TEMPERATURE-DISPLACEMENT": Analysis.HISTORY,
    "STEADY STATE DYNAMICS": Analysis.HARMONIC,
    "FREQUENCY": Analysis.MODES,
    "COMPLEX FREQUENCY": Analysis.COMPLEX_MODES,
    "BUCKLE": Analysis.BUCKLING,
}
_OTHERS = (
    "CFD",
    "CRACK PROPAGATION",
    "ELECTROMAGNETICS",
    "FEASIBLE DIRECTION",
    "GREEN",
    "NO ANALYSIS",
    "ROBUST DESIGN",
    "SENSITIVITY",
    "SUBSTRUCTURE GENERATE",
)
_TITLES = {title.replace(" ", ""): title for title in (*_ANALYSES, *_OTHERS)}

# Each card that asks for output, and its family. A step's first card of a family replaces those
# of earlier steps. Without one they stay in force.
_FAMILIES = {"NODEOUTPUT": "NODEFILE", "ELEMENTOUTPUT": "ELFILE", "CONTACTOUTPUT": "CONTACTFILE"}
_FAMILIES |= {name: name for name in ("NODEFILE", "ELFILE", "CONTACTFILE", "SECTIONPRINT")}
_FAMILIES |= {name: name for name in ("NODEPRINT", "ELPRINT", "CONTACTPRINT")}
_OPTIONS = {"NSET", "ELSET", "SURFACE", "NAME", "SLAVE", "MASTER", "GLOBAL", "TOTALS", "OUTPUT"}
_OPTIONS |= {"SECTIONFORCES", "FREQUENCY", "FREQUENCYF", "TIMEPOINTS"}
# These change no value in either file.
_OPTIONS |= {"", "LASTITERATIONS", "CONTACTELEMENTS", "CONTACTELEMENT", "POSITION", "SET"}
_SAME_LABEL = {"CEEQ": "PEEQ", "CE": "PEEQ", "PE": "PEEQ", "SOM": "SOF", "SOAR": "SOF"}


@dataclass(frozen=True)
class Request:
    """One output variable that a CalculiX deck asks for, such as the S of an *EL PRINT card."""

    card: Card
    label: str

    @property
    def is_printed(self) -> bool:
        """Whether the output goes to the `.dat` file."""
        return self.card.keyword.endswith("PRINT")

    @property
    def set(self) -> str:
        if self.card.keyword.startswith("CONTACT") and self.is_printed:
            pair = f"{self.card.word('SLAVE')}/{self.card.word('MASTER')}"
            return pair if self.label == "CF" else ""
        names = ("NSET", "ELSET", "SURFACE") if self.is_printed else ("NSET",)
        return next(filter(None, map(self.card.word, names)), "")


@dataclass(frozen=True)
class Step:
    """One analysis step of a deck."""

    number: int
    cards: Sequence[Card]  # from its *STEP to its *END STEP
    requests: Sequence[Request]  # all that are in force
    removed: frozenset[int]  # elements, by *MODEL CHANGE
    start: float = 0.0  # in total time
    end: float = 0.0
    increments: int = 0  # by the status file, if that lists them

    @cached_property
    def procedure(self) -> Card:
        return next((card for card in self.cards if card.keyword in _TITLES), self.cards[0])

    @property
    def top_diameter(self) -> int:
        """The highest nodal diameter (NMAX) of the step's cyclic symmetry modes, or 0."""
        return max(int(card.word("NMAX") or 0) for card in self.cards)

    @property
    def title(self) -> str:
        return _TITLES.get(self.procedure.keyword, "NO ANALYSIS")

    def __str__(self) -> str:
        is_added = "PERTURBATION" in self.cards[0].options and not self.analysis.listed
        return f"step {self.number} (*{self.title}{', a perturbation' if is_added else ''})"

    @property
    def analysis(self) -> Analysis:
        if self.title == "HEAT TRANSFER" and "FREQUENCY" in self.procedure.options:
            return Analysis.MODES
        if self.title == "STEADY STATE DYNAMICS" and self.procedure.word("HARMONIC") == "NO":
            return Analysis.PERIODIC
        return _ANALYSES.get(self.title, Analysis.OTHER)

    @property
    def fault(self) -> str:
        if self.analysis is not Analysis.OTHER:
            return ""
        return (
            f"{self} is an analysis that is not read. Give another step, or have a script print it"
        )

    @property
    def is_thermal(self) -> bool:
        return self.title == "HEAT TRANSFER" or "TEMPERATURE" in self.title


class Job:
    """The input deck that made a CalculiX result file, and its analysis steps.

    The deck is the `.inp` file of the same name. If it is missing or cannot be used, `deck` is None
    and `absence` says why.
    """

    def __init__(self, result: Path) -> None:
        path = result.with_suffix(".inp")
        self.name = path.name
        self.deck: Deck | None = None
        self.steps: list[Step] = []
        self.absence = f"no {path.name} lies beside it"
        self._mend = "Keep the deck beside the result, under the same name and with its includes"
        if not path.exists():
            return
        try:
            deck = Deck.load(path)
        except InputError as error:
            self.absence = f"the deck's {error}"
            return
        if any("READ" in card.options for card in deck.named("RESTART")):
            self.absence = f"{path.name} takes its model from another job, by *RESTART"
            self._mend = "Put the model and all its steps in one deck"
            return
        self.deck = deck
        self.absence = ""
        self.steps = list(_timed(_steps(deck), result.with_suffix(".sta")))

    def needed(self, consequence: str) -> str:
        """An error message: why there is no input deck, the `consequence`, and what to do."""
        return f"{self.absence}, so {consequence}. {self._mend}"

    def mismatch(self, number: int | None) -> str:
        """The error message for results that do not fit step `number` of the input deck."""
        step = self.step(number)
        return (
            f"the file's results do not fit {step or 'the steps'} of {self.name}. If that deck "
            "made them, read CalculiX's other result file, or have a script print the value"
        )

    def step(self, number: int | None) -> Step | None:
        return self.steps[number - 1] if number and number <= len(self.steps) else None

    @property
    def is_thermal(self) -> bool:
        return any(step.is_thermal for step in self.steps)

    def request(self, number: int | None, label: str) -> Request | None:
        """The last request of step `number` to write `label`, such as S, to the `.frd` file.

        It is None if the step has no such request.
        """
        step = self.step(number)
        requests = reversed(step.requests) if step else ()
        return next((r for r in requests if r.label == label and not r.is_printed), None)

    def option_fault(self, number: int | None, label: str, *, is_printed: bool) -> str:
        """An error message if the card that asks for an output has an unknown option, or else "".

        The output is `label`, such as S, in step `number`. It goes to the `.dat` file if
        `is_printed`, and otherwise to the `.frd` file.
        """
        step = self.step(number)
        for request in step.requests if step else ():
            unknown = ", ".join(sorted(request.card.options.keys() - _OPTIONS))
            if unknown and (request.label, request.is_printed) == (label, is_printed):
                return f"{request.card.line.strip()} has {unknown}, which is not read. Remove it"
        return ""

    def buckling_after(self, previous: int | None, labelled: int | None) -> int | None:
        """The number of the next *BUCKLE step in the `.frd` file, after step `previous`.

        `labelled` is the number that the file gives it. CalculiX 2.20 gives an earlier step's, so
        that is used only with no deck, and only if it is past `previous`. None means not known.
        """
        if self.deck is None:
            return labelled if (labelled or 0) > (previous or 0) else None
        later = (step for step in self.steps[previous or 0 :] if step.title == "BUCKLE")
        return next((s.number for s in later if not all(r.is_printed for r in s.requests)), None)


def _steps(deck: Deck) -> Iterator[Step]:
    number = 0
    cards: list[Card] = []
    families: dict[str, list[Request]] = {}
    removed = frozenset[int]()
    for card in deck.cards:
        if card.keyword == "STEP":
            cards = []
        cards.append(card)
        if card.keyword == "MODELCHANGE" and card.word("TYPE") == "ELEMENT":
            changed = set(members(card, deck.sets["ELSET"]))
            removed = removed | changed if "REMOVE" in card.options else removed - changed
        if card.keyword == "ENDSTEP":
            number += 1
            families |= _requests(cards)
            requests = [request for family in families.values() for request in family]
            yield Step(number, tuple(cards), requests, removed)


def _requests(cards: list[Card]) -> dict[str, list[Request]]:
    families: dict[str, list[Request]] = {}
    for card in (card for card in cards if card.keyword in _FAMILIES):
        family = families.setdefault(_FAMILIES[card.keyword], [])
        labels = [part.upper()[:4] for _, fields in card.rows() for part in fields if part]
        if "0" not in (card.word("FREQUENCY"), card.word("FREQUENCYF")):
            family += [Request(card, _SAME_LABEL.get(label, label)) for label in labels]
    return families


def _timed(steps: Iterator[Step], status: Path) -> Iterator[Step]:
    """The steps, each with its start and end in total time, and its count of increments.

    The times come from the deck's step periods, unless `status`, CalculiX's `.sta` file, shows
    others.
    """
    lines = status.read_text("latin-1").splitlines() if status.exists() else []
    ends = {int(r[0]): r for r in map(str.split, lines) if len(r) == 7 and r[2].isdecimal()}
    end = 0.0
    for step in steps:
        start = end
        increments = 0
        if step.analysis is Analysis.HISTORY:
            end += [*step.procedure.numbers(), 0, 0][1] or 1
        if row := ends.get(step.number):
            increments = int(row[1])
            if abs(float(row[4]) - end) > SAME_TIME * abs(end):
                end = float(row[4])
                start = end - float(row[5])
        yield replace(step, start=start, end=end, increments=increments)
