"""Margins, against R, statsmodels' predictions and closed forms."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.tools.numdiff import approx_fprime
from support import close, identical, punched, same, sample, small, tiny_runs, warns
from two_ways.catalogue import MODELS

import mipool
from postestimation.known import DESIGN, RISK, as_in_r, each_method, imputations


@pytest.mark.parametrize(
    ("name", "variable", "options", "terms"),
    [
        ("risk_by_smoking", "smoking", {}, ["a_never", "b_former", "c_current"]),
        ("risk_difference", "smoking", {"contrast": "difference"}, ["b_former - a_never"]),
        ("log_risk_ratio", "smoking", {"contrast": "ratio"}, ["b_former / a_never"]),
        ("slope_of_bmi", "bmi", {}, ["bmi"]),
        ("slope_of_bmi_by_sex", "bmi", {"by": "sex"}, ["female", "male"]),
    ],
)
def test_margins_are_those_of_marginaleffects(name, variable, options, terms):
    found = mipool.logit(RISK, imputations()).margins(variable, **options)
    as_in_r(found, name)
    assert list(found.params.index[: len(terms)]) == terms


def test_equal_weights_are_those_of_emmeans():
    res = mipool.ols("sbp ~ age + sex + bmi + smoking", imputations())
    as_in_r(res.margins("smoking", weights="equal"), "balanced_means")


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"phreg"}))
@pytest.mark.filterwarnings("ignore:.*they are sampling weights:mipool.MipoolWarning")
def test_every_model_averages_its_predictions(name):
    spec, data = MODELS[name], sample(120)
    data["rank"] = data["grade"].cat.codes
    formula = f"{spec.outcome} ~ sex * z"
    res = getattr(mipool, spec.function)(formula, data, **spec.per_row, **spec.arguments)
    weights = data.w if spec.per_row.keys() & {"weights", "var_weights"} else None

    def means(result):
        predicted = [result.predict(data.assign(sex=sex)) for sex in (0, 1)]
        return np.ravel([np.average(each, 0, weights) for each in predicted], order="F")

    found = res.margins("sex")
    close(found.params, means(res), 1e-9)
    # The delta method, from the derivative of the margins themselves.
    run = found._run
    block, params = next(run.completed()), res.estimates.original[0]
    jacobian = approx_fprime(
        params, lambda p: run.analysis.effects(block, p[None]).values[0], centered=True
    )
    close(found.cov_params(), jacobian @ res.estimates.cov[0] @ jacobian.T, 1e-4, 1e-9)


@pytest.mark.parametrize("dtype", [int, float, np.float32])
def test_slopes_go_through_transformations(dtype, complete, engine):
    data = complete.assign(age=np.round(40 + 8 * complete.z).astype(dtype))
    res = mipool.ols("y ~ np.log(age) + I(age**2):x", data)
    _, a, b = res.params
    close(
        res.margins("age").params,
        np.mean(a / data.age + 2 * b * data.age * data.x),
        5e-3 if dtype is np.float32 else 1e-6,
    )
    new = data.assign(age=40.5)
    expected = np.mean(res.params.iloc[0] + a * np.log(40.5) + b * 40.5**2 * data.x)
    close(res.margins("age", at={"age": 40.5}).params, expected, 1e-5)
    close(res.predict(new).mean(), expected, 1e-5)


def test_a_splines_slope_stays_within_its_bounds(complete):
    fit = smf.logit("event ~ bs(x, df=4) + g", complete).fit(disp=0)
    low, high = (np.clip(complete.x + h, complete.x.min(), complete.x.max()) for h in (-1e-6, 1e-6))
    change = fit.predict(complete.assign(x=high)) - fit.predict(complete.assign(x=low))
    found = mipool.logit("event ~ bs(x, df=4) + g", complete).margins("x")
    close(found.params, np.mean(change / (high - low)), 1e-4)


def test_at_by_and_contrasts_are_laid_out_as_the_grid_says(complete):
    formula = "event ~ g * z + sex"
    fit, res = smf.logit(formula, complete).fit(disp=0), mipool.logit(formula, complete)
    options = {"at": {"z": [-1, 1]}, "by": "sex"}
    means = res.margins("g", **options)
    for (g, sex, z), found in zip(means.grid.to_numpy(), means.params, strict=True):
        close(found, fit.predict(complete[complete.sex == sex].assign(g=g, z=z)).mean())
    odds = np.log(means.params / (1 - means.params))
    ratios = res.margins("g", contrast="odds-ratio", pairs=True, **options).params
    close(ratios["c / b, sex=1, z=-1"], odds["g=c, sex=1, z=-1"] - odds["g=b, sex=1, z=-1"])
    close(means.t_test("g=b, sex=0, z=1 - g=a, sex=0, z=1").effect, means.params.diff().iloc[4])


def test_an_exposure_is_each_rows_own_unless_it_is_set(complete):
    res = mipool.glm("count ~ g", complete, family=sm.families.Poisson(), exposure="w")
    sums = complete.groupby("g")[["count", "w"]].sum()
    close(res.margins("g", at={"w": 1}).params, sums["count"] / sums["w"], 1e-6)
    close(res.margins().params, complete["count"].mean(), 1e-6)


def test_groups_follow_imputed_values_and_the_subset():
    imps = mipool.impute(punched(sample()[["y", "z", "g", "sex"]], "g"), **small(None))
    found = mipool.ols("y ~ g + z", imps, subset="sex == 1").margins(by="g")
    close(found.estimates.original, [d[d.sex == 1].groupby("g").y.mean() for d in imps])


def test_rescaled_terms_give_the_margins_of_plain_ones(data):
    imps = mipool.impute(data[["y", "x", "g"]], **small(None))
    plain, scaled = (mipool.ols(f"y ~ {x} * g", imps) for x in ("x", "standardize(x)"))
    for options in ({}, {"at": {"x": [0, 1]}}):
        same(scaled.margins("x", **options), plain.margins("x", **options), 1e-6)


@tiny_runs
@each_method()
def test_a_linear_contrast_is_its_coefficient_under_every_method(method, data):
    res = pickle.loads(pickle.dumps(mipool.ols("y ~ sex + x", data, **method)))
    expected = res.summary_frame().iloc[1:, :6].to_numpy()
    contrast, slope = res.margins("sex", contrast="difference"), res.margins("x")
    assert list(contrast.params.index) == ["sex=1 - sex=0"]
    found = np.vstack([each.summary_frame().iloc[:, :6] for each in (contrast, slope)])
    close(found, expected, 1e-5, 1e-9)
    again = pickle.loads(pickle.dumps(contrast))
    assert identical(again, contrast) and str(again) == str(contrast)


@pytest.mark.parametrize("weights", ["observed", "equal"])
@pytest.mark.parametrize(
    "options", [{"pool": "robinswang", "imputer": "normal"}, {"design": DESIGN, "imputer": "pmm"}]
)
def test_influence_includes_the_rows_that_are_averaged(options, weights, data):
    """Whatever is imputed for x, the mean of least squares' predictions is that of y."""
    # Robins and Wang's two variances agree only as the imputations become many.
    options = small(None, **options, n_imputations=200 if "pool" in options else 2)
    found = mipool.ols("y ~ x + z", data, **options).margins(weights=weights)
    mean = mipool.ols("y ~ 1", data, **options)
    close([found.params, found.bse], [mean.params, mean.bse], 1e-3 if "pool" in options else 1e-6)


