"""Frames as people really have them."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from support import ENGINES, RESAMPLES, close, noted, punched, same, sample, small

import mipool

FORMULA = "y ~ x + k + g + flag"


def hot_deck(frame, rng):
    for name in frame.columns[frame.isna().any()]:
        gaps = frame[name].isna().to_numpy()
        if not gaps.all():
            frame.loc[gaps, name] = (
                frame[name].dropna().iloc[rng.integers((~gaps).sum(), size=gaps.sum())].to_numpy()
            )
    return frame


IMPUTERS = {
    "pmm": mipool.Chained(iterations=2),
    "normal": "normal",
    "joint": mipool.JointNormal(),
    "compatible": mipool.Compatible(iterations=1),
    "function": hot_deck,
    "sklearn": IterativeImputer(sample_posterior=True, max_iter=1),
}
# Every imputer, and every resampler; the engine does not let one depend on the other.
WAYS = (
    [(name, None) for name in IMPUTERS]
    + [("pmm", resample) for resample in RESAMPLES[1:]]
    + [("function", "boot")]
)


@pytest.fixture(params=WAYS, ids=str)
def way(request):
    name, resample = request.param
    sizes = (
        {"n_resamples": 4, "pool": "pooled-percentile" if resample == "jackknife" else None}
        if resample
        else {}
    )
    return small(resample, imputer=IMPUTERS[name], n_imputations=2, **sizes)


pytestmark = pytest.mark.filterwarnings("ignore:.*(jackknife|noise):mipool.MipoolWarning")


def plain():
    data = sample(90)
    data = data[["y", "x", "g"]].assign(
        k=data["count"], flag=(data.sex == 1).astype(object), g=data.g.astype(object)
    )
    for seed, name in enumerate(["x", "k", "g", "flag"]):
        data = punched(data, name, share=0.1, seed=seed)
    return data


def with_none(data):
    return data.astype(object).where(data.notna(), None)


EQUIVALENTS = {
    "nullable": lambda d: d.astype(
        {"x": "Float64", "k": "Int64", "g": "string", "flag": "boolean"}
    ),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "none": with_none,
    "pd.NA": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "inferred": lambda d: pd.DataFrame(with_none(d).to_dict("list")),
    "unused categories": lambda d: d.assign(g=pd.Categorical(d.g, ["0", "a", "b", "c", "d"])),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "multi-level index": lambda d: d.set_index([d.index // 7, d.index % 7]),
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "polars": lambda d: pl.DataFrame(with_none(d).to_dict("list")),
    "unrelated": lambda d: d.assign(when=pd.Timestamp("2020"), things=[[1]] * len(d), big=np.inf),
    "empty rows": lambda d: d.reindex([-1, *d.index, -2]),
}


@pytest.mark.parametrize("name", EQUIVALENTS)
def test_equivalent_frames_give_the_same_result(name, way):
    expected, res = (
        mipool.ols(FORMULA, data, **way) for data in (plain(), EQUIVALENTS[name](plain()))
    )
    assert list(res.params.index) == list(expected.params.index)
    same(res, expected, 1e-10)
    assert noted(res, "empty rows were ignored: 2") == (name == "empty rows")


@pytest.mark.parametrize("imputer", IMPUTERS)
@pytest.mark.parametrize(
    "name",
    [
        "nullable",
        "arrow",
        "none",
        "inferred",
        "unused categories",
        "duplicate index",
        "multi-level index",
    ],
)
def test_completed_frames_keep_rows_index_and_dtypes(name, imputer):
    data = EQUIVALENTS[name](plain())
    before = data.copy(deep=True)
    options = {"imputer": IMPUTERS[imputer], "n_imputations": 2, "seed": 1}
    with (
        pytest.raises(ValueError, match="no formula") if imputer == "compatible" else nullcontext()
    ):
        imps = mipool.impute(data, **options)
        frame = imps[0]
        assert frame.notna().all(axis=None) and frame.index.equals(data.index)
        # An integer column that is given fractions has to widen.
        kept = data.columns if (frame.k.astype(float) % 1 == 0).all() else data.columns.drop("k")
        pd.testing.assert_frame_equal(
            frame[kept].mask(data[kept].isna().to_numpy()).isna(), data[kept].isna()
        )
        assert frame.dtypes[kept].equals(data.dtypes[kept])
        assert (frame.to_numpy()[data.notna()] == data.to_numpy()[data.notna()]).all()
        frame.iloc[:, 0] = 0.0
        assert (imps[0].y != 0).all()
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("formula_engine", ENGINES)
def test_awkward_column_names(formula_engine, way):
    renamed = plain().rename(
        columns={"y": "âge", "x": "a b", "k": 3, "g": 'it\'s "g"', "flag": "class"}
    )
    formula = """âge ~ Q("a b") + Q(3) + Q('it\\'s "g"') + Q("class")"""
    if formula_engine == "formulaic":
        renamed, formula = (
            renamed.rename(columns={'it\'s "g"': "g+"}),
            "âge ~ `a b` + Q(3) + `g+` + Q('class')",
        )
    res, expected = (
        mipool.ols(formula, renamed, formula_engine=formula_engine, **way),
        mipool.ols(FORMULA, plain(), formula_engine=formula_engine, **way),
    )
    same(res, expected, 1e-10)


def test_names_and_cells_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = plain().rename(columns={"k": f"') + {code} + Q('"}).replace({"g": {"a": code}})
    assert len(mipool.impute(data, n_imputations=2)) == 2
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("odd", [".", "n/a", "<5", "1,5", " 7"])
@pytest.mark.parametrize("column", ["x", "y", "k"])
def test_numbers_read_as_text_are_refused(odd, column, way):
    data = plain()
    data[column] = data[column].map(str, na_action="ignore").astype(object)
    data.loc[3, column] = odd
    with pytest.raises(ValueError, match=f"'{column}' looks like numbers.*'{odd}'.*na_values"):
        mipool.ols(FORMULA, data, **way)


def test_near_duplicate_and_blank_levels_warn(way):
    data = plain()
    with pytest.warns(mipool.MipoolWarning, match="Blank text in column 'g'"):
        blank = mipool.ols(FORMULA, data.assign(g=data.g.fillna(" ")), **way)
    assert blank.params.index.equals(mipool.ols(FORMULA, data, **way).params.index)
    assert way["imputer"] is hot_deck or blank.params.equals(
        mipool.ols(FORMULA, data, **way).params
    )
    data["g"] = data.g.replace("c", "A ")
    with pytest.warns(mipool.MipoolWarning, match="'a', 'A '|'A ', 'a'"):
        mipool.ols(FORMULA, data, **way)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(columns={"flag": "Flags"}), "no column 'flag'. Did you mean 'Flags'"),
        (lambda d: d.assign(x=d.x.fillna(np.inf)), "'x' has infinite"),
        (lambda d: d.assign(x=np.nan), "'x' has no observed"),
        (lambda d: d.assign(g=None), "'g' has no observed"),
        (lambda d: pd.concat([d, d.x], axis=1), "more than one column named 'x'"),
        (lambda d: d.head(0), "no rows"),
        (lambda d: d.head(3), "only 3 rows"),
        (lambda d: d.assign(x=pd.Timestamp("2020")), "'x' holds dates"),
        (lambda d: d.assign(x=[[1]] * len(d)), "'x' holds lists"),
        (lambda d: d.set_index("x"), "reset_index"),
        (
            lambda d: pd.concat([d] * 30).assign(g=[f"id{i}" for i in range(2700)]),
            "2,700 levels.*limit is 500",
        ),
        (lambda d: d.to_numpy(), "must be a pandas or polars frame"),
    ],
)
def test_unusable_frames_are_refused(change, message, way):
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols(FORMULA, change(plain()), **way)


