"""Judging output that was written down, for simulators that are not at hand."""

from riskfield.problem.loading import StudyFile
from riskfield.simulators.job import STDERR, STDOUT, WORK
from riskfield.simulators.output import judge
from riskfield.simulators.program import Program


def judged(folder, files, spec="max = 3", status=0, reading=""):
    """The outcome of a run of `y` that left these streams and files."""
    (folder / "study.toml").write_text(
        f"[factors]\na = {{ mean = 0, std = 1 }}\n[specs]\ny = {{ {spec} }}\n"
        f'[simulator]\ncommand = ["solver", "{{{{a}}}}"]\nresponses.y = {{ {reading} }}\n',
        encoding="utf-8",
    )
    job = Program.of(StudyFile.load(folder / "study.toml")).job({"a": 0.0}, "token")
    (folder / WORK).mkdir(exist_ok=True)
    for name, text in ({STDOUT: "", STDERR: ""} | files).items():
        path = folder / name if name in (STDOUT, STDERR) else folder / WORK / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return judge(job, folder, status)
