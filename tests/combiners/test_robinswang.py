"""Robins-Wang against Hughes et al. (2016), numerical derivatives, and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_fprime
from support import close, noted, punched, sample

import mipool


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


IMPUTERS = {
    "normal": (["x"], "x*sex", lambda y: mipool.Normal(f"x ~ {y} + sex")),
    "logistic": (["status"], "status*z", lambda y: mipool.Logistic(f"status ~ {y} + z")),
    "ordinal": (["grade"], "grade + z", lambda y: mipool.Ordinal(f"grade ~ {y} + z + x")),
    "multinomial": (["g"], "g + z", lambda y: mipool.Multinomial(f"g ~ {y}")),
    "monotone": (
        ["x", "g"],
        "x + g",
        lambda y: [mipool.Normal(f"x ~ {y}"), mipool.Multinomial(f"g ~ {y} + x")],
    ),
    "iterated": (["x", "g"], "x + g", lambda y: "normal"),  # in the bootstrap only
    "outcome": (
        [],
        "x",
        lambda y: (mipool.Normal if y == "y" else mipool.Logistic)(f"{y} ~ x + z"),
    ),
}


ANALYSES = [(mipool.ols, "y"), (mipool.logit, "event")]


# The analyses take turns, and the other pairs are slow.
@pytest.mark.parametrize(
    ("name", "function", "outcome"),
    [
        pytest.param(
            name, *analysis, marks=pytest.mark.slow if (i + j) % 2 or name == "iterated" else []
        )
        for i, name in enumerate(IMPUTERS)
        for j, analysis in enumerate(ANALYSES)
    ],
)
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
