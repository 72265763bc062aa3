"""A generated trial in the shape of ADaM's data sets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mipool.simulation.sampling import Seed, begin
from mipool.simulation.trials import trial

_RETRIEVED = 0.4


def adam(n: int = 300, seed: Seed = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trial of `trial` as an ADSL and an efficacy data set, with treatment discontinuation.

    Of those who stop treatment, 40% are still assessed, and have lost its effect. The others have
    carried-forward records. Had everyone continued, the effect at week 12 would be -3.

    Parameters
    ----------
    n : int
        The number of subjects, split evenly between the arms.
    seed : int or Generator, optional

    Returns
    -------
    adsl : DataFrame
        ``USUBJID``, ``TRT01P``, ``REGION``, ``ITTFL``, the last day of treatment ``EOTDY``, and any
        reason for stopping early, ``DCTREAS``.
    adeff : DataFrame
        A row for each assessment, baseline included: ``USUBJID``, ``TRTP``, ``PARAMCD``,
        ``AVISIT``, ``AVISITN``, ``ADY``, ``AVAL``, ``BASE``, ``CHG``, ``ABLFL`` and ``DTYPE``.

    Examples
    --------
    >>> from mipool.simulation import adam
    >>> adsl, adeff = adam(n=100, seed=1)
    >>> len(adsl), len(adeff)
    (100, 500)
    """
    n, rng = begin(n, seed)
    same = int(rng.integers(2**32))
    seen, full = trial(n, same, dropout=0.12), trial(n, same, dropout=0)
    weeks = np.append(0, seen["week"].unique())
    stopped = seen["change"].isna().to_numpy().reshape(n, -1)
    active, base = (seen["arm"] == "active").to_numpy()[::4], seen["baseline"].to_numpy()[::4]
    lost = stopped * np.outer(active, list(full.attrs["truth"].values()))
    change = np.column_stack([np.zeros(n), full["change"].to_numpy().reshape(n, -1) - lost])
    days = 1 + 7 * weeks + rng.integers(-2, 3, change.shape) * (weeks > 0)
    carried = np.pad(stopped & (rng.random((n, 1)) > _RETRIEVED), [(0, 0), (1, 0)])
    change, on_day = (pd.DataFrame(each).mask(carried).ffill(axis=1) for each in (change, days))
    early = stopped.any(axis=1)
    adsl = pd.DataFrame(
        {
            "USUBJID": [f"MI-{number:04d}" for number in range(1, n + 1)],
            "TRT01P": np.where(active, "Active", "Placebo"),
            "REGION": rng.choice(["Americas", "Asia", "Europe"], n),
            "ITTFL": "Y",
            "EOTDY": days[np.arange(n), (~stopped).sum(axis=1)] + early * rng.integers(1, 8, n),
            "DCTREAS": np.where(early, rng.choice(["ADVERSE EVENT", "OTHER"], n), ""),
        }
    )
    who, week = np.repeat(np.arange(n), len(weeks)), np.tile(weeks, n)
    base, change = base.round(1)[who], change.to_numpy().round(1).ravel()
    adeff = pd.DataFrame(
        {
            "USUBJID": adsl["USUBJID"].to_numpy()[who],
            "TRTP": adsl["TRT01P"].to_numpy()[who],
            "PARAMCD": "SCORE",
            "AVISIT": [f"Week {each}" if each else "Baseline" for each in week],
            "AVISITN": week,
            "ADY": on_day.to_numpy(int).ravel(),
            "AVAL": (base + change).round(1),
            "BASE": base,
            "CHG": np.where(week > 0, change, np.nan),
            "ABLFL": np.where(week > 0, "", "Y"),
            "DTYPE": np.where(carried.ravel(), "LOCF", ""),
        }
    )
    return adsl, adeff
