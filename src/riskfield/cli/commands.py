"""The commands and their options. Their work is in `actions`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from riskfield.cli.options import (
    Assurance,
    Beta,
    Corners,
    Json,
    MaxRisk,
    Method,
    Output,
    Precision,
    Report,
    Reuse,
    Seed,
    Sigma,
    SignOff,
    StudyPath,
    TablePath,
    Yield,
)
from riskfield.version import __version__

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"riskfield {__version__}")
        raise Exit


@app.callback()
def riskfield(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """What share of parts will miss their specs, and how sure is that, from few simulator runs.

    Start with `riskfield init`. Exit status: 0 done, 1 fault, 2 bad input, 3 above --max-risk.
    With --sign-off: 0 pass, 3 fail, 4 undecided.
    """


@app.command()
def init(
    folder: Annotated[
        Path, Argument(help="Where to write the study; or a table or a deck, to draft it from.")
    ] = Path(),
    example: Annotated[
        str,
        Option(
            metavar="NAME",
            help="filter, amplifier, sram, timer, beam, bracket, plate, girder or spring.",
        ),
    ] = "filter",
    table: Annotated[
        str | None, Option(help="Draft the study from this table's columns instead.")
    ] = None,
    response: Annotated[
        list[str] | None, Option(help="A column that is a result; repeat it. By default a guess.")
    ] = None,
    netlist: Annotated[
        list[Path] | None,
        Option(metavar="DECK", help="Draft the study from an ngspice deck; repeat it for several."),
    ] = None,
) -> None:
    """Write a commented study file, from an example, a table, a netlist or a CalculiX deck."""
    from riskfield.cli import actions

    actions.init(folder, example, table, response or [], netlist or [])


@app.command()
def check(
    study: StudyPath,
    report: Report = None,
    everywhere: Annotated[
        bool, Option("--all", help="Also run the nominal part at every condition, and store it.")
    ] = False,
) -> None:
    """Show the study's factors and specs, and try the simulator once."""
    from riskfield.cli import check

    check.check(study, report, everywhere=everywhere)


@app.command()
def assess(
    study: StudyPath,
    table: TablePath = None,
    json: Json = False,
    seed: Seed = None,
    method: Method = "bayes",
    report: Report = None,
    corners: Corners = None,
    max_risk: MaxRisk = None,
    beta: Beta = None,
    sign_off: SignOff = False,
    precision: Precision = None,
    sigma: Sigma = None,
) -> None:
    """Give the risk from a table of runs, or from the stored runs."""
    from riskfield.cli import actions, output

    outlet = output.Outlet(json, report, corners, study, table or [], sign_off)
    actions.require_limit(study, max_risk or beta, sign_off)
    outlet.show(actions.assessed(study, table, seed, method, precision, max_risk, sigma, beta))


@app.command("optimize", hidden=True)
@app.command("optimise", help="Choose the best design that meets --max-risk, and judge it.")
@app.command()
def run(
    context: Context,
    study: StudyPath,
    budget: Annotated[
        int | None,
        Option(min=1, help="The most runs in all. By default 200, or more in a large study."),
    ] = None,
    precision: Precision = None,
    max_risk: MaxRisk = None,
    beta: Beta = None,
    assurance: Assurance = None,
    sigma: Sigma = None,
    sign_off: SignOff = False,
    each_condition: Annotated[
        bool, Option("--each-condition", help="Make the risk at each condition precise too.")
    ] = False,
    deadline: Annotated[
        str | None,
        Option(metavar="WHEN", help="Stop after 90min, 12h or 2d, or at 2031-05-04T08:00."),
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="How many runs to keep going.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    confirm: Annotated[
        int | None,
        Option(metavar="N", help="Then count failures in N more runs: a risk that needs no model."),
    ] = None,
    keep_runs: Annotated[
        bool, Option("--keep-runs", help="The simulator changed: keep the runs if two repeat.")
    ] = False,
    start_over: Annotated[
        bool, Option("--start-over", help="Set the stored runs aside first.")
    ] = False,
    reuse: Reuse = False,
    json: Json = False,
    seed: Seed = None,
    method: Method = "bayes",
    report: Report = None,
    corners: Corners = None,
) -> None:
    """Run the simulator until the risk is known well enough. Run it again to resume."""
    started = datetime.now().astimezone()
    from riskfield.cli import actions, output, progress
    from riskfield.study.study import Study

    outlet = output.Outlet(json, report, corners, study, [], sign_off)
    actions.require_limit(study, max_risk or beta, sign_off)
    options: dict[str, Any] = {
        "budget": budget,
        "precision": precision,
        "max_risk": max_risk,
        "beta": beta,
        "assurance": assurance,
        "deadline": actions.due(deadline, started),
        "workers": workers,
        "scheduler": scheduler,
    }
    if confirm is not None:  # which `optimise` refuses
        options["confirm"] = confirm
    if each_condition:  # and this too
        options["each_condition"] = True
    opened = Study.load(study, seed=seed, method=method, sigma=sigma)
    optimises = context.info_name != "run"
    actions.ready_to_run(
        opened,
        options,
        optimises=optimises,
        keep_runs=keep_runs,
        start_over=start_over,
        reuse=reuse,
    )
    with progress.display() as show:
        result = (opened.optimise if optimises else opened.run)(**options, progress=show)
    outlet.show(result)


