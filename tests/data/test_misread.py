"""Levels and codes that are probably not what they seem."""

import numpy as np
import pytest
from support import sample

import mipool


def with_one(value, levels=("Male", "Female")):
    data = sample().assign(a=list(levels) * 100)
    return data.assign(a=data.a.mask(data.index == 0, value))


@pytest.mark.parametrize(
    "label",
    ["Refused", "Don’t know/Not sure", "(-9) Not ascertained", "Prefer not to say", "NO ANSWER"],
)
def test_a_non_response_label_is_named(label):
    with pytest.warns(mipool.MipoolWarning, match="If it means missing"):
        mipool.ols("y ~ a", with_one(label))


@pytest.mark.parametrize("label", ["Male.", "Male*", "<b>Male</b>", "Male\x1a", "\u200bMale"])
def test_a_stray_spelling_is_named(label):
    with pytest.warns(mipool.MipoolWarning, match="beside 'Male'"):
        mipool.ols("y ~ a", with_one(label))


@pytest.mark.parametrize(
    ("label", "other"), [("A+", "A"), ("B-", "B"), ("<5 y", "5 y"), ("None", "No")]
)
def test_real_levels_are_left_alone(label, other):
    assert mipool.ols("y ~ a", with_one(label, (other, "other"))).notes == []


def test_many_columns_share_one_note():
    data = with_one("Refused")
    data = data.assign(b=data.g.mask(data.index == 1, "Refused"))
    with pytest.warns(mipool.MipoolWarning, match="'a'.*'b'"):
        assert len(mipool.ols("y ~ a + b", data).notes) == 1


def test_several_numeric_codes_do_not_hide_each_other():
    data = sample().assign(a=np.r_[77, 99, np.arange(198) % 30])
    with pytest.warns(mipool.MipoolWarning, match="77, 99"):
        mipool.ols("y ~ a", data)


def test_lookalike_levels_and_accounting_numbers(data):
    with pytest.warns(mipool.MipoolWarning, match="encoding"):
        mipool.ols("y ~ g", data.replace({"g": {"a": "\u00e9", "b": "e\u0301"}}))
    with pytest.raises(ValueError, match="looks like numbers"):
        mipool.ols("y ~ z", data.assign(z=[f"({-v:.1f})" if v < 1 else str(v) for v in data.z]))
