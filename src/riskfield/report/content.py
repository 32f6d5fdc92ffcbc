"""The sentences that the terminal and the page share. All of it is plain text."""

from scipy.special import ndtri

from riskfield.core.errors import counted, listed
from riskfield.core.wording import (
    BRUTE_FORCE_NOTE,
    NEGLIGIBLE,
    bound_of,
    number,
    percent,
    shown,
    span_words,
    with_unit,
)
from riskfield.report import comparisons
from riskfield.results.checks.gaps import in_words
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

_MOST_NAMED = 8
_CUT_SHORT = {
    "budget": "the budget was spent",
    "deadline": "the deadline came",
    "interrupted": "the study was interrupted",
}


def interval(risk: RiskDistribution) -> str:
    """A risk's 90% interval as text, in the same notation as its mean."""
    return span_words(*risk.bounds, mean=risk.mean())


def figure(risk: RiskDistribution) -> str:
    """A risk's mean as text, or an upper bound if the risk is too small to know."""
    return in_words(risk).partition(" (")[0]


def _with_crashes(result: Findings) -> RiskDistribution | None:
    """The risk if parts fail where the simulator crashes. None unless crashes prevent a pass."""
    is_open = any(warning.code == "crash_region" for warning in result.doubts)
    return result.risk_with_crashes if is_open else None


def headlines(result: Findings) -> dict[str, str]:
    """The report's chief numbers as text, such as the risk and the yield, keyed by their labels."""
    if strict := _with_crashes(result):
        return {
            "Risk if parts fail where runs do": figure(strict),
            "Its 90% interval": interval(strict),
            "Risk if those parts are sound": figure(result.risk),
        }
    if (count := result.confirmation) and not count.agrees:
        return {
            "Risk by counting": figure(count.risk),
            "Its 90% interval": interval(count.risk),
            "Risk by the model": figure(result.risk),
        }
    bound = bound_of(*result.risk.bounds)
    risk = bound or result.risk.mean()
    above, below = ("above ", "below ") if bound else ("", "")
    ppm = 1e6 * risk
    if result.goal.in_beta:
        beta = result.beta
        return {
            "Reliability index β": f"{above}{-ndtri(risk):.2f}",
            "Its 90% interval": f"{beta.low:.2f} "
            + ("or more" if bound else f"to {beta.high:.2f}"),
            "Risk": figure(result.risk),
        }
    return {
        "Risk": figure(result.risk),
        "90% interval": interval(result.risk),
        "Yield": above + percent(1 - risk),
        "Sigma": f"{above}{-ndtri(risk):.2f}",
        "Parts per million": below
        + (f"{float(f'{ppm:.3g}'):,.0f}" if ppm >= 100 else f"{ppm:.3g}"),
    }


def answer(result: Findings) -> str:
    """The risk in a sentence or two. If it is not trusted, they say so first and give no yield."""
    risk = in_words(result.risk)
    life = f" over {counted(years, 'year')}" if (years := result.problem.years) else ""
    if strict := _with_crashes(result):
        words = (
            "This answer is in doubt. If parts fail where the simulator gives up, the risk is "
            f"{in_words(strict)}. If they are sound, it seems to be {risk}"
        )
    elif result.goal.in_beta and "Risk" in (figures := headlines(result)):
        start = "The" if result.trusted else "This answer is in doubt. As it seems, the"
        index, span, _ = figures.values()
        words = (
            f"{start} reliability index β{life} is {index} (90% interval {span}): a risk of {risk}"
        )
    elif result.trusted:
        figures = headlines(result)
        words = (
            f"The risk of missing a spec{life} is {risk}: a yield of {figures['Yield']}, or "
            f"{figures['Sigma']} sigma"
        )
        words = words.replace("yield of above", "yield above")
    else:
        words = f"This answer is in doubt. The risk of missing a spec{life} seems to be {risk}"
    words += f"; {_sufficiency(result)}."
    if prior := result.prior_risk:
        words += f" That is given what was observed. Before that, it was {in_words(prior)}."
    if strict := result.risk_with_missing:
        words += (
            f" If parts with no {' or '.join(result.estimate.gaps.unsaid)} fail, the risk is "
            f"{in_words(strict)}."
        )
    return words


def _confirmed(result: Findings) -> str | None:
    """A sentence on the risk from counting fresh runs, if there were such runs."""
    if (count := result.confirmation) is None:
        return None
    where = ", each part at its worst condition," if len(result.problem.conditions) > 1 else ""
    return (
        f"Counting {counted(count.runs, 'fresh run')}{where} gives a risk of "
        f"{in_words(count.risk)}, which {'agrees' if count.agrees else 'clashes'} with the model."
    )


def _without_risk(result: Findings) -> str:
    """The sentence that a report gives in place of the risk, when no spec has a limit."""
    start = "" if result.trusted else "This answer is in doubt. "
    return f"{start}No spec has a limit, so there is a spread but no risk; {_sufficiency(result)}."


