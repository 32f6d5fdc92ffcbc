"""Trying the simulator once, at the nominal point. The run is paid for, so the study reuses it."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from riskfield.core.errors import InputError
from riskfield.problem.discrete import Discrete
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.simulators.cheap import CheapProgram, cheap_study
from riskfield.simulators.outcome import Outcome, lookup
from riskfield.simulators.pools import LocalPool
from riskfield.simulators.program import Program
from riskfield.study.storage.store import Store
from riskfield.version import __version__

_FACT = "tried"


def try_nominal(file: StudyFile) -> tuple[Outcome, Path]:
    """Run the simulator at the nominal point. Give the outcome, and the folder of its files."""
    program, problem, store = Program.of(file), file.problem, Store(file.store_path)
    problem = problem.simulating(program.uses)
    point, folder = program.as_written(nominal_point(problem)), file.store_path / "check"
    outcome = _run(program, None, point, token := uuid4().hex, folder)
    if not outcome.reason:
        with suppress(InputError), store.locked():  # a running study has no use for it
            facts = [program.fingerprint(), point, outcome.responses, outcome.prints, __version__]
            if outcome.arrays or outcome.notices:
                facts.append(token)
            store.set_fact(_FACT, facts)
    return outcome, folder


def try_cheap(file: StudyFile) -> tuple[dict[str, Any], Outcome, Path]:
    """Run the cheap model at the nominal point. Give that point, the outcome and the folder."""
    cheap, folder = CheapProgram.of(file), file.store_path / "check-cheap"
    point = nominal_point(file.problem) | dict(cheap_study(file).problem.conditions.constants)
    return point, _run(Program.of(file), cheap, point, uuid4().hex, folder), folder


def _run(
    program: Program, cheap: CheapProgram | None, point: dict[str, Any], token: str, folder: Path
) -> Outcome:
    shutil.rmtree(folder, ignore_errors=True)
    pool = LocalPool(program, 1, cheap, padded=True)
    try:
        outcome = pool.submit(point, token, folder, cheap=bool(cheap)).result()
    finally:
        pool.close()
    assert outcome is not None
    return outcome


def nominal_point(problem: Problem) -> dict[str, Any]:
    """The point with every factor at its mean, and the conditions at their first case.

    A discrete factor is at its median.
    """
    middles = [
        distribution.median()
        if isinstance(distribution, Discrete)
        else _nominal(distribution.mean(), distribution.std())
        for distribution in problem.simulated.marginals
    ]
    return problem.point(np.array(middles), 0)


def _nominal(mean: float, std: float) -> float:
    """A factor's mean, rounded to drop the floating-point noise of working it out."""
    short = float(f"{mean:.5g}") if abs(mean) > 1e-5 * std else 0.0
    return short if abs(short - mean) < 1e-5 * std else mean


def tried(
    store: Store, model: dict[str, str] | None, problem: Problem
) -> tuple[dict[str, Any], Outcome] | None:
    """The point and outcome of the nominal run that `riskfield check` made, if it can be reused.

    `model` is the fingerprint of today's simulator. It gives None if another simulator made that
    run, if the store has runs already, or if that run lacks a result that is needed now.
    """
    saved = store.fact(_FACT)
    if not saved or saved[0] != model or store.trials():
        return None
    if ("the netlist" in saved[0] or saved[5:]) and saved[4:5] != [__version__]:
        return None  # its deck may have been rewritten otherwise, or its arrays read otherwise
    if any(lookup(saved[2], name) is None for name in problem.outputs):  # a spec is new
        return None
    if store.folder and saved[5:]:  # its arrays are in its folder, unless that is gone
        outcome = Outcome.load(store.folder / "check", saved[5])
        return (saved[1], outcome) if outcome else None
    return saved[1], Outcome(saved[2], prints=saved[3] if len(saved) > 3 else {})
