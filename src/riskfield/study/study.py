"""A study: runs chosen one after another until the risk is known well enough."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError, listed
from riskfield.core.trial import Trial
from riskfield.learning.goal import PRECISION, SIGMA, Goal, allowed_risk
from riskfield.problem.problem import Problem
from riskfield.problem.studyfile.run_schema import RunEntry
from riskfield.results.record import Step
from riskfield.simulators.program import loaded
from riskfield.simulators.usage import Simulate
from riskfield.study.assess import checked_seed, require_runs
from riskfield.study.campaign import Campaign
from riskfield.study.conclusion import conclude
from riskfield.study.driving import check_ask, check_optimise, drive
from riskfield.study.exchange import telling
from riskfield.study.exchange.rows import read_runs
from riskfield.study.fidelity.cheap_model import CheapModel
from riskfield.study.loop import Progress
from riskfield.study.options import Deadline, RunOptions, check_each_condition, first
from riskfield.study.result import Result
from riskfield.study.search.search import Setup
from riskfield.study.storage import identity
from riskfield.study.storage.judging import runs_of
from riskfield.study.storage.measuring import refuse_faults
from riskfield.study.storage.provenance import in_words
from riskfield.study.storage.store import Store


class Study:
    """Chooses simulator runs one after another, until the problem's risk is known well enough.

    Use `ask` for points and `tell` for their results, or let `run` do both. With a `path` the runs
    are kept in that folder, and a later study there goes on from them. `runs` is a table to start
    from. `criterion` is the acquisition function that chooses runs: `risk`, `entropy` or `u`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        path: str | PathLike[str] | None = None,
        runs: Any = None,
        method: str = "bayes",
        criterion: str = "risk",
        precision: float = PRECISION,
        max_risk: float | None = None,
        assurance: float | None = None,
        sigma: float = SIGMA,
        beta: float | None = None,
        each_condition: bool = False,
    ) -> None:
        seed = checked_seed(problem, seed, method)
        goal = Goal(precision, allowed_risk(max_risk, beta), assurance, sigma, in_beta=bool(beta))
        goal = dataclasses.replace(goal, each_condition=each_condition)
        check_each_condition(goal, problem)
        folder = None if path is None else Path(path)
        if folder and folder.suffix == ".toml":
            folder = folder.with_suffix(".riskfield")
        self._campaign = Campaign(problem, Store(folder), Setup(seed, method, criterion, goal))
        if runs is not None:
            self.tell_table(runs)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        seed: int | None = None,
        method: str = "bayes",
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        sigma: float | None = None,
        beta: float | None = None,
    ) -> "Study":
        """The study of a study file, with its stored runs, simulator and `[run]` settings."""
        file = loaded(path)
        identity.check_moved(file.home, file.store_path)
        study = cls(
            file.problem,
            seed=seed,
            path=file.store_path,
            method=method,
            criterion=file.run.criterion,
            precision=first(precision, file.run.precision, PRECISION),
            **file.run.target(max_risk, beta),
            assurance=first(assurance, file.run.assurance),
            sigma=first(sigma, file.run.sigma, SIGMA),
            each_condition=file.run.each_condition,
        )
        study._campaign.use_file(file)
        return study

    @property
    def problem(self) -> Problem:
        return self._campaign.problem

    @property
    def trials(self) -> list[Trial]:
        """Every stored run, with those of the cheap model and those made with other constants."""
        return self._campaign.ledger.trials()

    @property
    def history(self) -> list[Step]:
        """The risk and its interval as the runs came in: an entry for each estimate."""
        return self._campaign.history()

    def keep_runs(self, *, scheduler: str | None = None) -> None:
        """Keep the stored runs of a changed simulator, if two repeat with the same results."""
        self._campaign.keep_runs(scheduler)

    def start_over(self) -> Path | None:
        """Set the stored runs aside, and give the folder that now holds them, if there were any."""
        campaign = self._campaign
        if campaign.store.folder is None:
            raise InputError("This study is in memory. To start over, make a new one.")
        with campaign.store.locked():
            return aside.folder if (aside := campaign.set_aside(as_revision=False)) else None

    def reuse(self) -> Path | None:
        """After a change to the simulator, use the stored runs as a prior for the new surrogates.

        The runs move to a folder of their own, and it gives that folder. Where a study file shows
        that nothing has changed, the runs stay in place and it gives None.
        """
        campaign = self._campaign
        with campaign.store.locked():
            if self.trials and not identity.has_changed(
                campaign.store, campaign.problem, campaign.fingerprint
            ):
                return None
            return aside.folder if (aside := campaign.set_aside(as_revision=True)) else None

    def ask(self, n: int = 1) -> list[Trial]:
        """The best points to run next. They complement each other and the pending ones."""
        check_ask(self._campaign, n)
        with self._campaign.writing():
            if equivalence := self._campaign.equivalence():
                equivalence.confirm()
            return self._campaign.ask(n)

    def tell(
        self, trial: int | Trial | Mapping[str, Any], responses: Any, *, replace: bool = False
    ) -> None:
        """Give the responses of a trial, by its id, or of any point.

        For a failed run give None, NaN, or the exception. `replace` corrects an earlier result.
        """
        self._campaign.tell(trial, telling.outcome_of(self.problem, responses), replace)

    def tell_table(self, runs: Any, *, replace: bool = False) -> telling.Told:
        """Add a table of finished runs to the study, and give a summary of what was new.

        The runs need not come from `ask`. Rows that the study has already add nothing. `replace`
        corrects earlier results.
        """
        campaign, is_first = self._campaign, not self.trials
        table = read_runs(self.problem, runs)
        with campaign.writing():
            if is_first and not campaign.program:
                campaign.expand_factors([*table.columns, *table.labels])
            told = telling.tell_table(
                campaign.ledger.constants, campaign.store.trials(), table, replace
            )
            campaign.ledger.save_told(told.trials)
        return told

    def cancel(self, ids: int | Trial | Iterable[int | Trial]) -> None:
        """Set pending or finished runs aside. They stay in the store, and count for nothing."""
        store, given = self._campaign.store, ids if isinstance(ids, Iterable) else [ids]
        wanted = [one.id if isinstance(one, Trial) else one for one in given]
        with store.locked():
            store.save(telling.cancelled(store.trials(), wanted))

    def run(
        self,
        simulate: Simulate | None = None,
        *,
        budget: int | None = None,
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        deadline: Deadline | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[Progress], None] | None = None,
        sigma: float | None = None,
        cheap: Simulate | None = None,
        cheap_cost: float | None = None,
        confirm: int | None = None,
        beta: float | None = None,
        each_condition: bool | None = None,
    ) -> Result:
        """Run `simulate`, or the study file's simulator, until there is a reason to stop.

        `budget` counts all the study's runs: by default 200, and more where the audit or the
        factors need it.
        `deadline` is a time, or a span such as 90 or "15min". A function gets a thread for each
        worker.
        `cheap` is a rougher, quicker model of `simulate`. `cheap_cost` is the cost of its run,
        as a share of a true one's; by default both are timed.
        `confirm` is a number of further runs, whose count gives a risk that needs no model.
        `beta` is a reliability index to reach, and the same as a `max_risk` of Φ(−β).
        With `each_condition`, the `precision` holds for the risk at each condition alone.
        """
        if cheap is not None and not (callable(cheap) and callable(simulate)):
            raise InputError(
                "Give the simulator and the cheap model both as functions, or both in the study "
                "file."
            )
        campaign = self._campaign
        campaign.fix_design(True)
        given = precision, max_risk, assurance, budget, deadline, workers, scheduler, sigma, confirm
        if cheap:
            campaign.use_cheap(CheapModel(cheap_cost))
        elif campaign.file and campaign.file.cheap and not simulate:
            campaign.use_cheap(CheapModel.of(campaign.file, cheap_cost))
        elif cheap_cost is not None:
            raise InputError("cheap_cost is given, and there is no cheap model. Give `cheap` too.")
        else:
            campaign.use_cheap(None)
        options = self._options(*given, beta, each_condition)
        return drive(campaign, simulate, options, progress, cheap)

    def optimise(
        self,
        simulate: Simulate | None = None,
        *,
        budget: int | None = None,
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        deadline: Deadline | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[Progress], None] | None = None,
        beta: float | None = None,
    ) -> Result:
        """Search for the best design whose risk is within `max_risk`, and give the result there.

        The arguments are those of `run`.
        """
        check_optimise(self._campaign)
        self._campaign.fix_design(False)
        given = precision, max_risk, assurance, budget, deadline, workers, scheduler
        result = drive(self._campaign, simulate, self._options(*given, None, None, beta), progress)
        self._campaign.remember_design(result.design)
        return result

    optimize = optimise

    def _options(self, *given: Any) -> RunOptions:
        campaign = self._campaign
        return RunOptions.of(
            campaign.search, campaign.file.run if campaign.file else RunEntry(), *given
        )

    def result(self) -> Result:
        """The result so far. Its `stop_reason` is set once no more runs are needed."""
        campaign = self._campaign
        identity.check_factors(campaign.store, campaign.problem)
        campaign.search.require_limit()
        runs = campaign.update()
        if campaign.last_stop and campaign.last_stop[0] == runs:
            return conclude(campaign, *campaign.last_stop)
        refuse_faults(campaign.problem, runs.true)
        if runs.earlier and not any(trial.finished for trial in runs.true):
            last = [trial for trial in runs.earlier if trial.purpose != "check"][-1]
            raise InputError(
                f"{campaign.store}: no run has today's constants: "
                f"{in_words(campaign.ledger.constants.changes(last))}. Make runs with `run`, "
                "`ask` or `tell`, or change them back. The stored runs are kept."
            )
        require_runs(
            campaign.search.estimate(runs_of(campaign.search.problem, runs.true)),
            str(campaign.store),
        )
        return conclude(campaign, runs, None)

    def assess(self) -> Result:
        """The result from the stored runs at one design, with no search for a better one.

        That is the design that `optimise` last chose, or else the variables' starting values.
        """
        self._campaign.fix_design(True)
        return dataclasses.replace(self.result(), stop_reason=None)

    def __repr__(self) -> str:
        counts = Counter(trial.status for trial in self.trials)
        return f"<Study: {listed(f'{counts[s]} {s}' for s in ('done', 'failed', 'pending'))}>"


def campaign_of(study: Study) -> Campaign:
    """The object that holds a study's store, problem and settings, for the command line's use."""
    return study._campaign  # noqa: SLF001
