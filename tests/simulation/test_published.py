"""Short runs of the published studies. Widths settle long before coverage does."""

import numpy as np  # noqa: F401 (used in a formula)
import pytest
import statsmodels.formula.api as smf
from studies.scenarios import beside_published, published, scenarios

import mipool

SCENARIOS = scenarios()
SCHOMAKER = published().query("study == 'schomaker-setting-1-1000'")["label"].tolist()

# Scenario, data sets, and the methods to run if not all. Each method runs where its width varies
# least between data sets, so that a few are enough.
QUICK = [
    ("bartlett-j2r-500", 10, ("rubin M=10", "boot/vonhippel M=2")),
    ("hughes-heteroscedastic-1000", 10, ()),
    ("schomaker-setting-1-1000", 10, SCHOMAKER),
    ("vink-missing-10-1000", 60, ()),
]


@pytest.mark.parametrize(("name", "datasets", "only"), QUICK, ids=[case[0] for case in QUICK])
def test_widths_are_within_six_percent_of_the_published(name, datasets, only):
    rows = beside_published({name: SCENARIOS[name].run(datasets, only).table})
    assert set(rows["label"]) == set(only or SCENARIOS[name].methods)
    assert (rows["width_excess"] <= 0.06).all(), rows[["label", "width", "our_width"]]


def test_every_published_method_has_a_quick_run():
    run = {label for name, _, only in QUICK for label in only or SCENARIOS[name].methods}
    rows = published()
    left = set(rows["method"]) - set(rows.loc[rows["label"].isin(run), "method"])
    assert left == {"jackknife/pooled-percentile"}  # Buker does not state d


@pytest.mark.slow
def test_rubin_over_covers_in_a_subgroup_and_von_hippel_does_not():
    study = SCENARIOS["bartlett-subgroup-1000"].run(200, ("rubin M=10", "boot/vonhippel M=2"))
    rubin, hippel = (row for _, row in study.table.xs("weight", level="term").iterrows())
    assert rubin["median_width"] == pytest.approx(0.0142, rel=0.05)
    assert hippel["median_width"] == pytest.approx(0.0108, rel=0.05)
    assert rubin["estimated_se"] > rubin["empirical_se"] + 3 * rubin["empirical_se_mcse"]
    assert abs(hippel["estimated_se"] - hippel["empirical_se"]) < 3 * hippel["empirical_se_mcse"]
    assert rubin["coverage"] > hippel["coverage"]
    assert abs(hippel["coverage"] - 0.95) < 3 * (0.95 * 0.05 / 200) ** 0.5


def test_fixed_parameter_draws_keep_the_residual_variance():
    """The maximum likelihood variance makes the full mechanism 10% too wide at n = 100."""
    data = mipool.simulation.insulin(n=12, seed=1, missing=0)
    data.loc[8:, "weight"] = None
    formula = "weight ~ age + np.log(height)"
    imputer = mipool.Normal(formula, draw="ml")
    long = mipool.impute(data, imputer=imputer, n_imputations=2000, seed=1).to_frame()
    variance = long[long[".imp"] > 0].groupby(".id")["weight"].var().nlargest(4).mean()
    assert variance == pytest.approx(smf.ols(formula, data).fit().scale, rel=0.07)
