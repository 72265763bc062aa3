"""`check` flags unsound imputations, and is quiet on sound ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from studies.situations import SITUATIONS
from support import punched, small, through_csv

import mipool


def flagged(check, kind):
    return set(check.table.query("check == @kind and flagged").name)


def test_it_flags_matching_for_an_interaction_and_not_the_default():
    situation = SITUATIONS["x × continuous"]
    data = situation.data(1000, 0)[1]
    matched, default = (
        situation.fit(data, imputer=imputer, n_imputations=10, seed=1).check()
        for imputer in ("pmm", None)
    )
    assert "x:z" in flagged(matched, "bias") & flagged(matched, "other imputer")
    assert matched.bias["x:z"] < -1 and "Prefer the default" in str(matched)
    assert not default.flagged and "No problem" in str(default)
    assert len(matched.plot().axes) == 2


def test_its_shifts_are_those_of_the_two_fits(data):
    res = mipool.ols("y ~ x + z", data, imputer="pmm", **small(None))
    shifts = res.check().table.query("check == 'complete cases'").set_index("name").value
    expected = (mipool.ols("y ~ x + z", data.dropna()).params - res.params) / res.bse
    np.testing.assert_allclose(shifts, expected)


def test_it_flags_draws_that_are_too_sure(data):
    def near_the_mean(frame, rng):
        return frame.assign(x=frame.x.fillna(frame.x.mean() + 0.1 * rng.normal()))

    res = mipool.ols("y ~ x", data, imputer=near_the_mean, **small("boot"))
    assert flagged(res.check(), "coverage") == {"x"}


def test_it_flags_too_few_iterations(complete):
    data = punched(complete.assign(z=complete.x + 0.2 * complete.z), "x", "z", share=0.5)
    res = mipool.ols("y ~ x + z", data, imputer=mipool.Chained(iterations=2), **small(None))
    assert flagged(res.check(), "convergence") == {"chains"}


def test_it_says_which_checks_it_cannot_make(data, complete):
    imps = mipool.impute(data[["y", "x"]], n_imputations=5, seed=1)
    stored = pickle.loads(pickle.dumps(mipool.ols("y ~ x", imps))).check()
    assert set(stored.table.check) == {"bias", "coverage", "other imputer", "complete cases"}
    assert "stored" in str(stored)
    shifted = mipool.ols("y ~ x", data, imputer=mipool.Delta("pmm", {"x": 3}), **small(None))
    assert set(shifted.check().table.check) == {"bias", "coverage", "complete cases"}
    assert not shifted.check().flagged
    mean = mipool.estimate(lambda d: d.x.mean(), data[["y", "x"]], **small("boot")).check()
    assert {"other imputer", "coverage"} <= set(mean.table.check)
    with pytest.raises(ValueError, match="Nothing was imputed"):
        mipool.ols("y ~ x", complete).check()


def test_the_other_imputer_has_the_same_predictors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x", "a", "y"])
    data["y"] = (data.y + data.x + 2 * data.a).mask((data.x > 0) & (data.a > 0))
    own = mipool.Normal("y ~ x + a")
    stored = through_csv(mipool.impute(data, imputer=own, n_imputations=10, seed=1))
    named = mipool.Compatible(analysis="y ~ x")
    for res in (
        mipool.ols("y ~ x", data, imputer=own, n_imputations=10, seed=1),
        mipool.ols("y ~ x", stored),
        mipool.ols("y ~ x", through_csv(mipool.impute(data, imputer=named, seed=1))),
    ):
        shifts = res.check().table.set_index(["check", "name"]).value
        assert abs(shifts["other imputer", "x"]) < 0.6 and shifts["complete cases", "x"] < -2


@pytest.mark.parametrize(
    "imputer",
    [
        mipool.Censored("x ~ y", upper=-0.5),
        mipool.Delta("normal", {"x": 3}),
        mipool.PMM("x ~ y", where="y > -100", otherwise=0),
    ],
    ids=["censored", "shifted", "skipped"],
)
def test_stored_imputations_keep_an_assumption_that_no_other_imputer_makes(complete, imputer):
    data = complete[["y"]].assign(x=complete.x.mask(complete.x < -0.5))
    imps = through_csv(mipool.impute(data, imputer=imputer, n_imputations=3, seed=1))
    assert set(mipool.ols("y ~ x", imps).check().table.check) == {"complete cases"}
