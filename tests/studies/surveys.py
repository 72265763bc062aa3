"""Coverage of a domain's mean, in samples from a finite population with informative weights.

python tests/studies/surveys.py [samples] [default | whole]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import mipool

STRATA, UNITS, PEOPLE = 10, 100, 300
UNITS_DRAWN, PEOPLE_DRAWN = 3, 20
DESIGN = mipool.Survey("w", "stratum", "psu")
IMPUTERS = {
    "default": {"auxiliary": ["x"]},
    # As a survey agency would impute: from the whole sample, with no domain in mind.
    "whole": {"imputer": mipool.Normal("y ~ x + np.log(w) + C(stratum)")},
}
METHODS = {
    "Rubin's rules": {"n_imputations": 20},
    "boot": {"resample": "boot", "n_resamples": 100},
    "jackknife": {"resample": "jackknife", "n_imputations": 20},
}


def population(rng):
    """(strata, units, people) arrays. People with a high y are likelier to be drawn."""
    shape = STRATA, UNITS, PEOPLE
    x = rng.normal(size=shape) + 0.3 * rng.normal(size=(STRATA, UNITS, 1))
    y = np.linspace(-0.5, 0.5, STRATA)[:, None, None] + 0.6 * x + rng.normal(size=shape)
    y += 0.2 * rng.normal(size=(STRATA, UNITS, 1))
    size = np.exp(0.25 * y + 0.4 * rng.normal(size=shape))
    return {"x": x, "y": y, "older": rng.random(shape) < 0.3}, size


def draw(people, size, rng):
    """Units, and people within them, in proportion to size. About 40% of y is then missing."""
    parts = []
    for stratum, chances in enumerate(size / size.sum(axis=(1, 2), keepdims=True)):
        for psu, unit in enumerate(rng.choice(UNITS, UNITS_DRAWN, p=chances.sum(axis=1))):
            who = rng.choice(PEOPLE, PEOPLE_DRAWN, p=chances[unit] / chances[unit].sum())
            values = {name: each[stratum, unit, who] for name, each in people.items()}
            weights = 1 / (UNITS_DRAWN * PEOPLE_DRAWN * chances[unit, who])
            parts.append(
                values | {"w": weights, "stratum": 0 * who + stratum, "psu": 0 * who + psu}
            )
    data = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return data.assign(y=data.y.mask(rng.random(len(data)) < expit(0.7 * data.x - 0.6)))


def study(samples, imputer, methods=tuple(METHODS)):
    """A row for each method."""
    rng = np.random.default_rng(1)
    people, size = population(rng)
    truth, rows = people["y"][people["older"]].mean(), []
    for seed in range(samples):
        data, shared = draw(people, size, rng), {"design": DESIGN, "subset": "older", "seed": seed}
        for name in methods:
            with warnings.catch_warnings(action="ignore", category=mipool.MipoolWarning):
                res = mipool.ols("y ~ 1", data, **shared, **IMPUTERS[imputer], **METHODS[name])
            low, high = res.conf_int().iloc[0]
            rows.append((name, res.params.item() - truth, res.bse.item() ** 2, low < truth < high))
    found = pd.DataFrame(rows, columns=["method", "error", "variance", "covers"]).groupby("method")
    spread = found.error.std()
    return pd.DataFrame(
        {
            "bias / SD": found.error.mean() / spread,
            "SE / SD": np.sqrt(found.variance.mean()) / spread,
            "coverage": 100 * found.covers.mean(),
        }
    )


if __name__ == "__main__":
    for each in sys.argv[2:] or IMPUTERS:
        print(each, study(int(sys.argv[1]) if sys.argv[1:] else 1000, each).round(2), sep="\n")
