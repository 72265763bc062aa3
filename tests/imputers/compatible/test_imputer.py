"""Imputation from the analysis model, against simulated truths."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from statsmodels.genmod import families
from support import (
    close,
    noted,
    punched,
    sample,
    small,
)

import mipool


def curved(kind, n, seed):
    """The true coefficient of x² is 1 in the linear model and 0.5 in the others."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    eta, data = 0.5 * x + 0.5 * x**2, pd.DataFrame({"x": x})
    if kind == "ols":
        data["y"] = signal = 2 * eta + rng.normal(size=n)
    elif kind == "logit":
        data["y"] = signal = (rng.random(n) < expit(eta - 1)) * 1
    elif kind == "poisson":
        data["x"] = np.clip(x, -2.5, 2.5)
        data["y"] = rng.poisson(np.exp(0.5 * data.x + 0.5 * data.x**2 - 1))
        signal = data.y > 0
    else:
        time = rng.exponential(np.exp(-eta))
        data["y"], data["status"] = np.minimum(time, 1.5), (time < 1.5) * 1
        signal = data.status
    return data.assign(x=data.x.mask(rng.random(n) < expit(-1 + np.clip(signal, -1, 1))))


def test_compatible_is_unbiased_for_a_square_and_chained_equations_say_they_are_not():
    formula, found = "y ~ x + I(x**2)", []
    for seed in range(20):
        data = curved("ols", 1000, seed)
        ours, chained = (
            mipool.ols(formula, data, imputer=imputer, n_imputations=3, seed=seed)
            for imputer in (mipool.Compatible(), "normal")
        )
        found.append((ours.params.iloc[2], chained.params.iloc[2]))
    bias, error = np.mean(found, axis=0) - 1, stats.sem(found)
    assert abs(bias[0]) < 3 * error[0] and bias[1] < -10 * error[1]
    assert (
        noted(mipool.ols(formula, data, n_imputations=3, imputer="pmm"), "Compatible")
        and not ours.notes
    )


@pytest.mark.parametrize("kind", ["logit", "poisson", "phreg"])
def test_compatible_with_other_likelihoods(kind):
    options = {"status": "status"} if kind == "phreg" else {}
    options |= {"resample": "mi-boot", "n_resamples": 20, "n_imputations": 5, "seed": 1}
    ours, chained = (
        getattr(mipool, kind)("y ~ x + I(x**2)", curved(kind, 6000, 0), imputer=imputer, **options)
        for imputer in (mipool.Compatible(), "normal")
    )
    assert abs(ours.params.iloc[-1] - 0.5) < 3 * ours.bse.iloc[-1] < 0.5 - chained.params.iloc[-1]


def test_compatible_with_levels_a_logarithm_and_a_missing_outcome():
    full = sample(3000).assign(y=lambda d: d.y + np.log(d.w) + d.x * (d.g == "a"))
    data = punched(punched(punched(punched(full, "x"), "g", seed=2), "y", seed=3), "w", seed=4)
    formula = "y ~ x*g + z + np.log(w)"
    res, expected = (
        mipool.ols(formula, data, imputer=mipool.Compatible(), n_imputations=5, seed=1),
        smf.ols(formula, full).fit(),
    )
    assert ((res.params - expected.params).abs() < 3 * res.bse).all()


@pytest.mark.parametrize(("fit", "outcome"), [(mipool.ols, "y - z"), (mipool.logit, "y < z")])
def test_compatible_keeps_a_baseline_that_is_also_in_the_outcome(fit, outcome):
    full = sample(4000)
    full["x"] += 2 * full.z
    formula = f"I({outcome}) ~ x + z"
    res = fit(formula, punched(full, "x", share=0.5), imputer=mipool.Compatible(), **small(None))
    assert (abs(res.params - fit(formula, full).params) < 3 * res.bse).all()


def test_compatible_is_advised_only_where_it_works(data):
    advised = mipool.poisson("count ~ x*z", data, exposure="w", imputer="normal", **small(None))
    other = mipool.estimate(lambda d: (d.x.mean(), 1.0), data[["y", "x"]], **small(None))
    assert noted(advised, "Compatible") and not noted(other, "Compatible")


def from_complete(res, expected):
    """The largest distance from the complete data's estimates, in standard errors."""
    return np.max(np.abs(np.ravel((res.params - expected.params) / res.bse)))


