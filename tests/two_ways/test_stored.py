"""Direct, and through stored imputations written to each file format."""

import warnings
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from pandas.errors import InvalidColumnName

import mipool
from two_ways.cases import agree, but, cases, examples, few_replicates
from two_ways.catalogue import FORMATS, IMPUTERS, RESAMPLERS

STORABLE = {
    "imputer": but(IMPUTERS, "compatible", "named", "named joint", "forest"),
    "resampler": but(RESAMPLERS, "full-mechanism"),
}


def stored(case, data, **options):
    clusters = {"cluster": "site"} if case.spec.has("grouped") else {}
    with few_replicates():
        return mipool.impute(data, **case.imputing() | clusters | options)


@examples(10)
@given(cases(**STORABLE | {"imputer": ["normal"]}, incomplete=[]))
def test_direct_and_stored(case):
    # With no formula to follow, `impute` would choose another model.
    imputer = mipool.Normal(f"x ~ {case.spec.outcome} + z + sex")
    imps = stored(case, case.data(), columns=["x", "z"], imputer=imputer)
    agree(case, case.said(imps), case.said(imputer=imputer))


def with_fragile_types(frame):
    """Columns whose type a file can lose."""
    return frame.assign(
        sex=frame.sex.astype("boolean"),
        g=frame.g.astype(pd.CategoricalDtype(list("cab"))),
        ward=pd.Series(["01", "02", "10"]).take(frame.index % 3).to_numpy(),
    )


@pytest.mark.parametrize("kind", FORMATS)
@examples(2)
@given(cases(**STORABLE, model=["ols", "logit", "wls", "gee"], rhs=["x + z + sex + g + ward"]))
def test_in_memory_and_through_a_file(kind, case):
    case = replace(case, n=80)
    if case.resampler != "robinswang":
        case = replace(case, incomplete=(*case.incomplete, "sex"))
    used = ["x", "z", "sex", "g", "ward", case.spec.outcome, *case.spec.per_row.values()]
    imps = stored(case, with_fragile_types(case.data())[used])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InvalidColumnName)  # Stata has no names with a dot
        table = FORMATS[kind](imps.to_frame())
    agree(case, case.said(mipool.Imputations.from_frame(table)), case.said(imps))
