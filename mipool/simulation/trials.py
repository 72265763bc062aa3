"""Randomised trials with dropout."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mipool.simulation.sampling import Seed, begin, check_share, delete, normal_rows, with_truth

_WEEKS = np.array([2, 4, 8, 12])
_PLACEBO_CHANGE = np.array([-1.0, -2.0, -3.0, -4.0])
_EFFECT = np.array([-0.5, -1.25, -2.25, -3.0])
_SD = np.array([3.5, 4.2, 5.0, 6.0])


def trial(n: int = 200, seed: Seed = None, *, dropout: float = 0.08) -> pd.DataFrame:
    """A two-arm trial of a symptom score, in long form, with dropout at random.

    Each subject has four rows, with columns ``subject``, ``arm`` (``"placebo"``, the first
    category, or ``"active"``), ``week`` (2, 4, 8, 12), ``baseline`` and ``change``. Everyone is
    seen at week 2. Subjects who are improving less leave more often, and their later ``change``
    is NaN. The truth is the effect had everyone stayed, which imputation under MAR estimates.

    Parameters
    ----------
    n : int
        The number of subjects, split evenly between the arms.
    seed : int or Generator, optional
    dropout : float
        The probability of leaving before the next visit, for a subject whose change is the
        placebo mean. The default loses about a fifth by week 12.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import trial
    >>> data = trial(n=100, seed=1)
    >>> data.shape, data.attrs["truth"]["active - placebo | week=12"]
    ((400, 5), -3.0)
    """
    check_share("dropout", dropout)
    n, rng = begin(n, seed)
    visits = len(_WEEKS)
    active = np.arange(n) % 2
    baseline = rng.normal(20, 4, n)
    correlation = 0.3 + 0.7 * 0.85 ** np.abs(_WEEKS[:, None] - _WEEKS)
    departure = normal_rows(rng, n, correlation * np.outer(_SD, _SD)).T
    departure += np.outer(active, _EFFECT) - 0.3 * (baseline[:, None] - 20)
    change = _PLACEBO_CHANGE + departure

    odds = dropout / (1 - dropout) * np.exp(0.6 * departure / _SD)[:, :-1]
    left = np.logical_or.accumulate(rng.random(odds.shape) < odds / (1 + odds), axis=1)
    change[:, 1:][left] = np.nan
    columns = {
        "subject": np.repeat(np.arange(1, n + 1), visits),
        "arm": pd.Categorical.from_codes(np.repeat(active, visits), ["placebo", "active"]),
        "week": np.tile(_WEEKS, n),
        "baseline": np.repeat(baseline, visits),
        "change": change.ravel(),
    }
    terms = [f"active - placebo | week={week}" for week in _WEEKS]
    return with_truth(columns, dict(zip(terms, _EFFECT)))


def prepost(n: int = 500, seed: Seed = None) -> pd.DataFrame:
    """The trial of Bartlett and Hughes (2020), with a baseline and one follow-up.

    The columns are ``treatment`` (0 or 1), ``baseline`` and ``y``, half of which is missing
    completely at random. The truth is for ``y ~ baseline + treatment`` under MAR. Under jump to
    reference the effect is half of that, 0.1.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional

    Returns
    -------
    DataFrame

    References
    ----------
    Bartlett and Hughes (2020), Statistical Methods in Medical Research 29, 3533-3546.

    Examples
    --------
    >>> from mipool.simulation import prepost
    >>> prepost(seed=1).attrs["truth"]["treatment"]
    0.2
    """
    n, rng = begin(n, seed)
    treatment = np.arange(n) % 2
    baseline, y = 2 + normal_rows(rng, n, [[0.4, 0.2], [0.2, 0.4]])
    columns = {
        "treatment": treatment,
        "baseline": baseline,
        "y": delete(rng, y + 0.2 * treatment, 0.5),
    }
    return with_truth(columns, {"Intercept": 1, "baseline": 0.5, "treatment": 0.2})
