"""What each command calls, and what it says."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from riskfield.cli.output import remark, say
from riskfield.core import system
from riskfield.core.errors import InputError, counted, listed, printable
from riskfield.core.grid import Grid
from riskfield.core.wording import with_unit
from riskfield.findings.checks import question
from riskfield.findings.record import Trial
from riskfield.problem import entries
from riskfield.problem.problem import Problem
from riskfield.problem.studyfile import StudyFile
from riskfield.report import text
from riskfield.risk.helpers import CHEAP
from riskfield.sampling.stopping import PRECISION, SIGMA
from riskfield.simulators.output import offered
from riskfield.simulators.program import Program, loaded
from riskfield.study import remarks, revisions, sheets, starter
from riskfield.study.assess import assess
from riskfield.study.ledger import Ledger
from riskfield.study.measuring import given_to, refuse_faults
from riskfield.study.nominal_run import nominal_point, try_cheap, try_nominal
from riskfield.study.result import Result
from riskfield.study.rows import asked_for
from riskfield.study.store import Store
from riskfield.study.study import Study
from riskfield.study.trial import ended, refuse_unknown_names
from riskfield.study.vouching import check_netlist
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.tables.writer import check_writable, write_file

_DECKS = (".cir", ".sp", ".spice", ".ckt", ".net")
_STRUCTURE = ".inp"


def init(
    folder: Path, example: str, table: str | None, responses: Sequence[str], deck: Path | None
) -> None:
    if table and deck:
        raise InputError("--table and --netlist each draft a whole study. Give one.")
    if not (table or deck) and folder.is_file():
        is_deck = folder.suffix.lower() in (*_DECKS, _STRUCTURE)
        table, deck = (None, folder) if is_deck else (str(folder), None)
        folder = Path()
    study = system.quoted(folder / starter.STUDY)
    if deck and deck.suffix.lower() == _STRUCTURE:
        written = starter.write_for_structure(deck, folder)
        steps = [f"edit {study}: write the limits, and how each factor varies in production"]
        steps += [f"riskfield check {study}", f"riskfield run {study}"]
    elif deck:
        written, file = [starter.STUDY], starter.write_for_netlist(deck, folder)
        notes = file.problem.netlist.notes() if file.problem.netlist else ()
        remark(notes, question.of_problem(file.problem))
        steps = [f"edit {study}: write the limits that you know, and delete what you do not need"]
        steps += [f"riskfield check {study}", f"riskfield run {study}"]
    elif table is None:
        written = starter.write_example(example, folder)
        steps = [f"riskfield check {study}", f"riskfield run {study}"]
        if "runs.csv" in written:
            steps.insert(0, f"riskfield assess {study} {system.quoted(folder / 'runs.csv')}")
    else:
        written, roles = [starter.STUDY], starter.write_draft(table, responses, folder)
        for role, names in roles.items():
            print(printable(f"{role}: {listed(names) or 'none'}."))
        steps = [f"edit {study}: write the limits, and how each factor varies in production"]
        steps += [f"riskfield assess {study} {system.quoted(table)}"]
    print(
        *map(printable, [f"Wrote {listed(written)} in {folder.absolute()}. Next:", *steps]),
        sep="\n  ",
    )


def check(path: Path) -> None:
    file = loaded(path)
    print(text.problem(file.problem), flush=True)
    remark([], question.of_problem(file.problem))
    if file.simulator is None:
        return
    if netlist := file.problem.netlist:
        remark(netlist.notes(), [])
        check_netlist(file)
    (outcome, folder), program = try_nominal(file), Program.of(file)
    ledger = Ledger(Store(None), file.problem)
    trial = ledger.judged(
        ended(Trial(0, nominal_point(file.problem), "told"), outcome), outcome.arrays
    )
    files = offered(program.readings, program.files, folder)
    if offers := [[name, ", ".join(names)] for name, names in files.items()]:
        print(
            "\n" + text.table(Grid("The run's files offer", ["File", "Results"], offers)),
            flush=True,
        )
    refuse_unknown_names(problem := ledger.problem, trial)
    refuse_faults(problem, [trial])
    if trial.reason:
        raise InputError(
            f"{path}: the simulator failed at the nominal point: {trial.reason}. Its files and "
            f"output are in {folder}. Mend the deck or [simulator], and check again."
        )
    where = f" and {problem.conditions.labels[0]}" if problem.conditions.names else ""
    title = f"At the nominal point{where} the simulator took {outcome.seconds:.2f} s, and gave"
    print("\n" + text.table(_nominal_values(problem, trial, title)), flush=True)
    remark([], remarks.warnings(problem, [trial], []))
    if file.problem.netlist:
        print("\nngspice takes the rewritten deck and your own files for one and the same circuit.")
    if file.cheap:
        _check_cheap(file, ledger, outcome.seconds)


def _check_cheap(file: StudyFile, ledger: Ledger, true_seconds: float) -> None:
    point, outcome, folder = try_cheap(file)
    trial = ledger.judged(ended(Trial(0, point, CHEAP), outcome), outcome.arrays)
    if trial.reason:
        raise InputError(
            f"{file.source.path}: the cheap model failed at the nominal point: {trial.reason}. Its "
            f"files and output are in {folder}. Mend [simulator.cheap], and check again."
        )
    share = outcome.seconds / max(true_seconds, 1e-9)
    title = f"The cheap model took {outcome.seconds:.2f} s, or {share:.2g} of that, and gave"
    print("\n" + text.table(_nominal_values(ledger.problem, trial, title)), flush=True)


def _nominal_values(problem: Problem, trial: Trial, title: str) -> Grid:
    rows, given = [], given_to(problem, trial)
    for name in asked_for(problem):
        spec, values = problem.responses[name], [trial.responses[name]]
        if spec.take != "last":
            values = list(dict.fromkeys(trial.prints.get(name, [])[1:])) or values
        shown = (v if isinstance(v, str) else with_unit(v, spec.unit, 7) for v in values)
        passes = "no limit" if name in problem.open_specs else "by a formula"
        if spec.limits:
            passes = "yes" if all(map(spec.passes, values)) else "no"
        places = (trial.measures[own.key(given)][1] for own in problem.measures.get(name, ()))
        rows.append([name, " to ".join(shown), passes, " to ".join(filter(None, places))])
    return Grid(title, ["Response", "Value", "In spec", "Where"], rows).without_blanks()


def assessed(
    path: Path,
    table: Sequence[str] | None,
    seed: int | None,
    method: str,
    precision: float | None,
    max_risk: float | None,
    sigma: float | None = None,
) -> Result:
    if not table:
        study = Study.load(
            path, seed=seed, method=method, precision=precision, max_risk=max_risk, sigma=sigma
        )
        if not study.trials and study.problem.responses:
            raise InputError(
                f"{path}: it has no stored runs. Give a table after it, or use `riskfield run`."
            )
        return study.assess()
    file = StudyFile.load(path)
    precision, max_risk = (
        precision or file.run.precision or PRECISION,
        max_risk or file.run.max_risk,
    )
    ledger = Ledger(Store(file.store_path), file.problem)
    with suppress(InputError):  # stored runs show which responses are arrays, as in an export
        ledger.trials()
    return assess(
        ledger.problem,
        table,
        seed=seed,
        method=method,
        precision=precision,
        max_risk=max_risk,
        sigma=sigma or file.run.sigma or SIGMA,
    )


def require_limit(path: Path, max_risk: float | None, sign_off: bool) -> None:
    if sign_off and max_risk is None and StudyFile.load(path).run.max_risk is None:
        raise InputError(
            "--sign-off needs a risk to beat. Give --max-risk, or max_risk under [run]."
        )


def due(deadline: str | None) -> datetime | float | None:
    try:
        return None if deadline is None else entries.deadline(deadline)
    except ValueError as error:
        raise InputError(f"--deadline: {error}.") from None


def opened(
    path: Path,
    seed: int | None,
    method: str,
    sigma: float | None,
    keep_runs: bool,
    start_over: bool,
    reuse: bool,
    scheduler: str | None,
) -> Study:
    flags = {"--keep-runs": keep_runs, "--start-over": start_over, "--reuse": reuse}
    if (given := [flag for flag, is_given in flags.items() if is_given])[1:]:
        raise InputError(f"{given[0]} and {given[1]} contradict each other. Give one.")
    study = Study.load(path, seed=seed, method=method, sigma=sigma)
    if keep_runs:
        study.keep_runs(scheduler=scheduler)
    if start_over and (aside := study.start_over()):
        say(f"The earlier runs are now in {aside}.")
    if reuse and (aside := study.reuse()):
        say(f"The earlier runs are now in {aside}, and help where today's runs bear them out.")
    return study


def _write_table(study: Study, output: Path | None, table: str) -> None:
    if output is None:
        print(table, end="")
        return
    if kept := sheets.rescue(study.problem, study.trials, output):
        say(f"{output} had results that the study does not have. It is now {kept}.")
    write_file(output, table)


def ask(path: Path, count: int, output: Path | None, seed: int | None, reuse: bool = False) -> None:
    if output:
        check_writable(output, [path])
    study = opened(path, seed, "bayes", None, False, False, reuse, None)
    pending = [trial.id for trial in study.trials if trial.status == "pending"]
    asked = study.ask(count)
    points = [(trial.id, trial.point) for trial in asked]
    has_cheap = any(trial.is_cheap for trial in study.trials)
    models = [*map(sheets.model_of, asked)] * has_cheap
    _write_table(study, output, sheets.to_fill(study.problem, points, models=models))
    if 0 < (owed := sum(trial.purpose == "audit" for trial in asked)) < count:
        say(f"The audit needs only the first {owed}, if they hold no surprise.")
    if pending:
        say(
            f"The study also counts on results for earlier points ({listed(pending)}). "
            "`riskfield export` writes them again."
        )
    if output:
        command = f"riskfield tell {system.quoted(path)} {system.quoted(output)}"
        say(f"Wrote {counted(count, 'point')} to {output}. Fill in the results, then: {command}")


def tell(path: Path, table: Sequence[str], correcting: bool) -> None:
    study = Study.load(path)
    told = study.tell_table(table, replace=correcting)
    known = f"; the study already had {counted(told.known, 'row')}" if told.known else ""
    print(f"Stored {counted(len(told.trials), 'run')}{known}.", flush=True)
    remark(told.notes, told.warnings)
    try:
        result = study.result()
    except InputError as error:
        few = f"An answer needs {FEWEST_RUNS} runs with results. `riskfield ask` gives more points."
        print(few if "too few runs" in str(error) else printable(str(error)))
        return
    print(text.headline(result))
    said = {warning.code for warning in told.warnings}
    remark([], [warning for warning in result.warnings if warning.code not in said])


def cancel(path: Path, ids: Sequence[int]) -> None:
    Study.load(path).cancel(ids)
    print(f"Set {counted(len(set(ids)), 'run')} aside. `riskfield export` still lists them.")


def export(path: Path, output: Path | None) -> None:
    if output:
        check_writable(output, [path])
    study = Study.load(path)
    trials = study.trials
    ledger = Ledger(Store(loaded(path).store_path), study.problem)
    found = revisions.of_ledger(ledger)
    moved = {trial.id for own in found if own.store is ledger.store for trial in own.trials}
    today = [trial for trial in trials if trial.id not in moved]
    earlier = [own.judged(study.problem) for own in found]
    _write_table(study, output, sheets.exported(study.problem, today, earlier))
    if output:
        say(f"Wrote {counted(len(today) + sum(map(len, earlier)), 'run')} to {output}.")
