"""The sentences and tables that the terminal and the page share. All of it is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from riskfield.errors import counted
from riskfield.findings.bracket import Bracket
from riskfield.findings.findings import Findings
from riskfield.problem.discrete import Discrete
from riskfield.problem.problem import Problem
from riskfield.risk.distribution import RiskDistribution
from riskfield.wording import (
    BRUTE_FORCE_NOTE,
    NEGLIGIBLE,
    bound_of,
    number,
    percent,
    risk_words,
    shown,
    span_words,
)

_LEAST_SHARE = 0.01
_MOST_SHOWN = 12  # values of a discrete factor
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
    return span_words(*risk.bounds)


def figure(risk: RiskDistribution) -> str:
    """The mean, or a bound if the risk is too small to know."""
    bound = bound_of(*risk.bounds)
    return f"below {percent(bound, 2)}" if bound else percent(risk.mean())


def headlines(result: Findings) -> dict[str, str]:
    bound = bound_of(*result.risk.bounds)
    risk = bound or result.risk.mean()
    above, below = ("above ", "below ") if bound else ("", "")
    ppm = 1e6 * risk
    return {
        "Risk": figure(result.risk),
        "90% interval": interval(result.risk),
        "Yield": above + percent(1 - risk),
        "Sigma": f"{above}{-ndtri(risk):.2f}",
        "Parts per million": below
        + (f"{float(f'{ppm:.3g}'):,.0f}" if ppm >= 100 else f"{ppm:.3g}"),
    }


def with_unit(value: float | str, unit: str, digits: int = 6) -> str:
    return f"{shown(value, digits)} {unit}".strip()


def answer(result: Findings) -> str:
    """The risk in a sentence or two. One that is in doubt says so first, and claims no yield."""
    risk, figures = risk_words(result.risk.mean(), *result.risk.bounds), headlines(result)
    if result.trusted:
        words = (
            f"The risk of missing a spec is {risk}: a yield of {figures['Yield']}, or "
            f"{figures['Sigma']} sigma; {_sufficiency(result)}."
        ).replace("yield of above", "yield above")
    else:
        words = (
            f"This answer is in doubt. The risk of missing a spec seems to be {risk}; "
            f"{_sufficiency(result)}."
        )
    if strict := result.risk_with_missing:
        other = risk_words(strict.mean(), *strict.bounds)
        words += f" If parts with no {' or '.join(result.estimate.unsaid)} fail, it is {other}."
    return words


def _sufficiency(result: Findings) -> str:
    runs = counted(result.n_runs, "run")
    if result.stop_reason in _CUT_SHORT:
        return f"not converged, as {_CUT_SHORT[result.stop_reason]} after {runs}"
    if not result.trusted:
        return f"it rests on {runs}, and the warnings say what is wrong"
    if not result.enough_runs:
        return f"{runs} are not enough for ±{100 * result.goal.precision:.3g}% of the risk"
    if result.verdict == "undecided":
        return f"it rests on {runs}"
    return f"{runs} were enough"


def verdict(result: Findings) -> list[str]:
    """The verdict with its first reason, and then the others."""
    if result.verdict is None:
        return []
    first, *others = result.reasons
    return [f"{result.verdict.upper()}: {first}", *others]


def blind_spot(result: Findings) -> str | None:
    """What a narrow interval leaves out if no audit stands behind it."""
    if result.audited or result.verdict or not result.enough_runs:
        return None
    return "The interval covers only the ways to fail that these runs show."


def asides(result: Findings) -> list[str]:
    """The figures that stand beside the risk."""
    share = result.deficiency.mean()
    undecided = percent(share, 2) if share >= NEGLIGIBLE else "none to speak of"
    lines = [f"Parts that the model cannot yet call good or bad: {undecided}."]
    if result.estimate.runs.brought.all() and result.estimate.count_of_all.parts:
        missed = result.estimate.count_of_all.failures
        noun = "part" if result.problem.conditions.names else "run"
        count = f"from {counted(missed, noun)} out of spec"
        lines.append(f"Brute force, {count}: {interval(result.brute_force)}. {BRUTE_FORCE_NOTE}")
        if not missed and result.risk is result.estimate.modelled_risk:
            lines.append("With no run out of spec, the risk follows the runs' trend.")
    return lines


def specs(result: Findings) -> Grid:
    rows = [
        [name, str(result.problem.specs[name]), figure(risk), interval(risk)]
        for name, risk in result.spec_risks.items()
    ]
    header = ["Response", "Must be", "Risk", "90% interval"]
    if worst := result.worst_conditions:
        header, rows = [*header, "Worst at"], [[*row, worst[row[0]]] for row in rows]
    return Grid("Specs", header, rows)


def conditions(result: Findings, most: int) -> Grid:
    ranked = sorted(result.condition_risks.items(), key=lambda pair: -pair[1].mean())
    rows = [[label, figure(risk), interval(risk)] for label, risk in ranked[:most]]
    part = f", the worst {most} of {len(ranked)}" if len(ranked) > most else ""
    return Grid(
        f"The risk at each condition alone{part}", ["Condition", "Risk", "90% interval"], rows
    )


def question(problem: Problem) -> list[Grid]:
    """All that the study states, but its specs."""
    cases, named = problem.conditions, problem.formulas.named
    constants = [
        [name, with_unit(value, problem.units[name], 12)] for name, value in cases.constants.items()
    ]
    values = [
        [name, ", ".join(dict.fromkeys(shown(case[name], 12) for case in cases.cases))]
        for name in cases.names
    ]
    return [
        factors(problem),
        Grid("Constants", ["Name", "Value"], constants),
        correlations(problem),
        Grid(f"Conditions, in {counted(len(cases), 'combination')}", ["Name", "Values"], values),
        Grid("Formulas", ["Name", "Formula"], [[name, named[name].text] for name in named]),
    ]


def influences(result: Findings, spec: str | None, most: int, *, intervals: bool = False) -> Grid:
    def risk(bracket: Bracket) -> str:
        value, low, high = (percent(x, 2) for x in (bracket.value, bracket.low, bracket.high))
        return value + f" ({low} to {high})" * (intervals and low != high)

    rows = [
        [i.factor, f"{i.share.value:.0%}", _FAILS_WHEN.get(i.direction, i.direction)]
        + [
            "–" if isinstance(result.problem.marginal(i.factor), Discrete) else risk(bracket)
            for bracket in (i.mean_up, i.mean_down, i.tighter)
        ]
        for i in result.influences(spec)[:most]
        if i.share.value >= _LEAST_SHARE and result.risk.mean() >= NEGLIGIBLE
    ]
    header = ["Factor", "Share", "Fails when", "Mean +0.5 std", "Mean -0.5 std", "Spread -20%"]
    return Grid(
        f"What makes {spec or 'a part'} fail, and the risk if one factor changes", header, rows
    )


def corners(result: Findings, most: int, most_factors: int) -> Grid:
    problem, rows = result.problem, []
    for corner in result.corners[:most]:
        laws = {name: problem.marginal(name) for name in corner.point}
        away = {n: abs(float(law.score(law.coded(corner.point[n])))) for n, law in laws.items()}
        far = sorted(away, key=lambda name: -away[name])[:most_factors]
        values = [
            f"{n} = {with_unit(corner.point[n], problem.units[n], _digits(problem, n))}"
            for n in far
        ]
        more = (
            [f"the other {len(away) - len(far)} closer to nominal"] if len(far) < len(away) else []
        )
        more += [f"{name} = {shown(value)}" for name, value in corner.condition.items()]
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
        if isinstance(law, Discrete) and len(law.atoms) <= _MOST_SHOWN:
            pairs = zip(law.atoms, law.weights, strict=True)
            span = ", ".join(f"{shown(law.shown(x))} ({100 * w:.3g}%)" for x, w in pairs)
            numbers = ("", "", span) if law.words else (*numbers[:2], span)
        label = f"{law.label}, from {law.samples} parts" if law.samples else law.label
        rows.append([name, label, *numbers, problem.units[name]])
    return Grid(
        "Factors", ["Factor", "Distribution", "Mean", "Std", "99.8% of parts", "Unit"], rows
    )


def correlations(problem: Problem) -> Grid:
    kinds = {"normal scores": problem.correlations, "values (Pearson)": problem.pearson}
    rows = [[*pair, f"{x:g}", kind] for kind, pairs in kinds.items() for pair, x in pairs.items()]
    return Grid("Correlations", ["Factor", "Factor", "Correlation", "Of their"], rows)
