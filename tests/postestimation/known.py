"""Five imputations of a survey, R's answers for them, and every variance method."""

from functools import cache

import pandas as pd
import pytest
from contracts.listed import COMBINERS
from support import REFERENCE, close, reference, small

import mipool

EXPECTED = reference("after_expected.json")
RISK = "event ~ age + sex*bmi + smoking"
DESIGN = mipool.Survey(weights="w", psu="site")

METHODS = {
    f"{resample} {pool}": small(resample, pool=pool, imputer="normal")
    for pool, resamplers in COMBINERS.items()
    for resample in resamplers
    if resample != "full-mechanism" or pool == "bca"  # its other combiners need less
}
METHODS |= {
    f"survey {resample}": small(resample, design=DESIGN, imputer="normal")
    for resample in (None, "boot", "jackknife")
}
del METHODS["survey jackknife"]["n_resamples"]


def each_method(*without):
    chosen = {name: each for name, each in METHODS.items() if each.get("pool") not in without}
    raw = pytest.mark.filterwarnings("ignore:Raw jackknife percentiles:mipool.MipoolWarning")
    cases = [pytest.param(each, id=name, marks=raw) for name, each in chosen.items()]
    return pytest.mark.parametrize("method", cases)


@cache
def imputations():
    return mipool.Imputations.from_frame(pd.read_csv(REFERENCE / "survey_long.csv"))


def as_in_r(result, name):
    expected = pd.DataFrame(EXPECTED[name])
    close(result.params, expected["estimate"], 1e-6)
    close(result.bse, expected["se"], 1e-5)
