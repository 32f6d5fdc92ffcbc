"""Parts that are simulated again in an altered deck, to see whether the answer would move.

The alterations are a tighter solver tolerance, mismatch for the devices that have none, and the
scatter between the units of a multiplied device. The store keeps each result, so it is paid for
once. `results.checks.shifts` judges them.
"""

import hashlib
import json
import math
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.problem.problem import Problem
from riskfield.results.checks.shifts import IDEAL, SOLVER, TRIED_MISMATCH, UNITS, Shift
from riskfield.simulators.job import Job
from riskfield.simulators.launch import Launcher
from riskfield.simulators.program import Program
from riskfield.spice import native, rules
from riskfield.spice.bench import Bench
from riskfield.spice.values import number
from riskfield.study.storage.judging import ended, nearest_to_failing, responses_of, runs_of
from riskfield.study.storage.ledger import Ledger

_FACT = "shifts"
_PARTS = 3
_TIGHT = 1e-6  # reltol; and at most a tenth of the deck's own
_SLOWER, _LEAST_TIMEOUT = 30, 60  # times a run's usual time; seconds
_RELTOL = re.compile(rf"(?i)\b(reltol\s*=?\s*)({rules.NUMBER})")

# For a stored run's inputs, the jobs whose mean response is to be compared with that run's.
_Alteration = Callable[[dict[str, Any]], list[Job]]


def stored(ledger: Ledger, program: Program) -> list[Shift]:
    """The shifts that were measured for today's simulator and responses."""
    known = ledger.store.fact(_FACT) or {}
    keys = (_key(ledger.problem, program, kind) for kind in (SOLVER, IDEAL, UNITS))
    return [Shift(**known[key]) for key in keys if key in known]


def measure(ledger: Ledger, program: Program, trials: Sequence[Trial], folder: Path) -> None:
    """Measure and store each shift that is still missing, on the parts nearest to a limit."""
    problem, known = ledger.problem, {shift.kind for shift in stored(ledger, program)}
    done = [trial for trial in trials if trial.status == "done"]
    remote = runs_of(problem, done).origins.remote
    parts = nearest_to_failing(problem, [t for t, far in zip(done, remote, strict=True) if not far])
    for kind, setting, alter in _alterations(program, known) if parts else ():
        chosen = parts[: 1 if kind == UNITS else _PARTS]
        sizes, runs = _largest_shifts(ledger, chosen, alter, folder)
        shift = Shift(kind, setting, sizes, runs)
        shifts = ledger.store.fact(_FACT) or {}
        ledger.store.set_fact(_FACT, shifts | {_key(problem, program, kind): asdict(shift)})
    shutil.rmtree(folder, ignore_errors=True)


def _key(problem: Problem, program: Program, kind: str) -> str:
    """A digest of all that a shift of this kind rests on."""
    assert program.netlist
    options = program.netlist.options
    formulas = [measure.formula.text for each in problem.measures.values() for measure in each]
    facts: list[Any] = [kind, program.fingerprint(), dict(problem.conditions.constants), formulas]
    facts += [sorted(problem.responses), options.version]
    if kind == IDEAL:
        facts.append(program.netlist.ideal(plain=True))
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]


def _alterations(program: Program, known: set[str]) -> Iterator[tuple[str, str, _Alteration]]:
    """Each alteration that applies and is not `known`: its kind, its setting and its jobs."""
    netlist = program.netlist
    assert netlist
    if SOLVER not in known:
        texts = [v.text for v in netlist.variants] + [b.settings.text for b in netlist.benches]
        own = [number(match[2]) or 1 for text in texts for match in _RELTOL.finditer(text)]
        reltol = f"{min(_TIGHT, min(own, default=1) / 10):g}"
        yield SOLVER, reltol, lambda point: [_tightened(program, point, reltol)]
    if IDEAL not in known and (ideal := netlist.ideal(plain=True)):
        with suppress(InputError):  # the result will say that they were not checked
            yield IDEAL, "", _with_mismatch(program, ideal)
    if UNITS not in known and netlist.options.multipliers == "units" and netlist.multiplied:
        yield UNITS, "", lambda point: _with_units_apart(program, point)


def _tightened(program: Program, point: dict[str, Any], reltol: str) -> Job:
    """The job for this point, with the solver's relative tolerance set wherever a file sets it."""
    decks = {deck.name for deck in program.decks}

    def edited(name: str, data: bytes) -> bytes:
        if name in (*decks, rules.SETTINGS[0]):
            data = _RELTOL.sub(rf"\g<1>{reltol}", data.decode("latin-1")).encode("latin-1")
        return native.after_title(data, [f".options reltol={reltol}"]) if name in decks else data

    def tightened(job: Job) -> Job:
        files = {name: (edited(name, data), mode) for name, (data, mode) in job.files.items()}
        parts = {label: tightened(part) for label, part in job.parts.items()}
        return replace(job, files=files, parts=parts)

    return tightened(program.job(point, uuid4().hex))


def _with_mismatch(program: Program, ideal: Sequence[str]) -> _Alteration:
    """The alteration that gives each of the `ideal` devices a random deviation of its own."""
    assert program.netlist
    options = program.netlist.options
    skipped = {*program.netlist.ignored_multipliers}
    added = {name: TRIED_MISMATCH for name in ideal if name not in skipped}
    options = replace(options, add_mismatch={**options.add_mismatch, **added})
    decks = [deck.of_bench(Bench(deck.bench.path, options)) for deck in program.decks]
    new = sorted({n for deck in decks for n in deck.draws} - {*program.netlist.all_draws})
    rng = np.random.default_rng(0)

    def jobs(point: dict[str, Any]) -> list[Job]:
        draws = dict(zip(new, rng.standard_normal(len(new)).tolist(), strict=True))
        return [replace(program, decks=decks).job(point | draws, uuid4().hex)]

    return jobs


def _with_units_apart(program: Program, point: dict[str, Any]) -> list[Job]:
    """Two jobs, with the multiplied devices' draws up and down by the scatter of their units.

    The mean of the two responses has the bias that this scatter gives a curved response, such as a
    leakage current, and which the mean of the units' draws leaves out.
    """
    assert program.netlist
    steps = {n: math.sqrt(1 - 1 / count) for n, count in program.netlist.multiplied.items()}
    moved = ({n: point.get(n, 0) + sign * step for n, step in steps.items()} for sign in (1, -1))
    return [program.job(point | draws, uuid4().hex) for draws in moved]


def _largest_shifts(
    ledger: Ledger, trials: Sequence[Trial], alter: _Alteration, folder: Path
) -> tuple[dict[str, float], int]:
    """The most that the alteration moves each response in these trials, and the runs that took.

    A response is left out if no altered run gives it.
    """
    problem, shifts, runs = ledger.problem, [], 0
    with closing(Launcher()) as launcher:
        for trial in trials:
            point = {**problem.conditions.constants, **trial.point}
            timeout = max(_SLOWER * (trial.seconds or 0), _LEAST_TIMEOUT)
            again = []
            for job in alter(point):
                job = replace(job, retries=0, timeout=job.timeout or timeout)
                if outcome := launcher.execute(job, folder / job.token, lambda: False):
                    again.append(ledger.judged(ended(trial, outcome), outcome.arrays))
            runs += len(again)
            before = responses_of(problem, [trial])[0]
            shifts.append(np.abs(responses_of(problem, again).mean(axis=0) - before))
    largest = np.fmax.reduce(shifts).tolist()
    return {n: x for n, x in zip(problem.responses, largest, strict=True) if math.isfinite(x)}, runs
