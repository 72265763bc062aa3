import numpy as np
from scipy import stats
from support import close

from mipool.kernels.boxes import OPEN, box, draw_in_box

SIGMA = 0.9 ** np.abs(np.arange(4)[:, None] - np.arange(4))
LOWER, UPPER = np.array([-0.5, -OPEN, 0.8, -OPEN]), np.array([OPEN, OPEN, OPEN, 1.0])


def test_the_probability_is_scipys():
    uniforms = np.random.default_rng(1).random((4, 1, 100_000))
    found = box(LOWER[None], UPPER[None], np.linalg.cholesky(SIGMA)[None], uniforms)
    expected = stats.multivariate_normal(cov=SIGMA, seed=1).cdf(UPPER, lower_limit=LOWER)
    close(np.exp(found.log_probability), expected, 0.02)


def test_draws_are_those_of_rejection_sampling():
    rng, count, seen = np.random.default_rng(1), 20_000, np.array([True, False, True, True])
    given = (np.broadcast_to(a, (count, *a.shape)) for a in (LOWER, UPPER, SIGMA, seen))
    drawn = draw_in_box(*given, rng)[:, seen]
    free = rng.multivariate_normal(np.zeros(4), SIGMA, 400_000)
    kept = free[((free > LOWER) & (free < UPPER)).all(axis=1)][:, seen]
    close(drawn.mean(axis=0), kept.mean(axis=0), atol=0.015)
    close(np.cov(drawn.T), np.cov(kept.T), atol=0.015)
