"""A result stands alone, and explains its misuse."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, close, identical, same, small, warns

import mipool


@pytest.mark.parametrize("formula_engine", ENGINES)
def test_results_pickle(formula_engine, data):
    data["unrelated"] = [(i for i in ()) for _ in range(len(data))]  # generators cannot be pickled
    res = mipool.logit(
        "event ~ center(x) + g", data, formula_engine=formula_engine, imputer="pmm", **small("boot")
    )
    again = pickle.loads(pickle.dumps(res))
    assert str(again) == str(res)
    close(again.predict(data.dropna()), res.predict(data.dropna()))
    with warns("varied on its own"):
        same(again.repool("percentile").get_margeff(), res.repool("percentile").get_margeff())
    custom = mipool.estimate(lambda d: d.x.mean(), data[["x", "y"]], **small("boot"))
    assert identical(pickle.loads(pickle.dumps(custom)), custom)


def test_later_edits_to_the_frame_change_no_result(data):
    res = mipool.ols("y ~ x + z", data, imputer="pmm", **small(None))
    expected = res.predict()
    data.loc[:, "z"] = 0.0
    assert res.predict().equals(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res, d: mipool.estimate(lambda f: stats.pearsonr(f.z, f.y), d), "p-values"),
        (lambda res, d: res.predict(d, exposure="typo"), "no column 'typo'"),
        (lambda res, d: res.predict(d, exposure=[1, 2]), "one for each"),
        (lambda res, d: res.get_margeff(atexog={"typo": 1}), "atexog"),
        (lambda res, d: res.t_test(""), "could not be read"),
        (lambda res, d: res.wald_test(np.zeros(2)), "no term"),
    ],
)
def test_misuse_after_the_fit_is_explained(call, message, complete):
    with pytest.raises(mipool.MipoolError, match=message):
        call(mipool.poisson("count ~ z", complete), complete)


def test_names_and_slices_work_where_users_try_them(data):
    res = mipool.logit("event ~ z + w", data)
    same(res.get_margeff(atexog={"z": 1}), res.get_margeff(atexog={1: 1}))
    imps = mipool.impute(data, ["x", "y"], **small(None))
    assert imps[1:][0].equals(imps[1])