def missing_by(frame, cause, *columns):
    """About 40% of some columns, more often where the cause is high."""
    chance = expit(3 * stats.rankdata(cause) / len(frame) - 2)
    gone = np.random.default_rng(9).random(len(frame)) < chance
    return frame.assign(**{name: frame[name].mask(gone) for name in columns})


def served(rng, n=4000):
    """An interaction, with an outcome for each kind of model."""
    z, w, noise = rng.normal(size=n), rng.uniform(0.3, 3, n), rng.normal(size=n)
    x, g, trials = 0.5 * z + rng.normal(size=n), rng.integers(3, size=n), rng.integers(2, 9, n)
    eta, entry = 0.3 * x + 0.3 * z + 0.6 * x * np.clip(z, -1.5, 1.5), rng.uniform(0, 1, n)
    hits, time = rng.binomial(trials, expit(eta)), rng.exponential(np.exp(-eta - g))
    columns = {"x": x, "z": np.clip(z, -1.5, 1.5), "w": w, "g": g, "eta": eta, "entry": entry}
    columns |= {"y": eta + noise / np.sqrt(w), "hits": hits, "misses": trials - hits}
    columns |= {"count": rng.poisson(w * np.exp(eta / 2)), "cost": rng.gamma(3, np.exp(eta / 2))}
    columns |= {
        "event": 1 * (eta > noise),
        "exit": entry + np.minimum(time, 1),
        "d": 1 * (time < 1),
    }
    columns |= {"kind": (np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)}
    return pd.DataFrame(columns | {"split": np.where(g > 0, eta, -eta) + noise})


SERVED = {
    "weights": ("wls", "y", "y", {"weights": "w"}),
    "exposure": ("negativebinomial", "count", "count", {"exposure": "w"}),
    "offset": ("glm", "y", "y", {"offset": "w"}),
    "trials": ("glm", "hits + misses", "hits", {"family": families.Binomial()}),
    "gamma": ("glm", "cost", "cost", {"family": families.Gamma(families.links.Log())}),
    "probit": ("probit", "event", "event", {}),
    "levels": ("mnlogit", "kind", "kind", {}),
    "no likelihood": ("quantreg", "y", "y", {"q": 0.75}),
    "computed": ("ols", "np.log(cost)", "cost", {}),
    "subset": ("ols", "split", "split", {"subset": "g == 0"}),
    "strata and entry": ("phreg", "exit", "d", {"status": "d", "strata": "g", "entry": "entry"}),
}


@pytest.mark.parametrize("name", SERVED)
def test_the_default_serves_every_single_level_model(name):
    model, outcome, cause, options = SERVED[name]
    full = served(np.random.default_rng(1), 2000 if model == "phreg" else 4000)
    if name == "exposure":
        full["count"] *= np.random.default_rng(2).integers(1, 3, len(full))
    fit = partial(getattr(mipool, model), f"{outcome} ~ x*z", seed=1, **options)
    res = fit(missing_by(full, full[cause], "x"), n_imputations=5)
    assert isinstance(res.imputer, mipool.Compatible) and not noted(res, "disagreed")
    assert from_complete(res, fit(full)) < 2.5


def test_it_serves_impute_and_estimate_given_the_analysis():
    full = served(np.random.default_rng(2))[["y", "x", "z", "g"]]
    data, expected = missing_by(full, full.y, "x"), smf.ols("y ~ x*z", full).fit()
    options = {"imputer": mipool.Compatible(analysis="y ~ x*z"), "n_imputations": 5, "seed": 1}
    stored = mipool.ols("y ~ x*z", mipool.impute(data, **options))
    own = mipool.estimate(lambda d: smf.ols("y ~ x*z", d).fit(), data, **options)
    plain = mipool.ols("y ~ x*z", mipool.impute(data, **options | {"imputer": "pmm"}))
    general = mipool.ols("y ~ x*z", mipool.impute(data, **options | {"imputer": None}))
    close(own.params, stored.params)
    assert from_complete(stored, expected) < 2.5 < 4 < from_complete(plain, expected)
    assert from_complete(general, expected) < 2.5


def test_auxiliary_columns_remove_the_bias_that_they_cause():
    rng = np.random.default_rng(3)
    x, a = rng.normal(size=(2, 3000))
    full = pd.DataFrame({"y": x + a + rng.normal(size=3000), "x": x, "a": a})
    data, expected = missing_by(full, a, "y"), smf.ols("y ~ x", full).fit()
    fit = partial(mipool.ols, "y ~ x", data, n_imputations=5, seed=1)
    assert from_complete(fit(auxiliary="a"), expected) < 2.5 < from_complete(fit(), expected)
    close(fit(auxiliary=["a"]).params, fit(imputer=mipool.Compatible(["a"])).params)
    close(
        fit(auxiliary="a", imputer="pmm").params, fit(imputer=mipool.Chained(auxiliary="a")).params
    )


