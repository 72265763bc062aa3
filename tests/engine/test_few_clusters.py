"""A robust covariance from few clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import close, sample

import mipool

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}


def test_few_clusters_give_t_intervals_and_hotellings_test():
    data = sample().assign(site=lambda d: d.site % 10)
    res = mipool.ols("y ~ x + g", data, **CLUSTERED)
    fit = smf.ols("y ~ x + g", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.site}, use_t=True
    )
    close(res.conf_int(), fit.conf_int())
    close(res.margins("x").conf_int(), fit.conf_int().loc[["x"]], 1e-6)
    f = fit.f_test(np.eye(4)[1:]).fvalue * 7 / 9
    close(res.wald_test(np.eye(4)[1:]).pvalue, stats.f.sf(f, 3, 7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit", "options"), [(mipool.ols, CLUSTERED), (mipool.gee, {"groups": "site"})]
)
def test_tests_on_ten_clusters_hold_their_level(fit, options):
    rng, site, rejected = np.random.default_rng(1), np.arange(300) // 30, []
    for _ in range(500):
        y = rng.normal(size=300) + rng.normal(0, 0.3, 10)[site]
        data = pd.DataFrame({"y": y, "site": site, "g": rng.integers(6, size=300)})
        res = fit("y ~ C(g)", data, **options)
        rejected.append([res.pvalues.iloc[1] < 0.05, res.wald_test(np.eye(6)[1:]).pvalue < 0.05])
    print(np.mean(rejected, axis=0))
    assert (abs(np.mean(rejected, axis=0) - 0.05) <= 0.03).all()
