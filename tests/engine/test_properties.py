"""What is always true, over generated frames and formulas."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from support import ENGINES, RESAMPLES, close, punched, same, sample, small, tiny_runs

import mipool

COLUMNS = ["y", "x", "z", "g", "sex", "grade"]
TERMS = ["z", "g", "sex", "grade", "g:x", "sex:x"]
IMPUTERS = [
    mipool.Chained(iterations=2),
    "normal",
    mipool.JointNormal(),
    mipool.Compatible(iterations=2),
]


@st.composite
def frames(draw):
    data = sample(draw(st.integers(120, 200)), draw(st.integers(0, 99)))[[*COLUMNS, "w"]]
    for name in draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=4, unique=True)):
        data = punched(data, name, share=draw(st.floats(0.01, 0.35)), seed=draw(st.integers(0, 3)))
    data = data.convert_dtypes() if draw(st.booleans()) else data
    return data.set_axis(data.index[::-1] // draw(st.integers(1, 3)))


@st.composite
def calls(draw):
    formula = " + ".join(
        ["y ~ x", *draw(st.lists(st.sampled_from(TERMS), max_size=3, unique=True))]
    )
    imputer = draw(st.sampled_from(IMPUTERS))
    resample = draw(st.sampled_from(RESAMPLES[:-1] if imputer is IMPUTERS[-1] else RESAMPLES))
    options = small(
        resample, imputer=imputer, n_imputations=2, formula_engine=draw(st.sampled_from(ENGINES))
    )
    return formula, options | ({"n_resamples": 3} if resample else {})


@given(frames(), st.sampled_from(IMPUTERS[:-1]), st.sampled_from(RESAMPLES[:-1]))
def test_observed_cells_stay_and_missing_ones_go(data, imputer, resample):
    data = data.assign(row=np.arange(len(data)))
    before = data.copy(deep=True)
    frame = mipool.impute(
        data, imputer=imputer, **small(resample, **({"n_resamples": 2} if resample else {}))
    )[-1]
    source = data.iloc[frame.row]
    assert frame.notna().all(axis=None)
    assert frame.dtypes.equals(data.dtypes) and frame.index.equals(source.index)
    assert (frame.to_numpy()[source.notna()] == source.to_numpy()[source.notna()]).all()
    assert resample or frame.row.equals(data.row)
    pd.testing.assert_frame_equal(data, before)


@tiny_runs
@given(frames(), calls())
def test_no_row_is_dropped_and_the_frame_is_untouched(data, call):
    before, res = data.copy(deep=True), mipool.ols(call[0], data, **call[1])
    assert res.nobs == len(data) and np.isfinite(res.estimates.params).all()
    pd.testing.assert_frame_equal(data, before)


@tiny_runs
@given(frames(), calls(), st.sampled_from([1e-6, 1e6]), st.sampled_from(["y", "z"]))
def test_units_change_only_the_scale(data, call, factor, shifted):
    formula, options = call
    plain = mipool.ols(formula, data, **options)
    moved = data.assign(**{"x": data.x * factor, shifted: data[shifted] + 1e9})
    res = mipool.ols(formula, moved, **options)
    slopes = plain.params.index != "Intercept"
    units = np.where(plain.params.index.str.contains(r"\bx\b"), factor, 1)
    # Adding 1e9 rounds the data at 1e-7, and the errors here are about 0.1.
    close((res.estimates.params * units)[..., slopes], plain.estimates.params[..., slopes], 0, 1e-4)


@tiny_runs
@given(frames(), calls(), st.permutations(["p", "q", "r"]))
def test_renaming_levels_changes_only_labels(data, call, names):
    formula, options = call
    renamed = data.assign(g=data.g.map(dict(zip("abc", names))))
    hypothesis = pd.DataFrame({"x": 1.0, "z": 0.5, "sex": 1, "grade": "mid", "g": list("abc")})
    plain, res = mipool.ols(formula, data, **options), mipool.ols(formula, renamed, **options)
    close(
        res.get_prediction(hypothesis.assign(g=names)).summary_frame(),
        plain.get_prediction(hypothesis).summary_frame(),
        1e-6,
    )


@given(frames(), st.permutations(TERMS[:4]), st.permutations(COLUMNS))
def test_estimates_are_aligned_by_name(data, terms, columns):
    imps = mipool.impute(data[columns], imputer=mipool.JointNormal(), **small(None))
    plain, res = (mipool.ols("y ~ " + " + ".join(each), imps) for each in (TERMS[:4], terms))
    close(res.summary_frame().loc[plain.params.index], plain.summary_frame(), 1e-6, 1e-12)
    same(
        mipool.ols("y ~ " + " + ".join(terms), mipool.Imputations.from_frame(imps.to_frame())), res
    )
