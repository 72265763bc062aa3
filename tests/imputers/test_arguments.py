"""Imputers that are wrongly described."""

import numpy as np  # noqa: F401 (used in a formula)
import pytest
from support import punched

import mipool


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mipool.Normal("x"), "two sides"),
        (lambda: mipool.Normal("x ~ y", draw="posterio"), "no draw"),
        (lambda: mipool.Normal("x ~ y", bounds=(2, 1)), "low < high"),
        (lambda: mipool.Normal("sex ~ y"), "do not occur"),
        (lambda: mipool.Normal("np.sin(x) ~ y"), "one column"),
        (lambda: mipool.Normal("x ~ x + y"), "from itself"),
        (lambda: mipool.PMM("x ~ y", donors=0), "at least 1"),
        (lambda: mipool.PMM("g ~ y"), "Multinomial"),
        (lambda: mipool.Logistic("g ~ y"), "two values"),
        (lambda: mipool.Logistic("sex ~ y", draw="mean"), "no draw"),
        (lambda: mipool.Ordinal("g ~ y"), "order of the levels"),
        (lambda: mipool.Multinomial("x ~ y"), "from 2 to 50"),
        (lambda: [mipool.PMM("x ~ y"), mipool.Normal("x ~ y")], "more than one model"),
        (lambda: mipool.Chained("x ~ y"), "models for one column"),
        (lambda: mipool.JointNormal(["y", "z"]), "does not fill"),
        (lambda: mipool.Normal, "Call it"),
        (lambda: "norm", "Did you mean 'normal'"),
        (lambda: 5, "imputer must be"),
    ],
)
def test_unsuitable_imputers_are_refused(make, message, data):
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols("y ~ x", punched(data, "g", "sex"), imputer=make())
