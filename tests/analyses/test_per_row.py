"""Arguments with a value for each row, and groups."""

from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import noted, punched, same, sample, small, warns
from ways import each_case_one_way

import mipool


def test_grouped_models_resample_groups_and_note_a_single_level_imputer(data):
    res = mipool.gee(
        "y ~ x", data, groups="site", imputer="pmm", **small("boot", n_resamples=8, pool="normal")
    )
    assert res.estimates.n_units == 20
    assert noted(res, "treats rows as unrelated")


@each_case_one_way(
    ("function", "option"),
    [
        (mipool.wls, "weights"),
        (mipool.poisson, "offset"),
        (mipool.poisson, "exposure"),
        (mipool.ols, "strata"),
        (mipool.ols, "cluster"),
        (mipool.gee, "groups"),
        (mipool.phreg, "status"),
    ],
)
def test_missing_per_row_options_are_refused(function, option, way, data):
    data = punched(data, "w")
    for given in ("w", data.w):
        with pytest.raises(ValueError, match=f"{option}.* missing values"):
            function("count ~ x", data, **way, **{option: given})


def test_a_series_with_another_index_is_refused(data):
    with pytest.raises(ValueError, match="another index"):
        mipool.wls("y ~ x", data, weights=data.w.sort_values())


def test_frequency_weights_repeat_every_other_value_for_each_row(complete):
    data = complete.assign(n=complete.index % 3)
    options = {"freq_weights": "n", "cov_type": "cluster"}
    given = {"subset": data.z > 0, "offset": data.w.to_numpy(), "cov_kwds": {"groups": data.site}}
    named = {"subset": "z > 0", "offset": "w", "cov_kwds": {"groups": "site"}}
    found = mipool.glm("y ~ x", data, **options, **given)
    same(found, mipool.glm("y ~ x", data, **options, **named))
    assert found.nobs == data.n[data.z > 0].sum()


def propensity_weights(frame, estimand):
    p = smf.logit("treated ~ x", frame).fit(disp=0).predict(frame)
    weights = frame.treated / p + (1 - frame.treated) / (1 - p)
    return weights * p if estimand == "att" else weights


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize(
    "fit", [partial(mipool.wls, weights="ipw"), partial(mipool.glm, var_weights="ipw")]
)
def test_propensity_weights_are_not_taken_for_inverse_variances(fit, estimand):
    data = sample(600).assign(
        treated=lambda d: 1 * (d.x + np.random.default_rng(1).logistic(size=600) > 0)
    )
    imps = mipool.impute(punched(data[["y", "x", "treated"]], "x"), imputer="normal", **small(None))
    weighted = imps.assign(ipw=partial(propensity_weights, estimand=estimand))
    for given in (weighted, weighted[0]):
        with warns("propensity weights.*cov_type='HC0'"):
            fit("y ~ treated", given)
        fit("y ~ treated", given, cov_type="HC0")
