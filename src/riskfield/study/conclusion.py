"""A study's result: its estimate, with all that the store and the simulator add to it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from riskfield.core.blocks import one_blas_thread
from riskfield.core.trial import Trial
from riskfield.learning.audit.hidden_modes import HiddenMode
from riskfield.learning.confirmation import Confirmation
from riskfield.learning.goal import Goal
from riskfield.learning.review import Review
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.marking import Marked
from riskfield.results import audit
from riskfield.results.checks.scatter import NoiseSources
from riskfield.results.curves import curve_of, worst_places, worst_run
from riskfield.results.findings import Findings
from riskfield.results.record import Origin, Step
from riskfield.risk.estimate import Estimate
from riskfield.simulators.draws import random_calls
from riskfield.simulators.program import Program
from riskfield.study import remarks
from riskfield.study.campaign import Campaign
from riskfield.study.equivalence import altered, equivalence
from riskfield.study.fidelity import fidelity_notes
from riskfield.study.fidelity.cheap_model import CheapModel
from riskfield.study.result import Result
from riskfield.study.search import input_checks
from riskfield.study.search.characterising import Characterising
from riskfield.study.search.decide import State, decide
from riskfield.study.search.search import Search
from riskfield.study.storage import identity, rereading
from riskfield.study.storage.judging import runs_of
from riskfield.study.storage.ledger import Ledger
from riskfield.study.storage.measuring import marked_measures
from riskfield.study.storage.provenance import ByModel


@dataclass(frozen=True)
class _Answer:
    """An estimate from the finished runs, with the reason to stop if no more runs are needed.

    `modes` are the failure modes that the audit's runs show, and the surrogates do not.
    """

    estimate: Estimate
    stop_reason: str | None
    modes: Sequence[HiddenMode]

    @classmethod
    def of(cls, search: Search, trials: Sequence[Trial], *, is_late: bool) -> "_Answer":
        """The answer from these trials. If it `is_late`, no time goes on seeing if they suffice."""
        state = State(search, [trial for trial in trials if trial.finished])
        if not is_late and (reason := decide(state).stop_reason) and state.planner:
            review = state.planner.review
            return cls(review.concluded(search.goal), reason, review.modes)
        review = Review.of(search.estimate(runs_of(search.problem, trials)), search.goal)
        return cls(review.estimate, None, review.modes)


@one_blas_thread()
def conclude(campaign: Campaign, runs: ByModel, reason: str | None) -> Result:
    """The study's result from these runs. `reason` is why `Study.run` stopped, if it just did."""
    search, ledger, store = campaign.search, campaign.ledger, campaign.store
    problem, program, sources = campaign.problem, campaign.program, campaign.sources
    trials = runs.true
    judged, is_best, design_notes = search.best_so_far(trials)
    answer = _Answer.of(judged, trials, is_late=reason == "deadline")
    if search.at_design(trials) is None:
        answer = replace(answer, stop_reason=None)
    at_sigma = answer if isinstance(search, Characterising) else None
    if campaign.sigma_search:
        at_sigma = _Answer.of(campaign.sigma_search, trials, is_late=reason == "deadline")
    estimate, finished = answer.estimate, [trial for trial in trials if trial.finished]
    ids = [trial.id for trial in finished]
    curves = {
        name: curve_of(estimate, finished, name, ledger.arrays)
        for name in (estimate.problem.specs if problem.measures else ())
        if name not in problem.open_specs
    }
    nominal = judged.nominal_trials(finished) if curves else []
    waveforms = {
        name: [(run.id, marked) for marked in _waveforms(ledger, run, behind, nominal, finished)]
        for name in curves
        if (run := worst_run(estimate, finished, name))
        if (behind := problem.responses_behind(name))
    }
    acting = input_checks.InputChecks(estimate, trials)
    idle = acting.idle()
    history = [s for s in store.history(identity.question(problem)) if s.runs < len(estimate.runs)]
    notes = [*remarks.notes(problem, trials, estimate.runs), *design_notes, *acting.notes()]
    notes += rereading.notes(store)
    estimates = [part.estimate for part in (answer, at_sigma) if part]
    cost = cheap.cost_among(runs) if (cheap := CheapModel.stored(store)) else None
    notes += fidelity_notes.of_revisions(sources, runs.earlier, estimates)
    notes += fidelity_notes.of_cheap(sources, runs.cheap, cost, estimates)
    changed = identity.changed_parts(store, program.fingerprint() if program else None)
    places = {name: program.placeholder_of(name) for name in idle} if program else {}
    warnings = [
        *remarks.warnings(problem, trials, changed),
        *rereading.warnings(ledger, trials),
        *input_checks.warnings(problem, idle, places),
    ]
    open_modes, far = audit.notices(answer.modes, ids)
    warnings, notes = warnings + open_modes, notes + far
    if campaign.file and problem.netlist:
        notes += equivalence.notes(store)
        warnings += equivalence.warnings(problem.netlist, store, trials)
    confirmation = Confirmation.of(estimate, search.goal, identity.question(estimate.problem))
    if program and not (confirmation or at_sigma is answer):
        notes += remarks.cost_of_confirming(finished)
    return Result(
        estimate,
        search.goal,
        # A search for values at sigma that was cut short takes nothing from a settled risk.
        stop_reason=(at_sigma and answer.stop_reason) or reason or answer.stop_reason,
        audited=answer.stop_reason is not None,
        history=[*history, Step.of(len(estimate.runs), estimate.risk)],
        given_notes=notes,
        given_warnings=warnings,
        idle=idle,
        noise_sources=_noise_sources(program) if program else NoiseSources(),
        trials=trials,
        unlimited=_unlimited(search.goal, at_sigma, ids) if at_sigma else None,
        origin=replace(_origin(program) if program else Origin(), waveforms=waveforms),
        optimised=bool(problem.variables) and campaign.setup.fixed_design is None,
        is_best=is_best,
        worst_places=worst_places(estimate, finished),
        curves={name: curve for name, curve in curves.items() if curve},
        earlier_runs=sum(revision.runs for revision in sources.revisions),
        earlier_risks=[revision.risk for revision in sources.revisions],
        cheap_runs=sum(trial.finished for trial in runs.cheap),
        cheap_cost=cost,
        confirmation=confirmation,
        shifts=altered.stored(ledger, program) if program and program.netlist else None,
    )


