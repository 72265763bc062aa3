"""patsy and formulaic; the twin and statsmodels; complete data, and statsmodels itself."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from two_ways.cases import agree, but, cases, examples, same_tables
from two_ways.catalogue import MODELS, RESAMPLERS

TERMS = ["", "np.log(u)", "I(x**2)", "C(site % 2)", "center(u)", "u:x", "I(u > 3)"]


@examples(12)
@given(cases(any_basis=True), st.sampled_from(TERMS))
def test_patsy_and_formulaic(case, term):
    names = {"I(u > 3)[T.True]": "I(u > 3)", "x ** 2": "x**2"}
    engines = (case.said(rhs=term, formula_engine=name) for name in ("patsy", "formulaic"))
    agree(case, *(each.naming(names) for each in engines))


@pytest.mark.parametrize("model", [name for name, each in MODELS.items() if each.has("twin")])
@examples(2)
@given(st.data())
def test_the_twin_and_statsmodels(model, data):
    case = data.draw(cases(model=[model], resampler=but(RESAMPLERS, "none", "robinswang")))
    kinds = [None, "HC0", "HC1", "HC3"] if case.spec.has("cov_type") else [None]
    options = {"cov_type": data.draw(st.sampled_from(kinds))}
    agree(case, case.said(**options), case.said(**options, engine="statsmodels"), ["coefficients"])


@pytest.mark.parametrize("model", MODELS)
@examples(2)
@given(st.data())
def test_complete_data_and_statsmodels_itself(model, data):
    case = data.draw(
        cases(model=[model], imputer=["default"], resampler=["none"], engine=["patsy"])
    )
    frame, covariance = case.complete(), {}
    if case.spec.has("cov_type"):
        clustered = {"cov_type": "cluster", "cov_kwds": {"groups": frame.site.to_numpy()}}
        covariance = data.draw(st.sampled_from([{}, {"cov_type": "HC0"}, clustered]))
    # Where a mixed model's default optimiser stalls, mipool goes on and statsmodels does not.
    optimiser = {"method": "powell"} if model == "mixedlm" else {}
    spelling = case.said(frame, data.draw(st.sampled_from(TERMS)), **covariance, fit_kwds=optimiser)
    fit = case.spec.in_statsmodels(spelling.formula, frame, **covariance, **optimiser)
    result = spelling.fit()

    def table(each):
        figures = {"estimate": each.params, "se": each.bse, "pvalue": each.pvalues}
        return pd.DataFrame({name: np.ravel(values) for name, values in figures.items()})

    same_tables(table(result), table(fit), case.spec.precision)
