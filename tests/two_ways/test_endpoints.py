"""Other spellings of a trial of counts, event times or grades make the same imputations."""

from dataclasses import replace

import pytest
from contracts.listed import IMPUTERS
from support import close

RENAMED = {"placebo": "a", "active": "b"}
SPELLINGS = {
    "formulaic": lambda data, imputer: (data, {"formula_engine": "formulaic"}),
    "nullable dtypes": lambda data, imputer: (data.convert_dtypes(), {}),
    "repeated index": lambda data, imputer: (data.set_axis([7] * len(data)), {}),
    "renamed arms": lambda data, imputer: (
        data.assign(arm=data.arm.map(RENAMED).astype(str)),
        {"imputer": replace(imputer, reference="a")},
    ),
    "rescaled covariate": lambda data, imputer: (
        data.assign(**{c: 1e6 * (data[c] + 1000) for c in ("age", "baseline") if c in data}),
        {},
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", ["event counts", "event times", "ordinal trial"])
def test_the_estimates_are_the_same(name, spelling):
    study = IMPUTERS[name].study
    data, options = SPELLINGS[spelling](study.data(), study.imputer)
    plain, other = (
        study.fit(study.data(), **study.options()),
        study.fit(data, **study.options(**options)),
    )
    close(other.estimates.params, plain.estimates.params, atol=1e-4)
