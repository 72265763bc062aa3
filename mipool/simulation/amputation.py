"""Delete values from data under a chosen mechanism."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from mipool.errors import (
    ArgumentError,
    ColumnError,
    DataError,
    OptionError,
    check_choice,
    listing,
    suggestion,
)
from mipool.simulation.sampling import Seed, check_share, random_source


def ampute(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    share: float = 0.3,
    mechanism: Literal["mcar", "mar", "mnar"] = "mcar",
    *,
    on: str | Sequence[str] | Mapping[str, float] | None = None,
    strength: float = 1.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Return a copy of `data` with values deleted at random.

    Parameters
    ----------
    data : DataFrame
        Its ``attrs`` are kept, and values already missing stay missing.
    columns : str or list of str
        The columns to delete from, each independently given the data.
    share : float
        The mean probability of deletion in each column.
    mechanism : {"mcar", "mar", "mnar"}
        The probability is constant, or logistic in a score: the standardised sum of the
        standardised columns `on`.
    on : str, list of str or dict, optional
        The numeric columns in the score, or a dict of their weights. Under MAR they must stay
        complete, and default to every such column. Under MNAR the default is the column itself.
    strength : float
        The log odds ratio of deletion for one standard deviation of the score. A positive
        value deletes where the score is high.
    seed : int or Generator, optional
        A number gives each column its own stream, so it may be the one that made the data.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from mipool.simulation import ampute, insulin
    >>> full = insulin(n=5000, seed=1, missing=0)
    >>> data = ampute(full, "weight", 0.4, "mar", on="loginsindex", seed=2)
    >>> print(data["weight"].isna().mean().round(1))
    0.4
    """
    if not isinstance(data, pd.DataFrame):
        raise ArgumentError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    check_choice("mechanism", mechanism, ("mcar", "mar", "mnar"))
    check_share("share", share)
    if not np.isfinite(strength):
        raise OptionError(f"strength must be a finite log odds ratio, not {strength!r}.")
    targets = list(_weights(data, columns))
    drivers = {} if on is None else _weights(data, on)
    if mechanism == "mcar" and drivers:
        meant = "mnar" if drivers.keys() & targets else "mar"
        raise OptionError(f"on= has no effect under MCAR. Add mechanism={meant!r}.")
    if mechanism == "mar":
        drivers = _observed_drivers(data, targets, drivers)
    elif mechanism == "mnar" and drivers and not drivers.keys() & targets:
        raise OptionError(
            "Deletion that depends only on complete columns is MAR. "
            f"Add one of {listing(targets)} to on=, or use mechanism='mar'."
        )

    result = data.copy()
    for name in targets:
        rng = random_source(seed, f"ampute {name}")
        probability = np.full(len(data), float(share))
        if mechanism != "mcar" and share > 0:
            probability = _logistic(strength * _score(data, drivers or {name: 1.0}), share)
        column = data[name].astype("boolean") if data[name].dtype == bool else data[name]
        result[name] = column.mask(rng.random(len(data)) < probability)
    return result


def _weights(
    data: pd.DataFrame, names: str | Sequence[str] | Mapping[str, float]
) -> dict[str, float]:
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in data.columns:
            raise ColumnError(f"The data have no column {name!r}. {suggestion(name, data.columns)}")
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(listed, 1.0)


def _observed_drivers(
    data: pd.DataFrame, targets: list[str], drivers: dict[str, float]
) -> dict[str, float]:
    """The columns that deletion depends on under MAR."""
    if deleted := [name for name in drivers if name in targets]:
        raise OptionError(
            f"Deletion that depends on {listing(deleted)}, itself deleted, is not MAR. "
            "Leave it out of on=, or use mechanism='mnar'."
        )
    if drivers:
        return drivers
    others = data.drop(columns=targets).select_dtypes(["number", "bool"]).dropna(axis=1)
    varying = others.columns[others.nunique() > 1]
    if varying.empty:
        raise DataError("MAR needs a numeric column that stays complete. Add one, or use MCAR.")
    return dict.fromkeys(varying, 1.0)


def _score(data: pd.DataFrame, weights: Mapping[str, float]) -> np.ndarray:
    score = np.zeros(len(data))
    for name, weight in weights.items():
        if not pd.api.types.is_numeric_dtype(data[name]):
            raise DataError(
                f"Deletion cannot depend on {name!r}, which is not numeric. "
                "Add a numeric coding of it, and name that in on=."
            )
        values = data[name].to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(values).all() or np.ptp(values) == 0:
            raise DataError(
                f"Deletion cannot depend on {name!r}, which is constant or has missing or "
                "infinite values. Name another column in on=."
            )
        score += weight * (values - values.mean()) / values.std()
    if not score.std() > 1e-8 * max(map(abs, weights.values())):
        raise DataError(f"The columns {listing(weights)} cancel out. Change the weights in on=.")
    return score / score.std()


def _logistic(log_odds: np.ndarray, share: float) -> np.ndarray:
    """Probabilities with these log odds, shifted so that their mean is `share`."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    centre, reach = logit(share), np.abs(log_odds).max() + 1
    shift = brentq(lambda a: expit(a + log_odds).mean() - share, centre - reach, centre + reach)
    return expit(shift + log_odds)