PLAUSIBLE = {
    "skewed": (lambda rng: rng.lognormal(size=1500), lambda x: x > 0),
    "proportion": (lambda rng: rng.beta(2, 5, 1500), lambda x: (x > 0) & (x <= 1)),
    "uniform": (lambda rng: rng.uniform(18, 65, 1500), lambda x: (x >= 18) & (x <= 65)),
    "count": (lambda rng: rng.poisson(3, 1500), lambda x: (x >= 0) & (x % 1 == 0)),
    "scale": (lambda rng: 1 + rng.binomial(4, 0.3, 1500), lambda x: x.isin(range(1, 6))),
    "zeros": (
        lambda rng: rng.exponential(size=1500) * rng.integers(2, size=1500),
        lambda x: (x >= 0) & (abs((x == 0).mean() - 0.5) < 0.05),
    ),
}


@pytest.mark.parametrize("name", PLAUSIBLE)
def test_imputed_values_are_plausible(name):
    (make, plausible), rng = PLAUSIBLE[name], np.random.default_rng(4)
    full = pd.DataFrame({"x": make(rng)})
    full["y"] = full.x / full.x.std() + rng.normal(size=1500)
    imputer = mipool.Compatible(analysis="y ~ x")
    imps = mipool.impute(missing_by(full, full.y, "x"), imputer=imputer, n_imputations=5, seed=1)
    assert all(plausible(frame.x).all() for frame in imps)


@pytest.mark.parametrize("term", ["I(x**2)", "I(x * z)", "I(1.0 * (x > 0.5))"])
def test_a_column_made_from_others_is_imputed_as_its_term(term):
    full = served(np.random.default_rng(5), 3000)
    full["made"] = eval(term[1:], dict(full.items()))
    full["y"] = full.x + full.made + full.y - full.eta
    data = missing_by(full, full.y, "x", "made")
    column, computed = (
        mipool.ols(f"y ~ x + z + {each}", data, n_imputations=10, seed=1) for each in ("made", term)
    )
    assert "deriving made" in str(column)
    close(column.params / computed.bse.to_numpy(), computed.params / computed.bse, 0, 1.0)


@pytest.mark.parametrize("draw", ["posterior", "ml"])
def test_the_bootstrap_finds_the_variance_of_maximum_likelihood(draw):
    """With y = x + noise and half of x missing, Anderson (1957) gives the mean's variance."""
    rng = np.random.default_rng(6)
    x = rng.normal(size=400)
    data = pd.DataFrame(
        {"y": x + rng.normal(size=400), "x": np.where(np.arange(400) < 200, x, np.nan)}
    )
    imputer = mipool.Compatible(analysis="y ~ x", draw=draw)
    options = {"imputer": imputer, "resample": "boot", "n_resamples": 600, "seed": 1}
    res = mipool.ols("x ~ 1", mipool.impute(data, **options))
    fit = smf.ols("x ~ y", data).fit()
    close(res.bse, np.sqrt(fit.scale / 200 + fit.params.y**2 * data.y.var() / 400), 0.1)


def test_a_column_with_one_observed_value_is_filled_with_it(complete):
    data = punched(complete.assign(one=1.0), "one")
    res = mipool.ols("y ~ 0 + one + x", data, n_imputations=2, seed=1)
    close(res.params.values, smf.ols("y ~ x", complete).fit().params.values)


def test_an_outcome_with_few_observations_is_not_taken_to_have_few_values():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(100) < 11, x, np.nan)})
    data["y"] += 0.3 * rng.normal(size=100)
    res, observed = mipool.ols("y ~ x", data, seed=1), smf.ols("y ~ x", data).fit()
    assert (abs(res.params - observed.params) < 0.4 * observed.bse).all()


