"""Data and comparisons that several test files share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

REFERENCE = Path(__file__).parent / "reference"
ENGINES = ["patsy", "formulaic"]
RESAMPLES = [None, "boot", "mi-boot", "jackknife", "full-mechanism"]


def reference(name):
    return json.loads((REFERENCE / name).read_text())


def sample(n=200, seed=0):
    """Complete data with an outcome for every kind of model."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    g, site = rng.choice(["b", "a", "c"], n), rng.integers(20, size=n)
    eta = 0.6 * x - 0.4 * z + 0.5 * (g == "b")
    grade = np.digitize(eta + rng.logistic(size=n), [-0.7, 0.9])
    return pd.DataFrame(
        {
            "y": 1 + eta + 0.7 * rng.normal(size=20)[site] + rng.normal(size=n),
            "x": x,
            "z": z,
            "g": g,
            "sex": rng.integers(2, size=n),
            "site": site,
            "w": rng.uniform(0.5, 2, n),
            "event": (rng.random(n) < expit(eta)).astype(int),
            "count": rng.poisson(np.exp(0.5 + eta / 2) * rng.gamma(2, 0.5, n)),
            "grade": pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True),
            "time": np.ceil(20 * rng.exponential(np.exp(-eta))) / 20,
            "status": (rng.random(n) < 0.8).astype(int),
        }
    )


def punched(frame, *columns, share=0.3, seed=1):
    """A copy with values missing completely at random."""
    rng, frame = np.random.default_rng(seed), frame.copy()
    for name in columns:
        frame[name] = frame[name].mask(rng.random(len(frame)) < share)
    return frame


def small(resample, **options):
    """Options for a quick, seeded run."""
    sizes = {"n_imputations": 3} | ({"n_resamples": 24} if resample else {})
    return {"resample": resample, "seed": 1, **sizes, **options}


def close(actual, expected, rtol=1e-8, atol=0.0):
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), rtol, atol, equal_nan=False
    )


def same(a, b, rtol=1e-8):
    """Two results agree, to a share of the standard error."""
    scale = np.ravel(b.bse, order="F")[:, None]
    close(np.ravel(a.bse), np.ravel(b.bse), rtol)
    close(
        np.ravel(a.params, order="F")[:, None] / scale,
        np.ravel(b.params, order="F")[:, None] / scale,
        rtol,
        rtol,
    )
    close(np.asarray(a.conf_int()) / scale, np.asarray(b.conf_int()) / scale, rtol, 3 * rtol)


def noted(result, text):
    return any(text in note for note in result.notes)
