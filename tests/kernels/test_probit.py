import numpy as np
import pytest
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import close

from mipool.kernels.linalg import whiten
from mipool.kernels.probit import Probit

CUTS = [-0.8, 0, 0.7]


def simulated(n, visits, structure="us", groups=1):
    """Exchangeable correlations of 0.6, and a fifth of the outcomes unseen."""
    rng = np.random.default_rng(1)
    x = np.stack([np.ones((n, visits)), rng.normal(size=(n, visits))], axis=2)
    noise = 0.6**0.5 * rng.normal(size=(n, 1)) + 0.4**0.5 * rng.normal(size=(n, visits))
    codes = np.digitize(x @ [0.1, 0.5] + noise, CUTS)
    codes[:, 1:][rng.random((n, visits - 1)) < 0.2] = -1
    basis = whiten(x[codes >= 0].T).matrix
    return Probit(x @ basis.T, codes, 4, np.arange(n) % groups, structure), x, basis


@pytest.mark.parametrize("structure", ["us", "ar1", "cs"])
def test_the_scores_are_the_likelihoods_slopes(structure):
    model = simulated(40, 3, structure, groups=2)[0]
    params, uniforms = model.fit().params + 0.1, np.random.default_rng(1).random((3, 40, 5))
    value, scores = model.likelihood(params, uniforms)
    moved = [model.likelihood(params + step, uniforms)[0] for step in 1e-7 * np.eye(len(params))]
    close(scores.sum(axis=0), (np.array(moved) - value) / 1e-7, atol=1e-4)


def test_one_visit_is_an_ordered_probit():
    model, x, basis = simulated(1000, 1)
    fit, theirs = (
        model.fit(),
        OrderedModel(model.codes[:, 0], x[:, 0, 1:]).fit(method="bfgs", disp=0),
    )
    beta, edges, _ = model.natural(fit.params)
    (constant, slope), errors = beta @ basis, np.linalg.norm(basis.T @ fit.root[:2], axis=1)
    close([slope, errors[1]], [theirs.params[0], theirs.bse[0]], 0.005)
    cuts = theirs.model.transform_threshold_params(theirs.params)
    close(edges[0, 1:-1] - constant, cuts[1:-1], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["us", "cs"])
def test_it_recovers_the_correlations(structure):
    model, _, basis = simulated(1500, 3, structure)
    beta, edges, (root,) = model.natural(model.fit().params)
    close(root @ root.T, 0.6 + 0.4 * np.eye(3), atol=0.06)
    close(beta @ basis, [0.1, 0.5], atol=0.06)
    close(edges[:, 1:-1], [CUTS] * 3, atol=0.08)


def test_the_influence_is_the_first_order_change_in_a_refit():
    model = simulated(400, 3)[0]
    fit, rows = model.fit(), np.r_[:390, :10]
    refit = Probit(model.x[rows], model.codes[rows], 4, model.group, "us").fit()
    step = (np.bincount(rows, minlength=400) - 1) @ fit.influence
    assert np.linalg.norm(refit.params - fit.params - step) < 0.15 * np.linalg.norm(step)


@pytest.mark.slow
def test_an_outcome_that_seldom_changes_over_many_visits():
    sigma = 0.96 ** np.abs(np.arange(7)[:, None] - np.arange(7))
    latent = np.random.default_rng(1).multivariate_normal(np.full(7, -0.7), sigma, 300)
    model = Probit(np.ones((300, 7, 1)), 1 * (latent > 0), 2, np.zeros(300, int), "us")
    (root,) = model.natural(model.fit().params)[2]
    close(root @ root.T, sigma, atol=0.12)
    assert np.diag(root).min() > 0.15  # too few points find a spurious, singular maximum
