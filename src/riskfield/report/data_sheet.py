"""The tables of specs by conditions: each one's nominal value, spread and margin in sigma."""

from collections.abc import Iterator

import numpy as np

from riskfield.core.grid import Grid
from riskfield.core.wording import NO_BREAK, digits_for, with_unit
from riskfield.fitting.screening import Moments
from riskfield.problem.outline import must_be
from riskfield.problem.spec import Spec
from riskfield.report import details
from riskfield.report.sketches import Detail
from riskfield.results.findings import Findings

_MOST_ROWS = 100
_SPECS_ABREAST = 4  # on a printed page
_MOST_SIGMAS = 99
_MOST_DIGITS = 5
_NOTE = (
    "Each cell has the nominal part's value, its standard deviation, and its margin to the nearer "
    "limit in those deviations. They are the model's figures. A skewed response fails more often "
    "than its margin suggests: go by the risk."
)


def _with_values(result: Findings) -> Iterator[tuple[str, Spec, Moments]]:
    for name, moments in result.by_case.moments.items():
        if moments:
            yield name, result.problem.specs[name], moments


def _nominal(spec: Spec, moments: Moments, case: int) -> str:
    value, std = float(moments.nominal[case]), float(moments.std[case])
    digits = min(digits_for(value, std), _MOST_DIGITS) if abs(value) > std else 2
    return with_unit(value, spec.unit, digits) if np.isfinite(value) else "no value"


def _margin(spec: Spec, moments: Moments, case: int) -> str:
    """The distance to the nearer limit, such as `4.2σ`. It is empty if a limit is a formula."""
    if spec.has_formula or np.isnan(margin := moments.margins(*spec.bounds)[case]):
        return ""
    if abs(margin) > _MOST_SIGMAS:
        return f"{'over' if margin > 0 else 'under'}{NO_BREAK}{np.sign(margin) * _MOST_SIGMAS:g}σ"
    return f"{margin:.1f}σ"


def by_condition(result: Findings) -> Iterator[Grid]:
    """Tables with a row for each condition and a column for each spec, the worst cells marked.

    Among very many conditions, each spec's worst is kept, and then the riskiest.
    """
    conditions, at = result.problem.conditions, result.by_case
    riskiest = np.argsort([-risk.mean() for risk in at.risks.values()]).tolist()
    cases = sorted([*dict.fromkeys([*at.worst.values(), *riskiest])][:_MOST_ROWS])
    labels, header, marked = conditions.short_labels, [conditions.heading], set()
    rows = [[labels[case]] for case in cases]
    shown: dict[tuple[int, str], Detail] = {}
    for name, spec, moments in _with_values(result):
        header.append(f"{name} ({must_be(spec)})")
        shown |= {
            (row, header[-1]): d for row, d in enumerate(details.of_cells(result, name, cases))
        }
        for row, case in enumerate(cases):
            spread = f"±{NO_BREAK}{with_unit(float(moments.std[case]), spec.unit, 2)}"
            parts = [f"{_nominal(spec, moments, case)} {spread}", _margin(spec, moments, case)]
            if case == at.worst[name]:
                parts.append("worst")
                marked.add((row, header[-1]))
            rows[row].append(", ".join(filter(None, parts)))
    left_out = len(conditions) - len(cases)
    note = f"{_NOTE} Not shown: {left_out:,} safer conditions." if left_out else _NOTE
    return Grid("Specs by conditions", header, rows, note, marked, shown).split(_SPECS_ABREAST)


def extremes(result: Findings) -> Grid:
    """A table of each spec's lowest and highest nominal value, with the conditions that give it."""
    conditions, rows = result.problem.conditions, []
    labels = conditions.short_labels
    for name, spec, moments in _with_values(result):
        ends = int(moments.nominal.argmin()), int(moments.nominal.argmax())
        cells = (cell for case in ends for cell in (_nominal(spec, moments, case), labels[case]))
        worst = result.by_case.worst[name]
        std = with_unit(float(moments.std[worst]), spec.unit, 2)
        rows.append([name, *cells, std, _margin(spec, moments, worst)])
    title = f"The nominal part across the conditions ({conditions.heading})"
    note = "The standard deviation, and the margin to the limit, are at the worst condition."
    header = ["Response", "Lowest", "At", "Highest", "At", "Std", "Margin"]
    return Grid(title.removesuffix(" (Condition)"), header, rows, note).without_blanks()
