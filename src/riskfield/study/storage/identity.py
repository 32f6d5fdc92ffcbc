"""Whether the stored runs come from the study's model. Runs of two models never mix silently."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, listed
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.simulators.program import changes
from riskfield.study.storage.store import DATABASE, Store

_CONSTANTS = "constants"
_MOST_WHOLE = 500  # factors whose whole matrix of correlations goes into a digest
_SET_ASIDE = (
    "`riskfield run --reuse` lets them help with the new model, `--start-over` sets them aside and "
    "starts afresh"
)


def dropped_constants(store: Store, problem: Problem) -> list[str]:
    """The names of the constants that stored runs have, and the study no longer has.

    A store lists the constants that it has had. An old one, of format 3, does not, and there a name
    with one value in all its runs is taken for a constant.
    """
    values: dict[str, set[object]] = {}
    for trial in store.trials():
        for name in trial.point.keys() - problem.units.keys():
            values.setdefault(name, set()).add(trial.point[name])
    known = store.fact(_CONSTANTS) or ()
    return sorted(name for name in values if name in known or len(values[name]) == 1)


def _fits(store: Store, problem: Problem) -> bool:
    """Whether each stored run has the inputs that the problem needs, and no unknown ones.

    A constant that the study once had is not unknown.
    """
    known = {*problem.factors, *problem.conditions.settings(0), *dropped_constants(store, problem)}
    needed = {*problem.simulated.names} - problem.in_measures | {*problem.conditions.seen_ranges}
    return all(needed <= trial.point.keys() <= known for trial in store.trials())


def check_factors(store: Store, problem: Problem) -> None:
    trials, names = store.trials(), sorted(problem.inputs)
    if not _fits(store, problem):
        raise InputError(
            f"{store}: the stored runs have the factors {listed(sorted(trials[0].point))}, and the "
            f"study has {listed(names)}. Restore the names, or choose: {_SET_ASIDE}. To keep the "
            "runs, `export` them first, edit the table's columns, and `tell` it afterwards."
        )


def changed_parts(store: Store, model: Mapping[str, str] | None) -> list[str]:
    stored = store.fact("model")
    return changes(stored, model) if stored and model else []


def has_changed(store: Store, problem: Problem, model: Mapping[str, str] | None) -> bool:
    """Whether the stored runs may come from another simulator or other factors than today's.

    `model` is the fingerprint of today's simulator. Without one, the answer is always yes.
    """
    return not (model and _fits(store, problem)) or bool(changed_parts(store, model))


def adopt(store: Store, problem: Problem, model: Mapping[str, str] | None, keep: bool) -> None:
    """Store `model`, the simulator's fingerprint, or refuse if another simulator made the runs.

    With `keep`, the runs of a changed simulator are accepted. Without it, they are set aside if
    none has a result. The caller must hold the store's lock.
    """
    trials, changed = store.trials(), changed_parts(store, model)
    renamed = not _fits(store, problem)
    if store.folder and trials and (changed or renamed) and not keep:
        if not any(trial.responses and not trial.is_cheap for trial in trials):
            store.set_aside()  # the usual first mend of a deck: nothing of value is there yet
        elif not renamed:
            added = [part for part in changed if part not in store.fact("model")]
            stray = f" If a wildcard took in {listed(added)} by chance, move that away instead."
            raise InputError(
                f"{store}: the simulator has changed since the stored runs were made "
                f"({listed(changed)}). Choose: {_SET_ASIDE}, and `--keep-runs` "
                "keeps them, if two of them come out the same again."
                + stray
                * (added == changed and not any(part.startswith("the ") for part in added))
            )
    check_factors(store, problem)
    constants = problem.conditions.constants.keys() - problem.design.keys()
    if constants:
        store.set_fact(_CONSTANTS, sorted({*constants, *(store.fact(_CONSTANTS) or ())}))
    if model:
        store.set_fact("model", model)


def check_moved(home: Path, store: Path) -> None:
    """Refuse to start an empty `store` while `home`, the default folder for runs, has some."""
    if (home / DATABASE).exists() and not (store / DATABASE).exists():
        raise InputError(
            f"run.store: the study's runs are in {home}, and {store} has none. Move the contents "
            "of the first folder into the second."
        )


def question(problem: Problem) -> str:
    """A digest of the problem's specs and distributions, under which a risk history is stored."""
    space, specs = problem.space, sorted(problem.specs.items())
    outline = [distribution.at_score(np.array([-2.0, 1, 3])) for distribution in space.marginals]
    numbers = np.append(outline, space.correlation if space.size <= _MOST_WHOLE else space.block)
    text = f"{[f'{number:.9g}' for number in numbers]} {[(n, s.bounds) for n, s in specs]}"
    # What released studies could not say is added only if it is said, so their history stays.
    for name, spec in specs:
        if (
            spec.has_formula
            or spec.equals is not None
            or spec != Spec(*spec.bounds, unit=spec.unit)
        ):
            text += f" {name} {spec!r}"
    cases = [problem.conditions.settings(case) for case in range(len(problem.conditions))]
    formulas = [formula.text for formula in problem.formulas.named.values()]
    samples = [distribution.samples for distribution in space.marginals]
    text += "".join(f" {part}" for part in (cases, formulas, samples) if any(part))
    text += "".join(f" {part}" for part in (*problem.observed, *problem.yearly))
    return hashlib.sha256(text.encode()).hexdigest()[:16]
