"""The work of each command, and what it prints."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from riskfield.cli.output import remark, say
from riskfield.cli.progress import stage
from riskfield.core import system
from riskfield.core.errors import InputError, counted, listed, printable
from riskfield.learning.goal import PRECISION, SIGMA
from riskfield.problem.loading import StudyFile
from riskfield.problem.studyfile import entries
from riskfield.report import text
from riskfield.results.checks import question
from riskfield.scaffold import starter
from riskfield.simulators.program import loaded
from riskfield.study import driving
from riskfield.study.assess import assess
from riskfield.study.exchange import overwriting, sheets
from riskfield.study.options import RunOptions, check_each_condition
from riskfield.study.result import Result
from riskfield.study.storage import revisions
from riskfield.study.storage.ledger import with_stored_arrays
from riskfield.study.storage.store import STOPS, Store
from riskfield.study.study import Study, campaign_of
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.tables.writer import write_file

_DECKS = (".cir", ".sp", ".spice", ".ckt", ".net")
_STRUCTURE = ".inp"


def init(
    folder: Path, example: str, table: str | None, responses: Sequence[str], decks: Sequence[Path]
) -> None:
    if table and decks:
        raise InputError("--table and --netlist each draft a whole study. Give one.")
    if not (table or decks) and folder.is_file():
        is_deck = folder.suffix.lower() in (*_DECKS, _STRUCTURE)
        table, decks = (None, [folder]) if is_deck else (str(folder), [])
        folder = Path()
    study = system.quoted(folder / starter.STUDY)
    if any(deck.suffix.lower() == _STRUCTURE for deck in decks):
        if len(decks) > 1:
            raise InputError("A study has one CalculiX deck. Give --netlist once.")
        written = starter.write_for_structure(decks[0], folder)
        steps = [f"edit {study}: write the limits, and how each factor varies in production"]
        steps += [f"riskfield check {study}", f"riskfield run {study}"]
    elif decks:
        with stage("Reading the deck, and running it once"):
            written, file = [starter.STUDY], starter.write_for_netlist(decks[0], folder, decks[1:])
        remark(file.problem.kit_notes, question.of_problem(file.problem))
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


def assessed(
    path: Path,
    table: Sequence[str] | None,
    seed: int | None,
    method: str,
    precision: float | None,
    max_risk: float | None,
    sigma: float | None = None,
    beta: float | None = None,
) -> Result:
    if not table:
        study = Study.load(
            path,
            seed=seed,
            method=method,
            precision=precision,
            max_risk=max_risk,
            sigma=sigma,
            beta=beta,
        )
        if not study.trials and study.problem.responses:
            raise InputError(
                f"{path}: it has no stored runs. Give a table after it, or use `riskfield run`."
            )
        return study.assess()
    file = StudyFile.load(path)
    problem = file.problem
    with suppress(InputError):  # stored runs show which responses are arrays, as in an export
        problem = with_stored_arrays(problem, Store(file.store_path))
    result = assess(
        problem,
        table,
        seed=seed,
        method=method,
        precision=precision or file.run.precision or PRECISION,
        **file.run.target(max_risk, beta),
        sigma=sigma or file.run.sigma or SIGMA,
    )
    if not file.run.each_condition:
        return result
    check_each_condition(goal := replace(result.goal, each_condition=True), problem)
    return replace(result, goal=goal)


def require_limit(path: Path, max_risk: float | None, sign_off: bool) -> None:
    if (
        sign_off
        and max_risk is None
        and not any(StudyFile.load(path).run.target(None, None).values())
    ):
        raise InputError(
            "--sign-off needs a risk to beat. Give --max-risk, or max_risk under [run]."
        )


def due(deadline: str | None, started: datetime) -> datetime | None:
    """The time that `--deadline` names. A span counts from when the command `started`."""
    try:
        when = None if deadline is None else entries.deadline(deadline)
        return started + timedelta(seconds=when) if isinstance(when, float) else when
    except (ValueError, OverflowError) as error:
        raise InputError(f"--deadline: {error}.") from None


def _one_of(keep_runs: bool, start_over: bool, reuse: bool) -> None:
    flags = {"--keep-runs": keep_runs, "--start-over": start_over, "--reuse": reuse}
    if (given := [flag for flag, is_given in flags.items() if is_given])[1:]:
        raise InputError(f"{given[0]} and {given[1]} contradict each other. Give one.")


def ready_to_run(
    study: Study,
    options: Mapping[str, Any],
    *,
    optimises: bool,
    keep_runs: bool,
    start_over: bool,
    reuse: bool,
) -> None:
    """Check the options of `riskfield run`, then apply --keep-runs, --start-over or --reuse.

    The check comes first, so that a wrong option leaves the stored runs as they were.
    """
    _one_of(keep_runs, start_over, reuse)
    campaign = campaign_of(study)
    assert campaign.file
    if optimises:
        driving.check_optimise(campaign)
    campaign.fix_design(not optimises)
    driving.check_run(campaign, RunOptions.of(campaign.search, campaign.file.run, **options))
    if keep_runs:
        study.keep_runs(scheduler=options["scheduler"])
    if start_over and (aside := study.start_over()):
        say(f"The earlier runs are now in {aside}.")
    if reuse:
        _reuse(study)


def _reuse(study: Study) -> None:
    if aside := study.reuse():
        say(
            f"The earlier runs are now in {aside}, and are used where today's runs agree with them."
        )


def _to_write(path: Path, output: Path | None, seed: int | None = None) -> Study:
    study = Study.load(path, seed=seed)
    if output:
        overwriting.check_table(output, study.problem, overwriting.inputs_of(loaded(path)))
    return study


def _write_table(study: Study, output: Path | None, table: str) -> None:
    if output is None:
        print(table, end="")
        return
    if kept := overwriting.rescue(campaign_of(study).ledger.constants, study.trials, output):
        say(f"{output} may have results that the study does not have. It is now {kept}.")
    write_file(output, table)


def ask(path: Path, count: int, output: Path | None, seed: int | None, reuse: bool = False) -> None:
    study = _to_write(path, output, seed)
    driving.check_ask(campaign_of(study), count)
    if reuse:
        _reuse(study)
    pending = [trial.id for trial in study.trials if trial.status == "pending"]
    asked = study.ask(count)
    points = [(trial.id, trial.point) for trial in asked]
    has_cheap = any(trial.is_cheap for trial in study.trials)
    models = [sheets.model_of(trial) for trial in asked] if has_cheap else []
    _write_table(study, output, sheets.to_fill(study.problem, points, models=models))
    if 0 < (required := sum(trial.purpose == "audit" for trial in asked)) < count:
        say(f"The audit needs only the first {required} of these runs, if they all pass.")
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
    study = _to_write(path, output)
    trials, ledger = study.trials, campaign_of(study).ledger
    stored = revisions.of_ledger(ledger)
    moved = {
        trial.id
        for revision in stored
        if revision.store is ledger.store
        for trial in revision.trials
    }
    today = [trial for trial in trials if trial.id not in moved]
    stops = ledger.store.fact(STOPS) or {}
    earlier = [revision.judged(study.problem) for revision in stored]
    _write_table(study, output, sheets.exported(study.problem, today, earlier, stops))
    if output:
        say(f"Wrote {counted(len(today) + sum(map(len, earlier)), 'run')} to {output}.")
