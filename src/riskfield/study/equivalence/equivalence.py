"""What must hold before a netlist's runs count: ngspice agrees with our deck, and so do the runs.

The store keeps each comparison under a digest of all that it rests on, so it is paid for once.
"""

import hashlib
import json
import math
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError, listed, placed
from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.core.wording import shown
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.simulators.benches import asked_of, together
from riskfield.simulators.choice import open_pool
from riskfield.simulators.outcome import Outcome, Value, lookup
from riskfield.simulators.program import Program
from riskfield.spice.netlist import Netlist
from riskfield.study.equivalence.circuits import advice, compare
from riskfield.study.equivalence.passes import Passes, compare_passes, refusal
from riskfield.study.nominal_run import nominal_point
from riskfield.study.storage.identity import changed_parts
from riskfield.study.storage.ledger import Ledger, with_stored_arrays
from riskfield.study.storage.repeating import check_repeats
from riskfield.study.storage.store import Store
from riskfield.version import __version__

_COMPARED, _CONFIRMED = "compared", "vouched"
_LOOPS = "loops"  # by digest: the responses that were compared over all passes, and each bench's
_SAME = 1e-4, 1e-6  # relative: for a response with no limit, and for one on its limit
_OF_MARGIN = 0.01  # of the way to a limit: the order of a deck's lines moves a solver's last digits


@dataclass(frozen=True)
class EquivalenceCheck:
    """Checks that a study's simulator is the user's circuit, and the one that made its stored runs.

    Whoever calls a method that writes must hold the store's lock.
    """

    file: StudyFile
    program: Program
    ledger: Ledger
    scheduler: str | None = None

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    @property
    def store(self) -> Store:
        return self.ledger.store

    def confirm(self, *, repeated: bool = False) -> None:
        """Check with ngspice that the rewritten netlist is the user's circuit, and record that.

        Nothing is done if there is no netlist or no ngspice. If another rewriting or another
        ngspice made the stored runs, two of them are repeated too, unless `repeated` says that this
        was just done.
        """
        netlist, confirmed = self.problem.netlist, self.store.fact(_CONFIRMED) or {}
        if netlist is None or not self.program.is_installed:
            return
        keys = self.compare()
        new = {label for label, key in keys.items() if confirmed.get(label) != key}
        trials = [t for t in self.ledger.by_model().true if _label(netlist, t.point) in new]
        if not repeated:
            self.repeat(trials, "They were made by another version of riskfield or of ngspice")
        self.store.set_fact(_CONFIRMED, confirmed | keys)

    def compare(self) -> dict[str, str]:
        """Check each variant of the rewritten deck against the user's, and give a digest of each.

        A variant is the deck for one choice of the inputs whose values are words, such as a process
        corner. Each key is such a choice as text. A variant that differs raises an error.
        """
        known, keys = self.store.fact(_COMPARED) or {}, {}
        folder = self.file.store_path / ("check-netlist" if self.store.folder else "check/netlist")
        for label, point in _points(self.program, self.problem).items():
            keys[label] = key = _digest(self.program, point)
            if key not in known:
                known[key] = _compared(self.program, point, label, folder)
            with placed(listed(filter(None, [*self.file.decks, label]))):
                _compare_responses(self.problem, known[key], folder)  # the specs may be new
            self.store.set_fact(_COMPARED, known)
            with placed(listed(filter(None, [*self.file.decks, label]))):
                self._compare_loops(point, key, folder)
        shutil.rmtree(folder, ignore_errors=True)
        return keys

    def _compare_loops(self, point: dict[str, Any], key: str, folder: Path) -> None:
        """Refuse a netlist whose Monte Carlo loop gives different passes with every draw fixed.

        A run makes only one pass of such a loop, so all must be alike. A success is stored under
        `key`, the deck's digest, so that the check is not made again.
        """
        program = self.program
        if not any(deck.bench.variant(point).commands.heads for deck in program.decks):
            return
        known = self.store.fact(_LOOPS) or {}
        asked = {
            name: [r.pattern, r.file, r.result, r.unit] for name, r in program.readings.items()
        }
        compared, benches = known.pop(key, ({}, None))
        self.store.set_fact(_LOOPS, known)
        if benches is None or any(compared.get(name) != asked[name] for name in asked):
            compared = asked
            benches = {}
            for deck in program.decks:
                if passes := compare_passes(program.of_deck(deck), point, folder):
                    benches[deck.bench.label] = asdict(passes)
        labels = [deck.bench.label for deck in program.decks]
        for label, saved in benches.items():
            names = asked_of(label, labels, self.problem.outputs)
            _compare_passes(self.problem, Passes(**saved), names, folder)
        self.store.set_fact(_LOOPS, known | {key: (compared, benches)})

    def repeat(self, trials: Sequence[Trial], why: str) -> None:
        """Refuse these runs if the simulator now gives other results. `why` tells what changed."""
        file, netlist = self.file, self.problem.netlist
        pool = partial(open_pool, file, self.problem, 1, self.scheduler or file.run.scheduler)
        model = [self.program.fingerprint(), __version__, netlist and netlist.options.version]
        if trials:
            model.append(self.store.token(trials[0]))
            check_repeats(self.ledger, trials, pool, file.store_path / "repeats", model, why)


