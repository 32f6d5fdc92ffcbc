"""The low-fidelity models that a study's store holds: earlier revisions, and a cheap model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.fitting.runs import Runs
from riskfield.learning import methods
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate, LowFidelity
from riskfield.study.fidelity.translating import Translation, renamed_responses
from riskfield.study.storage import revisions
from riskfield.study.storage.ledger import Ledger
from riskfield.study.storage.provenance import Constants
from riskfield.study.storage.revisions import Revision
from riskfield.surrogates.multifidelity.surrogate import FEWEST_WITH_PRIOR

_RICH = 0.7  # of the most runs that any revision has
_LINKS = 2  # revisions after the richest: each adds to the time of every prediction


class LowFidelitySources:
    """Makes low-fidelity models from a store's earlier revisions and cheap runs.

    It reads the revisions once, so it is made anew when the problem or the store changes.
    """

    def __init__(self, ledger: Ledger, method: str, seed: int) -> None:
        self._ledger, self._method, self._seed = ledger, method, seed
        self._earlier: tuple[list[dict[str, str]], tuple[LowFidelity, ...]] | None = None
        self._cheap: tuple[list[Trial], LowFidelity] | None = None
        self.translation: Translation | None = None  # of the last revision

    @property
    def problem(self) -> Problem:
        return self._ledger.problem

    @property
    def constants(self) -> Constants:
        return self._ledger.constants

    @property
    def obstacle(self) -> str:
        """Why no low-fidelity model can be used, in words; or nothing if one can."""
        if self.problem.variables:
            return "the study has [variables]"
        return "method mle uses only true runs" if self._method == "mle" else ""

    @cached_property
    def revisions(self) -> list[Revision]:
        """The earlier revisions of the model, the oldest first."""
        return revisions.of_ledger(self._ledger)

    @cached_property
    def _chain(self) -> list[list[Trial]]:
        """The finished runs of the few earlier revisions that serve as priors, a list for each.

        First is the latest revision with nearly as many runs as any has. Then come the last
        `_LINKS` revisions after it. A revision with very few runs is passed over.
        """
        usable = [revision for revision in self.revisions if revision.runs >= FEWEST_WITH_PRIOR]
        most = max((revision.runs for revision in usable), default=0)
        base = max(
            (i for i, revision in enumerate(usable) if revision.runs >= _RICH * most), default=0
        )
        chosen = usable[base : base + 1] + usable[base + 1 :][-_LINKS:]
        return [[t for t in revision.judged(self.problem) if t.finished] for revision in chosen]

    def low_fidelities(self) -> tuple[LowFidelity, ...]:
        if self.obstacle:
            return ()
        runs = self._ledger.by_model()
        true, cheap = (
            [t for t in trials if t.status == "done"] for trials in (runs.true, runs.cheap)
        )
        return *self._of_revisions(true), *self._of_cheap(cheap)

    def _of_revisions(self, today: Sequence[Trial]) -> tuple[LowFidelity, ...]:
        """Up to two low-fidelity models, of the newest and the oldest earlier revision in use.

        Each revision's model has those before it as priors. `today` are the runs of today's
        simulator, which show whether a response was renamed.
        """
        names = [renamed_responses(self.problem, trials, today) for trials in self._chain]
        if self._earlier is None or self._earlier[0] != names:
            links: list[LowFidelity] = []
            for trials, old_names in zip(self._chain, names, strict=True):
                self.translation = Translation(self.problem, trials, old_names)
                links.append(self._helper(EARLIER, self.translation, _ends(links)))
            self._earlier = names, _ends(links)
        return self._earlier[1]

    def _of_cheap(self, trials: list[Trial]) -> tuple[LowFidelity, ...]:
        if len(trials) < FEWEST_WITH_PRIOR:
            return ()
        if self._cheap is None or self._cheap[0] != trials:
            chosen = [replace(trial, purpose="refine") for trial in trials]
            self._cheap = trials, self._helper(CHEAP, Translation(self.problem, chosen, {}), ())
        return (self._cheap[1],)

    def _helper(
        self, name: str, translation: Translation, priors: tuple[LowFidelity, ...]
    ) -> LowFidelity:
        def fit(problem: Problem, runs: Runs) -> Estimate:
            return Estimate.fit(
                problem, runs, methods.choose(problem).with_low_fidelities(priors), self._seed
            )

        return LowFidelity(name, translation.runs(), translation.new, fit)


def _ends(links: Sequence[LowFidelity]) -> tuple[LowFidelity, ...]:
    """The last and the first of these low-fidelity models, leaving out one that has no runs."""
    return tuple(link for link in dict.fromkeys([*links[-1:], *links[:1]]) if len(link.runs))
