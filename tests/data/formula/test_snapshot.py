"""A result does not change with the variables that its formula or function read."""

import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from support import close, punched, sample, small

import mipool

DATA = punched(sample()[["y", "x", "z", "sex"]], "x")
TERMS = [
    "I(x > cfg['cut'])",
    "I(x > cuts[0])",
    "I(x > box.cut)",
    "I(x > Settings.cut)",
    "above(x)",
    "indirect(x)",
    "np.vectorize(above)(x)",
    "bound(x)",
    "enclosed(x)",
]
CUT = 0


def above(x, shift=(0,)):
    return x > CUT + shift[0]


def indirect(x):
    return above(x)


@pytest.mark.parametrize("term", TERMS)
def test_a_formula_keeps_its_variables(term, monkeypatch):
    class Settings:
        cut = 0

    cfg, cuts, box, limit = {"cut": 0}, np.zeros(1), SimpleNamespace(cut=0), 0
    bound, enclosed = partial(above, shift=cuts), lambda x: x > limit  # noqa: F841

    def after(res):
        return [*res.complete_cases().params, *res.margins("sex").params]

    res = mipool.ols(f"y ~ sex * {term}", DATA, imputer="pmm", **small(None))
    expected = after(mipool.ols("y ~ sex * I(x > 0)", DATA, imputer=res.imputer, **small(None)))
    cfg["cut"] = cuts[0] = box.cut = Settings.cut = limit = 1
    monkeypatch.setitem(globals(), "CUT", 1)
    for each in (res, pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(after(each), expected)


def test_so_do_a_statistic_and_a_subset(monkeypatch):
    kept = [0]
    res = mipool.estimate(
        lambda f: (above(f.x).mean(), 1.0), DATA, subset="sex in @kept", **small(None)
    )
    monkeypatch.setitem(globals(), "CUT", 1)
    kept.append(1)
    for each in (res, pickle.loads(pickle.dumps(res))):
        close(each.complete_cases().params, (DATA.query("sex == 0").x.dropna() > 0).mean())
