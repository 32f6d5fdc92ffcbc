"""A result names the kinds of surrogate behind each spec."""

from dataclasses import replace

import numpy as np
from scipy import stats

import riskfield as rf
from tests.support import random_table


def test_a_spec_names_each_kind_of_surrogate_once(monkeypatch, tmp_path):
    problem = rf.Problem(
        {"a": stats.norm(), "b": stats.norm()},
        {"y": rf.Spec(max=3), "both": rf.Spec(max=9), "bare": rf.Spec(max=9)},
        formulas={"both": "y + z", "bare": "2 * a"},
        simulated=["a"],
    )
    runs = random_table(np.add, 15)
    result = rf.assess(problem, {**runs, "z": np.sin(runs["a"])}, method="mle")
    surrogate = result.estimate.values_of("y")
    named = replace(surrogate.diagnostics, model="Some kind")
    monkeypatch.setattr(type(surrogate), "diagnostics", property(lambda _: named), raising=False)
    models = {name: spec["model"] for name, spec in result.to_dict()["specs"].items()}
    assert models == {"y": "Some kind", "both": "Some kind", "bare": None}
    result.report(page := tmp_path / "report.html")
    assert "Model used: Some kind." in page.read_text()
