"""Quantile regression where statsmodels' own iterations stall."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.cov_struct import Exchangeable
from support import close, sample

import mipool


def test_a_creeping_quantile_regression_reaches_the_exact_minimum():
    data, q = sample(60, seed=285), 0.75
    with pytest.warns(Warning, match="Maximum number of iterations"):
        smf.quantreg("y ~ x", data).fit(q)
    # The best line passes through two of the points.
    x, y = np.column_stack([np.ones(len(data)), data.x]), data.y.to_numpy()
    pairs = np.array(list(combinations(range(len(data)), 2)))
    lines = np.linalg.solve(x[pairs], y[pairs, None])[..., 0]
    residuals = y - lines @ x.T
    best = lines[(residuals * (q - (residuals < 0))).sum(axis=1).argmin()]
    close(mipool.quantreg("y ~ x", data, q=q).params, best)
    with pytest.raises(mipool.MipoolError, match="did not converge"):
        mipool.quantreg("y ~ x", data, q=q, fit_kwds={"max_iter": 5})


@pytest.mark.parametrize(("shift", "unit"), [(1e8, 1), (-1e10, 1e3), (0, 1e9), (1, 1e-7)])
@pytest.mark.parametrize(
    "fit",
    [
        mipool.rlm,
        mipool.quantreg,
        mipool.glm,
        partial(mipool.glm, design=mipool.Survey("w")),
        partial(mipool.mixedlm, groups="site"),
        partial(mipool.gee, groups="site"),
        partial(mipool.gee, groups="site", weights="w", cov_struct=Exchangeable()),
    ],
)
def test_an_outcomes_origin_and_unit_change_nothing_else(fit, shift, unit):
    data = sample()
    plain, moved = fit("y ~ x", data), fit("y ~ x", data.assign(y=shift + unit * data.y))
    close((moved.params[:2] - [shift, 0]) / unit, plain.params[:2], 1e-4)
    close(moved.bse[:2] / unit, plain.bse[:2], 1e-3)
