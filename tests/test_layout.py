"""The limit that keeps a class to one job."""

import ast

from tests.support import ROOT

FILES = [path for top in ("src", "tests", "benchmarks") for path in (ROOT / top).rglob("*.py")]
FACADES = {"Problem", "Study", "Findings", "RiskDistribution", "Marginal"}


def test_no_class_has_over_25_methods():
    nodes = (node for path in FILES for node in ast.walk(ast.parse(path.read_text())))
    sizes = {
        node.name: sum(isinstance(own, ast.FunctionDef) for own in node.body)
        for node in nodes
        if isinstance(node, ast.ClassDef)
    }
    assert {name for name, size in sizes.items() if size > 25} <= FACADES
