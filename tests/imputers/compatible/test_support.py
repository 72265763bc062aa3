"""The values that may be imputed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mipool.imputers.compatible.support import Support


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.1, 4), st.integers(15, 500), st.booleans())
def test_no_value_is_far_beyond_the_observed_ones_or_changes_sign(seed, sigma, n, heavy):
    observed = np.random.default_rng(seed).lognormal(0, sigma, n)
    support = Support(observed, np.isfinite, heavy)
    assert np.isin(observed, support.values).all()
    assert 0 < support.values[0] <= support.values[-1] <= (5 if heavy else 2) * observed.max()


def test_a_smooth_tail_has_the_lognormals_own_probabilities():
    observed = stats.lognorm(0.5).ppf((np.arange(2000) + 0.5) / 2000)
    support = Support(observed, np.isfinite)
    beyond = support.expected[support.values > observed.max()].sum()
    assert beyond == pytest.approx(2000 * stats.lognorm(0.5).sf(observed.max()), rel=0.3)


def test_a_count_may_exceed_its_largest_observed_value_and_a_scale_may_not():
    count = np.repeat(np.arange(6.0), [28, 37, 21, 15, 9, 4])
    scale = np.repeat(np.arange(1.0, 7), [28, 37, 21, 15, 9, 4])
    assert Support(count, np.isfinite).values.tolist()[:8] == [*range(8)]
    assert Support(scale, np.isfinite).values.tolist() == [*range(1, 7)]


def test_a_grid_keeps_the_recorded_precision():
    observed = np.random.default_rng(0).normal(20, 3, 200).round(1)
    values = Support(observed, np.isfinite, step=1e-4).values
    np.testing.assert_allclose(np.diff(values), 0.1)
