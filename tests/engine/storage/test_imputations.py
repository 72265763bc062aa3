"""Imputer and analyst apart: the long table."""

import io

import numpy as np
import pandas as pd
import pytest
from support import (
    REFERENCE,
    close,
    jump,
    punched,
    same,
    sample,
    small,
    through_csv,
    tiny_runs,
    warns,
)
from ways import each_way, quick

import mipool

FORMULA = "y ~ x + grade + flag"
MODELS = [mipool.Normal("x ~ y + flag"), mipool.Ordinal("grade ~ y + x + flag")]
METHODS = {
    "rubin": small(None),
    "robinswang": small(None, pool="robinswang"),
    "vonhippel": small("boot", strata="flag"),
    "clusters": small("boot", cluster="site", pool="percentile"),
    "mi-boot": small("mi-boot"),
    "delete-d": small("jackknife"),
    "delete-one": small("jackknife", cluster="site", n_resamples=None)
    | {"resample": mipool.Jackknife(1)},
    "bca": small("full-mechanism", pool="bca"),
}


def incomplete(n=100):
    data = sample(n)[["y", "x", "grade", "site"]].assign(flag=np.arange(n) % 2 == 0)
    return punched(punched(data, "x", share=0.2), "grade")


def through(kind, frame):
    file = io.BytesIO()
    getattr(frame, f"to_{kind}")(file, index=False)
    file.seek(0)
    return getattr(pd, f"read_{kind}")(file)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("method", METHODS)
@tiny_runs
def test_a_file_gives_the_direct_result(method, kind):
    options = {"imputer": MODELS, **METHODS[method]}
    direct, imps = (
        mipool.ols(FORMULA, incomplete(), **options),
        mipool.impute(incomplete(), ["y"], **options),
    )
    long = through(kind, imps.to_frame())
    for stored in (
        imps,
        *map(mipool.Imputations.from_frame, (long, long.sample(frac=1, random_state=1))),
    ):
        res = mipool.ols(FORMULA, stored)
        assert list(res.params.index) == list(direct.params.index)
        same(res, direct)
        assert str(res).split("-" * 80)[0] == str(direct).split("-" * 80)[0]
    assert mipool.Imputations.from_frame(long).to_frame().shape == long.shape


def test_the_layout():
    data = incomplete()
    long = mipool.impute(data, **small(None)).to_frame()
    assert list(long.columns) == [".imp", ".id", *data.columns, ".mipool"]
    pd.testing.assert_frame_equal(long.loc[long[".imp"] == 0, data.columns], data)
    assert long[".id"].tolist() == [*range(1, 101)] * 4
    assert long[long[".imp"] > 0].notna().all(axis=None)


@pytest.mark.parametrize("name", ["stored_v1.csv", "stored_v1_scores.csv"])
def test_version_1_tables_open(name):
    long = pd.read_csv(REFERENCE / name)
    with warns() if "scores" in name else warns("only 12 independent units"):
        res = mipool.ols("y ~ x", mipool.Imputations.from_frame(long))
    sets = long[long.get(".rep", long[".imp"]) > 0].groupby(
        [key for key in (".rep", ".imp") if key in long]
    )
    close(
        res.estimates.params[..., 1].ravel(), [np.polyfit(each.x, each.y, 1)[0] for _, each in sets]
    )
    assert ("Robins-Wang" if "scores" in name else "von Hippel") in str(res)


@pytest.fixture
def mice():
    return pd.read_csv(REFERENCE / "long.csv")


def test_other_programs_layouts(mice):
    formula, completed = "sbp ~ age + bmi + education", mice[mice[".imp"] > 0]
    expected = mipool.ols(formula, mipool.Imputations.from_frame(mice))
    stata = mice.rename(columns={".imp": "_mi_m", ".id": "_mi_id"}).assign(_mi_miss=0)
    sas = completed.drop(columns=".id").rename(columns={".imp": "_Imputation_"})
    named = mice.assign(
        **{".id": "p" + mice[".id"].astype(str), ".imp": pd.Categorical(mice[".imp"].astype(str))}
    )
    for long in (completed, stata.sort_values(["_mi_id", "_mi_m"]), sas, named):
        same(mipool.ols(formula, mipool.Imputations.from_frame(long)), expected)


def test_a_column_computed_after_imputing_is_used_as_imputed(mice):
    added = mipool.ols(
        "sbp ~ heavy", mipool.Imputations.from_frame(mice.assign(heavy=mice.bmi > 28))
    )
    same(added, mipool.ols("sbp ~ I(bmi > 28)", mipool.Imputations.from_frame(mice)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda long: long.iloc[:-1],
        lambda long: long.iloc[1:],
        lambda long: long[long[".imp"] != 2],
        lambda long: pd.concat([long, long.tail(1)]),
        lambda long: long.assign(**{".id": long[".id"].mask(long.index == len(long) - 1, 10_000)}),
        lambda long: long.drop(columns=".imp"),
        lambda long: long[long[".imp"] == 0],
    ],
)
def test_a_damaged_table_is_refused(damage, mice):
    for long in (mice, mipool.impute(incomplete(), **small("boot", cluster="site")).to_frame()):
        with pytest.raises(mipool.MipoolError):
            mipool.Imputations.from_frame(damage(long))


