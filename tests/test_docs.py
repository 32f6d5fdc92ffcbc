"""The manual's snippets run, and its links lead somewhere."""

import re
import shlex
import tomllib
from contextlib import chdir

import pytest

import riskfield as rf
from riskfield.problem.studyfile.schema import StudyEntry
from tests import warning_table
from tests.support import ROOT, program, riskfield

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "examples" / "README.md"]


def snippets(page):
    """Each block's language, its text, and the file to save it as, if one is named."""
    pattern = r"(?:Save this as `(\S+)`:\n\n)?```(\w+)\n(.*?)```"
    return [(kind, text, name) for name, kind, text in re.findall(pattern, page.read_text(), re.S)]


@pytest.mark.walkthrough
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_snippets(page, tmp_path):
    names = {}
    for kind, text, name in snippets(page):
        if name:
            (tmp_path / name).write_text(text)
        elif kind == "toml":
            StudyEntry.model_validate({"factors": {}, "specs": {}} | tomllib.loads(text))
        elif kind == "python":
            with chdir(tmp_path):
                exec(text, names)
        for line in text.splitlines() * (kind == "sh"):
            command, *arguments = shlex.split(line, comments=True)
            if command == "riskfield":
                if arguments[0] in ("check", "run", "optimise") or "--netlist" in arguments:
                    program("ccx" if page.stem == "structures" else "ngspice")
                riskfield(*arguments, cwd=tmp_path, status=3 if "exits with 3" in line else 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "library.md").read_text()
    assert [name for name in dir(rf) if name not in page] == []


def test_every_warning_and_note_is_documented():
    source = "".join(path.read_text() for path in ROOT.glob("src/**/*.py"))
    codes = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    page = (ROOT / "docs" / "trust.md").read_text()
    assert len(codes) > 20
    assert [code for code in codes if f"`{code}`" not in page] == []


def test_the_table_of_warnings_is_as_the_code_gives_it():
    page = warning_table.PAGE.read_text()
    assert "TO BE WRITTEN" not in page
    assert warning_table.rewritten(page) == page, "run python -m tests.warning_table"
