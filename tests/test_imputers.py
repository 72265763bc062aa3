"""Imputers against mice, closed forms and simulated truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from support import close, noted, outcome_and_messages, punched, reference, same, sample, small

import mipool
from mipool.kernels import em
from mipool.kernels.matching import match


def filled(imps, data, column):
    """(M, missing cells)."""
    return np.array([frame.loc[data[column].isna(), column] for frame in imps])


def test_default_imputation_agrees_with_mice(cohort):
    expected = reference("cohort_expected.json")
    table = pd.DataFrame(expected["pooled"])
    table.index = table.term.str.replace(
        r"^(sex|smoker|education)(\w+)", r"\1[T.\2]", regex=True
    ).str.strip("()")
    res = mipool.logit(
        expected["formula"],
        cohort,
        imputer=mipool.Chained(auxiliary=["region", "activity"]),
        n_imputations=100,
        seed=1,
    )
    assert ((res.params - table.estimate).abs() / table.se).max(skipna=False) < 0.25
    assert (res.bse / table.se - 1).abs().max(skipna=False) < 0.08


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


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_matching_picks_among_the_nearest(seed, k):
    rng = np.random.default_rng(seed)
    scores, donors = rng.normal(size=(3, 25)), rng.random((3, 25)) < 0.6
    donors[:, :6] = True
    owners, targets = rng.integers(3, size=40), 2 * rng.normal(size=40)
    for owner, target, chosen in zip(
        owners, targets, match(scores, donors, targets, owners, k, rng)
    ):
        distances = np.sort(np.abs(scores[owner, donors[owner]] - target))
        assert chosen // 25 == owner and donors.flat[chosen]
        assert abs(scores.flat[chosen] - target) <= distances[k - 1] + 1e-8


def test_tied_donors_are_equally_likely(data):
    values = filled(
        mipool.impute(data, imputer=mipool.PMM("x ~ sex"), n_imputations=100, seed=1), data, "x"
    )
    assert set(values.ravel()) == set(data.x.dropna())


def test_default_models_follow_types_and_terms(complete):
    data = punched(complete, "x", "g", "grade", "sex", "site").assign(
        name=[f"row {i}" for i in range(200)]
    )
    res = mipool.ols(
        "np.log(w) ~ x*z + g + grade + sex + C(site)",
        data,
        imputer=mipool.Chained(iterations=1),
        **small(None),
    )
    models = {model.formula.split(" ~ ")[0]: model for model in res.imputer.models}
    kinds = {name: type(model).__name__ for name, model in models.items()}
    assert kinds == {
        "x": "PMM",
        "g": "Multinomial",
        "grade": "Ordinal",
        "sex": "Logistic",
        "site": "Multinomial",
    }
    assert set(models["x"].formula[4:].split(" + ")) == {
        "np.log(w)",
        "z",
        "np.log(w):z",
        "g",
        "grade",
        "sex",
        "C(site)",
    }
    assert "x:z" in models["g"].formula
    assert not noted(res, "ignores")


def test_survival_outcomes_enter_as_event_and_hazard(data):
    res = mipool.phreg("time ~ x + z", data, status="status", imputer="normal", **small(None))
    assert res.imputer.models[0].formula == "x ~ status + nelson_aalen + z"
    deaths = data.groupby("time").status.sum()
    data["hazard"] = data.time.map(
        (deaths / [(data.time >= t).sum() for t in deaths.index]).cumsum()
    )
    by_hand = mipool.phreg(
        "time ~ x + z",
        data,
        status="status",
        imputer=mipool.Normal("x ~ status + hazard + z"),
        **small(None),
    )
    same(res, by_hand)
    same(
        mipool.phreg("time ~ x + z", data, status="status", imputer=res.imputer, **small(None)), res
    )


def test_a_monotone_pattern_takes_one_pass_if_all_is_normal(data):
    together = punched(data, "z", share=0.5)
    assert "10 iterations" in str(mipool.ols("y ~ x + z", together, **small(None)))
    res = mipool.ols("y ~ x + z", together, imputer="normal", **small(None))
    assert [model.formula for model in res.imputer.models] == ["x ~ y", "z ~ y + x"]
    assert "one pass" in str(res)
    assert "10 iterations" in str(
        mipool.ols("y ~ x + z", punched(data, "z", seed=2), imputer="normal", **small(None))
    )


def test_derived_columns_follow_their_inputs(data):
    derived = {"big": "ratio > 1", "ratio": "np.exp(x) / `w`**2"}
    imputer = mipool.Chained(derived=derived)
    for resample in (None, "boot"):
        frame = mipool.impute(
            punched(data, "w", seed=2)[["y", "x", "w"]], imputer=imputer, **small(resample)
        )[0]
        close(frame.ratio, np.exp(frame.x) / frame.w**2)
        close(frame.big, frame.ratio > 1)
    res = mipool.ols("y ~ ratio", data, imputer=imputer, **small(None))
    assert "ratio" not in res.imputer.models[0].formula
    with pytest.raises(ValueError, match="circle"):
        mipool.ols("y ~ x", data, imputer=mipool.Chained(derived={"a": "b + 1", "b": "a"}))


def test_by_keeps_an_interaction():
    data = sample(4000).assign(y=lambda d: d.x * (2 * d.sex - 1) + d.w)
    full, data = smf.ols("y ~ x*sex", data).fit(), punched(data, "x")
    apart = mipool.ols(
        "y ~ x*sex", data, imputer=mipool.Chained(mipool.Normal("x ~ y"), by="sex"), **small(None)
    )
    together = mipool.ols("y ~ x*sex", data, imputer=mipool.Normal("x ~ y + sex"), **small(None))
    close(apart.params["x:sex"], full.params["x:sex"], 0.02)
    assert together.params["x:sex"] < 0.8 * full.params["x:sex"]
    assert noted(together, "x:sex") and not apart.notes
    with pytest.raises(mipool.MipoolError, match="0 observed values where sex is 1"):
        mipool.ols(
            "y ~ x", data.assign(x=data.x.where(data.sex == 0)), imputer=mipool.Chained(by="sex")
        )


def test_em_equals_direct_maximisation():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3, 80)) + rng.normal(size=80)
    missing = rng.random(z.shape) < 0.25
    patterns = em.Patterns(missing[None])
    fit = em.fit_em(
        patterns.moments(np.where(missing, 0, z)[None], np.ones((1, 80))),
        patterns.missing,
        None,
        1e-10,
    )

    def unpack(theta):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = theta[3:]
        return theta[:3], root @ root.T

    def loss(theta):
        (mean, cov), total = unpack(theta), 0.0
        for seen in (~lacking for lacking in np.unique(missing.T, axis=0) if not lacking.all()):
            rows = z[seen][:, (seen != missing.T).all(axis=1)].T
            total -= np.sum(
                stats.multivariate_normal.logpdf(rows, mean[seen], cov[np.ix_(seen, seen)])
            )
        return total

    mean, cov = unpack(optimize.minimize(loss, [0, 0, 0, 1, 0, 1, 0, 0, 1]).x)
    close(fit.mean[0], mean, 0, 1e-5)
    close(fit.cov[0], cov, 0, 1e-5)


def test_joint_normal_with_one_incomplete_column_is_a_regression(data):
    joint, single = (
        filled(mipool.impute(data, imputer=imputer), data, "x")
        for imputer in (
            mipool.JointNormal(["x", "y", "g"], draw="mean"),
            mipool.Normal("x ~ y + g", "mean"),
        )
    )
    close(joint, single, 0, 1e-6)


def test_joint_normal_recovers_the_full_data_with_levels_and_transforms():
    full = sample(6000).assign(income=lambda d: np.exp(d.x))
    data = punched(punched(punched(full, "income"), "g", seed=2), "y", seed=3)
    formula, imputer = "y ~ np.log(income) + z + g", mipool.JointNormal(transform={"income": "log"})
    res, expected = (
        mipool.ols(formula, data, imputer=imputer, n_imputations=20, seed=1),
        smf.ols(formula, full).fit(),
    )
    assert ((res.params - expected.params).abs() < 3 * np.sqrt(res.bse**2 - expected.bse**2)).all()
    with pytest.raises(ValueError, match="undefined"):
        mipool.ols("y ~ x", data, imputer=mipool.JointNormal(transform={"x": "log"}))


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


def test_compatible_is_unbiased_for_a_square_and_the_default_says_it_is_not():
    formula, found = "y ~ x + I(x**2)", []
    for seed in range(20):
        data = curved("ols", 1000, seed)
        ours, default = (
            mipool.ols(formula, data, imputer=imputer, n_imputations=3, seed=seed)
            for imputer in (mipool.Compatible(), "normal")
        )
        found.append((ours.params.iloc[2], default.params.iloc[2]))
    bias, error = np.mean(found, axis=0) - 1, stats.sem(found)
    assert abs(bias[0]) < 3 * error[0] and bias[1] < -10 * error[1]
    assert noted(mipool.ols(formula, data, n_imputations=3), "Compatible") and not ours.notes


@pytest.mark.parametrize("kind", ["logit", "poisson", "phreg"])
def test_compatible_with_other_likelihoods(kind):
    options = {"status": "status"} if kind == "phreg" else {}
    options |= {"resample": "mi-boot", "n_resamples": 20, "n_imputations": 5, "seed": 1}
    ours, default = (
        getattr(mipool, kind)("y ~ x + I(x**2)", curved(kind, 6000, 0), imputer=imputer, **options)
        for imputer in (mipool.Compatible(), "normal")
    )
    assert abs(ours.params.iloc[-1] - 0.5) < 3 * ours.bse.iloc[-1] < 0.5 - default.params.iloc[-1]


def test_compatible_with_levels_a_logarithm_and_a_missing_outcome():
    full = sample(3000).assign(y=lambda d: d.y + np.log(d.w) + d.x * (d.g == "a"))
    data = punched(punched(punched(punched(full, "x"), "g", seed=2), "y", seed=3), "w", seed=4)
    formula = "y ~ x*g + z + np.log(w)"
    res, expected = (
        mipool.ols(formula, data, imputer=mipool.Compatible(), n_imputations=5, seed=1),
        smf.ols(formula, full).fit(),
    )
    assert ((res.params - expected.params).abs() < 3 * res.bse).all()
    with pytest.raises(ValueError, match="takes its model"):
        mipool.probit("event ~ x", data, imputer=mipool.Compatible())


def hot_deck(frame, rng):
    gaps = frame.x.isna()
    frame.loc[gaps, "x"] = rng.choice(frame.x.dropna(), gaps.sum())
    return frame


def test_a_function_imputes(data):
    res = mipool.ols("x ~ 1", data, imputer=hot_deck, resample="boot", n_resamples=150, seed=1)
    close(res.bse, data.x.sem(), 0.25)
    assert res.imputer is hot_deck and res.n_imputations == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda frame, rng: frame, "still has missing"),
        (lambda frame, rng: frame.dropna(), "dropped rows"),
        (lambda frame, rng: None, "must return the completed frame"),
        (lambda frame, rng: hot_deck(frame, rng).sort_values("y"), "order of the rows"),
        (lambda frame, rng: 1 / 0, "ZeroDivisionError"),
        (lambda frame, rng: frame.fillna({"x": 0}), "deterministic imputer"),
        (SimpleImputer(), "deterministic imputer"),
        (IterativeImputer(), "sample_posterior=True"),
    ],
)
def test_unsuitable_outside_imputers_are_refused(function, message, data):
    outcome, said = outcome_and_messages(lambda: mipool.ols("y ~ x", data, imputer=function))
    assert outcome is None and any(message in text for text in said)


def test_a_function_with_its_own_randomness_warns(data):
    with pytest.warns(mipool.MipoolWarning, match="randomness of its own"):
        mipool.ols(
            "y ~ x",
            data,
            imputer=lambda frame, rng: hot_deck(frame, np.random.default_rng()),
            **small(None),
        )


def test_scikit_learn_is_cloned_and_reseeded(data):
    imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=0)
    res = mipool.ols("y ~ x + g", punched(data, "g", seed=2), imputer=imputer, **small(None))
    assert len(set(res.estimates.original[:, -1])) == 3
    assert not hasattr(imputer, "initial_imputer_") and noted(res, "rounded")
    with pytest.warns(mipool.MipoolWarning, match="deterministically"):
        mean = mipool.ols("y ~ x", data, imputer=SimpleImputer(), resample="boot", n_resamples=20)
    close(mean.params, smf.ols("y ~ x", data.fillna({"x": data.x.mean()})).fit().params)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mipool.Normal("x"), "two sides"),
        (lambda: mipool.Normal("x ~ y", draw="posterio"), "no draw"),
        (lambda: mipool.Normal("x ~ y", bounds=(2, 1)), "low < high"),
        (lambda: mipool.Normal("sex ~ y"), "do not occur"),
        (lambda: mipool.Normal("np.sin(x) ~ y"), "one column"),
        (lambda: mipool.Normal("x ~ x + y"), "from itself"),
        (lambda: mipool.PMM("x ~ y", donors=0), "at least 1"),
        (lambda: mipool.PMM("g ~ y"), "Multinomial"),
        (lambda: mipool.Logistic("g ~ y"), "two values"),
        (lambda: mipool.Logistic("sex ~ y", draw="mean"), "no draw"),
        (lambda: mipool.Ordinal("g ~ y"), "order of the levels"),
        (lambda: mipool.Multinomial("x ~ y"), "from 2 to 50"),
        (lambda: [mipool.PMM("x ~ y"), mipool.Normal("x ~ y")], "more than one model"),
        (lambda: mipool.Chained("x ~ y"), "models for one column"),
        (lambda: mipool.JointNormal(["y", "z"]), "does not fill"),
        (lambda: mipool.Normal, "Call it"),
        (lambda: "norm", "Did you mean 'normal'"),
        (lambda: 5, "imputer must be"),
    ],
)
def test_unsuitable_imputers_are_refused(make, message, data):
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols("y ~ x", punched(data, "g", "sex"), imputer=make())