def test_a_cut_file_a_lost_header_and_a_later_version_are_refused():
    long = mipool.impute(incomplete(), **small("boot")).to_frame()
    later = long.assign(**{".mipool": long[".mipool"].str.replace('"version": 1', '"version": 9')})
    cut = pd.read_csv(io.StringIO(long.to_csv(index=False)[:-12]))
    for table, message in (
        (cut, "truncated"),
        (long.drop(columns=".mipool"), "lost"),
        (later, "Upgrade"),
    ):
        with pytest.raises(ValueError, match=message):
            mipool.Imputations.from_frame(table)


def test_stored_imputations_refuse_what_they_do_not_suit():
    imps = mipool.impute(incomplete(), ["x", "y"], **small("boot"))
    for call, message in (
        (lambda: mipool.ols("y ~ x", imps, n_imputations=5), "cannot change"),
        (lambda: mipool.ols("y ~ x", imps, pool="rubin"), "vonhippel"),
        (lambda: mipool.ols("y ~ grade", imps), "does not fill"),
        (lambda: mipool.gee("y ~ x", imps, groups="site"), "cluster='site'"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_long_table_is_not_one_data_set():
    with pytest.raises(ValueError, match="from_frame"):
        mipool.ols("sbp ~ age", pd.read_csv(REFERENCE / "long.csv"))


@pytest.mark.parametrize(
    ("levels", "remedy"),
    [
        (["None", "Mild", "Severe"], {"keep_default_na": False, "na_values": [""]}),
        (["1.1", "1.10", "2"], {"dtype": {"g": str}}),
        (["01", "02", "10"], None),
    ],
)
def test_levels_that_a_text_file_mangles(levels, remedy, data):
    data = punched(data[["y", "x"]].assign(g=pd.Categorical(data.g).rename_categories(levels)), "g")
    imps = mipool.impute(data, **small(None))
    text = imps.to_frame().to_csv()  # with pandas' row numbers, as by default
    if remedy:
        with pytest.raises(ValueError, match=next(iter(remedy))):
            mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))
    again = mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text), **remedy or {}))
    same(mipool.ols("y ~ x + g", again), mipool.ols("y ~ x + g", imps))


@pytest.mark.parametrize("reference", ["placebo", {"active": "placebo", "placebo": "placebo"}])
def test_a_stored_trial_keeps_its_layout(reference, trial):
    options = small(None, imputer=jump(reference))
    text = mipool.impute(trial, **options).to_frame().to_csv(index=False)
    stored = mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))
    res, expected = (
        mipool.ancova("change ~ arm + baseline", stored),
        mipool.ancova("change ~ arm + baseline", trial, **options),
    )
    assert res.params.index.equals(expected.params.index)
    same(res, expected)
    with pytest.warns(mipool.MipoolWarning, match="rows of each subject as independent"):
        mipool.ols("change ~ arm + baseline", stored)


@each_way(lambda name, resample: name != "compatible")
def test_levels_and_clusters_survive_a_text_file(name, resample, data):
    data = punched(data[["y", "x", "g"]].assign(site=data.index // 3), "g").head(60)
    clustered = {"cluster": "site"} if resample else {}
    imps = mipool.impute(data, ["y", "x", "g"], **quick(name, resample, **clustered))
    stored, read = (mipool.ols("y ~ x + g", each) for each in (imps, through_csv(imps)))
    close(read.estimates.params, stored.estimates.params)


@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("resample", [None, "boot", "mi-boot", "jackknife"])
@tiny_runs
def test_a_trials_imputations_survive_a_text_file(resample, cluster):
    data = mipool.simulation.trial(60, seed=1).assign(site=lambda d: (d.subject - 1) // 4)
    imputer = mipool.ReferenceBased(
        "change ~ baseline*C(week) + arm*C(week)", "subject", "week", "arm", "placebo"
    )
    options = quick("pmm", resample, imputer=imputer, cluster=cluster)
    with warns("cluster= had no effect") if cluster and not resample else warns():
        direct = mipool.ancova("change ~ arm + baseline", data, **options)
    with warns("cluster= had no effect") if cluster and not resample else warns():
        imps = mipool.impute(data, **options)
    read = mipool.ancova("change ~ arm + baseline", through_csv(imps))
    close(read.estimates.params, direct.estimates.params)


def test_imputations_numbered_from_0_are_pointed_out(data):
    frames = list(mipool.impute(data[["y", "x"]], n_imputations=3, seed=1))
    long = pd.concat(frames, keys=range(3), names=[".imp", ".id"]).reset_index()
    with pytest.warns(mipool.MipoolWarning, match="number them from 1"):
        mipool.Imputations.from_frame(long)
