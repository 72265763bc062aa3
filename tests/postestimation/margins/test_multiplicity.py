"""Adjusted comparisons, against SciPy and statsmodels."""

import numpy as np
import pytest
from scipy.stats import tukey_hsd
from statsmodels.stats.multitest import multipletests
from support import close, small

import mipool


def test_tukeys_method_is_scipys(complete):
    expected = tukey_hsd(*(part.y for _, part in complete.groupby("g")))
    found = mipool.ols("y ~ g", complete).margins("g", pairs=True, adjust="tukey")
    pairs = [1, 2, 2], [0, 0, 1]
    close(found.pvalues, expected.pvalue[pairs], 1e-6)
    close(found.conf_int().T, [side[pairs] for side in expected.confidence_interval()], 1e-6)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni"])
def test_each_group_is_its_own_family(adjust, complete):
    res = mipool.ols("y ~ g * sex", complete)
    plain, found = (res.margins("g", by="sex", pairs=True, adjust=a) for a in (None, adjust))
    families = np.split(plain.pvalues.to_numpy(), 2)
    close(found.pvalues, np.ravel([multipletests(p, method=adjust)[1] for p in families]))
    close(found.conf_int(0.06), plain.conf_int(0.02))


def test_tukeys_percentile_intervals_agree_with_their_p_values(complete):
    res = mipool.ols("y ~ g", complete, **small("boot", pool="percentile", n_resamples=200))
    found = res.margins("g", pairs=True, adjust="tukey")
    close(np.abs(found.conf_int(found.pvalues.max()).loc[found.pvalues.idxmax()]).min(), 0, 0, 1e-6)
