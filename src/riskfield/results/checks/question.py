"""Warnings and notes on the problem as stated: its distributions, formulas and conditions."""

import re
from collections.abc import Iterator

import numpy as np

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import percent, shown, span_words
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantities import Derived
from riskfield.thresholds import checks

_POINTS = 2**14
_YEAR = re.compile(r"(?i)(\w+_)?(years?|yrs?|age|life)")
_LEAST_NOTED = 0.005  # of a field's variance


def of_problem(problem: Problem) -> Iterator[Notice]:
    """The warnings that need no run: on a netlist, and on factors with few measured values."""
    yield from problem.kit_warnings
    for name, marginal in zip(problem.space.names, problem.space.marginals, strict=True):
        if marginal.distinct and marginal.distinct <= min(
            checks.FEW_DISTINCT_VALUES, (marginal.samples or 0) / 2
        ):
            yield Notice(
                "few_distinct_values",
                f"{name} has only {marginal.distinct} distinct values, which `empirical` smooths "
                'into values between. If only these can occur, write distribution = "discrete".',
            )


def warnings(estimate: Estimate) -> Iterator[Notice]:
    """Warnings on the distributions and formulas, and on conditions that have no run."""
    problem = estimate.problem
    yield from of_problem(problem)
    yield from _no_value(estimate)
    if name := estimate.overall.measured_factor:
        exact = span_words(*estimate.overall.modelled.bounds)
        yield Notice(
            "few_measurements",
            "The interval includes the uncertainty of distributions that are fitted to measured "
            f"parts; were they exact it would be {exact}. No run reduces that uncertainty. {name} "
            f"needs more parts most: it has {problem.marginal(name).samples}.",
        )
    for caveat in dict.fromkeys(filter(None, (s.diagnostics.caveat for s in estimate.surrogates))):
        yield Notice("too_many_apart", caveat)
    done = estimate.runs.points.cases[~estimate.runs.failed]
    unseen = [problem.conditions.labels[case] for case in problem.cases_to_run if case not in done]
    if unseen and problem.conditions.names and estimate.responses:
        yield Notice(
            "condition_not_run",
            f"No run has a result at {listed(f'({label})' for label in unseen)}, so the risk there "
            "is a guess from the others. Add runs there.",
        )
    elif unseen and len(done) and not problem.variables:
        values = listed(f"{name} = {shown(x)}" for name, x in problem.conditions.constants.items())
        yield Notice(
            "condition_not_run",
            f"No run has this value: {values}. The risk is a guess from runs at other values. Add "
            "runs there.",
        )


def _no_value(estimate: Estimate) -> Iterator[Notice]:
    """A warning for each spec whose formula is undefined for a notable share of parts."""
    for name in estimate.problem.rules:
        sample = estimate.sample.head(_POINTS)
        x = estimate.space.values(sample.u)
        absent = np.zeros(len(sample.u), bool)
        for state in estimate.system.events[name].states:
            if isinstance(state.quantity, Derived):
                absent |= np.isnan(state.quantity.at_medians(x, state.case))
        share = float(sample.weights @ absent)
        if (
            share > checks.UNDEFINED_FORMULA_RISK_SHARE * estimate.risk.mean()
            and estimate.problem.specs[name].missing != "fail"
        ):
            yield Notice(
                "formula_undefined",
                f"The formula for {name} has no value for {percent(share, 2)} of parts, as with "
                "the logarithm of a negative number. They count as failing. Mend the formula, or "
                'say that this is right with missing = "fail" in the spec.',
            )


def notes(estimate: Estimate) -> Iterator[Notice]:
    """Notes on how the problem's netlist, correlations, factors and conditions were interpreted."""
    problem = estimate.problem
    yield from problem.kit_notes
    if problem.observed:
        yield Notice(
            "observed",
            f"Every risk is given that {listed(map(str, problem.observed))}. The causes and the "
            "responses' distributions are those from before that was known.",
        )
    if share := problem.weakened:
        yield Notice(
            "correlations_weakened",
            "The correlations are singular but for rounding, as those of a smooth field are. Each "
            f"was made {percent(share, 2)} weaker.",
        )
    for name, field in problem.fields.items():
        rest = "The rest reaches the simulator as scatter"
        if (apart := field.uncorrelated.mean()) > _LEAST_NOTED:
            rest += f", with {apart:.0%} of the variance drawn for each point alone"
        yield Notice(
            "field_modes",
            f"The field {name}, on {len(field.points):,} points, has {percent(field.kept)} of its "
            f"variance in {counted(len(field.modes), 'mode')}. {rest}.",
        )
    if not problem.years and (timed := [*filter(_YEAR.fullmatch, problem.conditions.names)]):
        yield Notice(
            "years_as_conditions",
            f"Each factor keeps one value for every {timed[0]}. If a load comes anew each year, "
            "this risk is far too low: write [time] with `years`, and yearly = true in that load.",
        )
    if lone := [name for name in problem.factors if "*" in name]:
        yield Notice(
            "one_factor", f"{listed(lone)} is one factor. To make a group, give it a count."
        )
    if withheld := problem.withheld:
        yield Notice(
            "formula_only",
            f"{listed(withheld)} reached only the formulas, not the simulator.",
        )
    if not problem.variables and (count := int(np.sum(estimate.runs.points.cases < 0))):
        message = (
            f"{counted(count, 'run')} at conditions that are not listed only inform the model."
        )
        yield Notice("other_conditions", message)
