"""Multilevel imputation, against the complete data of large samples."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close, noted, punched, small

import mipool

CHAINED = mipool.Chained(cluster="g", iterations=3)
COMPATIBLE = mipool.Compatible(cluster="g", analysis="y ~ x + z + w + C(kind)", iterations=3)


@pytest.fixture
def situations(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "studies")
    from clustered_situations import situations

    return situations


def errors(situation, n, **options):
    """The term's error in standard errors of 800 rows, and the ratio of each variance."""
    complete, incomplete = situation.data(n, 0)
    full, res = (
        situation.fit(complete),
        situation.fit(incomplete, n_imputations=3, seed=1, **options),
    )
    error = (res.params - full.params) / res.bse * np.sqrt(800 / n)
    return abs(error[situation.term]), (res.params / full.params).filter(like=" Var")


QUICK = [
    ("x varies within clusters", 20),
    ("x has a random slope", 20),
    ("x is constant within clusters", 4),
    ("clustered least squares", 4),
]


@pytest.mark.parametrize(("name", "size"), QUICK)
def test_the_default_gets_estimates_and_variances_right(name, size, situations):
    error, ratios = errors(situations(size)[name], 12_000)
    assert error < 0.4 and (abs(ratios - 1) < 0.1).all()


def test_chained_equations_are_right_with_clusters_and_wrong_without(situations):
    situation = situations(20)["x varies within clusters"]
    error, ratios = errors(situation, 12_000, imputer=CHAINED)
    assert error < 0.4 and (abs(ratios - 1) < 0.1).all()
    assert errors(situation, 12_000, imputer="pmm")[0] > 1


def test_a_slope_that_only_the_data_show_is_kept(situations):
    situation = situations(20)["x has a random slope"]
    complete, incomplete = situation.data(4000, 0)
    imputer = mipool.Compatible(analysis="y ~ x + z", model="mixedlm")
    imps = mipool.impute(incomplete, imputer=imputer, cluster="g", n_imputations=3, seed=1)
    close(situation.fit(imps).params["x Var"], situation.fit(complete).params["x Var"], 0.2)


def test_wholly_missing_clusters_get_new_means_in_each_imputation(situations):
    complete, incomplete = situations(100)["x is missing in whole clusters"].data(3000, 0)
    imputer = mipool.Compatible(cluster="g", analysis="y ~ x + z")
    imps = mipool.impute(incomplete, imputer=imputer, n_imputations=6, seed=1)
    lost = incomplete.x.isna()
    means = pd.DataFrame([frame[lost].groupby("g").x.mean() for frame in imps])
    truth = complete[lost].groupby("g").x.mean()
    # Proper draws are as far from one another as from the truth.
    assert 0.4 < 2 * means.var().mean() / ((means - truth) ** 2).mean(axis=None) < 2.5


@pytest.fixture
def schools():
    """`w` and `kind` describe the cluster, and are missing in some rows and some whole clusters."""
    rng, g = np.random.default_rng(0), np.repeat(range(40), np.arange(40) % 8 + 1)
    w, level, kind = rng.normal(size=40)[g], rng.normal(size=40)[g], rng.choice([*"abc"], 40)[g]
    x, z, noise = rng.normal(size=(3, len(g)))
    frame = pd.DataFrame({"g": g, "x": x + level, "z": z, "w": w, "kind": kind})
    frame = punched(punched(frame.assign(y=x + w + level + noise), "x"), "w", seed=2)
    return frame.assign(w=frame.w.mask(g % 7 == 3), kind=frame.kind.mask(g % 9 == 4))


@pytest.mark.parametrize("imputer", [CHAINED, COMPATIBLE], ids=["chained", "compatible"])
def test_a_column_that_is_constant_within_clusters_is_copied_or_drawn_once(imputer, schools):
    known = schools.groupby("g").w.first()
    imps = mipool.impute(schools, imputer=imputer, n_imputations=4, seed=1)
    for frame in imps:
        assert (frame.groupby("g")[["w", "kind"]].nunique() == 1).all(axis=None)
        close(frame.groupby("g").w.first()[known.notna()], known.dropna())
    assert len({frame.w[frame.g == 3].iloc[0] for frame in imps}) > 1
    res = mipool.gee("y ~ x + w", imps, groups="g")
    assert not noted(res, "unrelated") and "once for each" in " ".join(str(res).split())


@pytest.mark.parametrize("imputer", [CHAINED, COMPATIBLE], ids=["chained", "compatible"])
def test_an_imputers_clusters_are_resampled_whole_and_copies_are_drawn_apart(imputer, schools):
    frames = list(mipool.impute(schools, imputer=imputer, **small("boot", n_resamples=4)))
    for frame in frames:
        assert frame.g.nunique() == 40 and (frame.groupby("g").w.nunique() == 1).all()
    lost = schools.groupby("g").w.count().loc[lambda counts: counts == 0].index
    assert max(f.w[f.g % 40 == g].nunique() for f in frames for g in lost) > 1


ROUTES = {
    "groups": (mipool.gee, {"groups": "g"}),
    "cluster": (mipool.ols, {"cluster": "g", "resample": "boot", "n_resamples": 20}),
    "covariance": (mipool.ols, {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}),
    "design": (mipool.ols, {"design": mipool.Survey("weight", psu="g")}),
}


@pytest.mark.parametrize("route", ROUTES)
def test_the_default_is_multilevel_by_every_route(route, schools):
    function, options = ROUTES[route]
    res = function("y ~ x + w", schools.assign(weight=2.0), n_imputations=2, seed=1, **options)
    assert res.imputer.cluster == "g" and not noted(res, "unrelated")
    close(pickle.loads(pickle.dumps(res)).params, res.params)


@pytest.mark.parametrize(("imputer", "kind"), [(None, mipool.Compatible), ("pmm", mipool.Chained)])
def test_without_a_regression_the_imputer_is_multilevel(imputer, kind, schools):
    imputer = imputer and mipool.Chained(cluster="g")
    imps = mipool.impute(schools, imputer=imputer, cluster="g", n_imputations=2, seed=1)
    assert isinstance(imps.imputer, kind) and imps.imputer.cluster == "g"
    assert (imps[0].groupby("g").w.nunique() == 1).all()


@pytest.mark.parametrize("imputer", [CHAINED, COMPATIBLE], ids=["chained", "compatible"])
def test_clusters_must_be_a_complete_column(imputer, schools):
    with pytest.raises(mipool.MipoolError, match="missing"):
        mipool.impute(schools.assign(g=schools.g.mask(schools.g == 1)), imputer=imputer)
    with pytest.raises(mipool.MipoolError, match="'g'"):
        mipool.impute(schools.rename(columns={"g": "h"}), imputer=imputer)
