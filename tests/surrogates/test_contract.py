"""What every surrogate must do. Each is fitted to a response that passes 1 where a + b/2 does."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from riskfield.learning import methods
from riskfield.surrogates.base import Inputs, Observations, Task
from riskfield.surrogates.envelope.surrogate import fit_envelope
from riskfield.surrogates.gp.fitting import fit_average, fit_classifier, fit_most_likely
from riskfield.surrogates.multifidelity.surrogate import fit_multifidelity
from riskfield.surrogates.multifidelity.trend import Trend
from riskfield.surrogates.regression.surrogate import fit_regression
from tests.support import PLANE_RISK, holds, normals, plane
from tests.surrogates.toy import Plane

SPACE = normals("abc").space
X, ELSEWHERE = np.random.default_rng(0).normal(0, 1.3, (2, 50, 3))
SLOPES = np.array([1, 0.5, 0])
Y = X @ SLOPES
VALUES = Observations(X, Y, Y)
ON_A_PLATEAU = Observations(X, np.where(Y > 0, Y, -np.inf), np.maximum(Y, 0))


def multifidelity():
    earlier = fit_average(Task(SPACE), Observations(X, 0.8 * Y - 1, 0.8 * Y - 1))
    trend = Trend(earlier, SPACE, np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(3, bool))
    return fit_multifidelity(Task(SPACE), VALUES, trend), 1


def envelope():
    elements = np.column_stack([Y, 2 * Y - 2])
    return fit_envelope(Task(SPACE), X, elements.max(axis=1), elements), 1


SURROGATES = {
    "envelope": envelope,
    "multifidelity": multifidelity,
    "average": lambda: (fit_average(Task(SPACE), VALUES), 1),
    "most likely": lambda: (fit_most_likely(Task(SPACE), VALUES), 1),
    "saturating": lambda: (fit_average(Task(SPACE, saturation=(0, np.inf)), ON_A_PLATEAU), 1),
    "classifier": lambda: (fit_classifier(Task(SPACE), Observations.of_signs(X, Y > 1)), 0),
    "regression": lambda: (fit_regression(Task(SPACE), VALUES), 1),
    "censored regression": lambda: (fit_regression(Task(SPACE), ON_A_PLATEAU), 1),
    "constant": lambda: (fit_average(Task(SPACE), Observations(X, 0 * Y, 0 * Y)), 1),
    "toy": lambda: (Plane(Task(SPACE), VALUES), 1),
}


MODELS = {
    "envelope": "kriging of the array's elements",
    "multifidelity": "multi-fidelity Gaussian process",
    "average": "Gaussian process",
    "most likely": "Gaussian process",
    "saturating": "censored Gaussian process",
    "classifier": "Gaussian-process classifier",
    "regression": "sparse Bayesian regression",
    "censored regression": "sparse Bayesian regression",
    "constant": "constant",
    "toy": "plane",
}


@pytest.fixture(scope="module", params=SURROGATES)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(kind):
    return SURROGATES[kind]()


def inputs(surrogate, x=ELSEWHERE):
    support = surrogate.support
    directions = x @ support.directions.reshape(-1, 3).T
    noise = np.zeros((len(x), support.noise_scores))
    return Inputs(x[:, support.factors], directions, noise, x[:, :0])


@pytest.mark.parametrize("count", [0, 1, 7])
def test_shapes(fitted, count):
    (surrogate, limit), at = fitted, inputs(fitted[0], ELSEWHERE[:count])
    assert surrogate.predict(at).prob_outside(-np.inf, limit).shape == (count,)
    assert (
        surrogate.predict(at).margin(limit).shape
        == surrogate.predict(at).margin_std(limit).shape
        == (count,)
    )
    assert surrogate.predict(at).quantiles(np.array(1.0)).shape[1:] == (count,)
    assert surrogate.predict(at).draws(np.array([0.2, 0.8])).shape == (2, count)
    assert surrogate.diagnostics.runs == len(X)
    rows, deviations = surrogate.predict(at).members()
    assert rows.ndim == 2 and rows.shape[1:] == deviations.shape == (count,)


def test_it_names_its_model(kind, fitted):
    assert fitted[0].diagnostics.model == MODELS[kind]


def test_the_probabilities_outside_limits_are_consistent(fitted):
    (surrogate, limit), at = fitted, inputs(fitted[0])
    above = surrogate.predict(at).prob_outside(-np.inf, limit)
    assert above + surrogate.predict(at).prob_outside(limit, np.inf) == approx(1, abs=1e-6)
    assert (surrogate.predict(at).prob_outside(-np.inf, limit + 0.5) <= above + 1e-9).all()
    assert above.min() >= 0 and above.max() <= 1


def test_it_finds_the_limit_and_so_do_its_quick_forms(fitted):
    (surrogate, limit), at, height = fitted, inputs(fitted[0]), ELSEWHERE @ SLOPES - 1
    fails, clear = (height > 0) & surrogate.varies, np.abs(height) > 0.4
    for form in (surrogate, surrogate.thinned(2), surrogate.compiled()):
        assert ((form.predict(at).prob_outside(-np.inf, limit) > 0.5) == fails)[clear].all()
        assert ((form.predict(at).margin(limit) > 0) == fails)[clear].all()
        assert ((form.predict(at).draws(np.array([0.5]))[0] > limit) == fails)[clear].all()
    assert (
        surrogate.predict(at).quantiles(np.array(1.0))
        >= surrogate.predict(at).quantiles(np.array(0.0))
    ).all()


def test_the_joint_distribution_is_valid(fitted):
    (surrogate, limit), at = fitted, inputs(fitted[0])
    margin, covariance, noise = surrogate.joint(at, np.full(len(at), float(limit)))
    assert margin == approx(surrogate.predict(at).margin(limit), abs=0.25 * np.ptp(margin))
    assert covariance == approx(covariance.T)
    assert np.linalg.eigvalsh(covariance).min() >= -1e-3 * covariance.trace()
    assert (noise >= 0).all() and (surrogate.predict(at).margin_std(limit) >= 0).all()


def test_an_update_takes_in_other_runs_if_it_says_so(fitted):
    surrogate, at = fitted[0], inputs(fitted[0], X)
    moved = surrogate.updated(Observations(X, Y + 0.3, Y + 0.3))
    shift = np.median(
        moved.predict(at).quantiles(np.array(0.0)) - surrogate.predict(at).quantiles(np.array(0.0))
    )
    assert shift == approx(0.3 * surrogate.diagnostics.is_updatable, abs=0.01)


def test_a_toy_surrogate_runs_a_whole_study(monkeypatch, tmp_path):
    def toy(problem, eta):
        method = methods.METHODS["bayes"](problem, eta)
        return replace(method, name="toy", family=replace(method.family, regress=Plane))

    monkeypatch.setitem(methods.METHODS, "toy", toy)
    result = rf.Study(normals(), method="toy").run(plane, max_risk=0.05)
    assert [type(surrogate) for surrogate in result.estimate.surrogates] == [Plane]
    assert (result.verdict, result.to_dict()["method"]) == ("pass", "toy")
    assert holds(result.risk, PLANE_RISK)
    assert result.corners[0].point == approx({"a": 1.5, "b": 1.5}, abs=0.02)
    result.report(tmp_path / "page.html")
