"""Each route by which rows, clusters, weights or a covariance type can be given."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from two_ways.cases import agree, but, cases, examples
from two_ways.catalogue import FOLLOWING_IMPUTERS, IMPUTERS, MODELS, RESAMPLERS

COLUMN_AS = {
    "series": lambda column: column,
    "unnamed series": lambda column: column.rename(None),
    "array": pd.Series.to_numpy,
    "list": pd.Series.tolist,
}
column_forms = st.sampled_from(list(COLUMN_AS))
RESAMPLING = but(RESAMPLERS, "none", "robinswang")
SUBSETS = {
    "text": lambda data: "u > 2",
    "series": lambda data: data.u > 2,
    "array": lambda data: (data.u > 2).to_numpy(),
}
COVARIANCE_ROUTES = {
    "options": lambda kind, details: {"cov_type": kind, "cov_kwds": details},
    "fit_kwds": lambda kind, details: {"fit_kwds": {"cov_type": kind, "cov_kwds": details}},
    "type in fit_kwds": lambda kind, details: {"fit_kwds": {"cov_type": kind}, "cov_kwds": details},
    "details in fit_kwds": lambda kind, details: {
        "cov_type": kind,
        "fit_kwds": {"cov_kwds": details},
    },
}


# What these mean depends on which rows they see. No row of the subset has the first band.
@pytest.mark.parametrize("term", ["", "band", "center(u)", "bs(u, df=3)", "I(u > u.median())"])
@examples(2)
@given(cases(imputer=["default"], resampler=["none"]), st.sampled_from(list(SUBSETS)))
def test_a_subset_of_complete_data_and_filtering_first(term, case, form):
    data = replace(case, n=250).complete()
    data["band"] = np.array(["first", "second", "third"])[np.digitize(data.u, [2, 3], right=True)]
    chosen = case.said(data, term, subset=SUBSETS[form](data))
    filtered = case.said(data[data.u > 2], term)
    agree(case, chosen, filtered, ["coefficients", "sum", "margeff", "rsquared", "wald"])


@pytest.mark.parametrize("kind", ["cluster", "hac-panel", "hac-groupsum"])
@examples(2)
@given(cases(model=["ols", "wls"], imputer=["default"], resampler=["none"]), column_forms)
def test_a_subset_cuts_what_the_covariance_reads(kind, case, form):
    def said(frame, **options):
        columns = {"groups": frame.site} if kind == "cluster" else {"time": frame.period}
        details = {name: COLUMN_AS[form](column) for name, column in columns.items()}
        lags = {} if kind == "cluster" else {"maxlags": 1}
        return case.said(frame, cov_type=kind, cov_kwds=details | lags, **options)

    data = case.complete().assign(period=lambda d: d.index % 6, site=lambda d: d.index // 6)
    agree(case, said(data, subset="u > 1.5"), said(data[data.u > 1.5]), ["coefficients"])


@examples(5)
@given(cases(imputer=but(IMPUTERS, "compatible")), st.sampled_from(["series", "array"]))
def test_a_subset_as_text_and_as_a_mask(case, form):
    data = replace(case, n=250).data()
    # A column that the text reads may join the imputation model, so the formula has it too.
    agree(
        case, case.said(data, "u", subset=SUBSETS[form](data)), case.said(data, "u", subset="u > 2")
    )


@pytest.mark.parametrize("route", COVARIANCE_ROUTES)
@examples(3)
@given(cases("cov_type", resampler=[*RESAMPLING, "none"]), column_forms)
def test_clustered_standard_errors(route, case, form):
    data = case.data()
    given = COVARIANCE_ROUTES[route]("cluster", {"groups": COLUMN_AS[form](data.site)})
    named = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    resampled = {"cluster": "site"} if case.resampler != "none" else {}
    agree(case, case.said(data, **given), case.said(data, **named, **resampled))


@examples(6)
@given(cases("cov_type"), st.sampled_from(["HC0", "HC1", "HC3"]))
def test_a_covariance_type_as_an_option_and_in_fit_kwds(case, kind):
    agree(case, case.said(fit_kwds={"cov_type": kind}), case.said(cov_type=kind))


@examples(10)
@given(cases(model=[name for name, each in MODELS.items() if each.per_row]), column_forms)
def test_an_argument_by_name_and_by_value(case, form):
    data = case.data()
    values = {name: COLUMN_AS[form](data[column]) for name, column in case.spec.per_row.items()}
    by_value = case.said(data, **values).naming({"Group Var": "site Var"})
    agree(case, by_value, case.said(data), ["coefficients", "rsquared", "wald"])


@examples(6)
@given(
    cases("cov_type", resampler=RESAMPLING), st.sampled_from(["cluster", "strata"]), column_forms
)
def test_resampling_units_by_name_and_by_value(case, option, form):
    data, column = case.data(), {"cluster": "site", "strata": "status"}[option]
    by_value = case.said(data, **{option: COLUMN_AS[form](data[column])})
    agree(case, by_value, case.said(data, **{option: column}))


@examples(3)
@given(
    cases(model=["ols", "wls", "logit"], resampler=["none"]), st.sampled_from(["frame", "matrix"])
)
def test_two_way_clusters_by_name_and_by_value(case, form):
    data = case.data().assign(year=lambda d: d.index % 15)
    both = data[["site", "year"]] if form == "frame" else data[["site", "year"]].to_numpy()
    said = (
        case.said(data, cov_type="cluster", cov_kwds={"groups": groups})
        for groups in (both, ["site", "year"])
    )
    agree(case, *said, ["coefficients"])


@examples(4)
@given(cases(model=["binomial", "rates"], imputer=FOLLOWING_IMPUTERS))
def test_frequency_weights_and_repeated_rows(case):
    data = case.data().assign(copies=lambda d: 1 + d.site % 3)
    repeated = case.said(data.loc[data.index.repeat(data.copies)])
    agree(case, case.said(data, freq_weights="copies"), repeated, ["coefficients", "margeff"])


@examples(3)
@given(cases("grouped", resampler=RESAMPLING))
def test_a_models_groups_are_its_clusters(case):
    agree(case, case.said(), case.said(cluster="site"))


@examples(4)
@given(cases(model=["wls"], resampler=but(RESAMPLERS, "none", "mi-boot")))
def test_weights_of_least_squares_and_of_a_gaussian_glm(case):
    agree(case, case.said(), replace(case, model="gaussian").said(), ["coefficients", "prediction"])


@examples(4)
@given(cases(model=["rates"], imputer=["function"]))
def test_an_exposure_and_its_log_as_an_offset(case):
    data = case.data().assign(log_w=lambda d: np.log(d.w))
    offset = case.said(data, exposure=None, offset="log_w")
    agree(case, offset, case.said(data), ["coefficients", "wald"])
