"""Data and comparisons that several test files share."""

import io
import json
import re
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import mipool

REFERENCE = Path(__file__).parent / "reference"
# Reference data that are not ours to distribute. Their tests skip where the folder is absent.
EXTERNAL = REFERENCE.parents[2] / "shared" / "reference"
ENGINES = ["patsy", "formulaic"]
RESAMPLES = [None, "boot", "mi-boot", "jackknife", "full-mechanism"]

COUNTS = mipool.EventCounts("events ~ arm + age", "years", 1, "arm", "placebo")
TIMES = mipool.EventTimes("time ~ arm + age", "died", 5, "arm", "placebo")

# With a handful of resamples, whether this warning comes is a matter of chance.
tiny_runs = pytest.mark.filterwarnings(
    "ignore:Imputation noise (hid|swamps) the sampling variance:mipool.MipoolWarning"
)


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


def hot_deck(frame, rng):
    """An imputer that takes its donors in an order that no renaming or recoding changes."""
    for name in frame.columns[frame.isna().any() & frame.notna().any()]:
        missing = frame[name].isna().to_numpy()
        donors = rng.choice(np.flatnonzero(~missing), missing.sum())
        frame.loc[missing, name] = frame[name].iloc[donors].to_numpy()
    return frame


def jump(reference="placebo", **options):
    """Jump to reference, for the simulated trials."""
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": reference}
    return mipool.ReferenceBased("change ~ baseline*C(week) + arm*C(week)", **layout, **options)


def latent(outcome, family):
    """Jump to reference, for `simulation.responses`."""
    formula = f"{outcome} ~ (baseline + arm)*C(week)"
    return mipool.ReferenceBased(formula, "subject", "week", "arm", "placebo", family=family)


def counted(*strata):
    """A row for each subject, from each stratum's responders and size in arm A, and then in P."""
    rows = [
        (stratum, arm, 1 * (i < responders))
        for stratum, (a, n1, c, n0) in enumerate(strata)
        for arm, responders, size in (("A", a, n1), ("P", c, n0))
        for i in range(size)
    ]
    return pd.DataFrame(rows, columns=["stratum", "arm", "y"])


def through_csv(imps):
    text = imps.to_frame().to_csv(index=False)
    return mipool.Imputations.from_frame(pd.read_csv(io.StringIO(text)))


def both(name, formula, data, **options):
    """Our fit, and statsmodels'."""
    theirs = {k: data[v] if isinstance(v, str) else v for k, v in options.items()}
    expected = getattr(smf, name)(formula, data, **theirs).fit(
        **({} if name in ("ols", "glm") else {"disp": 0})
    )
    return getattr(mipool, name)(formula, data, **options), expected


def filled(imps, data, column):
    """The imputed values, as (M, missing cells)."""
    return np.array([frame.loc[data[column].isna(), column] for frame in imps])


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


def identical(a, b):
    equal = np.array_equal(a.estimates.params, b.estimates.params)
    return equal and a.summary_frame().equals(b.summary_frame())


def warns(*patterns):
    """Expect each of these warnings from mipool."""
    stack = ExitStack()
    for pattern in patterns:
        stack.enter_context(pytest.warns(mipool.MipoolWarning, match=pattern))
    return stack


def noted(result, text):
    return any(text in note for note in result.notes)


def outcome_and_messages(call):
    """What a call returns (None if mipool refuses), and its error, warnings and notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mipool.MipoolWarning)
        try:
            outcome = call()
        except mipool.MipoolError as error:
            return None, [str(error)]
    return outcome, [str(each.message) for each in caught] + list(getattr(outcome, "notes", ()))


def rows_analysed(outcome):
    return len(outcome[0]) if isinstance(outcome, mipool.Imputations) else outcome.nobs


@dataclass(frozen=True)
class Remedy:
    """A call that draws a message, and the same call after doing what the message says.

    `message` is a pattern for the error, warning or note. `size` is what `count` must find in the
    outcome of the mended call: by default, the rows analysed.
    """

    call: Callable
    message: str
    mended: Callable
    size: int
    count: Callable = rows_analysed

    def check(self):
        _, said = outcome_and_messages(self.call)
        assert any(re.search(self.message, text) for text in said), f"Not said, in {said}"
        outcome, said = outcome_and_messages(self.mended)
        assert outcome is not None, f"The remedy fails: {said}"
        assert not any(re.search(self.message, text) for text in said), f"Still said, in {said}"
        found = self.count(outcome)
        assert found == self.size, f"The remedy leaves {found} of {self.size}"


def each_remedy(table):
    """Run a test on each `remedy` of a dict from names to `Remedy`."""
    return pytest.mark.parametrize("remedy", table.values(), ids=table)
