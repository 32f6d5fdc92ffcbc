"""The `check` command: the study as it was read, and one run at the nominal point."""

from pathlib import Path

from riskfield.cli.output import remark, say
from riskfield.cli.progress import stage
from riskfield.core.errors import InputError
from riskfield.core.grid import Grid
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP
from riskfield.problem.loading import StudyFile
from riskfield.report import text
from riskfield.results.checks import question
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.output import offered
from riskfield.simulators.program import Program, loaded
from riskfield.spice import notices
from riskfield.study import checking, driving, remarks
from riskfield.study.equivalence.equivalence import check_netlist
from riskfield.study.exchange import overwriting
from riskfield.study.nominal_run import nominal_point, try_cheap, try_nominal
from riskfield.study.storage.judging import ended, refuse_unknown_names, runs_of
from riskfield.study.storage.ledger import Ledger, with_given_arrays
from riskfield.study.storage.measuring import marked_measures, refuse_faults
from riskfield.study.storage.store import Store
from riskfield.study.study import Study, campaign_of


def _show(grid: Grid) -> None:
    if grid.rows:
        print("\n" + text.table(grid), flush=True)


def check(path: Path, report: Path | None, *, everywhere: bool = False) -> None:
    """Print the study and its nominal run. With `everywhere`, that is made at every condition."""
    with stage("Reading the study"):
        file = loaded(path)
    if everywhere and file.simulator is None:
        raise InputError(f"{path}: --all makes runs, and the study has no [simulator].")
    if report:
        overwriting.check_page(report, overwriting.inputs_of(file))
        if file.simulator is None:
            raise InputError(f"{path}: --report draws a run, and the study has no [simulator].")
    print(text.problem(file.problem), flush=True)
    remark([], question.of_problem(file.problem))
    if file.simulator is None:
        return
    if netlist := file.problem.netlist:
        remark(notices.notes(netlist), [])
        with stage("Having ngspice compare the rewritten deck with yours"):
            compared = check_netlist(file)
        remark(compared, [])
    with stage("Running the nominal part"):
        outcome, folder = try_nominal(file)
    ledger = Ledger(Store(None), with_given_arrays(file.problem, outcome.arrays))
    _show_nominal(file, ledger, outcome, folder, report)
    if file.problem.netlist:
        print("\nngspice takes the rewritten deck and your own files for one and the same circuit.")
    if file.cheap:
        _check_cheap(file, ledger, outcome.seconds)
    if everywhere:
        _check_every_condition(path)


def _check_every_condition(path: Path) -> None:
    campaign = campaign_of(Study.load(path))
    with stage("Running the nominal part at every condition"):
        trials = driving.run_nominal_parts(campaign)
    for grid in checking.by_condition(campaign.problem, trials):
        _show(grid)
    remark(remarks.notes(campaign.problem, trials, runs_of(campaign.problem, trials)), [])


def _show_nominal(
    file: StudyFile, ledger: Ledger, outcome: Outcome, folder: Path, report: Path | None
) -> None:
    """Print the results of the run at the nominal point, and raise an error if it failed.

    With a `report` path, it first writes a web page of the run. That page draws the waveforms even
    if a formula on them has no value.
    """
    program = Program.of(file)
    trial = ledger.judged(
        ended(Trial(0, nominal_point(file.problem), "told"), outcome), outcome.arrays
    )
    problem = ledger.problem
    files = offered(program.readings, program.files, folder)
    offers = [[name, ", ".join(names)] for name, names in files.items()]
    _show(Grid("The run's files offer", ["File", "Results"], offers))
    where = f" and {problem.conditions.labels[0]}" if problem.conditions.names else ""
    title = f"At the nominal point{where} the simulator took {outcome.seconds:.2f} s, and gave"
    grids = [checking.values(problem, trial, title), checking.sources(problem, outcome.arrays)]
    for grid in grids if not outcome.reason else ():
        _show(grid)
    if report and (outcome.arrays or not outcome.reason):
        from riskfield.report.page import write_run_page

        measures = marked_measures(problem, trial, outcome.arrays, problem.measures)
        write_run_page(problem, grids, list(measures), report)
        say(f"Wrote the report to {report}.")
    refuse_unknown_names(problem, trial)
    refuse_faults(problem, [trial])
    if outcome.reason:
        raise InputError(
            f"{file.source.path}: the simulator failed at the nominal point: {trial.reason}. Its "
            f"files and output are in {folder}. Mend the deck or [simulator], and check again."
        )
    if trial.reason:
        raise InputError(
            f"{file.source.path}: at the nominal point, {trial.reason}. The run's files are in "
            f"{folder}, and `check --report FILE.html` draws its waveforms."
        )
    remark([], remarks.warnings(problem, [trial], []))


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
    _show(checking.values(ledger.problem, trial, title))
