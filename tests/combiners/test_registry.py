"""The user's own combiners."""

import numpy as np
import pytest
from support import close, same, small

import mipool
from mipool.combiners import COMBINERS


class Median:
    def combine(self, estimates):
        return mipool.Pooled(np.median(estimates.original, axis=0), estimates.cov.mean(axis=0))


def test_users_combiners(data, monkeypatch):
    monkeypatch.setitem(COMBINERS, "median", None)
    mipool.register_combiner("median", Median())
    res = mipool.ols("y ~ x", data, pool="median", imputer="pmm", **small(None))
    close(res.params, np.median(res.estimates.original, axis=0))
    same(mipool.ols("y ~ x", data, imputer="pmm", **small(None)).repool(Median()), res)
    assert "Median" in str(res)
    with pytest.raises(ValueError, match="name of its own"):
        mipool.register_combiner("rubin", Median())
    with pytest.raises(ValueError, match="must return a mipool.Pooled"):
        res.repool(type("Wrong", (), {"combine": lambda self, estimates: 1})())
