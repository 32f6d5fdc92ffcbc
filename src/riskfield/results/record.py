"""The record behind a result: the risk after so many runs, and where the runs came from."""

from dataclasses import dataclass, field

from riskfield.problem.marking import Marked
from riskfield.risk.distribution import RiskDistribution


@dataclass(frozen=True)
class Step:
    """The risk's mean and 90% interval, as estimated from this number of `runs`."""

    runs: int
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, runs: int, risk: RiskDistribution) -> "Step":
        return cls(runs, risk.mean(), *risk.bounds)


@dataclass(frozen=True)
class Origin:
    """What a report records of its source: the simulator's command, file hashes and waveforms."""

    command: str = ""
    hashes: dict[str, str] = field(default_factory=dict)  # each file's SHA-256, by its name
    supposed: bool = False  # whether the problem has been changed since, by a what-if
    # By spec: the measures that it rests on, each with the id of the run in which it is worst.
    waveforms: dict[str, list[tuple[int, Marked]]] = field(default_factory=dict)
