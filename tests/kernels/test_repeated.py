"""The repeated-measures kernels, against nlme and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE

from mipool.kernels import gibbs, reml
from mipool.kernels.conditional import lower_root, regress, splice
from mipool.kernels.covariance import STRUCTURES, structure
from mipool.kernels.repeated import RepeatedMeasures


def arrays(subjects=60):
    """Columns as in gls.R: a mean per visit, the baseline, then the effect at each visit."""
    rows = pd.read_csv(REFERENCE / "trial.csv").sort_values(["subject", "week"])[: 4 * subjects]
    visit = np.tile(np.eye(4), (subjects, 1))
    active = (rows.arm == "active").to_numpy()
    x = np.column_stack([visit, rows.baseline, visit * active[:, None]])
    return x.reshape(subjects, 4, -1), rows.change.to_numpy().reshape(-1, 4).copy(), active[::4] * 1


def fitted(x, y, group=None, name="us", restricted=True, weights=None):
    """Coefficients of x, covariances and the converged mask."""
    model = RepeatedMeasures(x, y, np.zeros(len(y), int) if group is None else group)
    moments = model.moments(np.ones((1, len(y))) if weights is None else weights)
    fit = reml.fit(model, moments, structure(name, y.shape[1]), restricted)
    beta, sigma = model.natural(fit.beta, fit.sigma)
    return beta @ model.basis, sigma, fit.converged


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", ["us", "ar1h", "csh", "toeph"])
def test_fit_equals_nlme(name, method):
    expected = pd.read_csv(REFERENCE / "gls_expected.csv")
    values = expected.value[(expected.covariance == name) & (expected.method == method)].to_numpy()
    beta, sigma, converged = fitted(*arrays()[:2], name=name, restricted=method == "REML")
    assert converged.all()
    assert_allclose(beta[0], values[:9], atol=1e-4)
    assert_allclose(sigma.ravel(), values[9:], rtol=1e-4)


@pytest.mark.parametrize("name", STRUCTURES)
def test_weights_equal_repeated_subjects(name):
    x, y, arm = arrays(160)
    picks = np.random.default_rng(1).integers(160, size=(5, 160))
    weights = np.array([np.bincount(each, minlength=160) for each in picks], float)
    beta, sigma, converged = fitted(x, y, arm, name, weights=weights)
    assert converged.all()
    for r, each in enumerate(picks):
        alone = fitted(x[each], y[each], arm[each], name)
        assert_allclose(beta[r], alone[0][0], atol=1e-4)
        assert_allclose(sigma[r], alone[1][0], rtol=1e-4)


def test_a_covariance_per_arm_with_separate_means_equals_separate_fits():
    x, y, arm = arrays(160)
    x = np.delete(x, 4, axis=2)
    _, sigma, _ = fitted(x, y, arm)
    for each in (0, 1):
        alone = fitted(x[arm == each, :, :4], y[arm == each])[1]
        assert_allclose(sigma[0, each], alone[0, 0], rtol=1e-4)


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1, 1e9), (1e6, 0)])
def test_units_do_not_matter(factor, shift):
    x, y, _ = arrays()
    beta, sigma, _ = fitted(x, y)
    x[..., 4] = x[..., 4] * factor + shift
    moved, scaled, converged = fitted(x, y * factor + shift)
    assert converged.all()
    assert_allclose(moved[0, 5:] / factor, beta[0, 5:], atol=1e-4)
    assert_allclose(scaled / factor**2, sigma, rtol=1e-4)


def test_a_level_absent_from_a_resample_is_as_if_its_column_were_dropped():
    x, y, _ = arrays()
    rare = np.arange(60) < 3
    wide = np.dstack([x, np.tile(rare[:, None], 4)])
    beta, sigma, converged = fitted(wide, y, weights=1.0 * ~rare[None])
    expected = fitted(x[~rare], y[~rare])
    assert converged.all()
    assert_allclose(beta[:, :9], expected[0], atol=1e-4)
    assert_allclose(sigma, expected[1], rtol=1e-4)


def test_a_covariance_that_the_data_do_not_determine_has_not_converged():
    x, y, _ = arrays()
    y[:30, 0] = y[30:, 3] = np.nan
    assert not fitted(x, y)[2].any()
    assert fitted(x, y, name="ar1h")[2].all()
    x, y, _ = arrays()
    y[:, 1] = 2 * y[:, 0]
    assert not fitted(np.delete(x, 4, axis=2), y)[2].any()


def test_conditional_distributions_equal_the_textbook_formulas():
    rng = np.random.default_rng(2)
    own, other = stats.wishart(8, np.eye(4)).rvs(2, random_state=rng)
    seen = np.array([True, False, True, False])
    slopes, residual = regress(own, seen)
    expected = own[~seen][:, seen] @ np.linalg.inv(own[seen][:, seen])
    assert_allclose(slopes[~seen][:, seen], expected)
    assert_allclose(residual[~seen][:, ~seen], np.linalg.inv(np.linalg.inv(own)[~seen][:, ~seen]))
    assert_allclose(lower_root(residual) @ lower_root(residual).T, residual)

    before = np.arange(4) < 2
    joined = splice(own, other, before)
    assert_allclose(joined[:2, :2], own[:2, :2])
    assert_allclose(np.linalg.inv(joined)[2:], np.linalg.inv(other)[2:])


def test_gibbs_draws_follow_the_exact_posterior_of_a_monotone_pattern():
    # The posterior factors into one regression a visit, each with a scaled inverse χ² variance.
    rng = np.random.default_rng(3)
    y = rng.multivariate_normal([1, 2, 3], 0.5 + np.eye(3), 24)
    y[10:, 2] = y[22:, 1] = np.nan
    weights = np.resize([1, 2, 1, 0], 24)
    model = RepeatedMeasures(np.tile(np.eye(3), (24, 1, 1)), y, np.zeros(24, int))
    moments = model.moments(1.0 * weights[None])
    centre = reml.fit(model, moments, structure("us", 3)).sigma
    copies = np.zeros(4000, int)
    sweeps = gibbs.burn_in(model, moments, centre)
    beta, sigma = model.natural(
        *gibbs.draw(model, moments.take(copies), centre[copies], sweeps, rng)
    )

    prior, y = centre[0, 0] * model.scale**2, np.repeat(y, weights, axis=0)
    for v in (1, 2, 3):
        seen = y[~np.isnan(y[:, v - 1]), :v]
        total = prior[:v, :v] + np.atleast_2d(np.cov(seen.T)) * (len(seen) - 1)
        scale = 1 / np.linalg.inv(total)[-1, -1]
        df = len(seen) - 1 + 2 + v
        pivot = scale * np.linalg.inv(sigma[:, 0, :v, :v])[:, -1, -1]
        assert stats.kstest(pivot, stats.chi2(df).cdf).pvalue > 1e-3
    first = ((beta @ model.basis)[:, 0] - y[:, 0].mean()) / np.sqrt(sigma[:, 0, 0, 0] / len(y))
    assert stats.kstest(first, "norm").pvalue > 1e-3


def test_the_burn_in_grows_with_the_missing_information():
    lengths = []
    for kept in (200, 100, 20):
        y = np.random.default_rng(4).multivariate_normal([0, 0], 0.5 + np.eye(2), 200)
        y[kept:, 1] = np.nan
        model = RepeatedMeasures(np.tile(np.eye(2), (200, 1, 1)), y, np.zeros(200, int))
        moments = model.moments(np.ones((1, 200)))
        centre = reml.fit(model, moments, structure("us", 2)).sigma
        lengths.append(gibbs.burn_in(model, moments, centre))
    assert lengths[0] < 5 < lengths[1] < 40 < lengths[2]
