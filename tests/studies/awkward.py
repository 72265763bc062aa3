"""Wide and awkward tables. Each function gives the complete data, and then the incomplete."""

import numpy as np
import pandas as pd
from scipy.special import expit

ITEMS = {f"s{s}": [f"q{s}_{i}" for i in range(10)] for s in range(6)}


def _deleted(rng, complete, names, share, cause="y"):
    pull = np.log(share / (1 - share)) + 0.7 * (complete[cause] / complete[cause].std())
    pull -= 0.7 * complete[cause].mean() / complete[cause].std()
    masks = {name: rng.random(len(complete)) < expit(pull) for name in names}
    return complete.assign(**{name: complete[name].mask(mask) for name, mask in masks.items()})


def hundred_levels(seed, n=1000, missing=("x",)):
    """A site that moves both x and y."""
    rng = np.random.default_rng(seed)
    site, effects = rng.integers(100, size=n), rng.normal(size=(2, 100))
    x = effects[0, site] + rng.normal(size=n)
    y = 0.5 * x + effects[1, site] + rng.normal(size=n)
    complete = pd.DataFrame({"y": y, "x": x, "site": [f"site {each}" for each in site]})
    return complete, _deleted(rng, complete, missing, 0.3)


def questionnaire(seed, n=300):
    """Six scales of ten five-point items, a tenth of them missing, and the scales' scores."""
    rng = np.random.default_rng(seed)
    traits = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, 6))
    answers = {
        item: 1.0 + np.digitize(trait + rng.normal(size=n), [-1.8, -0.6, 0.6, 1.8])
        for trait, items in zip(traits.T, ITEMS.values())
        for item in items
    }
    complete = pd.DataFrame({"y": traits[:, :2] @ [0.6, 0.3] + rng.normal(size=n), **answers})
    return [
        frame.assign(**{s: frame[items].sum(axis=1, skipna=False) for s, items in ITEMS.items()})
        for frame in (complete, _deleted(rng, complete, answers, 0.09))
    ]


def more_columns_than_rows(seed, n=100, p=200, incomplete=4):
    """Three hidden factors lie behind the columns. y depends on x alone."""
    rng = np.random.default_rng(seed)
    hidden = rng.normal(size=(n, 3))
    others = hidden @ rng.normal(0, 0.5, (3, p)) + rng.normal(size=(n, p))
    x = 0.7 * hidden[:, 0] + 0.5 * others[:, -1] + rng.normal(size=n)
    columns = {f"v{j}": values for j, values in enumerate(others.T)}
    complete = pd.DataFrame({"y": 0.7 * x + rng.normal(size=n), "x": x, **columns})
    return complete, _deleted(rng, complete, ["x", *list(columns)[:incomplete]], 0.3)


def assay(n=600, seed=0):
    """A lognormal x, with the limits of two laboratories. About 40% lie below them."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = np.exp(0.5 * z + rng.normal(size=n))
    y = 0.6 * np.log(x) + 0.3 * z + rng.normal(size=n)
    full = pd.DataFrame({"y": y, "x": x, "z": z, "limit": rng.choice([0.5, 1.1], n)})
    return full, full.assign(x=full.x.mask(full.x < full.limit))
