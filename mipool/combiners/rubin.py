"""Rubin's rules (1987), with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

import numpy as np

from mipool.combiners.base import PROPER
from mipool.combiners.estimates import Estimates
from mipool.combiners.moments import moments
from mipool.combiners.pooled import Pooled
from mipool.kernels.linalg import Array


class Rubin:
    """The variance within imputations plus that between them.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.
    Barnard and Rubin (1999). Biometrika 86, 948-955.
    """

    title = "Rubin's rules"
    resamples = (None, "mi-boot")
    draws = PROPER
    min_imputations = 2
    variance = True
    references = (
        "Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
        "Barnard and Rubin (1999). Biometrika 86, 948-955.",
    )

    def combine(self, estimates: Estimates) -> Pooled:
        mean, added = imputation_variance(estimates)
        m = len(estimates.original)
        total = within_variance(estimates) + added
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(np.diag(added) == 0, 0.0, np.diag(added) / np.diag(total))
        return Pooled(mean, total, barnard_rubin(share, m, estimates.complete_df()))

    def joint_test(self, estimates: Estimates, null: Array) -> tuple[float, float]:
        """The D1 statistic (Li et al. 1991) and its denominator degrees of freedom."""
        _, mean, between = moments(estimates.original)
        m, k = estimates.original.shape
        within = within_variance(estimates)
        scale = np.sqrt(np.diag(within))
        inverse = np.linalg.inv(within / np.outer(scale, scale)) / np.outer(scale, scale)
        r = 0.0 if estimates.deterministic else (1 + 1 / m) * np.sum(between * inverse) / k
        statistic = (mean - null) @ inverse @ (mean - null) / (k * (1 + r))
        if k > 1 and np.isfinite(d := min(estimates.df_design, estimates.df_sandwich)):
            # Korn and Graubard's (1990) test, on the df of the mean covariance. These exceed d,
            # since the part of it that comes from imputed values is averaged over M draws.
            observed = 1 / (1 + r) ** 2
            df_within = d / (observed + (1 - observed) / m)
            df = 1 / (1 / (df_within - k + 1) + 1 / _d1_df(r, k, k * (m - 1), np.inf))
            return statistic * (1 - (k - 1) / df_within), df
        return statistic, _d1_df(r, k, k * (m - 1), estimates.complete_df(joint=True))


def _d1_df(r: float, k: int, t: int, df_complete: float) -> float:
    if r == 0:
        return df_complete
    large = (
        4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    )
    if np.isinf(df_complete):
        return large
    adjusted = df_complete * (df_complete + 1) / (df_complete + 3)
    a = r * t / max(t - 2, 1)
    c1, c2 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if t <= 4 or c2 <= 0:  # Reiter's (2007) expansion fails; combine as Barnard and Rubin do
        return 1 / (1 / large + (1 + r) / adjusted)
    terms = c1 / (1 + a) ** 2 / c2 + 8 * c1 / (1 + a) / c2**2 + 4 / (1 + a) / c2
    terms += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def imputation_variance(estimates: Estimates) -> tuple[Array, Array]:
    """The mean estimate, and the covariance that the missing values add to it."""
    _, mean, between = moments(estimates.original)
    if estimates.deterministic:
        return mean, np.zeros_like(between)
    return mean, (1 + 1 / len(estimates.original)) * between


def within_variance(estimates: Estimates) -> Array:
    """The mean complete-data covariance: from bootstrapping each imputation, or the model's."""
    if estimates.resample is not None:
        return np.mean([moments(each)[2] for each in estimates.params.swapaxes(0, 1)], axis=0)
    assert estimates.cov is not None
    return estimates.cov.mean(axis=0)


def barnard_rubin(share: Array, m: int, df_complete: Array | float) -> Array:
    """Degrees of freedom, given the share of the variance that is due to missing values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = share**2 / (m - 1)
        observed = (df_complete + 3) / ((df_complete + 1) * df_complete * (1 - share))
        inverse += np.where(np.isfinite(df_complete), observed, 0.0)
        return np.where(share == 0, df_complete, 1 / inverse)