def test_a_missing_gamma_outcome_gives_the_complete_cases_answer():
    """Normal errors on the log scale would make the imputed values' mean 27% too large."""
    shifts, ratios = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=120)
        data = punched(pd.DataFrame({"x": x, "y": rng.exponential(np.exp(x / 2))}), "y", share=0.6)
        family = families.Gamma(families.links.Log())
        res = mipool.glm("y ~ x", data, family=family, n_imputations=20, seed=seed)
        observed = smf.glm("y ~ x", data, family=family).fit()
        shifts.append((res.params - observed.params) / observed.bse)
        ratios.append(res.bse / observed.bse)
    assert (abs(np.mean(shifts, axis=0)) < 0.3).all()
    # Least squares on the logarithm, which imputes, is less precise by this factor.
    assert np.mean(ratios) < np.pi / np.sqrt(6)


def test_a_covariate_may_span_many_orders_of_size(complete):
    data = punched(complete.assign(x=np.exp(15 * complete.x)), "x")
    res = mipool.ols("y ~ x", data, n_imputations=2, seed=1)
    assert np.isfinite(res.bse).all()


def test_a_result_lists_the_default_imputers_models():
    full = served(np.random.default_rng(2))
    res = mipool.ols("y ~ x*z", missing_by(full, full.y, "x"), n_imputations=2, seed=1)
    outcome, covariate = res.imputer.models
    assert outcome.startswith("y ~ x + z + x:z") and covariate.startswith("x ~ z")
    assert mipool.Compatible().models == ()


@pytest.mark.parametrize("imputer", [None, "normal"])
def test_an_outcome_that_stops_short_of_a_predictors_range_is_reported(imputer):
    rng = np.random.default_rng(1)
    age = rng.integers(20, 90, 400)
    data = pd.DataFrame({"age": age, "wage": np.where(age < 70, rng.normal(size=400), np.nan)})
    fit = partial(mipool.ols, "wage ~ age", imputer=imputer, n_imputations=2, seed=1)
    with pytest.warns(mipool.MipoolWarning, match=f"age > 69 \\({(age > 69).sum()} rows.*subset="):
        fit(data)
    assert not noted(fit(data, subset="age < 70"), "never observed")


@pytest.mark.parametrize("model", [mipool.rlm, mipool.quantreg])
def test_outliers_do_not_bias_an_analysis_that_resists_them(model):
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=300)
        full = pd.DataFrame(
            {"x": x, "y": x + rng.normal(size=300) + 100 * (rng.random(300) < 0.02)}
        )
        res = model("y ~ x", punched(full, "x", share=0.4, seed=seed), n_imputations=4, seed=seed)
        errors.append((res.params.x - model("y ~ x", full).params.x) / res.bse.x)
    assert abs(np.mean(errors)) < 0.6 and np.abs(errors).max() < 2


@pytest.mark.parametrize("imputer", [None, "pmm"])
def test_a_rounded_ratio_is_derived_from_its_auxiliary_sources(imputer):
    rng = np.random.default_rng(0)
    height = rng.normal(170, 9, 1000).round()
    weight = (26 * (height / 100) ** 2 * rng.lognormal(0, 0.15, 1000)).round(1)
    full = pd.DataFrame({"height": height, "weight": weight})
    full["bmi"] = (weight / (height / 100) ** 2).round(1)
    full["y"] = 0.2 * full.bmi + rng.normal(size=1000)
    data = full.assign(**{name: full[name].mask(full.index % 3 == 0) for name in ("weight", "bmi")})
    options = {"auxiliary": ["height", "weight"], "n_imputations": 20, "seed": 1}
    res, cases = (
        mipool.ols("y ~ bmi", data, imputer=imputer, **options),
        smf.ols("y ~ bmi", data).fit(),
    )
    assert abs(res.params.bmi - cases.params.bmi) < res.bse.bmi and res.notes == []
    assert 0.8 < res.bse.bmi / cases.bse.bmi < 1.15


def test_splitting_follow_up_does_not_change_a_cox_models_estimate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1200)
    event, censoring = rng.exponential(10 * np.exp(-0.8 * x)), rng.uniform(2, 12, 1200)
    full = pd.DataFrame({"x": x, "t": np.minimum(event, censoring), "e": 1 * (event < censoring)})
    whole = punched(full, "x", share=0.4).reset_index(names="id")
    rows = pd.concat(
        whole[whole.t > a].assign(start=a, e=whole.e * (whole.t <= a + 3), t=whole.t.clip(0, a + 3))
        for a in (0, 3, 6, 9)
    )
    sizes = {"n_imputations": 20, "seed": 1}
    res = mipool.phreg("t ~ x", rows, status="e", entry="start", groups="id", **sizes)
    expected = mipool.phreg("t ~ x", whole, status="e", **sizes)
    assert abs(res.params.x - expected.params.x) < 0.8 * res.bse.x
