"""ngspice as the judge of a rewritten deck.

ngspice reads the user's own files twice. With every draw at a fixed value they must list as the
same circuit as our deck, and give the same responses from another seed. With ngspice drawing for
itself, and each of our draws at a value of its own, the same numbers must leave their nominals,
and the same ones together.
"""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any
from uuid import uuid4

import numpy as np

from riskfield.core.errors import InputError
from riskfield.simulators.job import STDERR, STDOUT, WORK, Job
from riskfield.simulators.launch import Launcher
from riskfield.simulators.logs import last_line, lines_with
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program
from riskfield.spice import listing, multipliers, native, rules
from riskfield.spice.bench import Bench
from riskfield.spice.listing import Listing

FIXED = {"normal": 0.25, "uniform": -0.35, "sign": 0.45}  # near enough to nominal for any circuit
_LOADING = 600  # seconds beyond the timeout, since a whole kit is slow to load
_ERRORS = (r"^Netlist line no.*", r"^\W*error\b(?!: fatal).*", r"unknown subckt", r"fatal error")


@dataclass(frozen=True)
class Comparison:
    """The outcomes of the user's netlist and of riskfield's rewritten one, with all draws fixed.

    `theirs` is the user's, and is None if ngspice cannot fix its draws. `ours` is the rewritten
    one's.
    """

    theirs: Outcome | None
    ours: Outcome


@dataclass(frozen=True)
class _Read:
    """The result of giving ngspice one deck: the run's outcome, and the circuit that it listed.

    If ngspice listed no circuit, `complaint` has its error message.
    """

    outcome: Outcome
    circuit: Listing | None
    complaint: str


def compare(program: Program, point: Mapping[str, Any], folder: Path) -> Comparison:
    """Run the user's netlist and riskfield's rewritten one in ngspice, and give both outcomes.

    It refuses a rewritten netlist that ngspice lists as another circuit. `point` has the values of
    the study's inputs; those of the netlist's draws are set here. The runs' files go in `folder`.
    """
    (deck,) = program.decks
    bench = deck.bench
    dialect, all_draws = bench.settings.dialect, bench.variant(point).draws
    shutil.rmtree(folder, ignore_errors=True)

    drawn_by = bench.variant(point).commands.draws
    of_commands = {name: FIXED[distribution] for name, (distribution, _) in drawn_by.items()}

    def theirs(functions: list[str], *, runs: bool) -> Job:
        head = [
            *rules.LTSPICE * (not runs),
            *functions,
            *listing.commands(seed=1, then_quit=not runs),
        ]
        job = _job(program, point, deck.native({**point, **of_commands}), head)
        return replace(job, timeout=job.timeout and job.timeout + _LOADING)

    def ours(draws: Iterable[float], *, runs: bool) -> Job:
        files = deck.files({**point, **dict(zip(all_draws, draws, strict=True))})
        return _job(program, point, files, listing.commands(seed=2, then_quit=not runs))

    has_signs = any(draw.distribution == "sign" for draw in all_draws.values())
    jobs = {
        "yours-fixed": theirs(native.fixed_draws(dialect, FIXED), runs=True),
        "yours-drawn": theirs(native.distinct_draws(dialect) if has_signs else [], runs=False),
        "ours-fixed": ours([FIXED[draw.distribution] for draw in all_draws.values()], runs=True),
        "ours-nominal": ours([0.0] * len(all_draws), runs=False),
        "ours-drawn": ours(
            np.random.default_rng(0).uniform(-1, 1, len(all_draws)).tolist(), runs=False
        ),
    }
    fixed, drawn, *rewritten = _read_all(jobs, folder)
    if drawn.circuit is None:
        raise InputError(
            f"ngspice cannot read your own files: {drawn.complaint}. Mend them until plain "
            f"`ngspice -b {bench.path.name}` runs in their folder. Its output is in {folder}."
        )
    if fault := next(_faults(bench, point, fixed.circuit, drawn.circuit, rewritten), None):
        raise InputError(f"{fault}. {advice(folder)}")
    return Comparison(fixed.outcome if fixed.circuit else None, rewritten[0].outcome)


def advice(folder: Path) -> str:
    return (
        "So riskfield would not simulate the circuit that you wrote, and no run counts. Write that "
        f"part of the deck another way, or use it as a template. Both decks are in {folder}."
    )


def _faults(
    bench: Bench,
    point: Mapping[str, Any],
    fixed: Listing | None,
    drawn: Listing,
    rewritten: list[_Read],
) -> Iterator[str]:
    """The ways in which the rewritten deck differs from the user's, in words.

    `fixed` and `drawn` are ngspice's listings of the user's deck, with the draws held fixed and
    left random. `rewritten` has the readings of the rewritten deck, with the draws fixed, nominal
    and random.

    `fixed` is None if a call of a random function lacks a comma. ngspice allows that for its own
    functions, but not for those that replace them to fix the draws.
    """
    ours_fixed, nominal, ours_drawn = (read.circuit for read in rewritten)
    if not (ours_fixed and nominal and ours_drawn):
        complaint = next(read.complaint for read in rewritten if read.circuit is None)
        yield f"ngspice reads your files, but not our deck: {complaint}"
        return
    ours, theirs = listing.moves(nominal, ours_drawn), listing.moves(nominal, drawn)
    if fixed:
        yield from listing.differences(fixed, ours_fixed, {})
    else:
        yield from listing.differences(drawn, nominal, ours)
    yield from listing.ignored(drawn, ours)
    if bench.options.multipliers == "units":
        yield from multipliers.differences(bench.variant(point).top, nominal)
    if bench.variant(point).is_smooth:  # else a value may have met a clamp, by chance
        yield from listing.undrawn(ours, theirs)
        yield from listing.wrongly_shared(theirs, ours, ("ngspice", "our deck"))
        if not (bench.options.once or bench.options.same):
            yield from listing.wrongly_shared(ours, theirs, ("our deck", "ngspice"))


def _job(
    program: Program, point: Mapping[str, Any], files: dict[str, bytes], head: list[str]
) -> Job:
    """A job that runs ngspice on these `files` in place of the program's own.

    The lines in `head` are put into the main deck, just after its title.
    """
    job, name = program.job(point, uuid4().hex), program.decks[0].name
    files[name] = native.after_title(files[name], head)
    replaced = {name: (data, 0o644) for name, data in files.items()}
    return replace(job, files=job.files | replaced, retries=0)


def _read_all(jobs: Mapping[str, Job], folder: Path) -> list[_Read]:
    stopping = Event()

    def read(name: str) -> _Read:
        outcome = launcher.execute(jobs[name], folder / name, stopping.is_set) or Outcome()
        path, logs = folder / name / WORK / listing.LISTING, [STDERR, STDOUT]
        circuit = Listing(path.read_text("utf-8", "replace")) if path.is_file() else None
        if circuit and circuit.cards:
            return _Read(outcome, circuit, "")
        errors = lines_with([folder / name / log for log in logs], _ERRORS)
        return _Read(outcome, None, next(errors, last_line(folder / name / STDERR)).rstrip("."))

    with closing(Launcher()) as launcher, ThreadPoolExecutor(2) as threads:
        try:
            return list(threads.map(read, jobs))
        finally:
            stopping.set()
