"""Robins-Wang against Hughes et al. (2016), numerical derivatives, and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, log_softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import close, noted, punched, sample

import mipool
from mipool.analyses.base import FitOptions
from mipool.analyses.models.base import Problem
from mipool.analyses.models.glm import GLM, Probit
from mipool.data import Column
from mipool.imputers import Sample
from mipool.kernels import categorical


@pytest.mark.parametrize("subset", [None, "sex == 1", "x > -0.5"])
def test_equals_a_transcription_of_hughes(subset, data):
    imps = mipool.impute(
        data[["y", "x", "z", "sex"]],
        imputer=mipool.Normal("x ~ y + z"),
        pool="robinswang",
        n_imputations=4,
        seed=1,
    )
    n, m, seen = len(data), 4, data.x.notna().to_numpy()
    w = np.column_stack([np.ones(n), data.y, data.z])
    mu = np.linalg.lstsq(w[seen], data.x[seen], rcond=None)[0]
    theta = np.append(mu, np.mean((data.x - w @ mu)[seen] ** 2))

    def score(x, i, theta=theta):
        r = x[i] - w[i] @ theta[:3]
        return np.append(w[i] * r / theta[3], (r**2 / theta[3] - 1) / (2 * theta[3]))

    def observed(theta):
        return np.array([score(data.x, i, theta) if seen[i] else np.zeros(4) for i in range(n)])

    slope = approx_fprime(theta, lambda t: observed(t).mean(axis=0), centered=True)
    d = -observed(theta) @ np.linalg.inv(slope).T
    frames = [
        f.assign(one=1.0, both=f.x * f.z, used=f.eval(subset) if subset else True) for f in imps
    ]
    terms, stacked = ["one", "x", "z", "both"], pd.concat(frames).query("used")
    beta = np.linalg.lstsq(stacked[terms], stacked.y, rcond=None)[0]
    tau, kappa, mean_u = np.zeros((4, 4)), np.zeros((4, 4)), np.zeros((n, 4))
    for frame in frames:
        design = frame[terms].to_numpy()
        for i in np.flatnonzero(frame.used):
            u = design[i] * (frame.y[i] - design[i] @ beta)
            mean_u[i] += u / m
            tau += np.outer(design[i], design[i]) / (n * m)
            kappa += 0 if seen[i] else np.outer(u, score(frame.x, i)) / (n * m)
    cross = kappa @ d.T @ mean_u / n
    delta = mean_u.T @ mean_u / n + kappa @ (d.T @ d / n) @ kappa.T + cross + cross.T
    expected = np.linalg.inv(tau) @ delta @ np.linalg.inv(tau).T / n

    direct = mipool.ols(
        "y ~ x*z",
        data,
        imputer=mipool.Normal("x ~ y + z"),
        pool="robinswang",
        n_imputations=4,
        seed=1,
        subset=subset,
    )
    close(direct.cov_params(), expected, 1e-6)
    close(mipool.ols("y ~ x*z", imps, subset=subset).cov_params(), expected, 1e-6)
    assert noted(direct, "under-covers")


def multinomial_density(params, x, y):
    eta = np.vstack([np.zeros(len(y)), params.reshape(-1, len(x)) @ x])
    return log_softmax(eta, axis=0)[y, np.arange(len(y))]


def ordinal_density(params, x, y):
    cuts, eta = np.r_[-np.inf, params[len(x) :], np.inf], params[: len(x)] @ x
    return np.log(expit(cuts[y + 1] - eta) - expit(cuts[y] - eta))


@pytest.mark.parametrize(
    ("kernel", "density", "params"),
    [
        (categorical.Multinomial, multinomial_density, [0.3, -0.2]),
        (categorical.Multinomial, multinomial_density, [0.3, -0.2, 0.1, 0.5]),
        (categorical.ProportionalOdds, ordinal_density, [0.3, -0.2, -0.5, 0.1, 1.0]),
    ],
)
def test_categorical_scores_are_derivatives(kernel, density, params):
    rng, params = np.random.default_rng(0), np.array(params)
    x = rng.normal(size=(2, 30))
    levels = kernel.probabilities(x[None], params[None]).shape[1]
    y = rng.integers(levels, size=30)
    counts = (y == np.arange(levels)[:, None])[None] * 1.0
    rows = approx_fprime(params, density, args=(x, y), centered=True)
    close(kernel.scores(x[None], counts, params[None])[0].T, rows, 1e-6, 1e-8)
    score, information = kernel.derivatives(x[None], counts, params[None])
    close(score[0], rows.sum(axis=0), 1e-6)
    close(information[0], -approx_hess(params, lambda p: density(p, x, y).sum()), 1e-4, 1e-4)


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


@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        (Probit(), "event"),
        (GLM(sm.families.Binomial(sm.families.links.CLogLog())), "event"),
        (GLM(sm.families.Gamma(sm.families.links.Log())), "time"),
        (GLM(sm.families.NegativeBinomial(alpha=0.5)), "count"),
    ],
)
def test_estimating_functions_are_statsmodels(model, outcome, complete):
    x, params = sm.add_constant(complete.x.to_numpy()), np.array([0.1, 0.2])
    problem = Problem(complete[outcome].to_numpy(float), x, {}, FitOptions())
    theirs, scale = model.build(problem), {"scale": 1.0} if isinstance(model, GLM) else {}
    first, second = model.slopes(problem, x @ params)
    close(x * first[:, None], theirs.score_obs(params, **scale), 1e-7)
    close((x.T * second) @ x, -theirs.hessian(params, **scale), 1e-5)


IMPUTERS = {
    "normal": (["x"], "x*sex", lambda y: mipool.Normal(f"x ~ {y} + sex")),
    "logistic": (["status"], "status*z", lambda y: mipool.Logistic(f"status ~ {y} + z")),
    "ordinal": (["grade"], "grade + z", lambda y: mipool.Ordinal(f"grade ~ {y} + z + x")),
    "multinomial": (["g"], "g + z", lambda y: mipool.Multinomial(f"g ~ {y}")),
    "monotone": (["x", "g"], "x + g", lambda y: "normal"),
    "outcome": (
        [],
        "x",
        lambda y: (mipool.Normal if y == "y" else mipool.Logistic)(f"{y} ~ x + z"),
    ),
}


@pytest.mark.parametrize(("function", "outcome"), [(mipool.ols, "y"), (mipool.logit, "event")])
@pytest.mark.parametrize("name", IMPUTERS)
def test_agrees_with_a_large_bootstrap(name, function, outcome):
    columns, right, imputer = IMPUTERS[name]
    data = sample(5000)
    for share, column in zip((0.3, 0.45), columns or [outcome]):
        data = punched(data, column, share=share)  # the same seed makes the pattern monotone
    options = {
        "formula": f"{outcome} ~ {right}",
        "data": data,
        "imputer": imputer(outcome),
        "seed": 1,
    }
    ours = function(**options, pool="robinswang")
    boot = function(**options, resample="boot", n_resamples=1000)
    # Each ratio has a Monte Carlo error near 3%, so 5% is asked of their mean.
    ratios = ours.bse / boot.bse
    assert abs(ratios.mean() - 1) < 0.05
    assert (abs(ratios - 1) < 0.05 + 2 * boot.mcse.se / boot.bse).all()


def test_external_data_give_a_smaller_error_than_rubins():
    """Section 4 of Hughes et al.: the outcome is seen only in rows that the analysis leaves out."""
    rng, n = np.random.default_rng(0), 855 + 380
    sex = rng.integers(2, size=n)
    scales = 0.3 * sex[:, None] + rng.normal(size=(n, 1)) + rng.normal(size=(n, 3))
    data = pd.DataFrame(scales, columns=["a", "b", "c"]).assign(sex=sex, study=np.arange(n) < 855)
    score = np.digitize(0.3 * scales.sum(axis=1) + rng.logistic(size=n), [-1.5, -0.5, 0.5, 1.5])
    data["score"] = np.where(data.study, np.nan, score)
    options = {
        "imputer": mipool.Ordinal("score ~ a + b + c + sex"),
        "subset": "study",
        "n_imputations": 200,
        "seed": 1,
    }
    rubin, ours = (
        mipool.ols("score ~ sex", data, pool=pool, **options) for pool in ("rubin", "robinswang")
    )
    assert ours.bse["sex"] < 0.92 * rubin.bse["sex"]


def test_clusters_and_groups_of_models(complete):
    data = punched(complete, "x")
    options = {
        "imputer": mipool.Chained(mipool.Normal("x ~ y"), by="sex"),
        "pool": "robinswang",
        "seed": 1,
        "n_imputations": 400,
    }
    once = mipool.ols("y ~ x*sex", data, **options)
    twice = mipool.ols(
        "y ~ x*sex", pd.concat([data, data]).reset_index(), cluster="index", **options
    )
    close(twice.bse, once.bse, 0.08)
    plain = mipool.ols("y ~ x", complete, pool="robinswang")
    close(plain.bse, sm.OLS(complete.y, sm.add_constant(complete.x)).fit(cov_type="HC0").bse)