def test_one_missing_cell_or_none(way, complete):
    expected = smf.ols("y ~ x + g", complete).fit()
    whole = mipool.ols("y ~ x + g", complete, **way)
    close(whole.estimates.original[0], expected.params)
    assert noted(whole, "nothing was imputed")
    complete.loc[5, "x"] = np.nan
    close(
        mipool.ols("y ~ x + g", complete, **way).estimates.original.mean(axis=0),
        expected.params,
        0,
        expected.bse.min(),
    )


@pytest.mark.parametrize("imputer", ["pmm", "normal", "joint", "compatible", "sklearn"])
def test_discrete_numbers_get_values_that_occur(imputer, complete):
    data = punched(complete.assign(dose=complete.site % 3 * 2.5), "sex", "dose")
    res = mipool.ols("y ~ sex + C(dose)", data, imputer=IMPUTERS[imputer], **small(None))
    assert set(res._run.fills["sex"].ravel()) == {0, 1}
    assert set(res._run.fills["dose"].ravel()) == {0, 2.5, 5}


@pytest.mark.parametrize(
    ("function", "option"),
    [
        (mipool.wls, "weights"),
        (mipool.poisson, "offset"),
        (mipool.poisson, "exposure"),
        (mipool.ols, "strata"),
        (mipool.ols, "cluster"),
        (mipool.gee, "groups"),
        (mipool.phreg, "status"),
    ],
)
def test_missing_per_row_options_are_refused(function, option, data):
    data = punched(data, "w")
    for given in ("w", data.w):
        with pytest.raises(ValueError, match=f"{option}.* missing values"):
            function("count ~ x", data, resample="boot", **{option: given})


def test_a_series_with_another_index_is_refused(data):
    with pytest.raises(ValueError, match="another index"):
        mipool.wls("y ~ x", data, weights=data.w.sort_values())


def test_later_edits_to_the_frame_change_no_result(data):
    res = mipool.ols("y ~ x + z", data, **small(None))
    expected = res.predict()
    data.loc[:, "z"] = 0.0
    assert res.predict().equals(expected)
