"""Sums within clusters, and the linear mixed model, against dense algebra."""

import numpy as np
import pytest
from support import close

from mipool.kernels.clusters import Clusters, precision_root
from mipool.kernels.mixed import Moments, Profile, draw_effects


def test_clusters_are_numbered_within_each_data_set():
    clusters = Clusters(np.array([[7, 2, 7, 2], [9, 9, 9, 0]]))
    values = np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]])
    close(clusters.sum(values), [[6, 4], [8, 18]])
    close(clusters.mean(values, values > 1), [[3, 3, 3, 3], [6, 6, 6, 8]])
    close(clusters.leaders(np.array([[1, 0, 0, 0], [0, 1, 0, 0]])), [[0, 3, 0, 3], [5, 5, 5, 7]])


@pytest.mark.parametrize("size", [1, 2, 5])
def test_precision_root(size):
    x = np.random.default_rng(0).normal(size=(3, 4, size, 9))
    root = precision_root(x @ x.mT)
    close(root @ root.mT, np.linalg.inv(x @ x.mT))


def problem(copies=1):
    rng, labels = np.random.default_rng(0), np.arange(60) % 12
    x = np.stack([np.ones(60), *rng.normal(size=(2, 60))])
    y = x.sum(axis=0) + (rng.normal(size=(2, 12))[:, labels] * x[:2]).sum(0) + rng.normal(size=60)
    x, y, labels = (np.repeat(each[None], copies, 0) for each in (x, y, labels))
    return x[0], y[0], labels[0], Moments.of(x, y, x[:, :2], np.ones(y.shape), Clusters(labels))


def test_the_profile_is_generalised_least_squares():
    (x, y, labels, moments), factor = problem(), np.array([[0.9, 0], [0.3, 0.7]])
    z = factor.T @ x[:2]
    inverse = np.linalg.inv(np.eye(60) + (labels[:, None] == labels) * (z.T @ z))
    params = np.linalg.solve(x @ inverse @ x.T, x @ inverse @ y)
    left, top = inverse @ (y - params @ x), Profile(moments, factor[None], reml=True)
    close(top.params[0], params)
    close(top.scale[0], (y - params @ x) @ left / 57)
    close(top.effects(top.params)[0], ((labels == np.arange(12)[:, None]) * left) @ z.T @ factor.T)


def test_drawn_effects_centre_on_their_expectations_and_posterior_ones_vary_more():
    moments, rng = problem(400)[3], np.random.default_rng(1)
    mean, ml, posterior = (draw_effects(moments, draw, rng) for draw in ("mean", "ml", "posterior"))
    assert (abs(ml.mean(axis=0) - mean[0]) < 4 * ml.std(axis=0) / 20).all()
    assert posterior.mean(axis=1).var(axis=0).min() > 2 * ml.mean(axis=1).var(axis=0).max()
