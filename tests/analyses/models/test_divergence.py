"""Estimates that are infinite."""

from functools import partial

import pytest
import statsmodels.api as sm
from support import punched, small

import mipool


@pytest.mark.parametrize(
    "fit",
    [
        partial(mipool.logit, "event ~ x + rare"),
        partial(mipool.probit, "event ~ x + rare"),
        partial(mipool.glm, "event ~ x + rare", family=sm.families.Binomial()),
        partial(mipool.gee, "event ~ x + rare", family=sm.families.Binomial(), groups="site"),
        partial(mipool.poisson, "event ~ x + rare"),
        partial(mipool.negativebinomial, "I(count * event) ~ x + rare"),
        partial(mipool.mnlogit, "event ~ x + rare"),
        partial(mipool.ordinal, "event ~ x + rare"),
        partial(mipool.phreg, "time ~ x + rare", status="event"),
    ],
)
@pytest.mark.parametrize("resample", [None, "boot"])
def test_an_infinite_estimate_is_an_error(fit, resample, complete):
    complete["rare"] = ((complete.event == 0) & (complete.z > 1)) * 1
    with pytest.raises(mipool.MipoolError, match=r"original data.*perfectly from 'rare'\."):
        fit(punched(complete, "x"), imputer="pmm", **small(resample))
