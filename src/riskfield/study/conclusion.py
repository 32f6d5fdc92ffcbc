"""A study's result: its estimate, with all that the store and the simulator add to it."""

import shlex
from dataclasses import replace

from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.results import audit
from riskfield.results.checks.scatter import NoiseSources
from riskfield.results.curves import curve_of, worst_places, worst_run
from riskfield.results.findings import Findings
from riskfield.results.record import Origin, Step
from riskfield.simulators.draws import random_calls
from riskfield.simulators.program import Program
from riskfield.study import remarks
from riskfield.study.campaign import Campaign
from riskfield.study.equivalence import equivalence
from riskfield.study.fidelity import fidelity_notes
from riskfield.study.result import Result
from riskfield.study.search import input_checks
from riskfield.study.search.cheap_runs import CheapModel
from riskfield.study.search.search import Search, Status
from riskfield.study.storage import identity, rereading
from riskfield.study.storage.measuring import marked_measures
from riskfield.study.storage.provenance import ByModel


def conclude(campaign: Campaign, runs: ByModel, reason: str | None) -> Result:
    """The result of these runs. `reason` is why a `run` stopped, if one just did."""
    search, ledger, program, help_ = (
        campaign.search,
        campaign.ledger,
        campaign.program,
        campaign.help,
    )
    trials = runs.true
    problem, standing, store = ledger.problem, search.standing(trials), ledger.store
    estimate, finished = standing.estimate, [trial for trial in trials if trial.finished]
    curves = {
        name: curve_of(estimate, finished, name, ledger.arrays)
        for name in (estimate.problem.specs if problem.measures else ())
        if name not in problem.open_specs
    }
    waveforms = {
        name: [(run.id, m) for m in marked_measures(problem, run, ledger.arrays(run), behind)]
        for name in curves
        if (run := worst_run(estimate, finished, name))
        if (behind := problem.responses_behind(name))
    }
    acting = input_checks.InputChecks(estimate, trials)
    idle = acting.idle()
    history = [s for s in store.history(identity.question(problem)) if s.runs < len(estimate.runs)]
    notes = [*remarks.notes(problem, trials, estimate.runs), *standing.notes, *acting.notes()]
    notes += rereading.notes(store)
    estimates = [own.estimate for own in (standing, standing.at_sigma) if own]
    cost = cheap.cost_among(runs) if (cheap := CheapModel.stored(store)) else None
    notes += fidelity_notes.of_revisions(help_, runs.earlier, estimates)
    notes += fidelity_notes.of_cheap(help_, runs.cheap, cost, estimates)
    changed = identity.changed_parts(store, program.fingerprint() if program else None)
    places = {name: program.placeholder_of(name) for name in idle} if program else {}
    warnings = [
        *remarks.warnings(problem, trials, changed),
        *rereading.warnings(ledger, trials),
        *input_checks.warnings(problem, idle, places),
    ]
    open_modes, far = audit.notices(estimate.problem, standing.modes)
    warnings, notes = warnings + open_modes, notes + far
    if campaign.file and problem.netlist:
        notes += equivalence.notes(store)
        warnings += equivalence.warnings(problem.netlist, store, trials)
    return Result(
        estimate,
        search.aim,
        stop_reason=_reason(standing, reason),
        audited=standing.stop_reason is not None,
        history=[*history, Step.of(len(estimate.runs), estimate.risk)],
        given_notes=notes,
        given_warnings=warnings,
        idle=idle,
        noise_sources=_noise_sources(program) if program else NoiseSources(),
        trials=trials,
        unlimited=_unlimited(search, standing),
        origin=replace(_origin(program) if program else Origin(), waveforms=waveforms),
        optimised=bool(problem.variables) and not campaign.holds,
        is_best=standing.is_best,
        worst_places=worst_places(estimate, finished),
        curves={name: curve for name, curve in curves.items() if curve},
        earlier_runs=sum(own.runs for own in help_.revisions),
        earlier_risks=[own.risk for own in help_.revisions],
        cheap_runs=sum(trial.finished for trial in runs.cheap),
        cheap_cost=cost,
    )


def _reason(standing: Status, reason: str | None) -> str | None:
    """A search for values at sigma that was cut short takes nothing from a risk that is settled."""
    return (standing.at_sigma and standing.stop_reason) or reason or standing.stop_reason


def _unlimited(search: Search, standing: Status) -> Findings | None:
    if (own := standing.at_sigma) is None:
        return None
    goal, reason = SigmaGoal.of(search.goal), own.stop_reason
    modes, _ = audit.notices(own.estimate.problem, own.modes)
    return Findings(
        own.estimate, goal, stop_reason=reason, audited=bool(reason), given_warnings=modes
    )


def _noise_sources(program: Program) -> NoiseSources:
    files = {name: data for name, (data, _) in program.files.items()}
    draws, calls = random_calls(files, program.folder)
    return NoiseSources(draws=draws, calls=calls)


def _origin(program: Program) -> Origin:
    entry = program.entry
    return Origin(entry.python or shlex.join(entry.command or []), program.hashes())
