"""Every twin equals statsmodels."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from support import close, small

import mipool

RIGHT = " ~ x*g + z"


TWINS = {
    "ols": (partial(mipool.ols, "y" + RIGHT), 1e-8),
    "wls": (partial(mipool.wls, "y" + RIGHT, weights="w"), 1e-8),
    **{
        hc: (partial(mipool.wls, "y" + RIGHT, weights="w", cov_type=hc), 1e-8)
        for hc in ("HC0", "HC1", "HC2", "HC3")
    },
    "logit": (partial(mipool.logit, "event" + RIGHT, offset="w"), 1e-6),
    "probit": (partial(mipool.probit, "event" + RIGHT), 1e-6),
    "poisson": (partial(mipool.poisson, "count" + RIGHT, exposure="w"), 1e-6),
    "glm": (
        partial(
            mipool.glm,
            "count" + RIGHT,
            family=sm.families.Poisson(),
            var_weights="w",
            fit_kwds=None,
        ),
        1e-4,
    ),
    "breslow": (partial(mipool.phreg, "time" + RIGHT, status="status", offset="w"), 1e-6),
    "efron": (partial(mipool.phreg, "time" + RIGHT, status="status", ties="efron"), 1e-6),
}


@pytest.mark.parametrize(
    "shape", ["plain", "badly scaled", "nearly collinear", "clusters and subset"]
)
@pytest.mark.parametrize("name", TWINS)
def test_twins_equal_statsmodels(name, shape, data):
    (fit, tolerance), options = (
        TWINS[name],
        small("boot", n_resamples=4, n_imputations=2, pool="normal"),
    )
    if shape == "badly scaled":
        data["x"], data["z"] = data.x * 1e-6, data.z * 100 + 1e6
    elif shape == "nearly collinear":
        data["z"] = (data.g == "b") + 1e-5 * data.z
    elif shape == "clusters and subset":
        options |= {"cluster": "site", "subset": "x > -1.5"}
    twin, slow = (
        fit(data, engine=engine, imputer="pmm", **options).estimates
        for engine in ("auto", "statsmodels")
    )
    errors = np.sqrt(np.diag(slow.within))
    close(twin.params / errors, slow.params / errors, 0, min(tolerance, 1e-6))
    # statsmodels' GLM takes its covariance from the step before the last, hence its tolerance.
    close(
        twin.within / np.outer(errors, errors), slow.within / np.outer(errors, errors), 0, tolerance
    )
    assert twin.df_complete == slow.df_complete
