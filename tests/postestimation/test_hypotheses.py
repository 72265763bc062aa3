"""Contrasts and joint tests."""

import numpy as np
import pytest
from scipy import stats
from support import both, close, small

import mipool


@pytest.mark.parametrize(("name", "outcome"), [("ols", "y"), ("logit", "event")])
def test_hypotheses_are_statsmodels(name, outcome, complete):
    ours, expected = both(name, f"{outcome} ~ x*g + z", complete)
    for hypothesis in (
        "x = z, 2*g[T.b] - g[T.c] = 0.5",
        np.eye(7)[1:3],
        ([0, 1, 1, 0, 0, 0, 0], 1),
    ):
        a, b = ours.t_test(hypothesis), expected.t_test(hypothesis)
        for field in ("effect", "sd", "tvalue", "pvalue"):
            close(np.ravel(getattr(a, field)), np.ravel(getattr(b, field)), 1e-6)
        close(a.conf_int(0.1), b.conf_int(0.1), 1e-6)
        a, b = ours.wald_test(hypothesis), expected.wald_test(hypothesis, scalar=True)
        close([a.statistic, a.pvalue], [b.statistic, b.pvalue], 1e-6)
        assert a.distribution == b.distribution
    table = expected.wald_test_terms(scalar=True).table
    close(ours.wald_test_terms().table.loc[table.index, table.columns], table, 1e-6)
    assert list(ours.wald_test_terms(skip_single=True).table.index) == ["g", "x:g"]


def test_a_contrast_equals_the_reparametrised_model(data):
    for resample, pool in (
        (None, "rubin"),
        ("boot", "vonhippel"),
        ("boot", "percentile"),
        (None, "robinswang"),
    ):
        options = small(resample, pool=pool, imputer=mipool.Normal("x ~ y + g"))
        contrast = mipool.ols("y ~ x + g", data, **options).t_test("g[T.c] - g[T.b]")
        direct = mipool.ols("y ~ x + C(g, Treatment('b'))", data, **options).summary_frame().iloc[2]
        close(contrast.summary_frame().iloc[0, :6], direct[:6], 1e-7)


def test_joint_tests_after_resampling(data):
    res = mipool.ols("y ~ x + z", data, imputer="pmm", **small("boot", n_resamples=100))
    close(res.wald_test("z = 0, 2*z = 0").pvalue, res.pvalues["z"])
    normal, pair = res.repool("normal"), ["x", "z"]
    wald = normal.params[pair] @ np.linalg.solve(
        normal.cov_params().loc[pair, pair], normal.params[pair]
    )
    close(normal.wald_test("x, z").pvalue, stats.chi2.sf(wald, 2))
    with pytest.raises(ValueError, match="could not be read"):
        res.t_test("xx = 0")
    with pytest.raises(ValueError, match="contradicts"):
        res.wald_test("x = 0, x = 1")


def test_both_tests_of_a_variance_use_its_log_scale(data):
    res = mipool.negativebinomial("count ~ x", data, imputer="pmm", **small(None))
    close(res.wald_test("alpha = 0.3").fvalue, res.t_test("alpha = 0.3").tvalue.item() ** 2)
