import hashlib
import json
import shlex

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy import stats

import riskfield as rf
from riskfield.report import sliders
from riskfield.scaffold.starter import write_example
from tests.support import edit, normals, program, random_table, riskfield

pytestmark = pytest.mark.walkthrough

TITLE = "<script>alert(1)</script> & co"
FACTOR, OTHER, SPEC = "<img src=//x/y>", "$\\frac{$ " + "long" * 20, "[bold]y[/]"


@pytest.fixture(scope="module")
def result():
    a, b = np.random.default_rng(0).standard_normal((2, 20))
    problem = rf.Problem(
        {FACTOR: stats.norm(), OTHER: stats.norm()},
        {SPEC: rf.Spec(-2, 2, unit="$<b>$")},
        title=TITLE,
    )
    return rf.assess(problem, {FACTOR: a, OTHER: b, SPEC: [None, *(a + b)[1:]]})


@pytest.fixture
def opened(tmp_path):
    """Opens a result's page, and checks what holds for all: offline, quiet and never too wide."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))

        def opened(result):
            result.report(path := tmp_path / "report.html")
            page, requests, complaints = browser.new_page(offline=True), [], []
            page.on("request", lambda request: requests.append(request.url))
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda what: complaints.append(what))
            page.goto(path.as_uri())
            widths = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)")
            assert len(widths) == page.locator("figcaption").count()
            assert min(widths) > 0
            for media, width in (("print", 720), ("screen", 400), ("screen", 1200)):
                page.emulate_media(media=media)
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") == width
            assert "`" not in "".join(page.locator("p, li, td").all_inner_texts())
            assert (requests, complaints) == ([path.as_uri()], [])
            return page

        yield opened


def test_a_users_text_stays_text_on_the_page(opened, result):
    page = opened(result)
    assert page.locator("figcaption").count() == 7
    assert page.inner_text("h1") == TITLE
    for words in (FACTOR, SPEC, "$<b>$", "1 failed run", "seed 0", rf.__version__):
        assert words in page.inner_text("body")


def test_each_verdict_has_its_word_and_shape(opened):
    runs, shapes = random_table(np.add, 60), set()
    for word, limit in (("PASS", 0.2), ("FAIL", 1e-3), ("UNDECIDED", 0.025)):
        page = opened(rf.assess(normals(), runs, max_risk=limit, method="mle"))
        assert page.inner_text(".word").strip() == word
        assert "0.71" in page.inner_text("table")  # Cpk: 3 / (3 √2)
        shapes.add(page.inner_html(".word svg"))
    assert len(shapes) == 3


def test_the_page_of_a_netlist_over_corners(opened, tmp_path):
    write_example("amplifier", tmp_path)
    deck, path = tmp_path / "amplifier.cir", tmp_path / "study.toml"
    deck.write_text(deck.read_text().replace("kit.lib tt", "kit.lib {{corner}}"))
    path.write_text(path.read_text() + '[conditions]\ncorner = ["ss", "ff"]\n')
    program("ngspice")
    page = opened(rf.Study.load(path).run(budget=24))
    mark = hashlib.sha256((tmp_path / "kit.lib").read_bytes()).hexdigest()
    for words in ("corner = ff", "Devices by their share", "x1.xinp", "7\xa0mV", mark):
        assert words in page.inner_text("body")
    assert page.locator("#runs tbody tr").count() == 24
    assert page.locator("#runs table").is_hidden()


def test_the_page_of_an_optimisation(opened):
    problem = rf.Problem(
        {"x": lambda design: stats.norm(design["v"])},
        {"y": rf.Spec(max=3)},
        variables={"v": (-3, 2)},
        optimise={"maximise": "v"},
    )
    page = opened(rf.Study(problem).optimise(lambda point: point["x"], max_risk=0.01))
    for words in ("PASS", "held back by the spec on y", "The search", "a lower risk would cost"):
        assert words in page.inner_text("body")


def test_a_notebook_gets_tables_of_text(result):
    for shown in (result, result.problem, result.influences()):
        html = shown._repr_html_()
        assert "<table" in html
        assert "<img" not in html
    assert "&lt;img src=//x/y&gt;" in html


def test_the_risk_figure_shows_more_than_the_interval(result):
    left, right = rf.figures.risk(result).axes[0].get_xlim()
    assert result.risk.cdf(right) - result.risk.cdf(left) > 0.98


def test_names_stay_text_in_the_terminal(result):
    assert FACTOR in repr(result)
    assert SPEC in repr(result)


def test_a_figure_is_matplotlibs_and_takes_no_formula(tmp_path, result):
    figure = rf.figures.response(result)
    assert isinstance(figure, Figure)
    assert "$<b>$" in figure.axes[0].get_xlabel()
    rf.figures.failure_map(result).savefig(tmp_path / "map.png")


def moved_sliders(page, folder):
    """Each slider's title, once its first stop has been checked against the command it shows."""
    verdict = page.inner_text(".verdict")
    for slider in page.locator(".slider").all():
        assert slider.locator(".stop:visible").inner_text().startswith("As it stands")
        slider.locator("input").press("Home")
        stop = slider.locator(".stop:visible")
        assert stop.inner_text().startswith("What-if") and page.inner_text(".verdict") == verdict
        _, *words = shlex.split(stop.locator("pre").inner_text().replace("TABLE", "runs.csv"))
        risk = json.loads(riskfield(*words, "--json", cwd=folder).stdout)["risk"]["mean"]
        shown = stop.locator(".risk").inner_text().split()[0]
        assert float(shown.replace("%", "e-2")) == pytest.approx(risk, rel=0.02)
        yield slider.locator("h3").inner_text()


