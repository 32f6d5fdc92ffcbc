import hashlib

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy import stats

import riskfield as rf
from riskfield.scaffold.starter import write_example
from tests.support import normals, program, random_table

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
            assert "`" not in page.inner_text("body")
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
