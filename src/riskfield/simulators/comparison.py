"""ngspice as the judge of a rewritten deck.

The user's own files and our deck are each read twice. With every draw at one fixed value they
must list as the same circuit, and give the same responses. With ngspice drawing for itself, and
ours each moved by its own amount, the same values must move, and the same ones together.
"""

import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any
from uuid import uuid4

import numpy as np

from riskfield.errors import InputError
from riskfield.netlist import listing, native
from riskfield.netlist.listing import Listing
from riskfield.simulators.job import STDERR, STDOUT, WORK, Job
from riskfield.simulators.launch import Launcher
from riskfield.simulators.logs import last_line, lines_with
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program

_FIXED = {"normal": 0.25, "uniform": -0.35, "sign": 0.45}  # near enough to nominal for any circuit
_APART = 0.02  # the deviation of our draws about those: too little to reach a clamp
_LOADING = 600  # seconds beyond the timeout, since a whole kit is slow to load
_ERRORS = (r"^\W*(fatal )?error\b.*", r"unknown subckt", r"undefined parameter")


@dataclass(frozen=True)
class Comparison:
    """The two decks' outcomes. ngspice's own is None if its draws could not be fixed."""

    theirs: Outcome | None
    ours: Outcome


@dataclass(frozen=True)
class _Read:
    """One deck, as ngspice took it."""

    outcome: Outcome
    circuit: Listing | None
    complaint: str


def compare(program: Program, point: Mapping[str, Any], folder: Path) -> Comparison:
    """Refuse a deck that is another circuit than the user's. `point` has the study's own inputs."""
    assert program.deck
    netlist = program.deck.netlist
    dialect, found = netlist.settings.dialect, netlist.variant(point).found
    shutil.rmtree(folder, ignore_errors=True)

    def theirs(functions: list[str], *, runs: bool) -> Job:
        assert program.deck
        job = _job(program, point, program.deck.native(point), functions, runs)
        return replace(job, timeout=job.timeout and job.timeout + _LOADING)

    def ours(z: Mapping[str, float], *, moved: bool) -> Job:
        assert program.deck
        steps = np.random.default_rng(0).normal(0, _APART * moved, len(found)).tolist()
        draws = {n: z[own.law] + step for (n, own), step in zip(found.items(), steps, strict=True)}
        return _job(program, point, program.deck.files({**point, **draws}), [], not moved)

    has_signs = any(own.law == "sign" for own in found.values())
    jobs = {
        "yours-fixed": theirs(native.fixed_draws(dialect, _FIXED), runs=True),
        "yours-drawn": theirs(native.distinct_draws(dialect) if has_signs else [], runs=False),
        "ours-fixed": ours(_FIXED, moved=False),
        "ours-drawn": ours(_FIXED, moved=True),
    }
    fixed, drawn, base, moved = _read_all(jobs, folder)
    if drawn.circuit is None:
        raise InputError(
            f"ngspice cannot read your own files: {drawn.complaint}. Mend them until plain "
            f"`ngspice -b {netlist.path.name}` runs in their folder. Its output is in {folder}."
        )
    if fixed.circuit is None:  # as where a call lacks a comma, which a function may not
        nominal = dict.fromkeys(_FIXED, 0.0)
        jobs = {"ours-nominal": ours(nominal, moved=False), "ours-near": ours(nominal, moved=True)}
        base, moved = _read_all(jobs, folder)
    faults = _faults(program, point, fixed.circuit, drawn.circuit, base, moved)
    if fault := next(faults, None):
        raise InputError(f"{fault}. {advice(folder)}")
    return Comparison(fixed.outcome if fixed.circuit else None, base.outcome)


def advice(folder: Path) -> str:
    return (
        "So riskfield would not simulate the circuit that you wrote, and no run counts. Write that "
        f"part of the deck another way, or use it as a template. Both decks are in {folder}."
    )


def _faults(
    program: Program,
    point: Mapping[str, Any],
    fixed: Listing | None,
    drawn: Listing,
    base: _Read,
    moved: _Read,
) -> Iterator[str]:
    assert program.deck
    netlist = program.deck.netlist
    if base.circuit is None or moved.circuit is None:
        yield f"ngspice reads your files, but not our deck: {base.complaint or moved.complaint}"
        return
    ours, theirs = (listing.moves(base.circuit, own) for own in (moved.circuit, drawn))
    yield from listing.differences(fixed or drawn, base.circuit, {} if fixed else ours)
    yield from listing.undrawn(base.circuit, drawn, ours)
    if netlist.variant(point).is_smooth:  # else two draws may have met the same clamp
        yield from listing.wrongly_shared(theirs, ours, ("ngspice", "our deck"))
    if not netlist.options.once:
        yield from listing.wrongly_shared(ours, theirs, ("our deck", "ngspice"))


def _job(
    program: Program, point: Mapping[str, Any], files: dict[str, bytes], head: list[str], runs: bool
) -> Job:
    """With these files in place of the deck's. It lists the circuit, and may run it too."""
    assert program.deck
    job, name = program.job(point, uuid4().hex), program.deck.name
    files[name] = native.after_title(files[name], [*head, *listing.commands(then_quit=not runs)])
    own = {name: (data, 0o644) for name, data in files.items()}
    return replace(job, files=job.files | own, retries=job.retries if runs else 0)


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