def test_the_sliders_of_a_table_give_what_whatif_does(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(sliders, "SECONDS", 600)
    monkeypatch.setattr(sliders, "_CHIEF", 1)
    write_example("filter", tmp_path)
    page = opened(rf.assess(rf.Problem.load(tmp_path / "study.toml"), tmp_path / "runs.csv"))
    keys = [title.rpartition(".")[2] for title in moved_sliders(page, tmp_path)]
    assert keys in (["min", "std", "mean"], ["max", "std", "mean"])
    page.emulate_media(media="print")
    assert not page.locator("#sliders").is_visible()


def test_a_chips_page_answers_back(opened, tmp_path, monkeypatch):
    program("ngspice")
    monkeypatch.setattr(sliders, "SECONDS", 600)
    monkeypatch.setattr(sliders, "_CHIEF", 0)
    write_example("amplifier", tmp_path)
    edit(tmp_path / "study.toml", "speed = { unit", 'speed = { min = "25meg", unit')
    page = opened(rf.Study.load(tmp_path / "study.toml").run(budget=25))
    assert [title.endswith("by area") for title in moved_sliders(page, tmp_path)] == [True]
    page.click("#runs summary")
    page.locator("#runs td button").nth(1).press("Enter")
    assert "initial_design" in page.inner_text("dialog")
    assert page.locator("dialog polyline").count() == 2


def test_cells_open_and_tables_sort_but_not_without_scripts(opened, tmp_path):
    problem = rf.Problem(
        {FACTOR: stats.norm()}, {SPEC: rf.Spec(max=3, unit="V")}, conditions={"t": [0, 0.5, 1]}
    )
    page = opened(rf.Study(problem).run(lambda p: {SPEC: p[FACTOR] + p["t"]}))
    page.locator("td.marked button").click()
    assert f"{SPEC} at t = 1" in page.inner_text("dialog")
    assert (page.locator("dialog polyline").count(), page.locator("dialog path").count()) == (1, 1)
    page.keyboard.press("Escape")
    page.click("#runs summary")
    page.locator("#runs th button", has_text=SPEC).press("Enter")
    cells = [cell.split() for cell in page.locator("#runs td:nth-child(3)").all_inner_texts()]
    volts = [float(x) * {"V": 1, "mV": 1e-3, "µV": 1e-6}[unit] for x, unit in cells]
    assert volts == sorted(volts) and len({unit for _, unit in cells}) > 1
    still = page.context.browser.new_page(java_script_enabled=False)
    still.goto(page.url)
    assert still.locator("button:visible, input:visible").count() == 0


def test_a_failure_map_has_an_axis_that_the_runs_vary():
    factors = {"load": stats.norm(0, 3), "wind": stats.norm(0, 2), "a": stats.norm()}
    problem = rf.Problem(factors, {"y": rf.Spec(min="load + wind")})
    result = rf.Study(problem).run(lambda p: {"y": 9 + p["a"]})
    axes = rf.figures.failure_map(result).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("load", "a")
