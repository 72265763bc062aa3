"""Stacked cross-products and inverses, against numpy on one problem at a time."""

import numpy as np
import pytest
from support import close

from mipool.kernels import linalg


def design(*shape):
    return np.random.default_rng(0).normal(size=shape)


# In one piece, cut between data sets, and cut between rows.
@pytest.mark.parametrize("shape", [(2, 3, 10), (70, 4, 500), (2, 3, 45_000)])
def test_products_are_those_of_each_data_set(shape):
    x, rng = design(*shape), np.random.default_rng(1)
    weight, params = rng.random(shape[::2]), rng.normal(size=shape[:2])
    close(linalg.gram(x, weight), np.einsum("rin,rn,rjn->rij", x, weight, x), 1e-9, 1e-9)
    close(linalg.cross(x, weight), [each @ w for each, w in zip(x, weight)], 1e-9, 1e-9)
    close(linalg.predict(x, params), [b @ each for each, b in zip(x, params)], 1e-9, 1e-12)


def test_singular_members_get_the_pseudo_inverse_and_leave_the_others_alone():
    x = design(4, 3, 20)
    x[1, 2], x[2] = x[1, 0] - 2 * x[1, 1], 0
    matrix, values = x @ x.mT, design(4, 3)
    root, rank = linalg.inverse_root(matrix)
    expected = np.linalg.pinv(matrix, 1e-10)
    assert rank.tolist() == [3, 2, 0, 3]
    close(root @ root.mT, expected, 1e-8, 1e-12)
    close(linalg.solve(root, values), np.einsum("rij,rj->ri", expected, values), 1e-8, 1e-12)


@pytest.mark.parametrize(("spoilt", "expected"), [(np.nan, 0), (np.inf, 0), (-1.0, 1)])
def test_a_member_that_is_no_cross_product_loses_rank(spoilt, expected):
    root, rank = linalg.inverse_root(np.array([np.diag([4.0, 1.0]), np.diag([1.0, spoilt])]))
    assert rank.tolist() == [2, expected] and np.isfinite(root).all()
    close(root[0] @ root[0].T, np.diag([0.25, 1]), 1e-8, 1e-12)


@pytest.mark.parametrize("n", [50, 20_000])
def test_whitening_is_gram_schmidt_whatever_the_units(n):
    plain = np.vstack([np.ones(n), design(2, n)])
    x = plain * [[1], [1e-6], [100]] + [[0], [0], [1e8]]
    matrix, aliases = linalg.whiten(x)
    q, r = np.linalg.qr(plain.T)
    assert aliases == []
    close(matrix @ x, np.sqrt(n) * (q * np.sign(np.diag(r))).T, 0, 1e-7)


def test_whitening_names_each_set_of_tied_columns():
    a, b, c = design(3, 40)
    x = np.array([np.ones(40), a, b, a - 2 * b, c, np.full(40, 7.0), np.zeros(40)])
    matrix, aliases = linalg.whiten(x)
    assert aliases == [[1, 2, 3], [0, 5], [6]]
    close((matrix @ x) @ (matrix @ x).T / 40, np.eye(4), 0, 1e-10)


def test_a_column_that_the_weighted_rows_cannot_tell_is_as_if_left_out():
    z, noise = design(2, 30)
    unseen = np.arange(30) < 5
    x, y = np.array([np.ones(30), z, unseen]), 500 + z + noise
    matrix = linalg.whiten(x).matrix
    assert linalg.drop_aliased(matrix @ x, np.ones(30), matrix)[1] == []
    white, dropped = linalg.drop_aliased(matrix @ x, 1.0 * ~unseen, matrix)
    params = np.linalg.lstsq(white.T[~unseen], y[~unseen], rcond=1e-10)[0]
    assert dropped == [2]
    close(params @ white, np.polyval(np.polyfit(z[~unseen], y[~unseen], 1), z))
