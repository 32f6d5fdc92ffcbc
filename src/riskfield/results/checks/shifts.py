"""What it means for the risk that an altered deck shifts a response.

A response that is β standard deviations from its limit, and that shifts by δ of them, has a risk
between Φ(−β − δ) and Φ(−β + δ).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import percent, with_unit
from riskfield.results.groups import risk_with_spreads
from riskfield.results.production import moments_of
from riskfield.risk.estimate import Estimate

SOLVER, IDEAL, UNITS = "solver_tolerance", "ideal_devices", "units_nonlinear"  # their warnings
TRIED_MISMATCH = 0.01  # relative, for a device that has none

_MULTIPLIED = "multiplied_mismatch"
_NOTABLE = 1.5  # a factor on the risk
_LEAST_RISK = 1e-9  # under which no factor is notable
_SETS = 2  # in standard deviations: a shift that outweighs all that does vary
_LEAST_OF_MARGIN = 0.01  # a smaller shift would need a mismatch of 30% to matter
_MOST_NAMED = 4


@dataclass(frozen=True)
class Shift:
    """How far each response moves when a few parts are simulated again in an altered deck."""

    kind: str  # SOLVER, IDEAL or UNITS
    setting: str  # the tighter tolerance, for SOLVER
    sizes: dict[str, float]  # the largest move of each response that the altered runs gave
    runs: int


@dataclass(frozen=True, eq=False)
class Shifts:
    """The warnings about a netlist that rest on its risk, and on the shifts that were measured.

    `worst` has each spec's worst case.
    """

    estimate: Estimate
    measured: Sequence[Shift]
    worst: Mapping[str, int]
    max_risk: float | None

    def is_decisive(self, warning: Notice) -> bool:
        """Whether the warning suggests a range for the risk that has the allowed risk inside it."""
        if not (self.max_risk and warning.code in (SOLVER, IDEAL, UNITS, _MULTIPLIED)):
            return False
        low, high = self._ranges.get(warning.code, (0, 0))
        return low <= self.max_risk < high

    def warnings(self) -> Iterator[Notice]:
        for shift in (shift for shift in self.measured if shift.kind != IDEAL):
            if not self._moves_answer(shift):
                continue
            name = max(shift.sizes, key=lambda name: self._range({name: shift.sizes[name]})[1])
            low, high = (percent(end, 2) for end in self._ranges[shift.kind])
            moved = f"{name} moves by up to {self._shown(shift, name)}"
            moved += f", so the risk may be from {low} to {high}"
            if shift.kind == SOLVER:
                yield Notice(
                    SOLVER,
                    f"With a tighter solver tolerance, {moved}. Add `.options "
                    f"reltol={shift.setting}` to the deck, and run again with --reuse.",
                )
            else:
                yield Notice(
                    UNITS,
                    f"With the scatter between the units of a multiplied device, {moved}. The "
                    "mean of their draws leaves that out. Place those units one by one.",
                )
        yield from self._of_ideal_devices()

    def notes(self) -> Iterator[Notice]:
        aims = {
            SOLVER: "a tighter solver tolerance",
            IDEAL: f"{TRIED_MISMATCH:.0%} of mismatch in the devices that have none",
            UNITS: "the scatter between multiplied units",
        }
        tried = [shift for shift in self.measured if shift.sizes]
        if tried:
            yield Notice(
                "parts_repeated",
                f"Parts near a limit were repeated with {listed(aims[s.kind] for s in tried)}, in "
                f"{counted(sum(shift.runs for shift in self.measured), 'further run')}.",
            )
        for kind in {SOLVER, *(s.kind for s in self.measured)} - {s.kind for s in tried}:
            yield Notice("checked_in_part", f"No part could be repeated with {aims[kind]}.")

    def _of_ideal_devices(self) -> Iterator[Notice]:
        netlist = self.estimate.problem.netlist
        assert netlist
        ideal, of_kit = netlist.ideal(plain=True), netlist.ideal(plain=False)
        shift = next((shift for shift in self.measured if shift.kind == IDEAL), None)
        if shift and shift.sizes and not {*of_kit} & {*netlist.ignored_multipliers}:
            names = [name for name, size in shift.sizes.items() if self._sets(name, size)]
            if of_kit and not names and self._overturns(IDEAL):
                names = [max(shift.sizes, key=lambda n: self._range({n: shift.sizes[n]})[1])]
            if not names:
                return
            effect = f"{TRIED_MISMATCH:.0%} of it would move {names[0]} by "
            effect += self._shown(shift, names[0])
        elif of_kit:
            effect = "`riskfield run` has not been able to try whether that matters"
        else:
            return
        example = (of_kit or ideal)[0].rpartition(".")[2]
        yield Notice(
            IDEAL,
            f"There is no mismatch in {listed([*dict.fromkeys(of_kit + ideal)], _MOST_NAMED)}, and "
            f'{effect}. Under [netlist], write add_mismatch = {{ "{example}" = "0.4%" }} with your '
            "own figure for each, or 0 where that is meant. A name may hold a *. Then run again "
            "with --reuse.",
        )

    def _shown(self, shift: Shift, name: str) -> str:
        return with_unit(shift.sizes[name], self.estimate.problem.units.get(name, ""), 2)

    def _sets(self, name: str, size: float) -> bool:
        """Whether a shift of this size outweighs the spread of the response `name`."""
        std, margin = self._scales[name]
        return size > _SETS * std and size > _LEAST_OF_MARGIN * margin

    def _moves_answer(self, shift: Shift) -> bool:
        low, high = self._ranges[shift.kind]
        least, most = self.estimate.risk.bounds
        is_notable = high > _LEAST_RISK and (high > _NOTABLE * most or low < least / _NOTABLE)
        return is_notable or self._overturns(shift.kind)

    def _overturns(self, kind: str) -> bool:
        """Whether a shift of this kind reaches the allowed risk, which the interval does not."""
        least, most = self.estimate.risk.bounds
        is_open = self.max_risk and least <= self.max_risk < most
        return not is_open and self.is_decisive(Notice(kind, ""))

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """By a warning's code, the range in which the risk may lie once its cause is mended."""
        ranges = {
            shift.kind: self._range(shift.sizes, adds_variance=shift.kind == IDEAL)
            for shift in self.measured
        }
        netlist, (low, high) = self.estimate.problem.netlist, self.estimate.risk.bounds
        if netlist and netlist.multiplied and not netlist.options.multipliers:
            spreads = {name: count**-0.5 for name, count in netlist.multiplied.items()}
            averaged = 0.0 if self.estimate.unfitted else risk_with_spreads(self.estimate)(spreads)
            ranges[_MULTIPLIED] = min(averaged / _NOTABLE, low), high
        return ranges

    def _range(
        self, sizes: Mapping[str, float], *, adds_variance: bool = False
    ) -> tuple[float, float]:
        """The risk's interval, widened for shifts of these `sizes` in the responses.

        With `adds_variance` they are independent scatter, and not errors of unknown sign.
        """
        estimate = self.estimate
        bounds = estimate.risk.bounds
        before, after = 0.0, np.zeros(2)
        for spec, risk in estimate.spec_risks.items():
            behind = [n for n in estimate.problem.responses_behind(spec) if sizes.get(n)]
            moves = [(sizes[n] / max(self._scales[n][0], 1e-300), n) for n in behind]
            delta, name = max(moves, default=(0.0, ""))
            beta = -float(ndtri(np.clip(risk.mean(), 1e-300, 1 - 1e-9)))
            if name == spec and risk.mean() < _LEAST_RISK:  # too small to have been sampled
                beta = self._scales[name][1] / max(self._scales[name][0], 1e-300)
            before += ndtr(-beta)
            moved = (
                [beta, beta / math.hypot(1, delta)]
                if adds_variance
                else [beta + delta, beta - delta]
            )
            after += ndtr(-np.array(moved))
        if before < _LEAST_RISK:
            return 0.0, min(bounds[1] + float(after[1]), 1)
        return float(bounds[0] * after[0] / before), min(float(bounds[1] * after[1] / before), 1)

    @cached_property
    def _scales(self) -> dict[str, tuple[float, float]]:
        """Each response's standard deviation, and the distance from its nominal to its limit.

        They are at its worst case. The distance is 0 for a response that only formulas use.
        """
        estimate, scales = self.estimate, {}
        runs = estimate.runs.near
        for name, spec in estimate.problem.responses.items():
            y = runs.reported[name].low
            values = y[np.isfinite(y)] if np.isfinite(y).any() else np.zeros(1)
            nominal, std = float(np.median(values)), float(values.std())
            is_modelled = name in self.worst and name not in estimate.unfitted
            if is_modelled and (moments := moments_of(estimate, name)):
                nominal, std = (x[self.worst[name]] for x in (moments.nominal, moments.std))
            scales[name] = std, min((abs(end - nominal) for end in spec.limits), default=0.0)
        return {name: scales.get(name, (math.inf, 0.0)) for name in self._shifted}

    @property
    def _shifted(self) -> set[str]:
        return {name for shift in self.measured for name in shift.sizes}
