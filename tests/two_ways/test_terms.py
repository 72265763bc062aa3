"""A computed term, and the same values as a column."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipool
from two_ways.cases import (
    agree,
    agree_by_chance,
    but,
    cases,
    examples,
    few_replicates,
    same_tables,
)
from two_ways.catalogue import FIXED_IMPUTERS, FOLLOWING_IMPUTERS, IMPUTERS, MODELS, RESAMPLERS

OF_COMPLETE_COLUMNS = {
    "np.log(u)": lambda d: np.log(d.u),
    "I(u * w)": lambda d: d.u * d.w,
    "np.minimum(u, 3)": lambda d: np.minimum(d.u, 3),
    "I(u > 3)": lambda d: d.u > 3,
    "shift.map(DOSES)": lambda d: d["shift"].map(DOSES),
    "I((end - start).dt.days)": lambda d: (d.end - d.start).dt.days,
}
DOSES = {"early": 1, "late": 2, "night": 5}
PLACES = ["{}", "{} + {}:z", "{} + {}:x", "{} + half:{}"]


def with_other_types(frame):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.site, "D")
    end = start + pd.to_timedelta(frame.u.round(), "D")
    return frame.assign(
        shift=np.resize(list(DOSES), len(frame)), half=frame.site % 2, start=start, end=end
    )


def both_ways(case, term, place):
    data = with_other_types(case.data())
    data["made"] = OF_COMPLETE_COLUMNS[term](data)
    scope = {"eval_env": {"np": np, "DOSES": DOSES}}
    computed = case.said(data, place.replace("{}", term), **scope).naming({term: "made"})
    return computed, case.said(data, place.replace("{}", "made"))


@pytest.mark.parametrize("term", OF_COMPLETE_COLUMNS)
@examples(2)
@given(cases(imputer=FIXED_IMPUTERS, incomplete=[]), st.sampled_from(PLACES))
def test_a_term_of_complete_columns(term, case, place):
    agree(case, *both_ways(case, term, place))


@examples(8)
@given(
    cases(imputer=FOLLOWING_IMPUTERS, any_basis=True),
    st.sampled_from(["np.log(u)", "np.minimum(u, 3)", "I(u > 3)", "shift.map(DOSES)"]),
    st.sampled_from(PLACES),
)
def test_the_imputer_follows_a_term_as_it_does_a_column(case, term, place):
    agree(case, *both_ways(case, term, place))


OUTCOMES = {
    "y": ("np.log(raw)", np.exp),
    "event": ("I(raw == 2)", lambda event: event + 1),
    "count": ("I(raw - 1)", lambda count: count + 1),
}


@examples(10)
@given(
    cases(
        model=but(MODELS, "mnlogit", "ordinal", "phreg"),
        imputer=[*FOLLOWING_IMPUTERS, "function"],
        any_basis=True,
    )
)
def test_a_computed_outcome(case):
    """The other models refuse one, and ask for a column."""
    term, raw = OUTCOMES[case.spec.outcome]
    data = case.data()
    data["raw"] = raw(data[case.spec.outcome])
    computed = case.said(data, outcome=term).naming({term: case.spec.outcome})
    agree(case, computed, case.said(data))


@examples(4)
@given(
    cases(
        model=["ols", "wls"],
        imputer=["default", "normal", "joint"],
        resampler=["none"],
        rhs=["x + z + I(z**2)"],
    )
)
def test_an_incomplete_computed_outcome(case):
    data = case.complete()
    data["y"] = (data.y - 0.5 * data.z**2).mask(np.arange(case.n) % 2 == 0)
    data["raw"] = np.exp(data.y)
    many = {"n_imputations": 40}
    agree_by_chance(case.said(data, outcome="np.log(raw)", **many), case.said(data, **many))


OF_INCOMPLETE_COLUMNS = {
    "I(x ** 2)": lambda d: d.x**2,
    "I(x * u)": lambda d: d.x * d.u,
    "I(x > 0)": lambda d: d.x > 0,
    "I(np.abs(x - x.mean()))": lambda d: (d.x - d.x.mean()).abs(),
    "I(center(x) * u)": lambda d: (d.x - d.x.mean()) * d.u,
    "I(standardize(x) ** 2)": lambda d: (d.x - d.x.mean()) ** 2 / d.x.var(ddof=0),
}


@pytest.mark.parametrize("term", OF_INCOMPLETE_COLUMNS)
@examples(2)
@given(
    cases(
        model=["ols", "logit", "rlm", "binomial"],
        imputer=but(IMPUTERS, "compatible", "named", "named joint"),
        resampler=but(RESAMPLERS, "robinswang", "full-mechanism"),
    ),
    st.sampled_from(PLACES[:2]),
)
def test_a_term_of_incomplete_columns_is_that_of_each_completed_data_set(term, case, place):
    def with_a_column(frame):
        frame = frame.assign(made=OF_INCOMPLETE_COLUMNS[term]).reset_index(drop=True)
        return case.spec.in_statsmodels(case.said(imps, place.replace("{}", "made")).formula, frame)

    with few_replicates():
        columns = [case.spec.outcome, "x", "z", "g", "sex", "u"]
        imps = mipool.impute(case.data(), columns, **case.imputing())
        expected = mipool.estimate(with_a_column, imps).summary_frame().sort_index()
    computed = case.said(imps, place.replace("{}", term), formula_engine="patsy")
    found = computed.naming({term: "made"}).relabelled(computed.fit().summary_frame())
    same_tables(found[["estimate", "se"]], expected[["estimate", "se"]], case.spec.precision)
