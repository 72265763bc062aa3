"""Fixed replicates that were each imputed afresh, against a simulated truth."""

import numpy as np
import pytest
from support import close

from mipool.combiners import Estimates, as_combiner


def pooled(params, original, scales):
    estimates = Estimates(
        ("a",), params[..., None], original[:, None], resample="boot", replicate_scales=scales
    )
    return as_combiner("vonhippel").combine(estimates)


@pytest.mark.parametrize("scales", [np.full(20, 4 / 20), np.linspace(0.1, 0.9, 12)])
def test_the_variance_is_the_replicates_own_without_their_imputation_noise(scales):
    rng, m, noise = np.random.default_rng(1), 8, 1.5
    exact = rng.normal(size=len(scales))
    centre = np.average(exact, weights=scales)
    truth = scales @ (exact - centre) ** 2 + noise**2 / m
    found = [
        pooled(
            exact[:, None] + rng.normal(0, noise, (len(scales), m)), rng.normal(0, noise, m), scales
        )
        for _ in range(1000)
    ]
    variances = np.array([each.cov[0, 0] for each in found])
    close(variances.mean(), truth, 4 * variances.std() / np.sqrt(1000) / truth)
    # Satterthwaite's df describe that variance's Monte Carlo error.
    close(np.median([each.df for each in found]), 2 * truth**2 / variances.var(), 0.35)


def test_a_small_case_by_hand():
    # Replicate means of 1, 5 and 9, each of two imputations whose variance is 2.
    found = pooled(np.array([[0.0, 2], [4, 6], [8, 10]]), np.array([4.0, 8]), np.full(3, 0.5))
    close(found.params, 6)
    close(found.cov, 0.5 * 32 - (1.5 - 0.5) * 2 / 2 + 8 / 2)
