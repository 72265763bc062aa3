"""A long table gives the same analyses after any file, and other programs' tables are known."""

import io
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, punched, same, sample, small

import mipool


def via(kind, **options):
    def travel(frame):
        file = io.BytesIO()
        getattr(frame, f"to_{kind}")(file, **options)
        return getattr(pd, f"read_{kind}")(io.BytesIO(file.getvalue()))

    return travel


def via_sqlite(frame):
    with closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("long", database)
        return pd.read_sql("select * from long", database)


FILES = {
    "csv": via("csv"),
    "excel": via("excel"),
    "json": via("json", double_precision=15, date_format="iso"),
    "sqlite": via_sqlite,
    "stata": via("stata", version=118),
    "parquet": via("parquet"),
    "feather": via("feather"),
}
N = 60
TYPES = sample(N)[["y", "x", "g", "grade"]].assign(
    site=["01", "02", "07", "10"] * (N // 4),
    answer=["True", "True", "False"] * (N // 3),
    smokes=pd.array(sample(N).event > 0, "boolean"),
    drinks=(sample(N).sex > 0).astype(object),
    dose=[1.0, 2.0, 4.0, 4.0, 8.0] * (N // 5),
    day=pd.date_range("2020-01-01", periods=N),
    **{"blood.p": sample(N).z},
)
TYPES = punched(TYPES, "x", "g", "grade", "site", "smokes", "drinks", share=0.1)


@pytest.fixture(scope="module")
def typed():
    imputer = mipool.Chained(iterations=1)
    return mipool.impute(
        TYPES, ["y", "x", "g", "grade", "site", "smokes", "drinks"], imputer=imputer, **small(None)
    )


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize("kind", FILES)
def test_every_type_survives_every_file(kind, typed):
    formula = "y ~ x + g + grade + site + answer + smokes + drinks + C(dose) + Q('blood.p')"
    back = mipool.Imputations.from_frame(FILES[kind](typed.to_frame()))
    res, expected = (mipool.ols(formula, each, subset="day.dt.day > 2") for each in (back, typed))
    assert list(res.params.index) == list(expected.params.index)
    same(res, expected)


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize("method", [small("boot", cluster="site"), small(None, pool="robinswang")])
def test_stata_may_rename_the_tables_own_columns(method):
    data = punched(sample(N)[["y", "x", "site"]], "x")
    imps = mipool.impute(data, imputer=mipool.Normal("x ~ y"), **method)
    back = mipool.Imputations.from_frame(FILES["stata"](imps.to_frame()))
    same(mipool.ols("y ~ x", back), mipool.ols("y ~ x", imps))


@pytest.fixture(scope="module")
def imps():
    return mipool.impute(punched(sample()[["y", "x", "z", "sex"]], "x"), **small(None))


@pytest.mark.parametrize("name", ["Imputation_", "X_Imputation_", "_mj", "_imp", "IMPNUM", "imp"])
def test_a_stack_is_refused_as_one_sample_and_read_as_imputations(name, imps):
    stack = pd.concat([frame.assign(**{name: k + 1}) for k, frame in enumerate(imps)])
    with pytest.raises(mipool.MipoolError, match="stacked"):
        mipool.ols("y ~ x", stack)
    same(mipool.ols("y ~ x", mipool.Imputations.from_frame(stack)), mipool.ols("y ~ x", imps))


def test_a_treatment_called_imp_is_no_stack():
    data = sample().assign(imp=np.arange(200) % 2)
    same(mipool.ols("y ~ imp", data), smf.ols("y ~ imp", data).fit())


@pytest.mark.parametrize("original", [True, False])
@pytest.mark.filterwarnings("ignore:The weights are taken as inverse variances")
def test_weights_may_be_computed_in_each_imputation(original, imps):
    long = imps.to_frame()
    centred = long.x - long.groupby(".imp").x.transform("mean")
    long = long.assign(w=np.exp(centred / 2).where(long[".imp"] > 0), own=np.exp(long.x / 2))
    table = long if original else long[long[".imp"] > 0].drop(columns=".mipool")
    stored = mipool.Imputations.from_frame(table)
    frames = [frame for number, frame in long.groupby(".imp") if number]
    for name in ("w", "own"):
        fits = [smf.wls("y ~ z + w", frame, weights=frame[name]).fit() for frame in frames]
        same(mipool.wls("y ~ z + w", stored, weights=name), mipool.combine(fits))


@pytest.mark.parametrize("imputed", [True, False])
def test_values_may_stay_missing_outside_the_subset(imputed, imps):
    long = imps.to_frame().drop(columns=".mipool")
    name = "x" if imputed else "z"
    long[name] = long[name].where(long.sex == 1)
    stored = mipool.Imputations.from_frame(long)
    fits = [smf.ols("y ~ x*z", frame[frame.sex == 1]).fit() for frame in imps]
    res = mipool.ols("y ~ x*z", stored, subset="sex == 1")
    same(res, mipool.combine(fits))
    close(res.rsquared, mipool.ols("y ~ x*z", imps, subset="sex == 1").rsquared)
    with pytest.raises(mipool.MipoolError, match="does not fill"):
        mipool.ols("y ~ x*z", stored)


def test_spss_labels_its_original_data(imps):
    long = imps.to_frame().drop(columns=[".id", ".mipool"]).rename(columns={".imp": "Imputation_"})
    labels = pd.Categorical.from_codes(long.Imputation_, ["Original data", 1.0, 2.0, 3.0])
    stored = mipool.Imputations.from_frame(long.assign(Imputation_=labels))
    same(mipool.ols("y ~ x", stored), mipool.ols("y ~ x", imps))
