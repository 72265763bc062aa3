"""The user's own statistic."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, noted, punched, same, sample, small

import mipool


@pytest.mark.parametrize(
    "function",
    [
        lambda d: smf.ols("y ~ x", d).fit(),
        lambda d: ((fit := smf.ols("y ~ x", d).fit()).params, fit.cov_params().iloc[::-1, ::-1]),
        lambda d: (dict((fit := smf.ols("y ~ x", d).fit()).params), dict(fit.bse**2)),
    ],
)
def test_estimate_reads_each_form(function, data):
    options = small(None, imputer=mipool.Normal("x ~ y"))
    ours, expected = (
        mipool.estimate(function, data, **options),
        mipool.ols("y ~ x", data, **options),
    )
    close(ours.summary_frame()[["estimate", "se"]], expected.summary_frame()[["estimate", "se"]])


def test_estimate_a_median_and_a_g_formula_contrast():
    data = punched(sample(1000), "x")
    median = mipool.estimate(lambda d: d.z.median(), data, columns=["z"], resample="boot", seed=1)
    close(median.bse, np.sqrt(np.pi / 2 / 1000), 0.3)

    def contrast(frame):
        beta = np.linalg.lstsq(
            np.column_stack([frame.x**0, frame.x, frame.sex, frame.x * frame.sex]),
            frame.y,
            rcond=None,
        )[0]
        return {"effect": beta[2] + beta[3] * frame.x.mean()}

    options = small("boot", imputer=mipool.Normal("x ~ y * sex"))
    same(
        mipool.estimate(contrast, data, **options),
        mipool.estimate(
            lambda d: smf.ols("y ~ center(x) * sex", d).fit().params[["sex"]], data, **options
        ),
    )


def test_estimate_says_what_it_did_not_do(data):
    res = mipool.estimate(
        lambda d: (d.x.mean(), 0.1),
        punched(data, "z").assign(id=range(200)),
        imputer=mipool.PMM("x ~ y"),
        **small(None),
    )
    assert noted(res, "'z' were not imputed") and noted(res, "taken as the variance")
    assert (
        "id" not in mipool.impute(data[["x", "y"]].assign(id=range(200))).imputer.models[0].formula
    )
    for function, message in (
        (lambda d: d.x.mean(), "resample='boot'"),
        (lambda d: "a", "must return"),
        (lambda d: d.nope, "AttributeError"),
    ):
        with pytest.raises(mipool.MipoolError, match=message):
            mipool.estimate(function, data)
