"""Each bundled example, through its real simulator, against the simulator's own figure."""

import json

import pytest

import riskfield as rf
from riskfield.scaffold.starter import write_example
from tests.support import program


def agrees(result, folder):
    low, high = result.risk.shortest_interval()
    least, most = json.loads((folder / "reference.json").read_text())["interval"]
    return low <= most and least <= high


@pytest.mark.walkthrough
@pytest.mark.parametrize(
    ("name", "simulator"),
    [
        *((name, "ngspice") for name in ("filter", "amplifier", "timer", "sram")),
        *(("beam", "ccx"), ("bracket", "ccx"), ("plate", "ccx")),
        *(("girder", "sh"), ("spring", "sh")),
    ],
)
def test_an_example_converges_on_its_reference(tmp_path, name, simulator):
    program(simulator)
    write_example(name, tmp_path)
    result = rf.Study.load(tmp_path / "study.toml").run(budget=100)
    assert (result.stop_reason, result.failed_runs, result.trusted) == ("converged", 0, True)
    assert agrees(result, tmp_path)


def test_the_bundled_table(tmp_path):
    write_example("filter", tmp_path)
    result = rf.assess(rf.Problem.load(tmp_path / "study.toml"), tmp_path / "runs.csv")
    assert agrees(result, tmp_path)
    assert not result.warnings
