"""The sentences that the terminal and the page share. All of it is plain text."""

from scipy.special import ndtri

from riskfield.core.errors import counted, listed
from riskfield.core.wording import (
    BRUTE_FORCE_NOTE,
    NEGLIGIBLE,
    bound_of,
    number,
    percent,
    risk_words,
    shown,
    span_words,
    with_unit,
)
from riskfield.report import comparisons
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

_MOST_NAMED = 8
_CUT_SHORT = {
    "budget": "the budget was spent",
    "deadline": "the deadline came",
    "interrupted": "the study was interrupted",
}


def interval(risk: RiskDistribution) -> str:
    return span_words(*risk.bounds)


def figure(risk: RiskDistribution) -> str:
    """The mean, or a bound if the risk is too small to know."""
    bound = bound_of(*risk.bounds)
    return f"below {percent(bound, 2)}" if bound else percent(risk.mean())


def _with_crashes(result: Findings) -> RiskDistribution | None:
    """The risk if parts fail where runs do, where that puts the answer in doubt."""
    is_open = any(doubt.code == "crash_region" for doubt in result.doubts)
    return result.risk_with_crashes if is_open else None


def headlines(result: Findings) -> dict[str, str]:
    if strict := _with_crashes(result):
        return {
            "Risk if parts fail where runs do": figure(strict),
            "Its 90% interval": interval(strict),
            "Risk if they are sound": figure(result.risk),
        }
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


def answer(result: Findings) -> str:
    """The risk in a sentence or two. One that is in doubt says so first, and claims no yield."""
    risk, figures = risk_words(result.risk.mean(), *result.risk.bounds), headlines(result)
    if strict := _with_crashes(result):
        other = risk_words(strict.mean(), *strict.bounds)
        words = (
            f"This answer is in doubt. If parts fail where the simulator gives up, the risk is "
            f"{other}. If they are sound, it seems to be {risk}; {_sufficiency(result)}."
        )
    elif result.trusted:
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
        words += (
            f" If parts with no {' or '.join(result.estimate.gaps.unsaid)} fail, it is {other}."
        )
    return words


def _without_risk(result: Findings) -> str:
    doubt = "" if result.trusted else "This answer is in doubt. "
    return f"{doubt}No spec has a limit, so there is a spread but no risk; {_sufficiency(result)}."


def _sufficiency(result: Findings) -> str:
    runs = counted(result.n_runs, "run")
    if result.stop_reason in _CUT_SHORT:
        return f"not converged, as {_CUT_SHORT[result.stop_reason]} after {runs}"
    if not result.trusted:
        return f"it rests on {runs}, and the warnings say what is wrong"
    if not result.enough_runs:
        aim = f" for ±{100 * result.goal.precision:.3g}% of the risk" * result.has_risk
        return f"{runs} are not enough{aim}"
    if result.verdict == "undecided":
        return f"it rests on {runs}"
    return f"{runs} were enough"


def verdict(result: Findings) -> list[str]:
    """The verdict with its first reason, and then the others."""
    if result.verdict is None:
        return []
    first, *others = result.reasons
    return [f"{result.verdict.upper()}: {first}", *others]


def _blind_spot(result: Findings) -> str | None:
    """What a narrow interval with no verdict may leave out."""
    if result.verdict or not result.enough_runs:
        return None
    if result.audited:
        return str(result.audit) if result.problem.responses else None
    return "The interval covers only the ways to fail that these runs show."


def asides(result: Findings) -> list[str]:
    """The figures that stand beside the risk."""
    share = result.deficiency.mean()
    undecided = percent(share, 2) if share >= NEGLIGIBLE else "none to speak of"
    lines = [f"Parts that the model cannot yet call good or bad: {undecided}."]
    if result.estimate.runs.origins.brought.all() and result.estimate.tally.count_of_all.parts:
        missed = result.estimate.tally.count_of_all.failures
        noun = "part" if result.problem.conditions.names else "run"
        count = f"from {counted(missed, noun)} out of spec"
        lines.append(f"Brute force, {count}: {interval(result.brute_force)}. {BRUTE_FORCE_NOTE}")
        if not missed and result.estimate.overall.basis == "model":
            lines.append("With no run out of spec, the risk follows the runs' trend.")
    return lines


def standing(result: Findings) -> list[str]:
    """What follows the verdict: the design, the answer, and what to do next."""
    beside = comparisons.sentences(result)
    lines: list[str | None] = [_without_risk(result), *beside, _varied(result)]
    if result.has_risk:
        lines = [_design(result), answer(result), *beside, _varied(result), _blind_spot(result)]
    return [line for line in (*lines, result.next_step) if line]


def _varied(result: Findings) -> str:
    own = result.varied
    factors = listed(own.factors) if len(own.factors) <= _MOST_NAMED else ""
    yes = [factors or counted(len(own.factors), "factor")] * bool(own.factors)
    no = [f"{name}, which has no effect" for name in own.no_effect]
    if own.process is not None:
        (yes if own.process else no).append("process")
    if own.devices and own.mismatch:
        yes.append(f"mismatch in {own.mismatch:,} of {counted(own.devices, 'device')}")
    elif own.devices:
        no.append("mismatch")
    if own.draws and not (own.process or own.mismatch):
        yes.append(f"{counted(own.draws, 'tolerance')} of the deck")
    for name, values in own.conditions.items():
        (yes if len(values) > 1 else no).append(f"{name} ({listed(map(shown, values))})")
    no += [f"{name} ({shown(value)})" for name, value in own.constants.items()][:_MOST_NAMED]
    return f"Varied: {'; '.join(yes)}." + (f" Not varied: {'; '.join(no)}." if no else "")


def _design(result: Findings) -> str | None:
    if not result.design:
        return None
    units, rule = result.problem.units, result.problem.objective
    values = listed(f"{name} = {with_unit(x, units[name])}" for name, x in result.design.items())
    words = f"The design that was {'chosen' if result.optimised else 'judged'} is {values}"
    if rule and result.objective is not None and rule.formula.text not in result.design:
        words += f", where {rule.formula.text} is {number(result.objective, 5)}"
    held = result.held_back_by
    return f"{words}. It is held back by {listed(held)}." if held else f"{words}."