@app.command()
def ask(
    study: StudyPath,
    n: Annotated[int, Option("-n", min=1, help="How many points.")] = 1,
    output: Output = None,
    seed: Seed = None,
    reuse: Reuse = False,
) -> None:
    """Write the best points to run next, for a simulator run elsewhere."""
    from riskfield.cli import actions

    actions.ask(study, n, output, seed, reuse)


@app.command()
def tell(
    study: StudyPath,
    table: Annotated[
        list[str],
        Argument(metavar="TABLE...", help="Runs with their results, or - for standard input."),
    ],
    replace: Annotated[
        bool, Option("--replace", help="Correct earlier results, and by its id a run's factors.")
    ] = False,
) -> None:
    """Add finished runs to the study, and give the answer so far."""
    from riskfield.cli import actions

    actions.tell(study, table, replace)


@app.command()
def cancel(
    study: StudyPath,
    ids: Annotated[list[int], Argument(metavar="ID...", help="As `export` lists them.")],
) -> None:
    """Set pending or finished runs aside. Nothing is deleted."""
    from riskfield.cli import actions

    actions.cancel(study, ids)


@app.command()
def export(study: StudyPath, output: Output = None) -> None:
    """Write every stored run as a table."""
    from riskfield.cli import actions

    actions.export(study, output)


@app.command()
def whatif(
    study: StudyPath,
    table: TablePath = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME.KEY=VALUE", help="Such as R1.std=50 or gain.min=20; repeat it."
        ),
    ] = None,
    sweep: Annotated[
        str | None,
        Option(metavar="NAME.KEY=LOW:HIGH", help="Give the risk across this range of values."),
    ] = None,
    wanted_yield: Yield = None,
    json: Json = False,
    seed: Seed = None,
    method: Method = "bayes",
    report: Report = None,
    max_risk: MaxRisk = None,
    beta: Beta = None,
) -> None:
    """Give the risk under other distributions or limits, with no new run."""
    from riskfield.cli import actions, advice, output

    outlet = output.Outlet(json, report, None, study, table or [])
    changes = advice.changes(study, settings or [], wanted_yield or sweep)
    result = actions.assessed(study, table, seed, method, None, max_risk, beta=beta)
    advice.what_if(result, changes, wanted_yield, sweep, outlet)


@app.command()
def centre(
    study: StudyPath,
    moves: Annotated[
        list[str],
        Option("--move", metavar="NAME=RANGE", help="Such as R1=9k:11k or R1=10%; repeat it."),
    ],
    table: TablePath = None,
    json: Json = False,
    seed: Seed = None,
    method: Method = "bayes",
    report: Report = None,
) -> None:
    """Propose the nominal values with the lowest risk."""
    from riskfield.cli import actions, advice, output

    outlet = output.Outlet(json, report, None, study, table or [])
    advice.centre(actions.assessed(study, table, seed, method, None, None), moves, outlet)
