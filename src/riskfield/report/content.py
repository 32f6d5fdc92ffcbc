"""The sentences and tables that the terminal and the page share. All of it is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskfield.errors import counted
from riskfield.findings.bracket import Bracket
from riskfield.findings.findings import Findings
from riskfield.problem.problem import Problem
from riskfield.risk.distribution import RiskDistribution
from riskfield.wording import BRUTE_FORCE_NOTE, number, percent

_LEAST_SHARE = 0.01
_FAILS_WHEN = {"high": "high", "low": "low", "both": "high or low", "none": "–"}
_CUT_SHORT = {
    "budget": "the budget was spent",
    "deadline": "the deadline came",
    "interrupted": "the study was interrupted",
}


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def interval(risk: RiskDistribution) -> str:
    low, high = risk.shortest_interval()
    return f"{percent(low)} to {percent(high)}"


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    return f"{number(value, digits)} {unit}".strip()


def verdict(result: Findings) -> str:
    """The answer in one sentence."""
    return (
        f"The risk of missing a spec is {percent(result.risk.mean())} (90% interval "
        f"{interval(result.risk)}): a yield of {percent(result.yield_)}, or {result.sigma:.2f} "
        f"sigma; {sufficiency(result)}."
    )


def sufficiency(result: Findings) -> str:
    runs = counted(result.n_runs, "run")
    if result.stop_reason in _CUT_SHORT:
        return f"not converged, as {_CUT_SHORT[result.stop_reason]} after {runs}"
    if not result.enough_runs:
        return f"{runs} are not enough for ±{100 * result.goal.precision:.3g}% of the risk"
    if not result.trusted:
        return f"{runs} give a narrow interval, but read the warnings"
    return f"{runs} were enough"


def decision(result: Findings) -> str | None:
    """How the interval stands to the most that is allowed."""
    if result.max_risk is None:
        return None
    low, allowed = result.risk.shortest_interval()[0], f"the allowed {percent(result.max_risk)}"
    if result.meets_max_risk:
        doubt = ", but a warning puts the interval itself in doubt" * (not result.trusted)
        return f"The whole interval is below {allowed}{doubt}."
    if low > result.max_risk:
        return f"The whole interval is above {allowed}."
    return f"The interval reaches above {allowed}, so the design is not shown to meet it."


def blind_spot(result: Findings) -> str | None:
    """What a narrow interval leaves out if no audit stands behind it."""
    audited = result.stop_reason or any(trial.purpose == "audit" for trial in result.trials)
    if audited or not result.enough_runs:
        return None
    return "The interval covers only the ways to fail that these runs show."


def next_step(result: Findings) -> str | None:
    if result.stop_reason == "budget":
        audit = result.goal.claim(result.estimate) is not None
        aim = "finish the audit for unseen ways to fail" if audit else "go on"
        return f"To {aim}, run it again with a larger budget."
    if result.stop_reason in _CUT_SHORT:
        return "To go on, run it again."
    if result.enough_runs and not blind_spot(result):
        return None
    aim = "look for others" if result.enough_runs else "narrow it most"
    if result.trials:
        return f"`riskfield ask` or `riskfield run` chooses the runs that {aim}."
    return f"`riskfield tell` stores these runs; `ask` or `run` then chooses those that {aim}."


def asides(result: Findings) -> list[str]:
    """The figures that stand beside the risk."""
    undecided = percent(result.deficiency.mean(), 2)
    lines = [f"Parts that the model cannot yet call good or bad: {undecided}."]
    if all(trial.purpose == "told" for trial in result.trials):
        missed = int(result.estimate.runs.out_of_spec(result.problem.specs).sum())
        count = f"from {counted(missed, 'run')} out of spec"
        lines.append(f"Brute force, {count}: {interval(result.brute_force)}. {BRUTE_FORCE_NOTE}")
        if not missed:
            lines.append("With no run out of spec, the risk follows the runs' trend.")
    return lines


def specs(result: Findings) -> Grid:
    rows = [
        [name, str(result.problem.specs[name]), percent(risk.mean()), interval(risk)]
        for name, risk in result.spec_risks.items()
    ]
    return Grid("Specs", ["Response", "Must be", "Risk", "90% interval"], rows)


def influences(result: Findings, spec: str | None, most: int, *, intervals: bool = False) -> Grid:
    def risk(bracket: Bracket) -> str:
        value, low, high = (percent(x, 2) for x in (bracket.value, bracket.low, bracket.high))
        return value + f" ({low} to {high})" * (intervals and low != high)

    rows = [
        [i.factor, f"{i.share.value:.0%}", _FAILS_WHEN[i.direction]]
        + [risk(bracket) for bracket in (i.mean_up, i.mean_down, i.tighter)]
        for i in result.influences(spec)[:most]
        if i.share.value >= _LEAST_SHARE
    ]
    header = ["Factor", "Share", "Fails when", "Mean +0.5 std", "Mean -0.5 std", "Spread -20%"]
    return Grid(
        f"What makes {spec or 'a part'} fail, and the risk if one factor changes", header, rows
    )


def corners(result: Findings, most: int, most_factors: int) -> Grid:
    problem, rows = result.problem, []
    for corner in result.corners[:most]:
        away = {
            name: abs(float(problem.marginal(name).score(x))) for name, x in corner.point.items()
        }
        far = sorted(away, key=lambda name: -away[name])[:most_factors]
        values = [
            f"{n} = {with_unit(corner.point[n], problem.units[n], _digits(problem, n))}"
            for n in far
        ]
        more = [f"and {len(away) - len(far)} nearer to nominal"] * (len(far) < len(away))
        limit = f"{corner.spec} {corner.limit}"
        rows.append(
            [limit, f"{corner.share.value:.0%}", f"{corner.sigma:.1f}", ", ".join(values + more)]
        )
    return Grid("The most likely failing parts", ["Limit", "Share", "Sigma", "Factors"], rows)


def _digits(problem: Problem, name: str) -> int:
    """Enough to show a twentieth of the factor's spread."""
    law = problem.marginal(name)
    return max(4, len(str(int(20 * abs(law.median()) / law.width()))))


def factors(problem: Problem) -> Grid:
    rows = []
    for name in problem.factors:
        law, digits = problem.marginal(name), _digits(problem, name)
        low, high = law.ppf([0.001, 0.999])
        mean = law.mean() if abs(law.mean()) > 1e-9 * law.std() else 0
        span = f"{number(low, digits + 1)} to {number(high, digits + 1)}"
        numbers = number(mean, digits + 2), number(law.std(), 4), span
        rows.append([name, law.label, *numbers, problem.units[name]])
    return Grid(
        "Factors", ["Factor", "Distribution", "Mean", "Std", "99.8% of parts", "Unit"], rows
    )


def correlations(problem: Problem) -> Grid:
    rows = [[*pair, f"{value:g}"] for pair, value in problem.correlations.items()]
    return Grid("Correlations of the normal scores", ["Factor", "Factor", "Correlation"], rows)
