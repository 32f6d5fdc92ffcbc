"""One `run` or `optimise`: the checks before it, a pool of workers, and the loop."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from riskfield.core.errors import InputError, require_whole
from riskfield.simulators.call import Needed
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.choice import open_pool
from riskfield.simulators.program import Program
from riskfield.simulators.usage import Simulate
from riskfield.study import nominal_run
from riskfield.study.campaign import Campaign
from riskfield.study.conclusion import conclude
from riskfield.study.loop import Loop, Progress
from riskfield.study.options import RunOptions
from riskfield.study.result import Result
from riskfield.study.storage import rereading

MOST_ASKED = 500  # points at once

_SEARCHING_SHARE = 0.5  # of the budget; the rest is kept to confirm the best design


def check_ask(campaign: Campaign, count: int) -> None:
    require_whole("The number of points", count, 1)
    if count > MOST_ASKED:
        raise InputError(
            f"{count:,} points are past the limit of {MOST_ASKED} at once. Ask for fewer."
        )
    if not campaign.problem.responses:
        raise InputError("The specs use no response, so no run is needed. Use `run` or `result`.")
    campaign.search.require_limit()


def check_optimise(campaign: Campaign) -> None:
    if not campaign.problem.variables:
        raise InputError("The study has nothing to choose. Add [variables], or use `run`.")


def check_run(campaign: Campaign, options: RunOptions) -> None:
    """Refuse all that can be known to stop a study file's `run`. The store is not touched."""
    campaign.search.goal = options.goal
    campaign.search.require_limit()
    if (file := campaign.file) and campaign.problem.responses:
        program = Program.of(file)
        if file.cheap:
            CheapProgram.of(file)
        if not (options.scheduler or (file.entry.cluster and file.entry.cluster.system)):
            program.check_installed()


def drive(
    campaign: Campaign,
    simulate: Simulate | None,
    options: RunOptions,
    progress: Callable[[Progress], None] | None,
    cheap: Simulate | None = None,
) -> Result:
    """The result once there is a reason to stop. With no function, the study file's models run."""
    campaign.search.goal = options.goal
    campaign.search.require_limit()
    campaign.search.patience = _SEARCHING_SHARE * options.budget
    if not campaign.problem.responses:
        return conclude(campaign, campaign.runs(), None)
    file = campaign.file
    second: Simulate | CheapProgram | None = cheap
    if simulate is None and file:
        Program.of(file)  # a faulty deck must be named before a changed one is
        second = CheapProgram.of(file) if file.cheap else None
    with campaign.writing():
        pool = partial(open_pool, simulate or file, campaign.problem, 1, options.scheduler)
        if repeated := rereading.confirm(campaign.ledger, pool):
            campaign.set_problem(campaign.problem)
        if own := campaign.equivalence(options.scheduler):
            own.confirm(repeated=repeated)
        tried = nominal_run.tried(campaign.store, campaign.fingerprint, campaign.problem)
        if tried and simulate is None:
            with suppress(InputError):  # the factors have changed since
                campaign.tell(*tried, False)
        campaign.driving, reason = "function" if simulate else "program", None
        try:
            while reason is None:
                reason = _loop(campaign, simulate, second, options, progress)
        finally:
            campaign.driving = ""
    campaign.stopped = campaign.runs(), reason
    return conclude(campaign, *campaign.stopped)


def _loop(
    campaign: Campaign,
    simulate: Simulate | None,
    cheap: Simulate | CheapProgram | None,
    options: RunOptions,
    progress: Callable[[Progress], None] | None,
) -> str | None:
    """The reason to stop; or None if the simulator asked for another factor, and now gets it."""
    file = campaign.file
    pool = open_pool(simulate or file, campaign.problem, options.workers, options.scheduler, cheap)
    loop = Loop(
        ask=campaign.ask,
        outlook=campaign.outlook,
        history=campaign.history,
        ledger=campaign.ledger,
        pool=pool,
        budget=options.budget,
        seconds=options.seconds,
        keep_folders=bool(file and file.simulator and file.simulator.keep_folders),
        progress=progress,
        runs_for_pass=options.runs_for_pass,
        has_cheap=bool(cheap),
    )
    try:
        return loop.run()
    except Needed as needed:
        campaign.pass_to_simulator(str(needed))
        return None
