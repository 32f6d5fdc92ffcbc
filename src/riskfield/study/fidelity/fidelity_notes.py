"""Notes on how a result used the runs of earlier revisions and of a cheap model."""

from collections.abc import Iterator, Sequence

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.risk.estimate import Estimate
from riskfield.study.fidelity.cheap_model import TOO_COSTLY, USUAL_COST
from riskfield.study.fidelity.sources import LowFidelitySources
from riskfield.study.fidelity.translating import Translation
from riskfield.study.storage.provenance import in_words

_WORDS = {EARLIER: "The earlier runs", CHEAP: "The cheap model's runs"}


def of_revisions(
    sources: LowFidelitySources, earlier: Sequence[Trial], estimates: Sequence[Estimate]
) -> Iterator[Notice]:
    """The notes that tell the user how the runs of earlier revisions were used in `estimates`.

    `earlier` are the stored runs that were made with other values of the study's constants.
    """
    if earlier:
        last = [trial for trial in earlier if trial.purpose != "check"][-1]
        changes = sources.constants.changes(last)
        yield Notice(
            "constant_changed",
            f"{counted(len(earlier), 'stored run')} had other constants, and count as an earlier "
            f"revision: {in_words(changes)}.",
        )
    if sources.revisions:
        yield from _use(EARLIER, estimates, sources.obstacle)
    if sources.translation:
        yield from _names(sources.translation)


def of_cheap(
    sources: LowFidelitySources,
    cheap: Sequence[Trial],
    cost: float | None,
    estimates: Sequence[Estimate],
) -> Iterator[Notice]:
    if not any(trial.finished for trial in cheap):
        return
    yield from _use(CHEAP, estimates, sources.obstacle)
    if failed := [trial for trial in cheap if trial.status == "failed"]:
        why = f"Run {failed[0].id}: {failed[0].reason}."
        yield Notice("cheap_failed", f"Left out {counted(len(failed), 'failed cheap run')}. {why}")
    if cost is None:
        message = (
            f"A cheap run was taken to cost {USUAL_COST} of a true one. Give its `cost`. That goes "
            "under [simulator.cheap], or in Python it is `cheap_cost`."
        )
        yield Notice("cheap_cost", message)
    elif cost > TOO_COSTLY:
        yield Notice(
            "cheap_cost", f"A cheap run costs {cost:.2g} of a true one, so no more were made."
        )


def _use(low_fidelity: str, estimates: Sequence[Estimate], obstacle: str) -> Iterator[Notice]:
    responses = {n: r for e in estimates for n, r in e.responses.items() if r.branches}.items()
    if used := [name for name, response in responses if response.low_fidelity == low_fidelity]:
        yield Notice(
            "helped",
            f"{_WORDS[low_fidelity]} give a first model of {listed(used)}, which today's true "
            "runs correct. Only the true runs count towards the audit.",
        )
    if unused := [name for name, response in responses if response.low_fidelity != low_fidelity]:
        why = obstacle or _cause(low_fidelity, estimates)
        yield Notice(
            "help_dropped", f"{_WORDS[low_fidelity]} were not used for {listed(unused)}: {why}."
        )


def _cause(low_fidelity: str, estimates: Sequence[Estimate]) -> str:
    if not any(model.name == low_fidelity for model in estimates[0].method.low_fidelities):
        return "too few of them have results at today's conditions"
    return "they fit no smooth model, or today's true runs are predicted better without them"


def _names(translation: Translation) -> Iterator[Notice]:
    pairs = {**translation.factors, **translation.responses}.items()
    parts = {
        "Taken to be renamed": [f"{old} to {new}" for new, old in pairs],
        "New": translation.added,
        "Gone": translation.removed,
    }
    if said := [f"{title}: {listed(names)}." for title, names in parts.items() if names]:
        yield Notice("names_changed", f"Names differ from the last revision's. {' '.join(said)}")