def _waveforms(
    ledger: Ledger,
    run: Trial,
    names: Sequence[str],
    nominal: Sequence[Trial],
    trials: Sequence[Trial],
) -> Iterator[Marked]:
    """The named measures on one run's waveforms, each beside those of the nominal part.

    If no run in `nominal` is at the same conditions, the run of `trials` there whose measure is the
    median stands in for it.
    """
    problem = ledger.problem
    settings = {name: run.point.get(name) for name in problem.conditions.settings(0)}
    alike = [t for t in trials if all(t.point.get(n) == value for n, value in settings.items())]
    for marked in marked_measures(problem, run, ledger.arrays(run), names):
        having = [t for t in alike if isinstance(t.responses.get(marked.name), float)]
        having.sort(key=lambda trial: trial.responses[marked.name])
        usual = next(
            (t for t in having if t in nominal), having[len(having) // 2] if having else run
        )
        others = marked_measures(problem, usual, ledger.arrays(usual), [marked.name])
        other = next((m for m in others if m.labels == marked.labels and usual is not run), None)
        label = "Nominal part" if usual in nominal else "A typical part"
        yield replace(marked, usual=other.traces, usual_label=label) if other else marked


def _unlimited(goal: Goal, answer: _Answer, ids: Sequence[int]) -> Findings:
    """The findings for the responses that have no limit, from the `answer` fitted to them."""
    warnings, _ = audit.notices(answer.modes, ids)
    return Findings(
        answer.estimate,
        SigmaGoal.of(goal),
        stop_reason=answer.stop_reason,
        audited=bool(answer.stop_reason),
        given_warnings=warnings,
    )


def _noise_sources(program: Program) -> NoiseSources:
    files = {name: data for name, (data, _) in program.files.items()}
    draws, calls = random_calls(files, program.folder)
    return NoiseSources(draws=draws, calls=calls)


def _origin(program: Program) -> Origin:
    entry = program.entry
    return Origin(entry.python or shlex.join(entry.command or []), program.hashes())
