"""The matched devices that cause a netlist's failures, and the area that would mend them."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

from riskfield.results.groups import risk_with_spreads
from riskfield.results.sensitivity import Influence
from riskfield.risk.estimate import Estimate

_LEAST_SHARE = 0.01
_MOST_SETS = 6
_CHIEF = 0.9  # the share in failure that the enlarged sets must cover, if the listed ones can
_AIM = 0.5  # of the allowed risk, so that the whole interval can come out below it
_AREAS = [round(2 ** (step / 8), 2) for step in range(1, 49)]  # up to 64 times


class Device(Protocol):
    """What sizing needs of a netlist's device."""

    @property
    def draws(self) -> Mapping[str, str]:
        """The names of its factors, as the values of a mapping."""

    def spreads_at(self, area: float) -> dict[str, float]:
        """The factor by which each one's spread changes, at `area` times the device's area."""


@dataclass(frozen=True)
class MatchedSet:
    """Devices of one model and size, such as a pair, with their share in failure.

    `w` and `l` are as the deck writes them, and `m` has each one's multiplier. `area` is the
    proposed factor on each one's area, or None if they may stay as they are.
    """

    devices: list[str]
    w: float
    l: float  # noqa: E741
    m: list[float]
    share: float
    area: float | None


@dataclass(frozen=True)
class Sizing:
    """The matched sets that matter most, and the risk that is foretold at the proposed areas."""

    sets: list[MatchedSet]
    risk: float | None


def sizing(estimate: Estimate, influences: Sequence[Influence], max_risk: float | None) -> Sizing:
    """The chief matched sets of a netlist, with the areas that would meet any `max_risk`.

    The chief sets all grow by one factor. The kit's formulas give their spreads at that size, and
    the fitted model gives the risk. That takes each draw's effect to stay as it is.
    """
    netlist = estimate.problem.netlist
    shares = {influence.factor: influence.share.value for influence in influences}

    def share(members: Sequence[Device]) -> float:
        return sum(shares.get(name, 0) for name in {n for d in members for n in d.draws.values()})

    ranked = sorted(netlist.matched if netlist and shares else [], key=share, reverse=True)[
        :_MOST_SETS
    ]
    ranked = [members for members in ranked if share(members) >= _LEAST_SHARE]
    chief = ranked[:0]
    area = risk = None
    if ranked and max_risk:
        covered = [sum(map(share, ranked[:count])) for count in range(len(ranked))]
        chief = [
            members for members, so_far in zip(ranked, covered, strict=True) if so_far < _CHIEF
        ]
        enlarged = [device for members in chief for device in members]
        area, risk = _least_area(enlarged, risk_with_spreads(estimate), _AIM * max_risk)
    sets = [
        MatchedSet(
            [device.name for device in members],
            members[0].width,
            members[0].length,
            [device.multiplier for device in members],
            share(members),
            area if members in chief else None,
        )
        for members in ranked
    ]
    return Sizing(sets, risk)


def _least_area(
    devices: Sequence[Device], risk_with: Callable[[Mapping[str, float]], float], aim: float
) -> tuple[float | None, float | None]:
    """The least factor on the devices' area that meets the risk `aim`, and the risk at it.

    Both are None if none does.
    """

    @cache
    def risk(area: float) -> float:
        return risk_with({n: x for device in devices for n, x in device.spreads_at(area).items()})

    place = bisect_left(_AREAS, True, key=lambda area: risk(area) <= aim)
    return (_AREAS[place], risk(_AREAS[place])) if place < len(_AREAS) else (None, None)
