"""The risk against one limit, mean, spread or constant, from the runs that were already made."""

from collections.abc import Iterable
from dataclasses import dataclass

from riskfield.core.errors import InputError
from riskfield.problem import edits
from riskfield.results.checks import coverage
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

MOST_VALUES = 200


@dataclass(frozen=True)
class Swept:
    """The `risk` at one `value` of a sweep. If `extrapolated`, no run is near its parts."""

    value: float
    risk: RiskDistribution
    extrapolated: bool


def with_settings(result: Findings, settings: dict[str, float]) -> Findings:
    """The what-if in which each `NAME.KEY` of the `settings` has its value."""
    return result.what_if(*edits.of_problem(result.problem, settings))


def is_extrapolated(result: Findings) -> bool:
    """Whether the runs leave out much of the factors' range, or of the failing parts."""
    warnings = coverage.warnings(result.estimate, result.corners)
    beyond = "extrapolated", "runs_cover_little", "runs_outside_distribution"
    return any(warning.code in beyond for warning in warnings)


def sweep(result: Findings, name: str, values: Iterable[float]) -> list[Swept]:
    try:
        numbers = [float(value) for value in values]
    except (TypeError, ValueError):
        raise InputError(f"The values of {name} are not a list of numbers. Give one.") from None
    if not 0 < len(numbers) <= MOST_VALUES:
        raise InputError(f"A sweep has {len(numbers):,} values. Give 1 to {MOST_VALUES}.")
    results = (with_settings(result, {name: value}) for value in numbers)
    pairs = zip(numbers, results, strict=True)
    return [Swept(value, each.risk, is_extrapolated(each)) for value, each in pairs]
