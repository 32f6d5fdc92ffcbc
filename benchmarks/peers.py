"""Each tool's way to fit one Matérn 5/2 field, and to give P(y < 0) at new points.

A tool is a function that imports it and returns `fit`. `fit(x, y)` returns the predictor.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr


def _below_zero(mean, variance):
    return ndtr(-np.ravel(mean) / np.sqrt(np.maximum(np.ravel(variance), 1e-300)))


def riskfield(**options):
    from riskfield import Spec, StudentField

    def fit(x, y):
        field = StudentField.fit(x, y, **options)
        return lambda new: field.failure_probability(new, Spec(min=0))

    return fit


def scikit_learn():
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    def fit(x, y):
        kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), nu=2.5)
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)

        def predict(new):
            mean, deviation = model.predict(new, return_std=True)
            return _below_zero(mean, deviation**2)

        return predict

    return fit


def openturns():
    import openturns as ot

    def fit(x, y):
        size = x.shape[1]
        kernel, basis = ot.MaternModel([1.0] * size, 2.5), ot.ConstantBasisFactory(size).build()
        fitter = ot.GaussianProcessFitter(ot.Sample(x), ot.Sample(y[:, None]), kernel, basis)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        result = regression.getResult()
        mean, law = result.getMetaModel(), ot.GaussianProcessConditionalCovariance(result)
        return lambda new: _below_zero(
            mean(sample := ot.Sample(new)), law.getConditionalMarginalVariance(sample)
        )

    return fit


def smt():
    from smt.surrogate_models import KRG

    def fit(x, y):
        model = KRG(corr="matern52", theta0=[1e-2], print_global=False)
        model.set_training_values(x, y)
        model.train()
        return lambda new: _below_zero(model.predict_values(new), model.predict_variances(new))

    return fit


def egobox():
    from egobox import CorrelationSpec, Gpx

    def fit(x, y):
        model = Gpx.builder(corr_spec=CorrelationSpec.MATERN52, seed=0).fit(x, y)
        return lambda new: _below_zero(model.predict(new), model.predict_var(new))

    return fit


def libkriging():
    from pylibkriging import Kriging

    def fit(x, y):
        model = Kriging(y, np.asfortranarray(x), "matern5_2")

        def predict(new):
            mean, deviation, *_ = model.predict(np.asfortranarray(new), True, False, False)
            return _below_zero(mean, deviation**2)

        return predict

    return fit


# These take the Matérn function of one distance, as we do. The others multiply one for each factor.
RADIAL = "scikit-learn", "OpenTURNS"
OURS = {
    "riskfield": partial(riskfield, kernel="matern52"),
    "riskfield, default kernel": riskfield,
    "riskfield, squared exponential": partial(riskfield, kernel="squared_exponential"),
}
TOOLS = {
    **OURS,
    "scikit-learn": scikit_learn,
    "OpenTURNS": openturns,
    "SMT": smt,
    "egobox": egobox,
    "libKriging": libkriging,
}