def check_netlist(file: StudyFile) -> list[Notice]:
    """Have ngspice check that the rewritten netlist is the user's circuit, and give any notes.

    The notes say what could not be compared. It works while another process runs the study, too.
    """
    program, store = Program.of(file), Store(file.store_path)
    program.check_installed()
    problem = file.problem.simulating(program.uses).reading(program.uses)
    with ExitStack() as stack:
        try:
            stack.enter_context(store.locked())
        except InputError:
            store = Store(None)
        equivalence = EquivalenceCheck(
            file, program, Ledger(store, with_stored_arrays(problem, store))
        )
        if store.trials() and changed_parts(store, program.fingerprint()):
            keys = equivalence.compare()  # `run` will ask what to do with those runs
            return list(_notes(store, keys.values()))
        equivalence.confirm()
        return list(notes(store))


def warnings(netlist: Netlist, store: Store, trials: Sequence[Trial]) -> Iterator[Notice]:
    labels = {_label(netlist, trial.point) for trial in trials if trial.purpose != "check"}
    known = {_label(netlist, words) for words in _choices(netlist)}
    confirmed = dict(store.fact(_CONFIRMED) or {})
    loops = store.fact(_LOOPS) or {}
    for words in _choices(netlist):
        is_cut_short = any(bench.variant(words).commands.heads for bench in netlist.benches)
        if is_cut_short and confirmed.get(_label(netlist, words)) not in loops:
            confirmed.pop(_label(netlist, words), None)
    if (labels & known) - confirmed.keys():
        yield Notice(
            "netlist_unchecked",
            "ngspice has not compared the rewritten deck with your own files, so these runs may "
            "be of another circuit. Use `riskfield check` on a machine that has ngspice.",
        )


def notes(store: Store) -> Iterator[Notice]:
    return _notes(store, (store.fact(_CONFIRMED) or {}).values())


def _notes(store: Store, keys: Collection[str]) -> Iterator[Notice]:
    compared = store.fact(_COMPARED) or {}
    loops = store.fact(_LOOPS) or {}
    benches = (passes for key in keys if key in loops for passes in loops[key][1].values())
    cut_off = {passes["places"]: passes["unchecked"] for passes in benches if passes["unchecked"]}
    for message in cut_off.values():
        yield Notice("checked_in_part", message)
    if any(compared.get(key, [{}])[0] is None for key in keys):
        yield Notice(
            "checked_in_part",
            "ngspice could not be made to draw fixed values, so the rewritten deck was compared "
            "with your files as a circuit, and not by its responses.",
        )


def _points(program: Program, problem: Problem) -> dict[str, dict[str, Any]]:
    """A nominal point for each variant of the netlist that the study can run.

    A variant is one choice of the inputs whose values are words, such as a process corner. Each key
    is such a choice as text.
    """
    assert problem.netlist
    netlist, conditions, points = problem.netlist, problem.conditions, {}
    nominal = nominal_point(problem)
    for words in _choices(netlist):
        stated = {name: word for name, word in words.items() if name in conditions.names}
        for case in [c for c in conditions.cases if stated.items() <= c.items()][:1]:
            points[_label(netlist, words)] = program.as_written({**nominal, **case, **words})
    return points