def test_a_designs_variance_is_that_of_nudged_weights(complete):
    def risks(frame):
        fit = smf.glm("event ~ g * x", frame, family=sm.families.Binomial(), var_weights=frame.w)
        predict = fit.fit(tol=1e-13).predict
        return np.array([np.average(predict(frame.assign(g=g)), weights=frame.w) for g in "abc"])

    data = complete.assign(site=complete.site % 5)
    nudged = [data.assign(w=data.w * (1 + 1e-6 * (data.site == site))) for site in range(5)]
    totals = (np.array(list(map(risks, nudged))) - risks(data)) / 1e-6
    found = mipool.logit("event ~ g * x", data, design=DESIGN).margins("g")
    close(found.params, risks(data), 1e-7)
    close(found.cov_params(), 5 * np.cov(totals.T), 1e-3)


def test_a_level_absent_from_a_resample_loses_only_its_own_margin(complete):
    data = complete.assign(g=complete.g.mask(complete.index < 2, "d"))
    with warns("could not be estimated"):
        res = mipool.ols("y ~ g + x", data, **small("boot", n_resamples=100))
    with warns(r"over the others: d \("):
        found = res.margins("g")
    lost = np.isnan(found.estimates.params)
    assert np.array_equal(lost[..., 3], np.isnan(res.estimates.params[..., 3]))
    assert not lost[..., :3].any()


@pytest.mark.slow
def test_workers_and_repooling_change_nothing(data):
    options = small("boot", imputer="pmm", n_resamples=100, pool="percentile")
    one, two = (mipool.logit("event ~ x + g", data, n_jobs=n, **options) for n in (1, 2))
    found = one.margins("g", pairs=True, adjust="holm")
    assert identical(found, two.margins("g", pairs=True, adjust="holm"))
    same(found.repool("normal"), one.repool("normal").margins("g", pairs=True, adjust="holm"))


@pytest.mark.parametrize(
    ("variable", "options", "label"),
    [
        ("x", {"at": {"x": range(-2, 3)}, "by": "g"}, "x"),
        ("g", {}, "g"),
        ("g", {"contrast": "ratio"}, "ratio of the probability of event"),
        ("x", {}, "slope in x of the probability of event"),
    ],
)
def test_the_plot_shows_the_estimates(variable, options, label, complete):
    from matplotlib.figure import Figure

    found = mipool.logit("event ~ x + g", complete).margins(variable, **options)
    found.plot(ax=(ax := Figure().add_subplot()))
    drawn = np.concatenate([np.ravel(line.get_xydata()) for line in ax.lines])
    values = np.exp(found.params) if "contrast" in options else found.params
    assert ax.get_xlabel() == label and np.isin(values, drawn).all()


def test_an_odds_ratio_has_the_delta_methods_standard_error():
    data = sample()
    ours = mipool.logit("event ~ sex + x", data).margins("sex", contrast="odds-ratio")
    fit = smf.logit("event ~ sex + x", data).fit(disp=0)

    def log_ratio(b):
        risks = [np.mean(1 / (1 + np.exp(-b[0] - b[1] * sex - b[2] * data.x))) for sex in (0, 1)]
        return np.diff([np.log(risk / (1 - risk)) for risk in risks])[0]

    slope = approx_fprime(fit.params.to_numpy(), log_ratio, centered=True)
    close(ours.params, log_ratio(fit.params.to_numpy()), 1e-6)
    close(ours.bse, np.sqrt(slope @ fit.cov_params() @ slope), 1e-6)
    # With no covariate, it is Woolf's.
    crude = mipool.logit("event ~ sex", data).margins("sex", contrast="odds-ratio")
    close(crude.bse, np.sqrt((1 / data.groupby(["sex", "event"]).size()).sum()), 1e-6)
