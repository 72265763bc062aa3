"""Frames as people really have them."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from support import ENGINES, close, noted, punched, same, sample, warns
from ways import each_case_each_way, each_case_one_way, each_way, quick

import mipool

FORMULA = "y ~ x + k + g + flag"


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


@cache
def plain_result(name, resample, formula_engine="patsy"):
    return mipool.ols(FORMULA, plain(), formula_engine=formula_engine, **quick(name, resample))


@each_case_each_way("kind", EQUIVALENTS)
def test_equivalent_frames_give_the_same_result(kind, name, resample):
    res = mipool.ols(FORMULA, EQUIVALENTS[kind](plain()), **quick(name, resample))
    expected = plain_result(name, resample)
    assert list(res.params.index) == list(expected.params.index)
    same(res, expected, 1e-10)
    assert noted(res, "empty rows were ignored: 2") == (kind == "empty rows")


# Compatible needs an analysis.
@each_case_each_way("kind", [*EQUIVALENTS][:8], lambda name, resample: name != "compatible")
def test_completed_frames_keep_rows_index_and_dtypes(kind, name, resample):
    data = EQUIVALENTS[kind](plain())
    before = data.copy(deep=True)
    imps = mipool.impute(data, **quick(name, resample, n_imputations=1))
    frame = imps[0]
    source = data.iloc[pd.Index(data.y).get_indexer(frame.y)] if resample else data
    assert frame.notna().all(axis=None) and frame.index.equals(source.index)
    # An integer column that is given fractions has to widen.
    kept = data.columns if (frame.k.astype(float) % 1 == 0).all() else data.columns.drop("k")
    assert frame.dtypes[kept].equals(data.dtypes[kept])
    if resample != "full-mechanism":  # which deletes observed cells, to impute them again
        assert (frame.to_numpy()[source.notna()] == source.to_numpy()[source.notna()]).all()
    frame.iloc[:, 0] = 0.0
    assert (imps[0].y != 0).all()
    pd.testing.assert_frame_equal(data, before)


@each_case_each_way(
    "kind",
    ["nullable", "none", "unused categories"],
    lambda name, resample: name in ("pmm", "function"),
)
def test_a_users_statistic_never_sees_a_missing_value(kind, name, resample):
    data = EQUIVALENTS[kind](plain())
    res = mipool.estimate(lambda d: (d.count().min() / len(d), 1), data, **quick(name, resample))
    assert (res.estimates.params == 1).all()


@each_case_each_way("formula_engine", ENGINES)
def test_awkward_column_names(formula_engine, name, resample):
    renamed = plain().rename(
        columns={"y": "âge", "x": "a b", "k": 3, "g": 'it\'s "g"', "flag": "class"}
    )
    formula = """âge ~ Q("a b") + Q(3) + Q('it\\'s "g"') + Q("class")"""
    if formula_engine == "formulaic":
        renamed, formula = (
            renamed.rename(columns={'it\'s "g"': "g+"}),
            "âge ~ `a b` + Q(3) + `g+` + Q('class')",
        )
    options = quick(name, resample, formula_engine=formula_engine)
    if name == "delta":
        options["imputer"] = mipool.Delta(options["imputer"].imputer, {"a b": 0.1})
    same(
        mipool.ols(formula, renamed, **options), plain_result(name, resample, formula_engine), 1e-10
    )


def test_names_and_cells_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = plain().rename(columns={"k": f"') + {code} + Q('"}).replace({"g": {"a": code}})
    assert len(mipool.impute(data, n_imputations=2)) == 2
    assert not (tmp_path / "ran").exists()


@each_case_one_way(("odd", "column"), product([".", "n/a", "<5", "1,5", " 7"], ["x", "y", "k"]))
def test_numbers_read_as_text_are_refused(odd, column, way):
    data = plain()
    data[column] = data[column].map(str, na_action="ignore").astype(object)
    data.loc[3, column] = odd
    with pytest.raises(ValueError, match=f"'{column}' looks like numbers.*'{odd}'.*na_values"):
        mipool.ols(FORMULA, data, **way)


@each_way()
def test_near_duplicate_and_blank_levels_warn(name, resample):
    data, way, expected = plain(), quick(name, resample), plain_result(name, resample)
    with pytest.warns(mipool.MipoolWarning, match="Blank text in column 'g'"):
        blank = mipool.ols(FORMULA, data.assign(g=data.g.fillna(" ")), **way)
    assert blank.params.equals(expected.params)
    data["g"] = data.g.replace("c", "A ")
    with pytest.warns(mipool.MipoolWarning, match="'a', 'A '|'A ', 'a'"):
        mipool.ols(FORMULA, data, **way)


@each_case_one_way(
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


@each_way()
def test_one_missing_cell_or_none(name, way, complete):
    expected = smf.ols("y ~ x + g", complete).fit()
    with warns("Delta changes nothing") if name == "delta" else warns():
        whole = mipool.ols("y ~ x + g", complete, **way)
    close(whole.estimates.original[0], expected.params)
    assert dict(whole.summary().facts)["Missing"].startswith("nothing")
    complete.loc[5, "x"] = np.nan
    close(
        mipool.ols("y ~ x + g", complete, **way).estimates.original.mean(axis=0),
        expected.params,
        0,
        expected.bse.min(),
    )


@each_way()
def test_discrete_numbers_get_values_that_occur(way, complete):
    data = punched(complete.assign(dose=complete.site % 3 * 2.5), "sex", "dose", "x")
    frame = pd.concat(data_sets(mipool.ols("y ~ x + sex + C(dose)", data, **way)))
    assert set(frame.sex) == {0, 1} and set(frame.dose) == {0, 2.5, 5}


def test_whole_numbers_with_blanks_keep_their_labels():
    data = sample().assign(k=lambda d: (d.site % 3).astype("Int64"))
    res = mipool.ols("y ~ C(k)", punched(data, "k"), n_imputations=2, seed=1)
    assert list(res.params.index) == ["Intercept", "C(k)[T.1]", "C(k)[T.2]"]


def test_an_arrow_dictionary_keeps_its_order():
    pyarrow = pytest.importorskip("pyarrow")
    data = punched(sample()[["grade", "x"]], "grade")
    arrow = pyarrow.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype)
    for fit, formula in ((mipool.ordinal, "grade ~ x"), (mipool.ols, "x ~ grade")):
        found, expected = (fit(formula, each, n_imputations=2, seed=1) for each in (arrow, data))
        pd.testing.assert_series_equal(found.params, expected.params)
    completed = [mipool.impute(each, n_imputations=2, seed=1)[0].grade for each in (arrow, data)]
    assert list(completed[0]) == list(completed[1])
