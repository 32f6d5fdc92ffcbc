"""ngspice as the judge of a loop that a run cuts to one pass.

With every draw held, the loop is run as the user wrote it. Each analysis in it must then give what
that command gives in our one pass, and so must each response.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

import numpy as np

from riskfield.core.errors import InputError, listed
from riskfield.core.wording import shown
from riskfield.simulators.job import WORK
from riskfield.simulators.launch import Launcher
from riskfield.simulators.outcome import Value
from riskfield.simulators.output import Readers
from riskfield.simulators.program import Program
from riskfield.simulators.readers.raw import Plot, contents
from riskfield.spice import legend as marks
from riskfield.spice.legend import PLOTS, Legend
from riskfield.study.equivalence.circuits import FIXED

SECONDS = 15.0  # for the whole loop; the passes that would come later are not compared
_FEWEST_PASSES = 4  # that there is time for, however slow the circuit is
_RELTOL, _VNTOL, _ABSTOL = 1e-3, 1e-6, 1e-12  # ngspice's own defaults


@dataclass(frozen=True)
class Passes:
    """How a netlist's Monte Carlo loops, run in full, compare with the one pass that a run makes.

    Every draw is fixed in both. `places` says where the loops are in the user's files.
    """

    places: str
    # By response: its value that is furthest from those of one pass, and the nearest of those.
    furthest: dict[str, tuple[Value | None, Value | None]]
    unchecked: str  # a sentence on the passes that there was no time for


def compare_passes(program: Program, point: Mapping[str, Any], folder: Path) -> Passes | None:
    """Run a netlist's Monte Carlo loops in full and for one pass, and give the comparison.

    Every draw is fixed. It refuses a netlist in which an analysis gives another result in a later
    pass. It gives None if the netlist has no loop that a run cuts to one pass.
    """
    (deck,) = program.decks
    variant = deck.bench.variant(point)
    if not (places := listed(head.place for head in variant.commands.heads)):
        return None
    held = {**point, **{name: FIXED[draw.distribution] for name, draw in variant.draws.items()}}
    one, whole = folder / "one-pass", folder / "all-passes"
    seconds = _run(program, held, "one", one, program.entry.timeout)
    limit = max(SECONDS, _FEWEST_PASSES * seconds)
    _run(program, held, "all", whole, limit)

    ours = defaultdict(list)
    for mark, plot in _events(one):
        if plot:
            ours[mark[1]].append(plot)
    steps = Legend.load(whole / WORK).steps
    started = Counter[str]()
    has_ended = False
    for mark, plot in _events(whole):
        has_ended |= mark[0] == marks.END
        if mark[0] == marks.PASS:
            started[mark[1]] += 1
        elif plot and all(differences := [_difference(plot, other) for other in ours[mark[1]]]):
            what = differences[0] if differences else "no result"
            turn = max(started.values(), default=1)
            fault = f"{steps[int(mark[1])]} gives {what} in the first pass"
            raise refusal(places, f"{fault}, but not in pass {turn}", folder)
    count = max(started.values(), default=1) - 1
    unchecked = (
        f"Only the first {count:,} passes of the loop at {places} were compared with the one that "
        f"a run makes, since the loop did not end within {limit:.0f} s. If a later pass sets the "
        "circuit up otherwise, no run has that."
    )
    furthest = dict(_furthest(program, one, whole, has_ended=has_ended))
    return Passes(places, furthest, "" if has_ended else unchecked)


def refusal(places: str, difference: str, folder: Path) -> InputError:
    return InputError(
        f"the loop at {places} reads as a Monte Carlo loop, of which a run makes one pass. But "
        f"with every draw fixed its passes differ: {difference}. Make them alike, and list what "
        "they sweep under [conditions]; or write the sweep as a `foreach` of its own inside the "
        f"loop. A counter or a sum over the passes can be no response. Both runs are in {folder}."
    )


def _run(
    program: Program,
    point: Mapping[str, Any],
    passes: Literal["one", "all"],
    folder: Path,
    timeout: float | None,
) -> float:
    """Run the deck with one or all `passes` of its loops, and give the seconds that it took."""
    deck = replace(program.decks[0], passes=passes)
    job = replace(program, decks=[deck]).job(point, uuid4().hex)
    with closing(Launcher()) as launcher:
        outcome = launcher.execute(replace(job, timeout=timeout, retries=0), folder, lambda: False)
    return outcome.seconds if outcome else 0.0


def _events(folder: Path) -> Iterator[tuple[list[str], Plot | None]]:
    """The contents of an ngspice run's raw file, in order, as pairs of a mark and a plot.

    A mark is the words of a line that riskfield has ngspice write, to say which pass or command it
    has reached. Each comes first with None, and then with each plot that follows it. The file of a
    stopped run may end within a plot.
    """
    mark = [""]
    with suppress(InputError, FileNotFoundError):
        for item in contents(folder / WORK / PLOTS):
            if isinstance(item, Plot):
                yield mark, item
            else:
                mark = item
                yield mark, None


def _difference(plot: Plot, first: Plot) -> str:
    """In words, what the ngspice plot `first` has and `plot` does not; empty if they are alike."""
    if plot.title != first.title:
        return f"its {first.title}"
    for name in sorted(first.vectors.keys() & plot.vectors.keys()):
        values, expected = plot.vectors[name], first.vectors[name]
        if len(values) != len(expected):
            return f"{len(expected):,} points"
        floor = _VNTOL if name.startswith("v(") else _ABSTOL if name.startswith("i(") else 0
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        is_close = np.isclose(values, expected, 0, _RELTOL * size + floor, equal_nan=True)
        if not is_close.all():
            value = expected[is_close.argmin()]
            return f"{name} = {shown(float(abs(value) if value.imag else value.real))}"
    return ""


def _furthest(
    program: Program, one: Path, whole: Path, *, has_ended: bool
) -> Iterator[tuple[str, tuple[Value | None, Value | None]]]:
    readers = [Readers(program.readings, folder) for folder in (one, whole)]
    for name, reading in program.readings.items():
        ours, theirs = (reader.read(name, reading).values for reader in readers)
        theirs = theirs if has_ended else theirs[:-1]  # the last may be cut off
        pairs = (
            min(((value, other) for other in dict.fromkeys(ours or [None])), key=_gap)
            for value in dict.fromkeys(theirs)
        )
        if pair := max(pairs, key=_gap, default=None):
            yield name, pair


def _gap(pair: tuple[Value | None, Value | None]) -> float:
    value, other = pair
    if isinstance(value, float) and isinstance(other, float):
        return abs(value - other)
    return 0.0 if value == other else np.inf
