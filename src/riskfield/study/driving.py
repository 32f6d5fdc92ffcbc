"""One `run` or `optimise`: the checks before it, a pool of workers, and the loop."""

from collections.abc import Callable
from contextlib import suppress

from riskfield.core.errors import InputError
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

_SEARCHING_SHARE = 0.5  # of the budget; the rest is kept to confirm the best design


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
        if own := campaign.vouching(options.scheduler):
            own.vouch()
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
        campaign.hand_over(str(needed))
        return None
