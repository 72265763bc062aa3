"""Every program's layout of the same imputations gives the answer of Rubin's rules by hand."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import punched, same, sample, small

import mipool

DATA = punched(sample(80)[["y", "x", "grade", "sex"]], "x", "grade", share=0.2)
FORMULA = "y ~ x + grade + sex"
INCOMPLETE = DATA.isna().any(axis=1)


@pytest.fixture(scope="module")
def imps():
    return mipool.impute(DATA, **small(None))


def agrees(stored, imps, formula=FORMULA):
    fits = [smf.ols(formula, frame).fit() for frame in imps]
    same(mipool.ols(formula, stored), mipool.combine(fits))


def through_stata(frame):
    frame.to_stata(file := io.BytesIO(), write_index=False, version=118)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def mlong(imps):
    parts = [DATA.assign(_mi_miss=1.0 * INCOMPLETE), *(frame[INCOMPLETE] for frame in imps)]
    return pd.concat([part.assign(_mi_m=m, _mi_id=part.index + 1) for m, part in enumerate(parts)])


def wide(imps):
    copies = {f"_{m}_{c}": f[c] for m, f in enumerate(imps, 1) for c in ("x", "grade")}
    return DATA.assign(_mi_miss=1 * INCOMPLETE, **copies)


@pytest.mark.parametrize("layout", [mlong, wide])
@pytest.mark.parametrize("renamed", [False, True])
def test_statas_other_styles(layout, renamed, imps):
    table = through_stata(layout(imps))
    if renamed:  # by R
        table = table.rename(columns=lambda name: "X" * name.startswith("_") + name)
    stored = mipool.Imputations.from_frame(table)
    agrees(stored, imps)
    assert list(stored[0]) == list(DATA)


@pytest.mark.parametrize(
    "damaged",
    [
        lambda imps: mlong(imps)[:-1],
        lambda imps: mlong(imps).query("_mi_m == 0 or sex == 1"),
        lambda imps: wide(imps).drop(columns="_2_x"),
    ],
)
def test_a_damaged_stata_table_is_refused(damaged, imps):
    with pytest.raises(mipool.DataError, match="whole table"):
        mipool.Imputations.from_frame(damaged(imps))


@pytest.mark.parametrize("layout", [mlong, wide])
def test_spaces_around_names_and_empty_rows_change_nothing(layout, imps):
    table = layout(imps).rename(columns=lambda name: " " * name.startswith("_") + name)
    text = table.to_csv(index=False) + "," * (table.shape[1] - 1) + "\n"
    agrees(mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text))), imps, "y ~ x + sex")


def test_amelias_one_file_with_row_names(imps):
    long = pd.concat([f.assign(imp=m) for m, f in enumerate([DATA, *imps])], ignore_index=True)
    stored = mipool.Imputations.from_frame(pd.read_csv(io.StringIO(long.to_csv())))
    agrees(stored, imps, "y ~ x + sex")


def test_columns_of_any_name(imps):
    long = pd.concat([f.assign(draw=m, who=f.index) for m, f in enumerate(imps, 1)])
    agrees(mipool.Imputations.from_frame(long.sample(frac=1, random_state=1), "draw", "who"), imps)


def test_frames_are_matched_by_index_or_by_statas_id(imps):
    shuffled = [frame.sample(frac=1, random_state=m) for m, frame in enumerate(imps)]
    numbered = [frame.reset_index(names="_mi_id") for frame in shuffled]
    for frames, original in ((shuffled, None), (shuffled, DATA), (numbered, None)):
        stored = mipool.Imputations.from_frames(iter(frames), original)
        agrees(stored, imps)
        counts = mipool.missingness(stored).table.missing
        assert (counts["y"], counts["x"]) == (0, DATA.x.isna().sum())


def test_resamples_are_not_taken_for_imputations():
    boot = mipool.impute(DATA[["y", "x"]], **small("boot"))
    with pytest.raises(mipool.OptionError, match="resampled"):
        mipool.Imputations.from_frames(boot)


@pytest.mark.parametrize(
    ("style", "front", "first"),
    [
        ("mice", [".imp", ".id"], 0),
        ("stata", ["_mi_m", "_mi_id"], 0),
        ("sas", ["_Imputation_"], 1),
        ("spss", ["Imputation_"], 0),
    ],
)
def test_each_style_is_written_and_read(style, front, first, imps):
    long = imps.to_frame(style=style)
    assert list(long) == [*front, *DATA]
    assert np.array_equal(long[front[0]], np.repeat(range(first, 4), len(DATA)))
    agrees(mipool.Imputations.from_frame(long), imps)


def test_an_spss_file(imps, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = {"Imputation_": {0: "Original data"}}
    long = imps.to_frame(style="spss").drop(columns="grade")
    pyreadstat.write_sav(long, tmp_path / "imputed.sav", variable_value_labels=labels)
    agrees(mipool.Imputations.from_frame(pd.read_spss(tmp_path / "imputed.sav")), imps, "y ~ x")
