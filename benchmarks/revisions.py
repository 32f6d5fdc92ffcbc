"""Revisions of kit circuits and CalculiX parts: `python -m benchmarks.revisions`.

Each is judged afresh and with `reuse`: for its risk, for a pass at five times that risk, and with
half of it allowed, where it must not pass. The reference is a fresh study at a precision of 3%,
with the long audit. The limits are each design's own values at 3.1σ before, and at 3.7σ after.
"""

import argparse
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import riskfield as rf
from benchmarks import benches
from benchmarks.common import heading, logged, row
from riskfield.scaffold.starter import write_example

KIT = benches.ALL["GF180MCU"]
BEFORE, AFTER = 3.1, 3.7
GOOD, BAD = 5, 0.5


@dataclass(frozen=True)
class Edit:
    """Of a bench or an example: pairs of a pattern and its replacement, in any of its files."""

    model: str
    changes: tuple[str, ...]
    limit: float | None = None  # for both designs
    is_late: bool = False  # whether it was set aside while the defaults were tuned

    def write(self, folder, limit, *, revised):
        with tempfile.TemporaryDirectory() as name:
            own = Path(name)
            if self.model in benches.BENCHES:
                KIT.write(own, self.model)
                (own / "study.toml").write_text(
                    'netlist.file = "deck.cir"\n[specs]\ny = { max = 1 }\n'
                )
            else:
                write_example(self.model, own)
            for path in own.iterdir():
                text = path.read_text().replace('"python3"', f'"{sys.executable}"')
                text = text.partition("[simulator.cheap]")[0].replace("cells = 24", "cells = 6")
                text = re.sub(r"(?m)^(\w+ = \{) max = [^,}]*,?", rf"\1 {limit}", text)
                text = re.sub(r"(?m), *\}$", " }", text)
                for pattern, new in zip(self.changes[::2], self.changes[1::2], strict=True):
                    text = re.sub(pattern, new, text) if revised else text
                (folder / path.name).write_text(text)
        return folder / "study.toml"


_CASCODES = (
    "".join(KIT.device(f"c{own}", f"{own} vc {own}c 0", "n", 10, 0.5) for own in "ab")
    + "Vc vc 0 2.1\n"
)
_PARASITICS = (
    "Cw1 op clk 0.4f\nCw2 on clk 0.5f\nCw3 mp mn 1.5f\n"
    "Cw4 t 0 6f\nCw5 mp 0 2f\nCw6 mn 0 2.2f\nRw tw t 150\n"
)
EDITS = {
    "op-amp: a wider input pair, more bias": Edit(
        "op-amp", ("win=20u", "win=30u", "nb 20u", "nb 26u")
    ),
    "op-amp: cascodes, a new topology": Edit(
        "op-amp", ("xinn a ", "xinn ac ", "xinp b ", "xinp bc ", "(?=xtail)", _CASCODES)
    ),
    "op-amp: devices renamed, longer loads": Edit(
        "op-amp", ("xla ", "xload1 ", "xlb ", "xload2 ", "lload=1u", "lload=2u"), is_late=True
    ),
    "comparator: a layout's parasitics": Edit(
        "comparator", ("xtail t ", "xtail tw ", "(?=Bmid)", _PARASITICS)
    ),
    "comparator: a wider input pair": Edit(
        "comparator", (r"(xin\w .*)w=4u", r"\1w=6u"), is_late=True
    ),
    "cell: a wider pull-down, less supply": Edit(
        "cell", (r"(xpd\w .*)w=1u", r"\1w=1.3u", "vdd=3.3", "vdd=3.1")
    ),
    "column: wider pass gates, more load": Edit(
        "column", (r"(xpg\w .*)w=0.55u", r"\1w=0.7u", "50f", "65f")
    ),
    "ring: more load, wider n": Edit("ring", ("0 10f", "0 13f", "w=1u", "w=1.2u"), is_late=True),
    "beam: 5% longer": Edit("beam", (r"\n9, 600\.", "\n9, 630.", r"\n8, 525\.", "\n8, 540.")),
    "beam: a second load": Edit("beam", (r"(?=\*NODE PRINT)", "5, 3, 150.\n"), is_late=True),
    "plate: a finer mesh": Edit("plate", ("cells = 6", "cells = 9")),
    "plate: a larger hole, a thicker wall": Edit(
        "plate", ("(?=RINGS, RAYS =)", "hole, thickness = hole + 6, thickness + 0.5\n")
    ),
    # A tool gouges the wall where the plate is narrow and the hole wide.
    "plate: a gouge, a new way to fail": Edit(
        "plate",
        ("(?=RINGS, RAYS =)", "thickness *= min(1, max(0.5, 1 - 1.5 * (hole - width + 38.9)))\n"),
        265,
    ),
}


