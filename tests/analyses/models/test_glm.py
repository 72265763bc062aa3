"""The estimating functions of generalised linear models."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import close

import mipool
from mipool.analyses.base import FitOptions
from mipool.analyses.models.glm import GLM, Probit
from mipool.analyses.models.problem import Problem


@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        (Probit(), "event"),
        (GLM(sm.families.Binomial(sm.families.links.CLogLog())), "event"),
        (GLM(sm.families.Gamma(sm.families.links.Log())), "time"),
        (GLM(sm.families.NegativeBinomial(alpha=0.5)), "count"),
    ],
)
def test_estimating_functions_are_statsmodels(model, outcome, complete):
    x, params = sm.add_constant(complete.x.to_numpy()), np.array([0.1, 0.2])
    problem = Problem(complete[outcome].to_numpy(float), x, {}, FitOptions())
    theirs, scale = model.build(problem), {"scale": 1.0} if isinstance(model, GLM) else {}
    first, second = model.slopes(problem, x @ params)
    close(x * first[:, None], theirs.score_obs(params, **scale), 1e-7)
    close((x.T * second) @ x, -theirs.hessian(params, **scale), 1e-5)


def test_a_gamma_fit_survives_an_outcome_that_defeats_scoring():
    rng = np.random.default_rng(0)
    x, y = np.append(rng.normal(size=99), -4), np.append(rng.exponential(size=99), 60)
    family = sm.families.Gamma(sm.families.links.Log())
    res = mipool.glm("y ~ x", {"x": x, "y": y}, family=family)
    design = sm.add_constant(x)
    score = design.T @ (y / np.exp(design @ res.params.values) - 1)
    np.testing.assert_allclose(score, 0, atol=1e-4)
    with pytest.raises(mipool.FitError):
        mipool.glm("y ~ x", {"x": x, "y": y}, family=family, fit_kwds={"method": "IRLS"})
