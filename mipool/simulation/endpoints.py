"""Randomised trials whose endpoint is a count, a time or a grade."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mipool.kernels.glm import expit
from mipool.kernels.linalg import Array
from mipool.simulation.sampling import Seed, begin, normal_rows, with_truth

_TERM = "arm[T.active]"
_WEEKS = np.array([4, 8, 12])


def event_counts(n: int = 400, seed: Seed = None, *, followed: bool = False) -> pd.DataFrame:
    """A one-year trial of recurrent events, which about 30% leave early.

    The columns are ``arm``, ``age``, ``events`` and ``years``. Those who have had more events
    leave more often. The truth is the log rate ratio had everyone stayed on treatment.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional
    followed : bool
        Follow the same subjects to the end. Those who left have placebo's rate from then on.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import event_counts
    >>> event_counts(seed=1).attrs["truth"]
    {'arm[T.active]': -0.5}
    """
    n, rng = begin(n, seed)
    active, age, effect, months = np.arange(n) % 2, rng.normal(60, 10, n), -0.5, 12
    monthly = rng.gamma(2, 0.5, n) * np.exp(0.7 + 0.02 * (age - 60)) / months
    events, stayed = np.zeros((2, n), int)
    for month in range(months):
        staying = (stayed == month) & (rng.random(n) > expit(0.3 * events - 3.7) * (month > 0))
        events += staying * rng.poisson(monthly * np.exp(effect * active))
        stayed += staying
    if followed:
        events, stayed = events + rng.poisson(monthly * (months - stayed)), np.full(n, months)
    columns = {"arm": _arms(active), "age": age, "events": events, "years": stayed / months}
    return with_truth(columns, {_TERM: effect})


def event_times(n: int = 400, seed: Seed = None, *, followed: bool = False) -> pd.DataFrame:
    """A five-year trial of survival, from which about 30% withdraw.

    The columns are ``arm``, ``age``, ``time`` and ``died``. Older subjects withdraw more often.
    The truth is the log hazard ratio, given age, had everyone stayed on treatment.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional
    followed : bool
        Follow the same subjects to the end. Those who withdrew have placebo's hazard from then on.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import event_times
    >>> float(event_times(seed=1)["time"].max())
    5.0
    """
    n, rng = begin(n, seed)
    active, age, effect, shape = np.arange(n) % 2, rng.normal(60, 10, n), -0.5, 1.3
    placebo = 0.1 * np.exp(0.04 * (age - 60))
    own, endurance = placebo * np.exp(effect * active), rng.standard_exponential(n)
    left = np.minimum(rng.exponential(10 * np.exp(-0.02 * (age - 60))), 5.0)
    spent = np.minimum(endurance, own * left**shape)
    death = (spent / own + (endurance - spent) / placebo) ** (1 / shape)
    end = 5.0 if followed else left
    columns = {"time": np.minimum(death, end), "died": 1 * (death <= end)}
    return with_truth({"arm": _arms(active), "age": age, **columns}, {_TERM: effect})


def responses(n: int = 400, seed: Seed = None, *, followed: bool = False) -> pd.DataFrame:
    """A trial of a graded outcome at weeks 4, 8 and 12, which about 30% leave early.

    The columns are ``subject``, ``arm``, ``week``, ``baseline``, ``grade`` (0 to 3) and
    ``response`` (a grade of 2 or more). Those without a response leave more often. The truth is
    the probit coefficient at week 12, given the baseline, had everyone stayed on treatment.

    Parameters
    ----------
    n : int
    seed : int or Generator, optional
    followed : bool
        Follow the same subjects to the end. Those who left jump to placebo's latent mean.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import responses
    >>> responses(seed=1).shape
    (1200, 6)
    """
    n, rng = begin(n, seed)
    active, baseline, visits = np.arange(n) % 2, rng.normal(size=n), len(_WEEKS)
    correlation = 0.2 + 0.8 * 0.85 ** np.abs(_WEEKS[:, None] - _WEEKS)
    placebo = normal_rows(rng, n, correlation).T + 0.4 * baseline[:, None] + [-0.6, -0.4, -0.3]
    effect = np.array([0.3, 0.5, 0.6])
    latent, left = placebo + np.outer(active, effect), np.zeros((n, visits), bool)
    leaves = rng.random((n, visits - 1)) < np.where(latent[:, :-1] > 0, 0.08, 0.24)
    left[:, 1:] = np.logical_or.accumulate(leaves, axis=1)
    grade = np.digitize(np.where(left, placebo, latent), [-0.8, 0, 0.9]).ravel()
    unseen = np.where(left.ravel() & (not followed), np.nan, 0.0)
    columns = {
        "subject": np.repeat(np.arange(1, n + 1), visits),
        "arm": _arms(np.repeat(active, visits)),
        "week": np.tile(_WEEKS, n),
        "baseline": np.repeat(baseline, visits),
        "grade": grade + unseen,
        "response": (grade >= 2) + unseen,
    }
    return with_truth(columns, {_TERM: effect[-1]})


def _arms(active: Array) -> pd.Categorical:
    return pd.Categorical.from_codes(active, pd.Index(["placebo", "active"]))
