"""Specs that need a formula, as quantities with plain limits; and the responses that they use."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from riskfield.core.errors import InputError, require_choice
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.formulas.named import Formulas, parsed
from riskfield.problem.spec import Spec, Unlimited, meaning

FINISHES = "finishes"  # the spec that `crashes = "fail"` adds
OUT_OF_REACH = 1e100  # stands for each limit of a spec with none, so that both ends are modelled

_SLIP = 0.86  # how alike two names are when one is a misspelling of the other


@dataclass(frozen=True)
class Rule:
    """One requirement on a formula: a part passes if the formula's value is in [low, high].

    If `margin` is set, the formula is true or false, and its value is taken as a number that is
    above 0 where it is true and below 0 where it is false.
    """

    formula: Formula
    inputs: list[str]
    low: float
    high: float
    label: str = ""
    margin: bool = False


def with_crashes(specs: Mapping[str, Spec], crashes: str | None) -> Mapping[str, Spec]:
    """The specs, and one more that a run must finish if `crashes` is "fail"."""
    if crashes is not None:
        require_choice("choice for crashes,", crashes, ("fail", "ignore"))
    if crashes != "fail":
        return dict(specs)
    if specs.get(FINISHES, ending := Spec(equals=True)) != ending:
        raise InputError(f'specs.{FINISHES}: crashes = "fail" needs this name. Rename the spec.')
    return {**specs, FINISHES: ending}


def rules_of(specs: Mapping[str, Spec], formulas: Formulas) -> dict[str, list[Rule]]:
    """By spec, the formulas and limits that a part must meet, for specs that involve formulas.

    Such a spec is on a formula, has one as a limit, or is on a response that one uses.
    """
    rules = {name: list(stated_rules(name, spec, formulas)) for name, spec in specs.items()}
    derived = {name for name, spec in specs.items() if name in formulas.named or spec.has_formula}
    used = {used for name in derived for rule in rules[name] for used in rule.inputs}
    return {name: spec_rules for name, spec_rules in rules.items() if name in derived | used}


def stated_rules(name: str, spec: Spec, formulas: Formulas) -> Iterator[Rule]:
    """The requirements that the spec on `name` states, each as a formula with numeric limits.

    One is for its numeric limits or its `equals`. Each limit that is itself a formula gives
    another, on the difference between `name` and that limit.
    """
    subject = Formula.of_name(name)

    def rule(formula: Formula, low: float, high: float, label: str, margin: bool = False) -> Rule:
        return Rule(formula, formulas.inputs(formula), low, high, label, margin)

    if spec.equals is not None:
        wanted = meaning(spec.equals)
        if wanted not in (0, 1):
            subject = subject.equal_to(wanted)
        ends = (-math.inf, 0.0) if wanted == 0 else (0.0, math.inf)
        yield rule(subject, *ends, "equals", margin=True)
    elif spec.limits:
        yield rule(subject, *spec.bounds, "")
    elif spec.is_open:
        yield rule(subject, -OUT_OF_REACH, OUT_OF_REACH, "")
    for key, ends in (("min", (0.0, math.inf)), ("max", (-math.inf, 0.0))):
        if isinstance(limit := getattr(spec, key), str):
            yield rule(parsed(f"specs.{name}", limit).taken_from(name), *ends, key)


def responses_of(
    specs: Mapping[str, Spec], rules: Mapping[str, list[Rule]], given: Collection[str]
) -> dict[str, Spec]:
    """The responses that the simulator must give for these specs, each with its own `Spec`.

    `rules` are the requirements of the specs that involve formulas. A response that those use gets
    a `Spec` with a unit and options, but no limit. `given` are the names that are no responses: the
    factors, constants, conditions and variables.
    """
    responses = {name: spec for name, spec in specs.items() if name not in rules}
    users: dict[str, list[Spec]] = {}
    for name, spec_rules in rules.items():
        for used in (used for rule in spec_rules for used in rule.inputs if used not in given):
            users.setdefault(used, []).append(specs[name])
    for name, using in users.items():
        said = {spec.missing for spec in using}
        stated = specs.get(name, Spec())
        responses[name] = Unlimited(
            unit=stated.unit,
            missing="fail" if "fail" in said else None if None in said else "ignore",
            noise="real" if any(spec.noise == "real" for spec in using) else "numerical",
            take=stated.take,
        )
    return responses


def likely_slip(name: str, known: Collection[str]) -> str | None:
    """The known name of which `name` is probably a misspelling. Numbered names seldom are."""
    folded = {other.casefold(): other for other in known}
    near = get_close_matches(name.casefold(), folded, n=1, cutoff=_SLIP)
    if not near or (near[0] != name.casefold() and any(c.isdigit() for c in name + near[0])):
        return None
    return folded[near[0]]


def refuse_slip(place: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that looks like a misspelling of a known one. `place` starts the message.

    A SPICE vector, such as dc.v(out), is plainly meant as a response.
    """
    if "(" not in name and (other := likely_slip(name, known)):
        raise InputError(
            f"{place}: {name!r} is unknown. Did you mean {other!r}? If it is a response, list it "
            f"under [simulator.responses] or [table.columns]."
        )
