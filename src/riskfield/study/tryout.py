"""Trying the simulator once, at the nominal point. The run is paid for, so the study reuses it."""

import math
import shutil
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from riskfield.errors import InputError
from riskfield.problem.discrete import Discrete
from riskfield.problem.problem import Problem
from riskfield.problem.studyfile import StudyFile
from riskfield.simulators.launch import Launcher
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.pools import LocalPool
from riskfield.simulators.program import Program
from riskfield.study.store import Store

_FACT = "tried"
_OFF = 0.25  # near enough to nominal for any circuit to work
_SAME = 1e-4  # relative: the order of a deck's lines moves the solver's last digits


def try_nominal(file: StudyFile) -> tuple[Outcome, Path]:
    """The outcome, and the folder that holds the run's files."""
    program, problem, store = Program.of(file), file.problem, Store(file.store_path)
    problem = problem.simulating(program.uses)
    point, folder = program.as_written(_nominal_point(problem)), file.store_path / "check"
    shutil.rmtree(folder, ignore_errors=True)
    pool = LocalPool(program, 1, padded=True)
    try:
        outcome = pool.submit(point, uuid4().hex, folder).result()
    finally:
        pool.close()
    assert outcome is not None
    if not outcome.reason:
        with suppress(InputError), store.locked():  # a running study has no use for it
            store.set_fact(_FACT, [program.fingerprint(), point, outcome.responses, outcome.prints])
    return outcome, folder


def _nominal_point(problem: Problem) -> dict[str, Any]:
    middles = [
        law.median() if isinstance(law, Discrete) else _nominal(law.mean(), law.std())
        for law in problem.simulated.marginals
    ]
    return problem.point(np.array(middles), 0)


def confirm_rewriting(file: StudyFile) -> None:
    """Run a netlist as it was written and as rewritten, with every draw off its nominal alike."""
    program, folder = Program.of(file), file.store_path / "check-netlist"
    assert program.deck
    own = _nominal_point(file.problem)
    job = program.job(own | dict.fromkeys(program.deck.netlist.found, _OFF), uuid4().hex)
    original = {program.deck.name: (program.deck.original(own, _OFF), 0o644)}
    jobs = {"rewritten": job, "original": replace(job, files=job.files | original)}
    shutil.rmtree(folder, ignore_errors=True)
    with closing(Launcher()) as launcher:
        ours, theirs = (launcher.execute(jobs[name], folder / name, bool) for name in jobs)
    assert ours and theirs
    for name in program.readings:
        new, old = ours.responses.get(name), theirs.responses.get(name)
        close = (
            isinstance(new, float)
            and isinstance(old, float)
            and math.isclose(new, old, rel_tol=_SAME)
        )
        if not (close or new == old) or (old is None and not theirs.lacks):
            raise InputError(
                f"{file.source.path}: the rewritten deck gives {name} = {new}, and the original "
                f"{old if old is not None else theirs.reason}. Its draws may not be what ngspice "
                f"makes, so do not rely on this study. Both runs are in {folder}."
            )
    shutil.rmtree(folder, ignore_errors=True)


def _nominal(mean: float, std: float) -> float:
    """The mean, without the last digits that come from working it out."""
    short = float(f"{mean:.5g}") if abs(mean) > 1e-5 * std else 0.0
    return short if abs(short - mean) < 1e-5 * std else mean


def tried(store: Store, model: dict[str, str] | None) -> tuple[dict[str, Any], Outcome] | None:
    """The point and outcome of a try with this very model, if the study has no run yet."""
    found = store.fact(_FACT)
    if not found or found[0] != model or store.trials():
        return None
    return found[1], Outcome(found[2], prints=found[3] if len(found) > 3 else {})
