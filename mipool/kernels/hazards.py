"""Event times drawn from a proportional hazards model with a free baseline."""

from __future__ import annotations

import numpy as np

from mipool.kernels.cox import RiskSets
from mipool.kernels.linalg import Array


def baseline_steps(sets: RiskSets, risk: Array) -> Array:
    """The (R, n_times) falls in the baseline's log survival.

    This is Kalbfleisch and Prentice's estimate, with tied events given their mean risk. With equal
    risks it is Kaplan and Meier's. Breslow's would give too few events where many times are tied.
    """
    failing = np.maximum(sets.total(sets.events * risk), 1e-300)
    share = failing / np.maximum(sets.at_risk(sets.weight * risk), failing)
    return -np.log1p(-np.minimum(share, 1 - 1e-9)) * sets.deaths / failing


def first_passage(steps: Array, owner: Array, after: Array, amount: Array) -> Array:
    """The rank at which the steps of data set `owner` past rank `after` first exceed `amount`.

    It is beyond the last rank if they never do.
    """
    cumulative, origin = np.cumsum(steps), owner * steps.shape[1]
    return np.searchsorted(cumulative, cumulative[origin + after] + amount, side="right") - origin
