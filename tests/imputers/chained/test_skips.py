"""Columns that apply only to some rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import noted, punched, through_csv, tiny_runs, warns

import mipool
from mipool import PMM, Chained, Forest, Logistic, Multinomial, Normal

QUICK = {"n_imputations": 3, "seed": 1}
SMOKERS = {"where": "smokes == 1", "otherwise": 0}


def smokers(n=300, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    smokes = 1.0 * (rng.random(n) < expit(z - 0.7))
    packs = smokes * np.exp(0.3 * z + 0.4 * rng.normal(size=n))
    y = 0.5 * smokes + 0.6 * packs + 0.5 * z + rng.normal(size=n)
    return pd.DataFrame({"y": y, "z": z, "smokes": smokes, "packs": packs})


def asked(full, blank=True):
    """Both questions are missed independently. With `blank`, non-smokers skip the second."""
    data = punched(full, "smokes", "packs")
    return data.assign(packs=data.packs.mask(full.smokes == 0)) if blank else data


@tiny_runs
@pytest.mark.parametrize("resample", [None, "boot", "mi-boot", "jackknife", "full-mechanism"])
@pytest.mark.parametrize(
    "model",
    [
        PMM("packs ~ y", **SMOKERS),
        Normal("np.log(packs) ~ y", **SMOKERS),
        Forest("packs ~ y", trees=1, **SMOKERS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_only_smokers_have_packs(model, resample):
    data, more = (
        asked(smokers(120), blank=resample != "boot"),
        {"n_resamples": 2} if resample else {},
    )
    imputer = Chained(model, iterations=2)
    imps = mipool.impute(data, imputer=imputer, resample=resample, n_imputations=2, seed=1, **more)
    for frame in imps:
        assert ((frame.packs > 0) == (frame.smokes == 1)).all() and frame.packs.notna().all()


@pytest.mark.parametrize("pattern", ["blank", "zero", "together"])
def test_answers_to_the_follow_up_do_not_bias_the_share_of_smokers(pattern):
    full = smokers(6000)
    data = asked(full, pattern != "zero")
    if pattern == "together":
        data["packs"] = data.packs.mask(data.smokes.isna())
    imps = mipool.impute(data, imputer=[PMM("packs ~ y + z", **SMOKERS)], **QUICK)
    means = pd.concat(list(imps)).mean()
    np.testing.assert_allclose(
        means[["smokes", "packs"]], full.mean()[["smokes", "packs"]], atol=0.015
    )


def test_an_ordinary_analysis_has_no_note_and_pickles():
    imputer = PMM("packs ~ y + z", **SMOKERS)
    res = mipool.ols("y ~ smokes + packs + z", asked(smokers()), imputer=imputer, **QUICK)
    assert res.notes == [] and res.nobs == 300
    new = smokers(5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), res.predict(new))


def test_a_follow_up_of_a_follow_up_and_a_new_level():
    full = smokers().assign(ever=lambda f: 1.0 * ((f.smokes == 1) | (f.index % 2 == 0)))
    full["brand"] = pd.Series(np.resize(["a", "b", "c"], 300)).where(full.smokes == 1)
    data = punched(full.assign(smokes=full.smokes.where(full.ever == 1)), "ever", "smokes", "brand")
    models = [
        Multinomial("brand ~ y", where="smokes == 1", otherwise="none"),
        Logistic("smokes ~ y + z", where="ever == 1", otherwise=0),
    ]
    for frame in mipool.impute(data.drop(columns="packs"), imputer=models, **QUICK):
        assert ((frame.brand == "none") == (frame.smokes == 0)).all()
        assert (frame.smokes <= frame.ever).all() and frame.notna().all(axis=None)


def test_a_condition_on_a_derived_number():
    full = smokers().assign(packs=lambda f: (f.z + f.y > 1) * (1 + f.y**2))
    model = Normal("packs ~ y", bounds=(0.5, None), where="total > 1", otherwise=0)
    imputer = Chained(model, derived={"total": "z + y"}, iterations=3)
    for frame in mipool.impute(punched(full, "z", "packs"), imputer=imputer, **QUICK):
        assert ((frame.z + frame.y > 1) == (frame.packs > 0)).all()


def test_visits_after_death_stay_missing():
    rng = np.random.default_rng(0)
    visits = rng.normal(size=(300, 1)) + rng.normal(size=(300, 3))
    full = pd.DataFrame(visits, columns=["v1", "v2", "v3"]).assign(
        last=rng.choice([1, 2, 3, 3], 300)
    )
    data = punched(full, "v1", "v2", "v3")
    data = data.assign(v2=data.v2.where(data["last"] >= 2), v3=data.v3.where(data["last"] >= 3))
    models = Normal("v2 ~ v1 + v3", where="last >= 2"), PMM("v3 ~ v1 + v2", where="last >= 3")
    imputer = Chained(*models, derived={"gain": "v3 - v1"})
    imps = mipool.impute(data, imputer=imputer, **QUICK)
    for frame in [*imps, *through_csv(imps)]:
        assert (frame[["v1", "v2", "v3"]].notna().sum(axis=1) == frame["last"]).all()
        assert frame.gain.isna().equals(frame.v3.isna())
    for source, options in ((imps, {}), (data, {"imputer": imputer, **QUICK})):
        assert (
            mipool.ols("v3 ~ v1", source, subset="last == 3", **options).nobs
            == (full["last"] == 3).sum()
        )
        with pytest.raises(mipool.OptionError, match="'v3'.*subset="):
            mipool.ols("v3 ~ v1", source, **options)


def test_a_blank_that_the_condition_asks_about_is_not_imputed():
    data = punched(smokers()[["y", "z"]], "y").assign(
        died=np.resize([np.nan, np.nan, 3.0, 4, 5], 300)
    )
    data["y"] = data.y.where(data.died.isna())
    frame = mipool.impute(data, imputer=[PMM("y ~ z", where="died.isna()")], **QUICK)[0]
    assert frame.died.equals(data.died) and frame.y.notna().equals(data.died.isna())


def test_contradictions_are_counted_and_kept():
    data = asked(smokers())
    rows = data.index[data.smokes == 0][:4]
    data.loc[rows, "packs"] = 99.5
    with warns("'packs' has observed values other than 0 in 4 rows"):
        imps = mipool.impute(data, imputer=PMM("packs ~ y", **SMOKERS), **QUICK)
    assert all(frame.index[frame.packs == 99.5].equals(rows) for frame in imps)
    res = mipool.ols("y ~ smokes", data, imputer=PMM("packs ~ y", where="smokes == 1"), **QUICK)
    assert noted(res, "'packs' has observed values in 4 rows")


def test_a_condition_that_no_observed_row_meets():
    data = asked(smokers())
    with pytest.raises(mipool.DataError, match=f"None of the {data.packs.count()} rows.*'packs'"):
        mipool.impute(data, imputer=PMM("packs ~ y", where="smokes == 2"), **QUICK)


def test_conditions_in_a_circle_are_refused():
    models = [PMM("y ~ 1", where="z > 0"), PMM("z ~ 1", where="y > 0")]
    with pytest.raises(mipool.OptionError, match="in a circle"):
        mipool.impute(punched(smokers(), "y", "z"), imputer=models, **QUICK)
