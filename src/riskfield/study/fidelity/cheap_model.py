"""A study's cheap model: its constants, its cost, and its record in the store."""

import statistics
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from riskfield.core.errors import InputError, require_share
from riskfield.problem.loading import StudyFile
from riskfield.simulators.cheap import CheapProgram, cheap_study
from riskfield.study.storage.provenance import ByModel
from riskfield.study.storage.store import Store

USUAL_COST = 0.1  # of a true run's, where it is neither given nor timed
TOO_COSTLY = 0.7

_FACT = "cheap"


@dataclass(frozen=True)
class CheapModel:
    """A quicker, rougher simulator that helps the true one.

    `cost` is the cost of its run, as a share of a true run's. `constants` are the values that it
    uses in place of the study's. `fingerprint` identifies its files and settings.
    """

    cost: float | None
    constants: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: Any = None

    def __post_init__(self) -> None:
        if self.cost is not None:
            require_share("cheap_cost", self.cost)

    @classmethod
    def of(cls, study: StudyFile, cost: float | None = None) -> "CheapModel":
        """The cheap model that a study file describes under `[simulator.cheap]`.

        Its fingerprint, which shows when its files change, is None if it cannot be set up here.
        """
        cheap, today = cheap_study(study), study.problem.conditions.constants
        assert study.cheap
        theirs = cheap.problem.conditions.constants
        constants = {n: theirs[n] for n in today if theirs.get(n, today[n]) != today[n]}
        fingerprint = None
        with suppress(InputError):  # only `run` needs a working simulator
            fingerprint = CheapProgram.of(study).fingerprint()
        return cls(cost or study.cheap.cost, constants, fingerprint)

    def adopt(self, store: Store) -> None:
        """Record this as the store's cheap model, and cancel the runs of any other."""
        old = store.fact(_FACT)
        if old and self.fingerprint and old["fingerprint"] != self.fingerprint:
            store.save(
                [replace(trial, status="cancelled") for trial in store.trials() if trial.is_cheap]
            )
        store.set_fact(_FACT, {**vars(self), "constants": dict(self.constants)})

    @classmethod
    def stored(cls, store: Store) -> "CheapModel | None":
        return (fact := store.fact(_FACT)) and cls(**fact)

    def cost_among(self, runs: ByModel) -> float | None:
        """A cheap run's cost as a share of a true run's, or None if that is unknown.

        It is the stated `cost`, or else the ratio of the median times of these runs.
        """
        times = [
            [t.seconds for t in trials if t.status == "done" and t.seconds]
            for trials in (runs.cheap, runs.true)
        ]
        if self.cost or not all(times):
            return self.cost
        return statistics.median(times[0]) / statistics.median(times[1])
