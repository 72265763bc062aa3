"""The draws of each column model, against closed forms."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import close, filled, punched, sample

import mipool
from mipool.data import Column
from mipool.imputers import Sample


def test_normal_scores_are_derivatives():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(1, 2, 30)), rng.normal(size=(1, 30))
    problem, model = (
        Sample(Column("y", y[0], "number"), x, y, np.ones((1, 30)), np.arange(0), {}),
        mipool.Normal("y ~ x"),
    )
    fit = model.fit(problem, None)
    scores, root = model.scores(problem, fit)
    theta = np.append(fit.params, np.log(fit.squares / 30) / 2)

    def density(theta):
        return stats.norm.logpdf(y[0], theta[:2] @ x[0], np.exp(theta[2]))

    close(scores[0].T, approx_fprime(theta, density, centered=True), 1e-6, 1e-8)
    close(np.linalg.inv(root @ root.T), -approx_hess(theta, lambda t: density(t).sum()), 1e-4, 1e-4)


def test_normal_draws_follow_the_posterior_predictive():
    data = punched(sample(14)[["x", "z"]], "x")
    fit = smf.ols("x ~ z", data).fit()
    target = fit.get_prediction(data[data.x.isna()])

    def draws(draw, m=3000):
        long = mipool.impute(
            data, imputer=mipool.Normal("x ~ z", draw), n_imputations=m, seed=1
        ).to_frame()
        return (
            long.x[len(data) :].to_numpy().reshape(-1, len(data))[:, data.x.isna()][:, 0]
            - target.predicted_mean[0]
        )

    assert (
        stats.kstest(draws("posterior") / target.se_obs[0], stats.t(fit.df_resid).cdf).pvalue
        > 0.001
    )
    assert stats.kstest(draws("ml") / np.sqrt(fit.scale), "norm").pvalue > 0.001
    close(draws("mean"), 0, 0, 1e-10)


@pytest.mark.parametrize("bounds", [(0, 1), (None, -0.5), (2, None)])
def test_bounds_truncate(bounds, data):
    with pytest.warns(mipool.MipoolWarning, match="outside bounds"):
        imps = mipool.impute(
            data, imputer=mipool.Normal("x ~ 1", "ml", bounds), n_imputations=30, seed=1
        )
    mean, sd = data.x.mean(), data.x.std()
    low, high = (
        -np.inf if bounds[0] is None else bounds[0],
        np.inf if bounds[1] is None else bounds[1],
    )
    expected = stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
    assert stats.kstest(filled(imps, data, "x").ravel(), expected.cdf).pvalue > 0.001


@pytest.mark.parametrize("draw", ["posterior", "bootstrap"])
@pytest.mark.parametrize(
    ("model", "column", "outcome"),
    [
        (mipool.Normal, "x", "x"),
        (mipool.Logistic, "event", "event"),
        (mipool.Ordinal, "grade", "I((grade == 'low') * 1)"),
        (mipool.Multinomial, "g", "I((g == 'a') * 1)"),
    ],
)
def test_draws_are_proper(model, column, outcome, draw):
    """With only noise to predict from, proper imputation gives back the complete cases' answer."""
    data = punched(sample(600), column, share=0.6)
    res = mipool.ols(
        f"{outcome} ~ 1", data, imputer=model(f"{column} ~ w", draw=draw), n_imputations=400, seed=1
    )
    cases = smf.ols(f"{outcome} ~ 1", data.dropna()).fit()
    close(res.bse, cases.bse, 0.08)  # without parameter draws it is 20% smaller
    close(res.params, cases.params, 0, 0.4 * cases.bse.iloc[0])


@pytest.mark.parametrize("draw", ["posterior", "bootstrap"])
def test_matching_is_about_as_uncertain_as_regression(draw):
    data = punched(sample(600), "x", share=0.6)
    matched, normal = (
        mipool.ols("x ~ 1", data, imputer=model("x ~ z + y", draw=draw), n_imputations=400, seed=1)
        for model in (mipool.PMM, mipool.Normal)
    )
    close(matched.bse, normal.bse, 0.08)


def test_tied_donors_are_equally_likely(data):
    values = filled(
        mipool.impute(data, imputer=mipool.PMM("x ~ sex"), n_imputations=100, seed=1), data, "x"
    )
    assert set(values.ravel()) == set(data.x.dropna())
