"""Formulas that are laid out without patsy must be exactly what patsy gives."""

from itertools import combinations

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipool
from mipool.data import Block, Design, Scope, Table
from mipool.data.formula.backends import factor_levels
from mipool.data.formula.treatment import TreatmentCoded

rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "x": rng.normal(size=40),
        "k": rng.integers(-1, 2, size=40),
        "dose": rng.choice([0.5, 2.0, 10.0], 40),
        "g": pd.Categorical(rng.choice(["b", "a", "c"], 40), ["c", "a", "b"]),
        "home town": rng.choice(["York", "Bath"], 40),
        "raw": pd.Categorical([b"no", "sí".encode(), b"\xa4", b"no"] * 10),
        "grade": pd.Categorical(rng.integers(1, 3, size=40), ordered=True),
        "flag": rng.random(40) < 0.5,
        "always": True,
        "only": "one",
    }
)
CODES = [*DATA.columns.drop("home town"), "Q('home town')", "C(k)", "C(dose)", "C(g)", "C(flag)"]
TERM = st.lists(st.sampled_from(CODES), min_size=1, max_size=3, unique=True)


def checked(text, **variables):
    """Compares a design with patsy's, and says whether it did without patsy."""
    design = Design(text, Table(DATA), Scope("patsy", variables))
    expected = patsy.dmatrix(text, DATA, patsy.EvalEnvironment([variables]))
    info = expected.design_info
    assert design.names == info.column_names
    assert {term.name: term.span for term in design.terms} == dict(info.term_name_slices)
    assert design.evaluator.factor_levels() == factor_levels(info)
    np.testing.assert_allclose(design.matrix(Block.of(design.table))[0].T, expected, rtol=1e-14)
    few = {name: design.table[name].values[:3] for name in design.columns}
    np.testing.assert_allclose(design.at(few, 3).T, np.asarray(expected)[:3], rtol=1e-14)
    return isinstance(design.evaluator._library, TreatmentCoded)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(TERM, min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_a_formula_with_every_margin_is_patsys_in_any_order(highest, random):
    terms = [part for term in highest for size in (1, 2, 3) for part in combinations(term, size)]
    random.shuffle(terms)
    assert checked(" + ".join(map(":".join, terms)))


@pytest.mark.parametrize("text", ["1", "0 + x:k", "x + x:g", "0 + x + x:C(k)"])
def test_numbers_need_no_margin(text):
    assert checked(text)


@pytest.mark.parametrize("text", ["0 + g", "g + x:g", "g + g:C(k)", "C(k, Sum)", "g*I(x**2)"])
def test_patsy_keeps_what_needs_another_coding(text):
    assert not checked(text)


def test_a_c_of_the_callers_own_is_not_patsys():
    assert not checked("C(k)", C=lambda values: values**2)


def test_a_new_level_is_refused():
    design = Design("C(dose)", Table(DATA), Scope("patsy", {}))
    with pytest.raises(mipool.DataError, match=r"C\(dose\) has a value that is not among"):
        design.at({"dose": np.array([3.0])}, 1)
