"""Marginal effects and other figures that need the data sets again."""

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import both, close, noted, punched, same, sample, small, warns

import mipool


@pytest.mark.parametrize("options", [{}, {"at": "mean", "method": "eydx"}, {"dummy": True}])
@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("logit", "event"),
        ("probit", "event"),
        ("poisson", "count"),
        ("negativebinomial", "count"),
        ("mnlogit", "level"),
    ],
)
def test_marginal_effects_are_statsmodels(name, outcome, options, complete):
    ours, expected = both(
        name, f"{outcome} ~ x + sex", complete.assign(level=complete.grade.cat.codes)
    )
    ours, expected = ours.get_margeff(**options), expected.get_margeff(**options)
    close(ours.margeff, expected.margeff.ravel(order="F"), 1e-6)
    close(ours.margeff_se, expected.margeff_se.ravel(order="F"), 1e-6)


def test_marginal_effects_are_pooled_over_the_same_data_sets(data):
    imps = mipool.impute(data, imputer=mipool.Normal("x ~ event + z"), **small(None))
    each = [smf.logit("event ~ x + z", frame).fit(disp=0).get_margeff() for frame in imps]
    options = {"imputer": mipool.Normal("x ~ event + z"), "seed": 1}
    ours = mipool.logit("event ~ x + z", data, n_imputations=3, **options).get_margeff()
    same(ours, mipool.combine([e.margeff for e in each], [e.margeff_cov for e in each]), 1e-6)
    data = punched(sample(4000), "x")  # in large samples, with models that agree, so do the rules
    sandwich = mipool.logit("event ~ x + z", data, pool="robinswang", **options).get_margeff()
    close(sandwich.bse, mipool.logit("event ~ x + z", data, **options).get_margeff().bse, 0.1)
    with pytest.warns(mipool.MipoolWarning, match="varied on its own"):
        mipool.logit("event ~ x*z", data, imputer="pmm", **small(None)).get_margeff()


@pytest.mark.parametrize("resample", [None, "boot"])
def test_a_far_shifted_column_gives_the_same_numbers_or_a_remedy(resample, data):
    far = data.assign(z=data.z + 1e9)
    plain, moved = (
        mipool.ols("y ~ x + z", d, imputer="pmm", **small(resample)) for d in (data, far)
    )
    close([moved.rsquared, moved.rsquared_adj], [plain.rsquared, plain.rsquared_adj], 1e-6)
    close(moved.predict().dropna(), plain.predict().dropna(), 0, 1e-5)
    if resample is None:  # the covariance matrix no longer holds enough digits
        with pytest.raises(mipool.MipoolError, match=r"'z' vary so little.*center\(x\)"):
            moved.get_prediction().summary_frame()
        with pytest.raises(mipool.MipoolError, match="'z' vary so little"):
            mipool.logit("event ~ x + z", far, imputer="pmm", **small(None)).get_margeff()
        moved = mipool.ols("y ~ x + center(z)", far, imputer="pmm", **small(None))
    close(moved.get_prediction().se_mean.dropna(), plain.get_prediction().se_mean.dropna(), 1e-4)


@pytest.mark.parametrize("fit", [mipool.logit, mipool.probit, mipool.poisson, mipool.glm])
def test_marginal_effects_refuse_an_offset_as_statsmodels_does(fit, complete):
    with pytest.raises(ValueError, match="offset has no marginal effects"):
        fit("event ~ x", complete, offset="w").get_margeff()


def test_marginal_effects_say_what_they_leave_out(complete):
    assert noted(mipool.poisson("count ~ x", complete, exposure="w").get_margeff(), "one unit")
    with warns("taken as numbers of trials"):
        weighted = mipool.glm("count ~ x", complete, family=sm.families.Poisson(), var_weights="w")
    with warns("without their weights"):
        assert noted(weighted.get_margeff(), "without their weights")
    with pytest.raises(ValueError, match="statsmodels cannot compute.*use margins"):
        mipool.logit("event ~ sex", complete).get_margeff(method="eyex", dummy=True)
