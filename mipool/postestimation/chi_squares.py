"""Pool test statistics that were computed elsewhere."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mipool.errors import DataError, check_count
from mipool.postestimation.hypotheses import WaldTest, f_test


def combine_tests(chi_squares: Iterable[float], df: int) -> WaldTest:
    """Pool a chi-squared statistic from each imputation, by D2.

    It needs only the statistics, and so is rougher than `wald_test` and `compare_lr_test`. Use
    20 or more imputations, made without resampling.

    Parameters
    ----------
    chi_squares
        The statistics, and not their p-values. For an F, give it times its numerator df.
    df
        Their degrees of freedom.

    Returns
    -------
    WaldTest

    References
    ----------
    Li, Meng, Raghunathan and Rubin (1991), Statistica Sinica 1, 65-92.

    Examples
    --------
    >>> import mipool
    >>> round(mipool.combine_tests([3.8, 6.3, 8.1, 6.7, 6.6], df=2).pvalue, 2)
    0.08
    """
    check_count("df", df)
    try:
        values = np.array(list(chi_squares), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) < 2 or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(
            "chi_squares must be two or more numbers, none negative or missing. Pass each "
            "imputation's statistic alone."
        )
    m, k = len(values), int(df)
    r = (1 + 1 / m) * np.var(np.sqrt(values) - np.sqrt(values[0]), ddof=1)
    statistic = max(values.mean() / k - (m + 1) / (m - 1) * r, 0) / (1 + r)
    denominator = k ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2 if r else np.inf
    return f_test(statistic, k, denominator, f"{m} chi-squares", "Pooled test (D2)")