def _choices(netlist: Netlist) -> Iterator[dict[str, Any]]:
    for choice in product(*(netlist.options.inputs[name] for name in netlist.words)):
        yield dict(zip(netlist.words, choice, strict=True))


def _label(netlist: Netlist, point: dict[str, Any]) -> str:
    return listed(f"{name} = {point.get(name)}" for name in netlist.words)


def _digest(program: Program, point: dict[str, Any]) -> str:
    parts: list[Any] = [program.entry.command]
    for bench in (deck.bench for deck in program.decks):
        variant, digests = bench.variant(point), bench.files.digests
        files = [digests[path] for path in (bench.files.deck, *(p for _, p in variant.includes))]
        texts = [
            variant.text,
            variant.included,
            bench.settings.text,
            repr(variant.confinement.data),
        ]
        parts += [bench.options.version, files, texts]
        if bench.options.multipliers == "units":  # the comparison then covers each element's `m`
            parts.append("units")
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _compared(
    program: Program, point: dict[str, Any], label: str, folder: Path
) -> tuple[dict[str, Value] | None, dict[str, Value]]:
    """The responses of the user's netlists and of the rewritten ones, with every draw fixed.

    The first is None if ngspice could not fix the draws. `label` names the variant of the netlist,
    for error messages.
    """
    comparisons = {}
    for deck in program.decks:
        with placed(listed(filter(None, [deck.name, label]))):
            comparisons[deck.bench.label] = compare(program.of_deck(deck), point, folder)

    def of_all(outcomes: dict[str, Outcome]) -> dict[str, Value]:
        first, *others = outcomes.values()
        return _telling(together(outcomes, program.readings, ()) if others else first)

    theirs = {name: pair.theirs for name, pair in comparisons.items() if pair.theirs}
    ours = of_all({name: pair.ours for name, pair in comparisons.items()})
    return of_all(theirs) if len(theirs) == len(comparisons) else None, ours


def _telling(outcome: Outcome) -> dict[str, Value]:
    """A run's responses for a comparison, with each waveform as its largest absolute value.

    A waveform's last value would not do: near 0 it is only rounding error.
    """
    waves = (name for name, array in outcome.arrays.items() if not array.repeated)
    sizes = {name: [abs(float(x)) for x in outcome.prints[name][1:]] for name in waves}
    return outcome.responses | {name: max(ends) for name, ends in sizes.items() if ends}


def _compare_responses(
    problem: Problem, both: tuple[dict[str, Value] | None, dict[str, Value]], folder: Path
) -> None:
    theirs, ours = both
    for name, spec in problem.outputs.items() if theirs is not None else ():
        old, new = lookup(theirs or {}, name), lookup(ours, name)
        if not _agree(old, new, problem.specs.get(name, spec)):
            old, new = ("nothing" if value is None else value for value in (old, new))
            raise InputError(
                f"with every draw fixed, {name} is {old} from your files, and {new} from our deck. "
                "The two list as one circuit, so a command draws numbers, or works otherwise in "
                f"ours. {advice(folder)}"
            )


def _compare_passes(problem: Problem, passes: Passes, names: dict[str, str], folder: Path) -> None:
    """Refuse a netlist's Monte Carlo loop if a response differs between passes at fixed draws.

    `passes` has the values from one bench. `names` maps each of the study's responses to the name
    that it has in that bench.
    """
    for name, local in names.items():
        later, first = passes.furthest.get(local, (None, None))
        if not _agree(later, first, problem.specs.get(name, problem.outputs[name])):
            later, first = ("nothing" if x is None else shown(x) for x in (later, first))
            difference = f"{name} is {first} in the first pass, and {later} in another"
            raise refusal(passes.places, difference, folder)


def _agree(old: Value | None, new: Value | None, spec: Spec) -> bool:
    if not (isinstance(old, float) and isinstance(new, float)):
        return old == new
    if not spec.limits:
        return math.isclose(old, new, rel_tol=_SAME[0])
    margin = min(abs(old - limit) for limit in spec.limits)
    return math.isclose(old, new, rel_tol=_SAME[1], abs_tol=_OF_MARGIN * margin)
