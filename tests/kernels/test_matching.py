"""The search for donors."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mipool.kernels.matching import match


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_matching_picks_among_the_nearest(seed, k):
    rng = np.random.default_rng(seed)
    scores, donors = rng.normal(size=(3, 25)), rng.random((3, 25)) < 0.6
    donors[:, :6] = True
    owners, targets = rng.integers(3, size=40), 2 * rng.normal(size=40)
    for owner, target, chosen in zip(
        owners, targets, match(scores, donors, targets, owners, k, rng)
    ):
        distances = np.sort(np.abs(scores[owner, donors[owner]] - target))
        assert chosen // 25 == owner and donors.flat[chosen]
        assert abs(scores.flat[chosen] - target) <= distances[k - 1] + 1e-8
