"""One `run` or `optimise`: the checks before it, a pool of workers, and the loop."""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from riskfield.core.errors import InputError, listed, require_whole
from riskfield.core.trial import Trial
from riskfield.simulators.call import Needed
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.choice import open_pool
from riskfield.simulators.program import Program
from riskfield.simulators.usage import Simulate
from riskfield.study import nominal_run
from riskfield.study.campaign import Campaign
from riskfield.study.conclusion import conclude
from riskfield.study.equivalence import altered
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
    if fields := campaign.problem.fields:
        raise InputError(
            f"`ask` cannot hand out the values of the field {listed(fields)}. Give the study its "
            "simulator, and use `run`."
        )
    if not campaign.problem.responses:
        raise InputError("The specs use no response, so no run is needed. Use `run` or `result`.")
    campaign.search.require_limit()


def check_optimise(campaign: Campaign) -> None:
    if not campaign.problem.variables:
        raise InputError("The study has nothing to choose. Add [variables], or use `run`.")


def check_run(campaign: Campaign, options: RunOptions) -> None:
    """Raise any error that would stop `riskfield run` and can be found before a run is made.

    Examples are a faulty deck and a simulator that is not installed. The stored runs are not
    touched.
    """
    campaign.configure(goal=options.goal)
    campaign.search.require_limit()
    if (file := campaign.file) and campaign.problem.responses:
        program = Program.of(file)
        if file.cheap:
            CheapProgram.of(file)
        if not (options.scheduler or (file.entry.cluster and file.entry.cluster.system)):
            program.check_installed()


def run_nominal_parts(campaign: Campaign) -> list[Trial]:
    """Run the median part at each condition that has no such run yet, and give all those runs."""
    assert campaign.file
    campaign.fix_design(True)
    options = RunOptions.of(campaign.search, campaign.file.run, *[None] * 7)
    options = replace(options, budget=sys.maxsize, ends=math.inf)
    with campaign.writing():
        _prepare(campaign, None, options)
        campaign.request(campaign.search.nominal_runs(campaign.update().true))
        _loop(campaign, None, options, None, None, chooses=False)
        return campaign.search.nominal_trials(campaign.update().true)


def drive(
    campaign: Campaign,
    simulate: Simulate | None,
    options: RunOptions,
    progress: Callable[[Progress], None] | None,
    cheap: Simulate | None = None,
) -> Result:
    """Make runs until there is a reason to stop, and give the result.

    With no `simulate` function, the study file's simulator runs.
    """
    campaign.configure(goal=options.goal, search_runs=_SEARCHING_SHARE * options.budget)
    campaign.search.require_limit()
    if not campaign.problem.responses:
        return conclude(campaign, campaign.update(), None)
    file = campaign.file
    second: Simulate | CheapProgram | None = cheap
    if simulate is None and file:
        Program.of(file)  # a faulty deck must be named before a changed one is
        second = CheapProgram.of(file) if file.cheap else None
    with campaign.writing():
        _prepare(campaign, simulate, options)
        reason = _loop(campaign, simulate, options, progress, second, chooses=True)
        is_ended = reason in ("deadline", "interrupted")
        wanted = 0 if is_ended else options.confirm
        if wanted and campaign.request(
            campaign.search.confirming_runs(campaign.update().true, wanted)
        ):
            reason = _loop(campaign, simulate, options, progress, second, chooses=True)
        runs = campaign.record_stop(reason)
        if simulate is None and reason not in ("deadline", "interrupted"):
            _try_altered_decks(campaign, runs.true)
    return conclude(campaign, runs, reason)


def _prepare(campaign: Campaign, simulate: Simulate | None, options: RunOptions) -> None:
    """Confirm that the stored runs and a netlist's rewriting hold, and store the run of `check`."""
    campaign.update()
    pool = partial(open_pool, simulate or campaign.file, campaign.problem, 1, options.scheduler)
    set_aside = partial(campaign.set_aside, as_revision=False)
    repeated = rereading.confirm(campaign.ledger, pool, set_aside)
    if equivalence := campaign.equivalence(options.scheduler):
        equivalence.confirm(repeated=repeated)
    tried = nominal_run.tried(campaign.store, campaign.fingerprint, campaign.problem)
    if tried and simulate is None:
        with suppress(InputError):  # the factors have changed since
            campaign.tell(*tried, False)


def _try_altered_decks(campaign: Campaign, trials: Sequence[Trial]) -> None:
    """For a netlist with limits, repeat a few of the trials with what its deck leaves out."""
    file, program, problem = campaign.file, campaign.program, campaign.problem
    has_limits = len(problem.open_specs) < len(problem.specs)
    if file and program and program.netlist and program.is_installed and has_limits:
        altered.measure(campaign.ledger, program, trials, file.store_path / "altered")


def _loop(
    campaign: Campaign,
    simulate: Simulate | None,
    options: RunOptions,
    progress: Callable[[Progress], None] | None,
    cheap: Simulate | CheapProgram | None,
    *,
    chooses: bool,
) -> str:
    """Make the pending runs, and if it `chooses` new ones too. Gives the reason to stop."""
    while True:
        simulator = simulate or campaign.file
        pool = open_pool(simulator, campaign.problem, options.workers, options.scheduler, cheap)
        try:
            return Loop(campaign, pool, options, progress, simulate is None, chooses).run()
        except Needed as needed:  # the simulator asked for a factor that it was not given
            campaign.pass_to_simulator(str(needed))