def limit_of(edit, sigma, *, revised):
    with tempfile.TemporaryDirectory() as name:
        path = edit.write(Path(name), "", revised=revised)
        (own,) = rf.Study.load(path).run(sigma=sigma, precision=0.3, budget=40).at_sigma.values()
    return float(f"{own.max.value:.4g}")


def reference(name):
    edit = EDITS[name]
    limits = [
        edit.limit or limit_of(edit, s, revised=r) for s, r in ((BEFORE, False), (AFTER, True))
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = edit.write(Path(folder), f"max = {limits[1]},", revised=True)
        result = rf.Study.load(path, seed=99).run(precision=0.03, assurance=0.95, budget=160)
    return {"limits": limits, "risk": result.risk.mean(), "bounds": result.risk.bounds}


def studies(name, seed, before, after, risk):
    """The earlier design was asked the same kind of question as the revised one."""
    edit, found = EDITS[name], {}
    with tempfile.TemporaryDirectory() as root:
        (old := Path(root, "old")).mkdir()
        rf.Study.load(edit.write(old, f"max = {before},", revised=False), seed=seed).run()
        for goal, max_risk in {"risk": None, "pass": GOOD * risk, "bad": BAD * risk}.items():
            for way in ("fresh", "reused")[goal == "bad" :]:
                folder = Path(root, f"{goal}-{way}")
                shutil.copytree(old, folder) if way == "reused" else folder.mkdir()
                study = rf.Study.load(
                    edit.write(folder, f"max = {after},", revised=True), seed=seed
                )
                if way == "reused":
                    study.reuse()
                result = study.run(max_risk=max_risk)
                found[f"{goal} {way}"] = {
                    "runs": result.n_runs,
                    "verdict": result.verdict,
                    "ratio": result.risk.mean() / risk,
                    "covered": bool(result.risk.bounds[0] <= risk <= result.risk.bounds[1]),
                    "purposes": "".join(t.purpose[0] for t in result.trials),
                    "notices": [own.code for own in (*result.notes, *result.warnings)],
                }
    return found


def tables(found):
    def cell(own, key, text):
        return ", ".join(text.format(**s[key]) for s in own)

    heading(
        "Revision",
        "Runs afresh",
        "With reuse",
        "Risk divided by the reference",
        "A pass afresh",
        "With reuse",
    )
    for name in dict.fromkeys(s["key"][0] for s in found):
        own = [s for s in found if s["key"][0] == name]
        runs = [
            cell(own, key, "{runs}")
            for key in ("risk fresh", "risk reused", "pass fresh", "pass reused")
        ]
        row(
            name + " *" * EDITS[name].is_late,
            *runs[:2],
            cell(own, "risk reused", "{ratio:.2f}"),
            *runs[2:],
        )
    for goal in ("risk", "pass"):
        share = np.median([s[f"{goal} reused"]["runs"] / s[f"{goal} fresh"]["runs"] for s in found])
        print(f"\n{goal}: median runs with reuse divided by those afresh: {share:.2f}")
    for key in ("risk fresh", "risk reused", "pass fresh", "pass reused", "bad reused"):
        covered, passed = (
            sum(s[key][k] == v for s in found) for k, v in (("covered", True), ("verdict", "pass"))
        )
        print(f"{key}: of {len(found)}, {covered} covered and {passed} passed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="leaves out those set aside")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--log", type=Path, help="keeps each study, so that it can resume")
    options = parser.parse_args()
    names = [name for name, own in EDITS.items() if not (options.tuning and own.is_late)]
    known = logged(reference, [(name,) for name in names], options.log)
    cases = [
        (*s["key"], seed, *s["limits"], s["risk"]) for seed in range(options.seeds) for s in known
    ]
    tables(logged(studies, cases, options.log))


if __name__ == "__main__":
    main()
