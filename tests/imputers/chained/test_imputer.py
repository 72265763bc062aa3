"""Chained equations, against mice and simulated truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, noted, punched, reference, same, sample, small

import mipool


def test_chained_equations_agree_with_mice(cohort):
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
    assert "10 iterations" in str(mipool.ols("y ~ x + z", together, imputer="pmm", **small(None)))
    res = mipool.ols("y ~ x + z", together, imputer="normal", **small(None))
    assert [model.formula for model in res.imputer.models] == ["x ~ y", "z ~ y + x"]
    assert "one pass" in str(res)
    assert "10 iterations" in str(
        mipool.ols("y ~ x + z", punched(data, "z", seed=2), imputer="normal", **small(None))
    )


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


def test_a_numbered_outcome_is_categorical_to_the_imputer(data):
    numbered = data.assign(g=data.g.map({"a": 0, "b": 1, "c": 2}))
    res = mipool.mnlogit("g ~ x", numbered, imputer="normal", seed=1, n_imputations=3)
    assert res.imputer.models[0].formula == "x ~ C(g)"


def test_a_term_need_be_defined_only_in_the_subset(data):
    res = mipool.ols("y ~ np.log(z) + x", data, subset="z > 0", imputer="pmm", **small(None))
    assert res.imputer.models[0].formula == "x ~ y + z"


def test_copies_of_a_resample_share_a_fit_to_complete_predictors_in_every_iteration():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 100))
    data = pd.DataFrame({"y": y, "x": x, "a": 1.0 * (rng.random(100) < 0.4), "w": x + y**2})
    data[["x", "a", "w"]] = data[["x", "a", "w"]].mask(rng.random((100, 3)) < 0.2)
    imputer = mipool.Chained(mipool.Logistic("a ~ y"), iterations=4)
    imps = mipool.impute(data, imputer=imputer, resample="boot", n_resamples=10, seed=1)
    first, second = imps[0], imps[1]
    assert first.index.equals(second.index) and first.notna().all(axis=None)
    assert not first.x.equals(second.x) and not first.a.equals(second.a)
