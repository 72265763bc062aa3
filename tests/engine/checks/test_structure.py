"""The call itself warns of structure that its imputer does not model."""

import numpy as np
import pandas as pd
import pytest

import mipool

QUICK = {"n_imputations": 2, "seed": 1}


def rows(n=600):
    rng = np.random.default_rng(0)
    g = np.arange(n) // 6
    x = rng.normal(size=n) + rng.normal(size=n // 6)[g]
    full = pd.DataFrame({"x": x, "g": g, "inner": np.arange(n) // 3})
    full["y"] = 0.8 * full.x.shift(1, fill_value=0) + rng.normal(size=n)
    return full, full.assign(x=full.x.mask(rng.random(n) < 0.3))


@pytest.mark.parametrize("term", ["x.shift(1, fill_value=0)", "np.cumsum(x)"])
def test_a_term_that_reads_other_rows(term):
    with pytest.warns(mipool.MipoolWarning, match="in another row"):
        mipool.ols(f"y ~ x + I({term})", rows()[1], **QUICK)


def test_its_advice_gives_the_lags_effect():
    full, data = rows(3000)
    res, expected = (
        mipool.ols(
            "y ~ x + lag", each.assign(lag=each.x.shift(1, fill_value=0)), seed=1, n_imputations=10
        )
        for each in (data, full)
    )
    assert (abs(res.params - expected.params) < 2 * res.bse).all()


@pytest.mark.parametrize("term", ["x - x.mean()", "x.rank()", "x > x.median()"])
def test_a_term_that_only_reads_a_summary_is_no_cause(term):
    assert mipool.ols(f"y ~ I({term})", rows()[1], **QUICK).notes == []


def test_matched_sets():
    data = rows()[1].assign(one=1.0, case=lambda d: 1 * (d.index % 3 == 0))
    with pytest.warns(mipool.MipoolWarning, match="as small as matched sets"):
        mipool.phreg("one ~ x", data, status="case", strata="inner", **QUICK)


def test_a_rate_whose_rows_split_the_time_to_one_event():
    data = rows(120)[1].assign(event=lambda d: 1 * (d.index % 12 == 5), years=1.0)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    imputer = mipool.Compatible(iterations=2)
    with pytest.warns(mipool.MipoolWarning, match="split its time to one event"):
        mipool.poisson("event ~ x", data, exposure="years", imputer=imputer, **clustered, **QUICK)


@pytest.mark.filterwarnings("ignore:The terms 'i Var' have no standard error")
def test_a_further_level():
    with pytest.warns(mipool.MipoolWarning, match="one level of clusters"):
        mipool.mixedlm("y ~ x", rows(120)[1], groups="g", vc_formula={"i": "0 + C(inner)"}, **QUICK)


@pytest.mark.parametrize("terms", ["x + mean", "centred + mean"])
def test_cluster_means_of_the_observed_values(terms):
    def with_means(frame):
        mean = frame.groupby("g").x.transform("mean")
        return frame.assign(mean=mean, centred=frame.x - mean)

    full, data = rows()
    with pytest.warns(mipool.MipoolWarning, match="means of the observed values.*assign"):
        mipool.mixedlm(f"y ~ {terms}", with_means(data), groups="g", **QUICK)
    imps = mipool.impute(data[["y", "x", "g"]], cluster="g", n_imputations=5, seed=1)
    res, expected = (
        mipool.mixedlm(f"y ~ {terms}", each, groups="g")
        for each in (imps.map(with_means), with_means(full))
    )
    assert (abs(res.params - expected.params) < 2 * res.bse)[:3].all()
