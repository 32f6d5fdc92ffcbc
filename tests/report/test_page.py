import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy import stats

import riskfield as rf
from tests.support import program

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


def test_the_page_in_a_browser(tmp_path, result):
    result.report(path := tmp_path / "report.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(viewport={"width": 400, "height": 800}, offline=True)
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.goto(path.as_uri())
        widths = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)")
        assert len(widths) == page.locator("figcaption").count() == 7
        assert min(widths) > 0
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        assert page.inner_text("h1") == TITLE
        for words in (FACTOR, SPEC, "$<b>$", "1 failed run", "seed 0", rf.__version__):
            assert words in page.inner_text("body")
    assert (requests, complaints) == ([path.as_uri()], [])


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
