"""A structural engineer's tables: the code check, and the years of a service life."""

import numpy as np
from scipy.special import ndtri

from riskfield.core.grid import Grid
from riskfield.core.wording import NEGLIGIBLE, with_unit
from riskfield.report import content
from riskfield.report.grids import factor_value
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

_MOST_FACTORS = 20
_YEARS = (1, 2, 5, 10, 20, 30, 50, 75, 100, 200, 500)


def code_check(result: Findings) -> Grid:
    """Each factor's design value, α, characteristic value and partial factor.

    It is at the design point with most risk, and has no rows unless the study has a β to reach or
    some characteristic value.
    """
    problem = result.problem
    is_wanted = result.goal.in_beta or any(m.characteristic for m in problem.space.marginals)
    if not (is_wanted and result.corners and result.corners[0].alphas):
        return Grid("Code check", [], [])
    design = result.corners[0]
    case = list(problem.conditions.cases).index(design.condition)
    rows = []
    for name in sorted(design.alphas, key=lambda n: -abs(design.alphas[n]))[:_MOST_FACTORS]:
        unit, factor = problem.units[name], design.partial_factors.get(name)
        if field := problem.fields.get(name):
            shape = field.shape(design.point)
            value = " to ".join(with_unit(end, unit, 3) for end in (shape.min(), shape.max()))
            characteristic = field.marginal.characteristic
        else:
            value = factor_value(problem, name, design.point[name])
            characteristic = problem.marginal_at(name, case).characteristic
        stated = "" if characteristic is None else with_unit(characteristic, unit, 4)
        rows.append(
            [name, value, f"{design.alphas[name]:+.2f}", stated, f"{factor:.2f}" if factor else ""]
        )
    where = f", at {problem.conditions.labels[case]}" if design.condition else ""
    note = (
        f"At the design point of {design.spec}{where}. It has {design.share.value:.0%} of the "
        f"risk, and its distance, the first-order index, is {design.sigma:.2f}. α is above 0 for a "
        "resistance. The partial factors are those of this design, and not of the target β."
    )
    if len(problem.space.tied):
        note += " With correlated factors, α is the importance vector γ."
    if problem.yearly:
        note += " These figures are for that one year, and not for the whole life."
    header = ["Factor", "Design value", "α", "Characteristic", "Partial factor"]
    return Grid("Code check", header, rows, note).without_blanks()


def beta_of(risk: RiskDistribution) -> float:
    return float(-ndtri(np.clip(risk.mean(), NEGLIGIBLE, 1 - NEGLIGIBLE)))


def years(result: Findings) -> Grid:
    """The cumulative and the annual risk, each with its β, in some years of the service life."""
    rows = [
        [str(each.year)]
        + [
            cell
            for risk in (each.risk, each.annual)
            for cell in (content.figure(risk), content.interval(risk), f"{beta_of(risk):.2f}")
        ]
        for each in result.by_year
        if each.year in (*_YEARS, result.problem.years)
    ]
    header = ["Year", "Risk so far", "90% interval", "β", "Annual risk", "90% interval", "Annual β"]
    note = "A verdict is on the risk over the whole life. An annual risk is given survival so far."
    runs = result.estimate.runs
    if rows and len(runs) and len({*runs.points.cases.tolist()}) < len(runs.cases):
        note += " Some years have no run, and are interpolated: a peak in one would be missed."
    return Grid("Service life", header, rows, note)