def _sufficiency(result: Findings) -> str:
    """A clause that says whether the study made enough runs, such as `40 runs were enough`."""
    runs = counted(result.n_runs, "run")
    if result.stop_reason in _CUT_SHORT:
        return f"not converged, as {_CUT_SHORT[result.stop_reason]} after {runs}"
    if not result.trusted:
        return f"it rests on {runs}, and the warnings say what is wrong"
    if not result.enough_runs:
        aim = f" for ±{100 * result.goal.precision:.3g}% of the risk" if result.has_risk else ""
        return f"{runs} are not enough{aim}"
    if result.verdict == "undecided":
        return f"it rests on {runs}"
    return f"{runs} were enough"


def verdict(result: Findings) -> list[str]:
    """The verdict as lines: PASS, FAIL or UNDECIDED with the chief reason, then other reasons."""
    if result.verdict is None:
        return []
    first, *others = result.reasons
    return [f"{result.verdict.upper()}: {first}", *others]


def _blind_spot(result: Findings) -> str | None:
    """A sentence on failure modes that the runs may have missed, or None.

    It is given only if the runs were enough and there is no verdict, whose reasons would cover
    this.
    """
    if result.verdict or not result.enough_runs:
        return None
    if result.audited:
        return str(result.audit) if result.problem.responses else None
    return "The interval covers only the failure modes that these runs show."


def asides(result: Findings) -> list[str]:
    """Sentences on the share of parts that the model cannot call good or bad, and on brute force.

    Brute force is the risk from simply counting the runs that miss a spec.
    """
    share = result.deficiency.mean()
    undecided = percent(share, 2) if share >= NEGLIGIBLE else "none to speak of"
    lines = [f"Parts that the model cannot yet call good or bad: {undecided}."]
    tally = result.estimate.tally
    is_table = result.estimate.runs.origins.brought.all()
    if is_table and tally.count_of_all.parts and not result.problem.observed:
        missed = tally.count_of_all.failures
        noun = "part" if result.problem.conditions.names else "run"
        count = f"from {counted(missed, noun)} out of spec"
        lines.append(f"Brute force, {count}: {interval(result.brute_force)}. {BRUTE_FORCE_NOTE}")
        if not missed and result.estimate.overall.basis == "model":
            lines.append("With no run out of spec, the risk is extrapolated from the runs' trend.")
    return lines


def standing(result: Findings) -> list[str]:
    """The sentences that follow a report's verdict: the design, the risk, and what to do next."""
    middle = [*comparisons.sentences(result), _varied(result)]
    lines: list[str | None] = [_without_risk(result), *middle]
    if result.has_risk:
        risks = [answer(result), _confirmed(result)]
        if result.confirmation and not result.confirmation.agrees:  # the count leads
            risks.reverse()
        lines = [_design(result), *risks, *middle, _blind_spot(result)]
    return [line for line in (*lines, result.next_step) if line]


def _varied(result: Findings) -> str:
    """A sentence on what varied in the study, and one on what did not."""
    varied = result.varied
    yes = []
    if count := len(varied.factors):
        yes.append(listed(varied.factors) if count <= _MOST_NAMED else counted(count, "factor"))
    no = [f"{name}, which has no effect" for name in varied.no_effect]
    if varied.process is not None:
        (yes if varied.process else no).append("process")
    if varied.devices and varied.mismatch:
        yes.append(f"mismatch in {varied.mismatch:,} of {counted(varied.devices, 'device')}")
    elif varied.devices:
        no.append("mismatch")
    if varied.draws and not (varied.process or varied.mismatch):
        yes.append(f"{counted(varied.draws, 'tolerance')} of the deck")
    for name, values in varied.conditions.items():
        is_time = name == "year" and result.problem.years
        shows = f"1 to {len(values)}" if is_time else listed(map(shown, values))
        (yes if len(values) > 1 else no).append(f"{name} ({shows})")
    no += [f"{name} ({shown(value)})" for name, value in varied.constants.items()][:_MOST_NAMED]
    return f"Varied: {'; '.join(yes)}." + (f" Not varied: {'; '.join(no)}." if no else "")


def _design(result: Findings) -> str | None:
    """A sentence on the variables' values and what limits the design. None with no variables."""
    if not result.design:
        return None
    units = result.problem.units
    rule = result.problem.objective
    values = listed(f"{name} = {with_unit(x, units[name])}" for name, x in result.design.items())
    words = f"The design that was {'chosen' if result.optimised else 'judged'} is {values}"
    if rule and result.objective is not None and rule.formula.text not in result.design:
        words += f", where {rule.formula.text} is {number(result.objective, 5)}"
    held = result.held_back_by
    return f"{words}. It is held back by {listed(held)}." if held else f"{words}."
