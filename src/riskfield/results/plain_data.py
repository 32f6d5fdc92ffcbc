"""The findings as plain data, which is strict JSON. Its keys are a promise to programs."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from typing import Any

from riskfield.core.wording import BRUTE_FORCE_NOTE
from riskfield.results import spreads
from riskfield.results.checks.models import surrogate_names
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.noise import noise_share
from riskfield.version import __version__

_MOST_LISTED = 500  # factors


def plain_data(result: Findings) -> dict[str, Any]:
    """The result as strict JSON data.

    With no limit in any spec, all that speaks of a risk is left out, and `risk` is None.
    """
    data: dict[str, Any] = {
        "verdict": result.verdict,
        "reasons": result.reasons,
        "next_step": result.next_step,
        "varied": asdict(result.varied),
        "title": result.problem.title,
        "risk": None,
        "runs": result.n_runs,
        "failed_runs": result.failed_runs,
        "earlier_runs": result.earlier_runs,
        "cheap_runs": result.cheap_runs,
        "earlier": result.earlier and asdict(result.earlier),
        "cheap": result.cheap and asdict(result.cheap),
        "stop_reason": result.stop_reason,
        "enough_runs": result.enough_runs,
        "trusted": result.trusted,
        "specs": {},
        **(_of_risk(result) if result.has_risk else {}),
        "warnings": [*map(asdict, result.warnings)],
        "notes": [*map(asdict, result.notes)],
        "seed": result.seed,
        "method": result.method,
        "version": __version__,
    }
    if unlimited := result.unlimited:
        for name in spreads.without_limits(unlimited.problem):
            at_sigma = result.at_sigma.get(name)
            data["specs"][name] = {
                "min": None,
                "max": None,
                "risk": None,
                "model": surrogate_names(unlimited.estimate, name),
                "at_sigma": at_sigma and asdict(at_sigma),
            }
    return data


def _of_risk(result: Findings) -> dict[str, Any]:
    count = result.confirmation
    crashes, missing = result.risk_with_crashes, result.risk_with_missing
    return {
        "audit": asdict(result.audit),
        "design": result.design or None,
        "objective": result.objective,
        "held_back_by": result.held_back_by,
        "trade_off": [*map(asdict, result.trade_off)],
        "risk": result.risk.to_dict(),
        "prior_risk": result.prior_risk and result.prior_risk.to_dict(),
        "confirmed": count and {**count.risk.to_dict(), "runs": count.runs, "agrees": count.agrees},
        "yield": result.yield_,
        "sigma": result.sigma,
        "beta": asdict(result.beta),
        "by_year": [
            {"year": each.year, "risk": each.risk.to_dict(), "annual": each.annual.to_dict()}
            for each in result.by_year
        ],
        "ppm": 1e6 * result.risk.mean(),
        "max_risk": result.max_risk,
        "specs": {name: _of_spec(result, name) for name in result.problem.specs},
        "conditions": list(_of_conditions(result)),
        "deficiency": result.deficiency.to_dict(),
        "brute_force": {**result.brute_force.to_dict(), "note": BRUTE_FORCE_NOTE},
        "risk_with_crashes": crashes.to_dict() if crashes else None,
        "risk_with_missing": missing.to_dict() if missing else None,
        "influences": [*map(asdict, result.influences()[:_MOST_LISTED])],
        "groups": [*map(asdict, result.groups)],
        "sizing": asdict(result._sizing) if result.problem.netlist else None,  # noqa: SLF001
        "corners": [*map(asdict, result.corners)],
        "history": [*map(asdict, result.history)],
    }


def _of_conditions(result: Findings) -> Iterator[dict[str, Any]]:
    """Each condition's risk, and each spec's nominal value, standard deviation and risk there."""
    at, as_data = result.by_case, cache(RiskDistribution.to_dict)
    for case, (label, risk) in enumerate(at.risks.items()):
        specs = {
            name: {
                "nominal": moments and _finite(moments.nominal[case]),
                "std": moments and _finite(moments.std[case]),
                "risk": dict(as_data(at.spec_risks[name][case])),
            }
            for name, moments in at.moments.items()
        }
        values = dict(result.problem.conditions.cases[case])
        yield {"name": label, "values": values, "risk": dict(as_data(risk)), "specs": specs}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _of_spec(result: Findings, name: str) -> dict[str, Any]:
    surrogate = result.estimate.values_of(name)
    validation = surrogate and surrogate.diagnostics.validation
    return {
        **asdict(result.problem.specs[name]),
        "risk": result.spec_risks[name].to_dict(),
        "worst_condition": result.worst_conditions.get(name),
        "where": result.worst_places.get(name),
        "model": surrogate_names(result.estimate, name),
        "noise": surrogate.diagnostics.noise if surrogate else 0.0,
        "unexplained": noise_share(result.estimate, name),
        "validation_coverage": validation.coverage if validation else None,
        "influences": [*map(asdict, result.influences(name)[:_MOST_LISTED])],
    }
