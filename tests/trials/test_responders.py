"""Risks and their contrasts, against statsmodels and the papers' formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import proportion_confint, score_test_proportions_2indep
from support import counted, jump, through_csv, warns

import mipool

TRIAL = mipool.simulation.trial(120, seed=1, dropout=0.15)
RESPONSE, LAST = "I(change <= -4) ~ arm + baseline", "active - placebo | week=12"
FEW = {"n_imputations": 3, "seed": 1}


def three_arms(n=3000):
    rng = np.random.default_rng(1)
    arm, site, x = rng.integers(3, size=n), rng.integers(4, size=n), rng.normal(size=n)
    y = rng.random(n) < 1 / (1 + np.exp(1 - 0.4 * arm - x - 0.3 * site))
    return pd.DataFrame({"arm": np.array(list("abc"))[arm], "site": site, "x": x, "y": 1 * y})


@pytest.mark.parametrize(
    ("contrast", "link", "slope"),
    [
        ("difference", lambda p: p, lambda p: 1),
        ("ratio", np.log, lambda p: 1 / p),
        ("odds-ratio", lambda p: np.log(p / (1 - p)), lambda p: 1 / (p * (1 - p))),
    ],
)
def test_standardised_risks_have_the_variance_of_ye(contrast, link, slope):
    data = three_arms()
    fit = smf.logit("y ~ arm*x + C(site)", data).fit(disp=0)
    mu = {arm: fit.predict(data.assign(arm=arm)) for arm in "ac"}

    def shared(s, t):
        own = data.y[data.arm == s].cov(mu[t]) + data.y[data.arm == t].cov(mu[s])
        residual = (data.y - mu[s])[data.arm == s].var() / (data.arm == s).mean()
        return (own - mu[s].cov(mu[t]) + residual * (s == t)) / len(data)

    a, c = mu["a"].mean(), mu["c"].mean()
    gradient = np.array([-slope(a), slope(c)])
    variance = gradient @ np.array([[shared(s, t) for t in "ac"] for s in "ac"]) @ gradient
    res = mipool.responders("y ~ arm*x + C(site)", data, group="arm", contrast=contrast)
    assert list(res.params.index) == ["b - a", "c - a", "a", "b", "c"]
    assert_allclose(res.params[["c - a", "a", "c"]], [link(c) - link(a), a, c], rtol=1e-7)
    # The paper's formula and the influence function agree only asymptotically.
    assert res.bse["c - a"] == pytest.approx(np.sqrt(variance), rel=0.01)


def test_mantel_haenszel_equals_statsmodels_and_the_formulas():
    data = three_arms(400)
    tables = [
        pd.crosstab(part.arm, part.y).loc[["c", "a"], [1, 0]] for _, part in data.groupby("site")
    ]
    expected = StratifiedTable(tables)
    (a, b), (c, d) = np.array(tables).transpose(1, 2, 0)
    n1, n0, n = a + b, c + d, a + b + c + d
    weight = n1 * n0 / n
    difference = np.average(a / n1 - c / n0, weights=weight)
    p = ((n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n**2).sum()
    sato = (difference * p + ((a * d + b * c) / n).sum() / 2) / weight.sum() ** 2
    robins = ((n1 * n0 * (a + c) - a * c * n) / n**2).sum() / sum(a * n0 / n) / sum(c * n1 / n)
    answers = {
        "difference": (difference, np.sqrt(sato)),
        "ratio": (np.log(expected.riskratio_pooled), np.sqrt(robins)),
        "odds-ratio": (expected.logodds_pooled, expected.logodds_pooled_se),
    }
    for contrast, answer in answers.items():
        options = {"group": "arm", "contrast": contrast}
        res = mipool.responders("y ~ arm + C(site)", data, method="mantel-haenszel", **options)
        assert_allclose([res.params["c - a"], res.bse["c - a"]], answer)
        assert res.params["c"] == pytest.approx(data.y[data.arm == "c"].mean())
        model = mipool.responders("y ~ arm + C(site)", data, **options)
        ours, theirs = (r.cov_params() / np.outer(r.bse, r.bse) for r in (res, model))
        assert_allclose(ours, theirs, atol=0.1)


def test_an_arm_without_responders_has_a_difference():
    data = three_arms(200).assign(y=lambda d: d.y * (d.arm != "a"))
    res = mipool.responders("y ~ arm", data, group="arm")
    risk, n = data.y[data.arm == "b"].mean(), (data.arm == "b").sum()
    assert_allclose(res.params[["a", "b - a"]], [0, risk], atol=1e-9)
    assert res.bse["b - a"] == pytest.approx(np.sqrt(risk * (1 - risk) / n), rel=0.01)


def test_events_count_as_non_response_however_they_are_given():
    events = pd.DataFrame({"subject": range(1, 41), "week": 8})
    after = (TRIAL.subject <= 40) & (TRIAL.week >= 8)
    flagged = TRIAL.assign(ICEFL=np.where(after, "Y", ""))
    imps = mipool.impute(flagged, imputer=jump(events=events), **FEW)
    by_hand = [
        mipool.responders(
            RESPONSE, f.assign(change=f.change.mask(after, 0))[f.week == 12], group="arm"
        ).params["placebo"]
        for f in imps
    ]
    for given in (True, events, "ICEFL", "subject <= 40 and week >= 8"):
        res = mipool.responders(RESPONSE, through_csv(imps), nonresponse=given)
        assert_allclose(res.estimates.original[:, -2], by_hand, rtol=1e-7)


def test_dropout_as_non_response_needs_no_imputed_value():
    res = mipool.responders("I(change <= -4) ~ arm", TRIAL, imputer=jump(), nonresponse=True, **FEW)
    last = TRIAL[(TRIAL.week == 12) & (TRIAL.arm == "active")]
    assert res.params["active | week=12"] == pytest.approx((last.change <= -4).mean())
    assert res.table().frame.assigned.sum() == TRIAL.change.isna().sum()


def test_a_tipping_point_equals_a_delta():
    res = mipool.responders(RESPONSE, TRIAL, imputer=jump(), **FEW)
    grid = mipool.tipping_point(res, LAST, {"active": [0, 3]}, cumulative=True)
    shifted = mipool.Delta(jump(), {"change": 3}, "arm == 'active'", cumulative=True)
    direct = mipool.responders(RESPONSE, TRIAL, imputer=shifted, **FEW)
    assert_allclose(grid.table.iloc[1, 1:3], [direct.params[LAST], direct.bse[LAST]])
    assert_allclose(grid.table.iloc[1, 3:], [direct.pvalues[LAST], *direct.conf_int().loc[LAST]])
    assert grid.table.estimate[1] < grid.table.estimate[0]
    ratio = mipool.responders(RESPONSE, TRIAL, imputer=jump(), contrast="ratio", **FEW)
    assert "log risk ratio" in str(mipool.tipping_point(ratio, LAST, {"active": [0, 3]}))
    assert "log" not in str(grid)


ARMS, METHODS = {"group": "arm", "reference": "P"}, ["standardised", "mantel-haenszel"]
CONTRASTS = {"difference": "diff", "ratio": "ratio", "odds-ratio": "odds-ratio"}


@pytest.mark.parametrize("method", METHODS)
def test_a_rare_outcome_has_the_cochran_mantel_haenszel_test(method):
    res = mipool.responders("y ~ arm", counted((5, 100, 0, 50)), **ARMS, method=method)
    expected = StratifiedTable([[[5, 95], [0, 50]]]).test_null_odds().pvalue
    tests = res.t_test("A - P = 0"), res.wald_test("A - P"), res.table().frame.iloc[0]
    found = [res.pvalues["A - P"], pickle.loads(pickle.dumps(res)).pvalues["A - P"]]
    assert_allclose(found + [each.pvalue for each in tests], expected)
    assert "Mantel-Fleiss" in res.notes[0]
    wilson = proportion_confint([5, 0], [100, 50], method="wilson")
    assert_allclose(res.conf_int().iloc[1:].T, wilson, atol=1e-12)


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_strata_give_the_cochran_mantel_haenszel_test(contrast):
    data = counted((9, 30, 2, 20), (3, 20, 2, 15), (1, 10, 0, 10), (1, 1, 0, 0))
    options = {"method": "mantel-haenszel", "contrast": contrast}
    res = mipool.responders("y ~ arm + C(stratum)", data, **ARMS, **options)
    # R's mantelhaen.test(correct=FALSE), without the stratum of one subject.
    assert res.pvalues["A - P"] == pytest.approx(0.10046742)
    assert res.conf_int(0.10046742).loc["A - P", 0] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ((56, 70, 48, 80), (0.0528, 0.3382)),
        ((9, 10, 3, 10), (0.1700, 0.8406)),
        ((5, 56, 0, 29), (-0.0326, 0.1933)),
        ((0, 10, 0, 20), (-0.1658, 0.2844)),
        ((10, 10, 0, 20), (0.7156, 1.0)),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_differences_have_miettinen_and_nurminens_interval(method, table, expected):
    """The examples of Newcombe (1998), Statistics in Medicine 17, 873-890."""
    res = mipool.responders("y ~ arm", counted(table), **ARMS, method=method)
    assert_allclose(res.conf_int().loc["A - P"], expected, atol=5e-5)


@pytest.mark.parametrize("contrast", ["ratio", "odds-ratio"])
def test_the_limits_of_a_ratio_are_where_statsmodels_score_test_rejects(contrast):
    res = mipool.responders("y ~ arm", counted((15, 60, 4, 45)), **ARMS, contrast=contrast)
    for limit in res.conf_int(exp=True).loc["A - P"]:
        test = score_test_proportions_2indep(15, 60, 4, 45, limit, CONTRASTS[contrast])
        assert test.pvalue == pytest.approx(0.05)


@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("resample", [None, "boot"])
def test_in_a_large_trial_score_intervals_are_walds(method, contrast, resample):
    data = three_arms().assign(y=lambda d: d.y.mask(d.index % 4 == 0))
    formula = "y ~ arm + C(site)" + " + x" * (method == "standardised")
    sizes = {"n_resamples": 30, "resample": "boot"} if resample else {"n_imputations": 5}
    imputer = mipool.Logistic("y ~ arm + C(site) + x")
    options = {"method": method, "contrast": contrast, "imputer": imputer, "seed": 1, **sizes}
    res = mipool.responders(formula, data, group="arm", **options)
    wald = res.transform(lambda params: params).conf_int()
    assert_allclose((res.conf_int() - wald).div(res.bse, axis=0), 0, atol=0.25)
    assert_allclose(np.ptp(res.conf_int(), axis=1), np.ptp(wald, axis=1), rtol=0.03)


def test_what_has_no_score_test_warns_when_responders_are_few():
    data = three_arms(150).assign(y=lambda d: 1 * (d.index < 7))
    with warns("too few responders"):
        mipool.responders("y ~ arm + x + C(site)", data, group="arm")
    with warns("percentile intervals are too narrow"):
        mipool.responders("y ~ arm", data, group="arm", resample="boot", pool="percentile", seed=1)
    res = mipool.responders("y ~ arm", data, group="arm")
    with warns("Wald test may reject"):
        res.t_test([0, 0, 0, 1, -1])
    with warns("Wald test may reject"):
        res.wald_test(np.eye(5)[:2])
