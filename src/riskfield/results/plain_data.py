"""The findings as plain data, which is strict JSON. Its keys are a promise to programs."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from riskfield.core.wording import BRUTE_FORCE_NOTE
from riskfield.results import spreads
from riskfield.risk.noise import noise_share
from riskfield.version import __version__

if TYPE_CHECKING:
    from riskfield.results.findings import Findings

_MOST_LISTED = 500  # factors


def plain_data(found: "Findings") -> dict[str, Any]:
    """With no limit in any spec, all that speaks of a risk is left out, and `risk` is None."""
    data: dict[str, Any] = {
        "verdict": found.verdict,
        "reasons": found.reasons,
        "next_step": found.next_step,
        "varied": asdict(found.varied),
        "title": found.problem.title,
        "risk": None,
        "runs": found.n_runs,
        "failed_runs": found.failed_runs,
        "earlier_runs": found.earlier_runs,
        "cheap_runs": found.cheap_runs,
        "earlier": found.earlier and asdict(found.earlier),
        "cheap": found.cheap and asdict(found.cheap),
        "stop_reason": found.stop_reason,
        "enough_runs": found.enough_runs,
        "trusted": found.trusted,
        "specs": {},
        **(_of_risk(found) if found.has_risk else {}),
        "warnings": [*map(asdict, found.warnings)],
        "notes": [*map(asdict, found.notes)],
        "seed": found.seed,
        "method": found.method,
        "version": __version__,
    }
    for name in spreads.stated(found):
        own = found.at_sigma.get(name)
        data["specs"][name] = {
            "min": None,
            "max": None,
            "risk": None,
            "at_sigma": own and asdict(own),
        }
    return data


def _of_risk(found: "Findings") -> dict[str, Any]:
    cases = found.problem.conditions.cases
    crashes, missing = found.risk_with_crashes, found.risk_with_missing
    return {
        "audit": asdict(found.audit),
        "design": found.design or None,
        "objective": found.objective,
        "held_back_by": found.held_back_by,
        "trade_off": [*map(asdict, found.trade_off)],
        "risk": found.risk.to_dict(),
        "yield": found.yield_,
        "sigma": found.sigma,
        "ppm": 1e6 * found.risk.mean(),
        "max_risk": found.max_risk,
        "specs": {name: _of_spec(found, name) for name in found.problem.specs},
        "conditions": [
            {"name": label, "values": dict(case), "risk": risk.to_dict()}
            for case, (label, risk) in zip(cases, found.condition_risks.items(), strict=False)
        ],
        "deficiency": found.deficiency.to_dict(),
        "brute_force": {**found.brute_force.to_dict(), "note": BRUTE_FORCE_NOTE},
        "risk_with_crashes": crashes.to_dict() if crashes else None,
        "risk_with_missing": missing.to_dict() if missing else None,
        "influences": [*map(asdict, found.influences()[:_MOST_LISTED])],
        "groups": [*map(asdict, found.groups)],
        "corners": [*map(asdict, found.corners)],
        "history": [*map(asdict, found.history)],
    }


def _of_spec(found: "Findings", name: str) -> dict[str, Any]:
    surrogate = found.estimate.values_of(name)
    validation = surrogate and surrogate.diagnostics.validation
    return {
        **asdict(found.problem.specs[name]),
        "risk": found.spec_risks[name].to_dict(),
        "worst_condition": found.worst_conditions.get(name),
        "where": found.worst_places.get(name),
        "noise": surrogate.diagnostics.noise if surrogate else 0.0,
        "unexplained": noise_share(found.estimate, name),
        "validation_coverage": validation.coverage if validation else None,
        "influences": [*map(asdict, found.influences(name)[:_MOST_LISTED])],
    }
