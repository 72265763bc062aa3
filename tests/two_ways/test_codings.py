"""The same levels, written in other ways."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from two_ways.cases import agree, agree_by_chance, but, cases, examples
from two_ways.catalogue import IMPUTERS

# How a 0/1 column is recoded, and what that adds to its term's name.
TWO_LEVELS = {
    "text": (lambda s: s.map({0: "no", 1: "yes"}), "[T.yes]"),
    "object": (lambda s: s.map({0: "no", 1: "yes"}).astype(object), "[T.yes]"),
    "category": (lambda s: s.map({0: "no", 1: "yes"}).astype("category"), "[T.yes]"),
    "boolean": (lambda s: s.astype("boolean"), "[T.True]"),
    "true or false": (lambda s: s.map({0: False, 1: True}), "[T.True]"),
    "nullable integer": (lambda s: s.astype("Int8"), ""),
}
THREE_LEVELS = {
    "object": lambda s: s.astype(object),
    "category": lambda s: s.astype("category"),
    "unused category": lambda s: s.astype(pd.CategoricalDtype(list("abcd"))),
    "arrow": lambda s: s.astype("string[pyarrow]"),
}
MANY = {"n_imputations": 30}
BY_CHANCE = {
    "model": ["ols", "wls", "logit"],
    "imputer": ["default", "pmm", "normal", "joint"],
    "resampler": ["none"],
    "rhs": ["x + z"],
}


@examples(12)
@given(
    cases(incomplete=["sex"], any_basis=True, rhs=["x + z + sex", "x + z*sex"]),
    st.sampled_from(list(TWO_LEVELS)),
)
def test_a_predictor_with_two_levels(case, coding):
    (recode, suffix), data = TWO_LEVELS[coding], case.data()
    recoded = case.said(data.assign(sex=recode(data.sex))).naming({f"sex{suffix}": "sex"})
    agree(case, recoded, case.said(data))


@examples(6)
@given(
    cases(
        model=["logit", "probit", "binomial"],
        imputer=but(IMPUTERS, "named joint"),
        incomplete=["event"],
        any_basis=True,
    ),
    st.sampled_from(["boolean", "true or false", "nullable integer"]),
)
def test_an_outcome_with_two_levels(case, coding):
    data = case.data()
    agree(case, case.said(data.assign(event=TWO_LEVELS[coding][0](data.event))), case.said(data))


@examples(8)
@given(cases(incomplete=["g"], rhs=["x + z + g"]), st.sampled_from(list(THREE_LEVELS)))
def test_a_predictor_with_three_levels(case, coding):
    data = case.data()
    agree(case, case.said(data.assign(g=THREE_LEVELS[coding](data.g))), case.said(data))


@examples(5)
@given(cases(incomplete=["g"], any_basis=True, rhs=["x + z"]))
def test_numbered_levels(case):
    data = case.data()
    numbered = data.assign(g=data.g.map({"a": 1, "b": 2, "c": 3}).astype(float))
    names = {f"C(g)[T.{number}.0]": f"g[T.{level}]" for number, level in [(2, "b"), (3, "c")]}
    agree(case, case.said(numbered, "C(g)").naming(names), case.said(data, "g"))


@examples(8)
@given(cases("predict", incomplete=["g"], rhs=["x + z"]), st.booleans())
def test_another_reference_level(case, in_formula):
    data = case.data()
    if in_formula:
        other = case.said(data, "C(g, Treatment('c'))")
    else:
        other = case.said(data.assign(g=data.g.astype(pd.CategoricalDtype(list("cab")))), "g")
    agree(case, other, case.said(data, "g"), ["prediction", "rsquared", "wald"])


@examples(4)
@given(cases(**BY_CHANCE), st.sampled_from(list(TWO_LEVELS)))
def test_two_levels_under_posterior_draws(case, coding):
    (recode, suffix), data = TWO_LEVELS[coding], replace(case, incomplete=("x", "sex")).data()
    recoded = case.said(data.assign(sex=recode(data.sex)), "sex", **MANY)
    agree_by_chance(recoded.naming({f"sex{suffix}": "sex"}), case.said(data, "sex", **MANY))


@pytest.mark.parametrize("incomplete", ["x", "g"])
@examples(3)
@given(cases(**BY_CHANCE))
def test_a_factor_and_its_dummy_columns(incomplete, case):
    case = replace(case, n=600, incomplete=(incomplete,))
    effects = case.complete().g.map({"a": 0, "b": 2, "c": 4})
    data = case.data().assign(y=lambda d: d.y + effects)
    dummies = {level: np.where(data.g.isna(), np.nan, data.g == level) for level in "bc"}
    factor = case.said(data, "g", **MANY).naming({"g[T.b]": "b", "g[T.c]": "c"})
    agree_by_chance(factor, case.said(data.assign(**dummies), "b + c", **MANY))
