"""The limits that keep a class to one job, and a command quick to start."""

import ast
import subprocess
import sys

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


def test_a_command_loads_matplotlib_only_for_a_page():
    code = "import sys, riskfield.cli.actions; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
