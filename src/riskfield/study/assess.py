"""The risk from a table of finished runs."""

import hashlib
from dataclasses import replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, counted, require_whole
from riskfield.core.notices import Notice
from riskfield.learning import methods
from riskfield.learning.goal import PRECISION, SIGMA, Goal, allowed_risk
from riskfield.learning.review import Review
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.problem import Problem
from riskfield.results import audit
from riskfield.results.checks.scatter import NoiseSources
from riskfield.results.findings import Findings
from riskfield.results.record import Origin
from riskfield.risk.estimate import Estimate, Method
from riskfield.study.exchange.rows import Rows, read_runs, settled_by
from riskfield.study.result import Result
from riskfield.study.search import characterising, input_checks
from riskfield.surrogates.base import FEWEST_RUNS
from riskfield.tables.table import COUNTERS

_NO_CAUSES = COUNTERS | {"seconds", "reason", "alter#"}


def assess(
    problem: Problem,
    runs: Any,
    *,
    seed: int | None = None,
    method: str = "bayes",
    precision: float = PRECISION,
    max_risk: float | None = None,
    eta: Any = None,
    sigma: float = SIGMA,
    beta: float | None = None,
) -> Result:
    """The problem's risk from finished runs: a table's path, a mapping of columns, or a DataFrame.

    `method="mle"` uses one Gaussian process for each response, fitted by maximum likelihood as in
    the paper by Oger, Lesigne and Leduc. `precision` and `max_risk` only say when the runs count as
    enough. `eta` is the distribution of the paper's tolerance α, uniform by default: a part counts
    as failing if its membership is above α. A response with no limit gets its values at `sigma`:
    the quantiles whose tails are those of a normal at so many standard deviations. `beta` is a
    reliability index, in place of `max_risk`.
    """
    goal = Goal(precision, allowed_risk(max_risk, beta), sigma=sigma, in_beta=bool(beta))
    seed = checked_seed(problem, seed, method)
    table = read_runs(problem, runs, as_named=True)
    rows = Rows(settled_by(problem, table), table)
    chosen = methods.choose(rows.problem, method, eta, precision)
    estimate, goal, unlimited = _fitted(rows, chosen, seed, goal)
    open_modes, notes = list[Notice](), table.notes
    if estimate.runs.origins.remote.any():  # it is an export, and no surrogate sees those runs
        review = Review.of(estimate, goal)
        open_modes, far = audit.notices(review.modes, range(1, len(estimate.runs) + 1))
        estimate, notes = review.estimate, [*notes, *far]
    if count := int(np.sum(~rows.counting)):
        other = ", or of another model" * any(rows.label("model"))
        aside = f"Left out {counted(count, 'run')}, pending or cancelled{other}."
        notes = [*notes, Notice("rows_left_out", aside)]
    others = {
        name: list(compress(cells, rows.counting))
        for name, cells in table.others.items()
        if name.casefold() not in _NO_CAUSES
    }
    idle = input_checks.InputChecks(estimate, rows.first_parts()).idle(only_if_tried=False)
    return Result(
        estimate,
        goal,
        given_notes=notes,
        given_warnings=[
            *table.warnings,
            *open_modes,
            *input_checks.warnings(rows.problem, idle, {}),
        ],
        idle=idle,
        noise_sources=NoiseSources(others),
        origin=Origin(hashes=_hashes(runs)),
        unlimited=unlimited,
    )


def _fitted(
    rows: Rows, method: Method, seed: int, goal: Goal
) -> tuple[Estimate, Goal, Findings | None]:
    """The estimate fitted to a table's rows, its goal, and the findings for specs with no limit.

    The findings are None if every spec has a limit. If no spec has one, the estimate and the goal
    are those of the findings, which give far quantiles in place of a risk.
    """
    problem, unlimited = rows.problem, None
    characterising.require_limits(problem, goal)
    if problem.open_specs:
        runs = replace(rows, problem=characterising.without_limits(problem)).runs()
        estimate = characterising.fit_at_sigma(problem, runs, method, seed, goal.sigma)
        require_runs(estimate, rows.table.title)
        unlimited = Findings(estimate, SigmaGoal.of(goal))
        if len(problem.open_specs) == len(problem.specs):
            return estimate, unlimited.goal, unlimited
    rows = replace(rows, problem=characterising.with_limits(problem))
    estimate = Estimate.fit(rows.problem, rows.runs(), method, seed)
    require_runs(estimate, rows.table.title)
    return estimate, goal, unlimited


def require_runs(estimate: Estimate, place: str) -> None:
    """Refuse an estimate in which some response had too few runs to fit a surrogate.

    `place` names the table or the store of the runs, for the message.
    """
    runs, start = estimate.runs, min(max(10, 5 * estimate.problem.space.size), 100)
    for name, response in estimate.responses.items():
        if not all(branch.surrogate.diagnostics.runs for branch in response.branches):
            count = runs.points[np.isfinite(runs.reported[name].low)].distinct()
            raise InputError(
                f"{place}: too few runs. {name} has {counted(count, 'distinct run')} with a "
                f"result, and at least {FEWEST_RUNS} are needed. Add runs; {start} would be a fair "
                "start."
            )


def _hashes(runs: Any) -> dict[str, str]:
    """The SHA-256 digests of the one or two files that hold the runs, if they are in files."""
    hashes = {}
    for source in runs[:2] if isinstance(runs, list | tuple) else [runs]:
        if isinstance(source, str | PathLike) and (path := Path(source)).is_file():
            with path.open("rb") as stream:
                hashes[path.name] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes


def checked_seed(problem: Problem, seed: int | None, method: str) -> int:
    """Check the arguments that `assess` and `Study` share, and give the seed to use."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r:.60}. Give rf.Problem(…) or rf.Problem.load(path)."
        )
    methods.choose(problem, method)
    require_whole("seed", seed := problem.seed if seed is None else seed, 0)
    return int(seed)
