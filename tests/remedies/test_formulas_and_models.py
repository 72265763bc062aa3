"""What a message about a formula, a model or a result says to do, works."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import Remedy, each_remedy, punched, sample

import mipool
from mipool import gee, glm, logit, mixedlm, ols, ordinal, phreg, poisson, quantreg, wls

N = 200
FULL = sample(N).assign(year=np.arange(N) % 12, n=np.arange(N) % 3 + 1, t=np.arange(N) // 20)
D = punched(FULL, "x")
NEW = FULL[:5]
POSITIVE = punched(FULL.assign(x=FULL.w - 0.49), "x")
FAR = D.assign(z=D.z + 1e8)
SURVEY = D.assign(w=D.w**4 * 1e3)
RARE = D.assign(g=D.g.mask(D.index % 4 == 0).where((D.g != "c") | (D.sex == 0)))
TRIAL = mipool.simulation.trial(n=60, seed=1).query("week == 12")
TRIAL = TRIAL.assign(dose=1.0 * (TRIAL.arm == "active"), product=lambda d: d.dose * d.baseline)
BINOMIAL = {"family": sm.families.Binomial()}
BOOT = {"resample": "boot", "n_resamples": 20}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["site", "year"]}}
EVENTS = {"status": "status"}
OUTSIDE = FULL[["z", "w"]].to_numpy()


def fit(model, formula, data=D, **options):
    return model(formula, data, **{"n_imputations": 2, "seed": 1, **options})


def case(message, model, formula, mended=None, *, size=N, then=None, given=None, **changes):
    """A call with the `given` options, mended by another formula and by `changes` to them."""
    given, then = given or {}, then or (lambda res: None)

    def call(formula, options):
        res = fit(options.pop("switch_to", model), formula, **options)
        then(res)
        return res

    return Remedy(
        lambda: call(formula, dict(given)),
        message,
        lambda: call(mended or formula, given | changes),
        size,
    )


def on(data, **options):
    return {"data": data, **options}


def arms(formula, data, **options):
    return mipool.ancova(formula, data, group="dose", **options)


def by_margins(function, formula, **options):
    """The advice to use `margins` where `get_margeff` fails or misleads."""
    result = partial(fit, function, formula, **options)
    return Remedy(lambda: result().get_margeff(), r"margins\(\)", lambda: result().margins("z"), N)


def predicted(message, formula, new, mended, **options):
    def predict(formula, data, exog, **given):
        return fit(poisson, formula, data, **options).predict(exog, **given)

    return Remedy(
        lambda: predict(formula, D, new), message, lambda: mended(predict), 5, pd.Series.count
    )


def fits(formula, **options):
    frames = mipool.impute(D[["event", "x", "z"]], n_imputations=2, seed=1)
    return [smf.logit(formula, frame).fit(disp=0, **options) for frame in frames]


def boot_imputations():
    return mipool.impute(D[["y", "x"]], n_imputations=2, seed=1, **BOOT)


def correlation(data):
    from scipy.stats import pearsonr

    return pearsonr(data.x, data.y)


# fmt: off
REMEDIES = {
    # Formulas
    "name with a space": case(r'Q\("a b"\)', ols, "y ~ a b", "y ~ Q('a b')",
                              given=on(D.assign(**{"a b": D.x}))),
    "one side": case("two sides", ols, "y", "y ~ 1"),
    "table outside the data": case("Name columns", ols, "y ~ OUTSIDE", "y ~ z + w"),
    "caret": case(r"I\(x\*\*2\)", ols, "y ~ x + I(site^2)", "y ~ x + I(site**2)"),
    "caret of a sum": case(r"c\)\*\*2", ols, "y ~ (x + z + w)^2", "y ~ (x + z + w)**2"),
    "bar": case("re_formula='1 \\+ t'", ols, "y ~ x + (1 + z | site)", "y ~ x",
                switch_to=mixedlm, groups="site", re_formula="1 + z"),
    "hash": case(r"a\*b", ols, "y ~ sex##z", "y ~ sex*z"),
    "outcome arithmetic": case(r"Write I\(y - z\)", ols, "y - z ~ x", "I(y - z) ~ x"),
    "factor": case(r"Treatment\('a'\)", ols, "y ~ factor(g)", "y ~ C(g, Treatment('a'))"),
    "log": case(r"np.log\(x\)", ols, "y ~ x + log(w)", "y ~ x + np.log(w)"),
    "curve": case("Write a curve", ols, "y ~ ns(x, 3)",
                  "y ~ cr(x, df=3, constraints='center')"),
    "offset term": case("offset='column'", poisson, "count ~ x + offset(w)", "count ~ x",
                        offset="w"),
    "cbind": case("successes \\+ failures", glm, "cbind(count, n) ~ x", "count + n ~ x",
                  given=BINOMIAL),
    "ifelse": case("Write np.where", ols, "y ~ ifelse(x > 0, 1, 0)", "y ~ np.where(x > 0, 1, 0)"),
    "in": case("isin", ols, "y ~ I(g %in% c('a'))", "y ~ g.isin(['a', 'b'])"),
    "sum of conditions": case("not a count", ols, "y ~ I((x > 0) + (z > 0))",
                              "y ~ I(1*(x > 0) + 1*(z > 0))"),
    "negated number": case(r"\(sex == 0\)", ols, "y ~ I(~sex)", "y ~ I((sex == 0))"),
    "precedence": case("in brackets", ols, "y ~ I(sex == 1 & n > 2)",
                       "y ~ I((sex == 1) & (n > 2))"),
    "was missing": case("make the term a column", ols, "y ~ z + x.isna()", "y ~ z + lost",
                        data=D.assign(lost=D.x.isna())),
    "too wide": case("Change its terms", ols, "y ~ bs(z, df=5000)", "y ~ bs(z, df=5)"),
    "undefined": case("change the term", ols, "y ~ np.log(z)", "y ~ np.log(z + 9)"),
    "log of a draw, PMM": case("Impute with PMM", ols, "y ~ x + np.log(x)",
                               given=on(POSITIVE, imputer="normal"), imputer="pmm"),
    "log of a draw, bounds": case("Normal bounds=", ols, "y ~ x + np.log(x)",
                                  given=on(POSITIVE, imputer="normal"),
                                  imputer=mipool.Normal("x ~ y", bounds=(0.001, None))),
    "spline in a subset": case("give a spline its bounds", ols, "y ~ bs(x, df=4)",
                               "y ~ bs(x, df=4, lower_bound=-9, upper_bound=9)",
                               given={"subset": "t < 2", "n_imputations": 20, "imputer": "pmm"},
                               size=40),
    "cut": case("fixed edges", ols, "y ~ pd.cut(z, 3)", "y ~ pd.cut(z, [-9, -1, 1, 9])",
                given=BOOT),
    "qcut": case("write C.pd.qcut", ols, "y ~ pd.qcut(x, 3)", "y ~ C(pd.qcut(x, 3, labels=False))"),
    "level enters the subset": case("merge it", ols, "y ~ g",
                                    given=on(RARE, subset="sex == 1", imputer="pmm"),
                                    data=RARE.replace({"g": {"c": "b"}}), size=D.sex.sum()),
    "category filled with numbers": case("PMM or Multinomial", ols, "y ~ C(n)",
                                         given=on(punched(FULL, "n"),
                                                  imputer=mipool.Delta("pmm", {"n": 0.5})),
                                         imputer="pmm"),
    "collinear": case("Drop one", ols, "y ~ z + I(2*z)", "y ~ z"),
    "empty cell": case("Drop it", ols, "y ~ x + I(0*z)", "y ~ x"),
    "rounding, center": case(r"center\(x\)", ols, "y ~ x + z", "y ~ x + center(z)", given=on(FAR),
                             then=lambda res: res.get_prediction().se),
    "rounding, boot": case("resample='boot'", ols, "y ~ x + z", given=on(FAR), **BOOT,
                           then=lambda res: res.get_prediction().se),
    "arm across rows": case("on its own", arms, "change ~ I(dose - dose.mean())", "change ~ dose",
                            given=on(TRIAL), size=60),
    "arm product": case("'dose:x'", arms, "change ~ dose + baseline + product",
                        "change ~ dose + baseline + dose:baseline", given=on(TRIAL), size=60),
    # Columns
    "empty column": case("Leave it out", ols, "y ~ x + e", "y ~ x", given=on(D.assign(e=np.nan))),
    "infinite": case("with NaN", ols, "y ~ x", given=on(D.fillna({"x": np.inf})), data=D),
    "lists": case("numbers or text", ols, "y ~ g", given=on(D.assign(g=D.g.map(list))), data=D),
    "order": case("pd.Categorical", ordinal, "g ~ x",
                  data=D.assign(g=pd.Categorical(D.g, categories=list("abc"), ordered=True))),
    # Outcomes
    "levels": case("ordinal or mnlogit", logit, "g ~ x", switch_to=mipool.mnlogit),
    "two levels": case("Use logit", ols, "g ~ x", given=on(D.replace({"g": {"c": "b"}})),
                       switch_to=logit),
    "computed levels": case("one column", ordinal, "I(n + 1) ~ x", "n ~ x"),
    "not binary": case(r"I\(y == 2\)", logit, "n ~ x", "I(n == 2) ~ x"),
    "negative draws": case("counts with PMM", poisson, "count ~ z", imputer="pmm",
                           given=on(punched(FULL, "count"), imputer=mipool.Normal("count ~ z"))),
    "outcome enters the subset": case(r"Chained\(by=", mipool.mnlogit, "g ~ z",
                                      given=on(RARE, subset="sex == 1", imputer="pmm"),
                                      imputer=mipool.Chained(by="sex"), size=D.sex.sum()),
    "own predictor": case("Remove that term", ols, "y ~ x + y", "y ~ x"),
    "too many terms": case("fewer terms", ols, "y ~ C(w) + x", "y ~ w + x"),
    "no intercept": case("without '0 \\+'", phreg, "time ~ 0 + x", "time ~ x", given=EVENTS),
    # Options
    "family": case("an instance", glm, "event ~ x", given={"family": "binomial"}, **BINOMIAL),
    "groups": case("needs groups=", gee, "y ~ x", groups="site"),
    "no such covariance": case("robust variance", phreg, "time ~ x",
                               given={"cov_type": "HC1", **EVENTS}, cov_type=None, **BOOT),
    "idle cov_kwds": case("Add cov_type=", ols, "y ~ x", given={"cov_kwds": {"groups": "site"}},
                          cov_type="cluster"),
    "idle cov_kwds, boot": case("with cluster=", quantreg, "y ~ x", cov_kwds=None, cluster="site",
                                given={"cov_kwds": {"groups": "site"}}, **BOOT),
    "clusters unnamed": case("'groups': 'column'", ols, "y ~ x", given={"cov_type": "cluster"},
                             **CLUSTERED),
    "twice": case("once", ols, "y ~ x", fit_kwds=None,
                  given={"cov_type": "HC1", "fit_kwds": {"cov_type": "HC3"}}),
    "misplaced": case("argument of its own", phreg, "time ~ x", fit_kwds=None, ties="efron",
                      given={"fit_kwds": {"ties": "efron"}, **EVENTS}),
    "misspelt": case("Did you mean 'cov_type'", ols, "y ~ x",
                     given={"fit_kwds": {"covtype": "HC1"}}, fit_kwds={"cov_type": "HC1"}),
    "crossed": case("Leave out resample=", ols, "y ~ x", given=TWO_WAY | {"resample": "jackknife"},
                    resample=None),
    "exposure": case("as offset=", glm, "event ~ x", given={"exposure": "w", **BINOMIAL},
                     exposure=None, offset=np.log(D.w)),
    "text weights": case("Convert it", wls, "y ~ x", data=D,
                         given=on(D.assign(n=D.n.astype(str)), weights="n")),
    "zero weights": case("with subset=", wls, "y ~ x", given={"weights": "sex"}, subset="sex > 0",
                         size=D.sex.sum()),
    "sampling weights": case("add cov_type='HC0'", glm, "event ~ x", cov_type="HC0",
                             given=on(SURVEY, var_weights="w", **BINOMIAL)),
    "whole sampling weights": case("add cov_type='HC0'", glm, "count ~ x", cov_type="HC0",
                                   given=on(SURVEY.round({"w": 0}), var_weights="w",
                                            family=sm.families.Poisson())),
    "sampling weights, wls": case("add cov_type='HC0'", wls, "y ~ x", cov_type="HC0",
                                  given=on(SURVEY, weights="w")),
    "fractional frequencies": case("use var_weights=", glm, "y ~ x", given={"freq_weights": "w"},
                                   freq_weights=None, var_weights="w", cov_type="HC0"),
    "stored frequencies": Remedy(
        lambda: glm("y ~ x", boot_imputations(), freq_weights=D.n), "Pass the incomplete data",
        lambda: fit(glm, "y ~ x", freq_weights=D.n), D.n.sum()),
    # Survival
    "no status": case("in status=", phreg, "time ~ x", **EVENTS),
    "status 1 and 2": case("Recode it", phreg, "time ~ x", data=D,
                           given=on(D.assign(status=D.status + 1), **EVENTS)),
    "computed time": case("Add it to the data", phreg, "I(12*time) ~ x", "months ~ x",
                          given=EVENTS, data=D.assign(months=12 * D.time)),
    "entry at an event": case("an earlier entry", phreg, "time ~ x", entry=np.full(N, 0.04),
                              given={"entry": np.full(N, 0.05), **EVENTS}),
    # After the fit
    "imputed subset": Remedy(
        lambda: fit(ols, "y ~ x", subset="x > -99"), "resample='boot' and Robins-Wang",
        lambda: fit(ols, "y ~ x", subset="x > -99", **BOOT), N),
    "imputed subset, Robins-Wang": Remedy(
        lambda: fit(ols, "y ~ x", subset="x > -99"), "resample='boot' and Robins-Wang",
        lambda: fit(ols, "y ~ x", subset="x > -99", imputer="normal", pool="robinswang"), N),
    "hypothesis": Remedy(
        lambda: fit(ols, "y ~ x + z").t_test("x == z"), "'a = b, c = 0'",
        lambda: fit(ols, "y ~ x + z").t_test("x = z, z = 0"), 2,
        lambda test: len(test.summary_frame())),
    "no margins": by_margins(ols, "y ~ z"),
    "margins with an offset": by_margins(logit, "event ~ z", offset="w"),
    "margins of an interaction": by_margins(logit, "event ~ z * sex"),
    "new data lack a column": predicted("Add it", "count ~ x + z", NEW[["x"]],
                                        lambda predict: predict("count ~ x + z", D, NEW)),
    "new level": predicted("Use only", "count ~ g", NEW.assign(g="d"),
                           lambda predict: predict("count ~ g", D, NEW)),
    "new data lack exposure": predicted(
        "Pass exposure=", "count ~ x", NEW[["x"]],
        lambda predict: predict("count ~ x", D, NEW[["x"]], exposure=2.0), exposure="w"),
    "prediction across rows": predicted(r"Use center\(\)", "count ~ I(x - x.mean())", NEW,
                                        lambda predict: predict("count ~ center(x)", D, NEW)),
    "alpha first": Remedy(
        lambda: fit(ols, "y ~ x").get_prediction(NEW).conf_int(0.1), "alpha=0.1",
        lambda: fit(ols, "y ~ x").get_prediction(NEW).conf_int(alpha=0.1), 5, len),
    # Functions and outside fits
    "formula for estimate": case("use ols", mipool.estimate, "y ~ x", switch_to=ols),
    "test result": case("result.statistic", mipool.estimate, correlation,
                        lambda data: correlation(data).statistic, given=on(D[["x", "y"]]), **BOOT),
    "pair": case("return a dict", mipool.estimate, lambda data: (data.x.mean(), data.x.std()),
                 lambda data: {"mean": data.x.mean(), "sd": data.x.std()},
                 given=on(D[["x", "y"]], **BOOT)),
    "other terms": Remedy(
        lambda: mipool.combine([fits("event ~ x")[0], fits("event ~ z")[1]]), "the same model",
        lambda: mipool.combine(fits("event ~ x")), N),
    "not converged": Remedy(
        lambda: mipool.combine(fits("event ~ x", maxiter=1, warn_convergence=False)),
        "more iterations", lambda: mipool.combine(fits("event ~ x", maxiter=20)), N),
    "fits to resamples": Remedy(
        lambda: mipool.combine([smf.ols("y ~ x", d).fit() for d in boot_imputations()]),
        "Pass the Imputations", lambda: ols("y ~ x", boot_imputations()), N),
}
# fmt: on


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()
