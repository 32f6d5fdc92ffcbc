"""Chooses the pool that a study's runs go to: threads, local processes or a cluster."""

from riskfield.core.errors import InputError
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.problem.studyfile.run_schema import ClusterEntry
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.cluster import ClusterPool
from riskfield.simulators.pools import FunctionPool, LocalPool, Pool
from riskfield.simulators.program import Program
from riskfield.simulators.usage import Simulate


def open_pool(
    simulator: Simulate | StudyFile | None,
    problem: Problem,
    workers: int | None,
    scheduler: str | None,
    cheap: Simulate | CheapProgram | None = None,
) -> Pool:
    """The pool of threads, processes or cluster workers that will make a study's runs.

    `simulator` is a Python function, or a study file that describes the simulator. `scheduler` is a
    Dask scheduler's address. `cheap` is the low-fidelity model: a function if `simulator` is one,
    and a `CheapProgram` if it is a study file.
    """
    if not isinstance(simulator, StudyFile):
        if not callable(simulator) or scheduler:
            raise InputError(
                "Give `run` a function from a point to its responses. For a program or a cluster, "
                "describe the simulator in a study file and use rf.Study.load."
            )
        assert not isinstance(cheap, CheapProgram)
        return FunctionPool(simulator, problem, workers or 1, cheap)
    assert not callable(cheap)
    cluster = simulator.entry.cluster or ClusterEntry()
    if not scheduler and not cluster.system:
        return LocalPool(Program.of(simulator), workers or 1, cheap)
    return ClusterPool(Program.of(simulator), scheduler, cluster, workers, simulator.home, cheap)
