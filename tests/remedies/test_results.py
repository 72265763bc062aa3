"""The advice of results, combiners and simulation, followed."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from matplotlib import pyplot
from support import Remedy, each_remedy, punched, sample

import mipool
from mipool.simulation import CoverageResults, ampute, coverage, insulin

N = 200
COMPLETE = sample(N)
DATA = punched(COMPLETE, "x")
MOSTLY_MISSING = punched(COMPLETE, "y", share=0.6)


def ols(formula="y ~ x + z", data=DATA, **options):
    return mipool.ols(formula, data, **{"seed": 1, "n_imputations": 3} | options)


def boot(n_resamples=200, **options):
    return ols(**{"resample": "boot", "n_resamples": n_resamples, "n_imputations": 2} | options)


class Complete:
    """A combiner that knows nothing of imputation, and can be told to return the wrong thing."""

    variance = True

    def __init__(self, build=mipool.Pooled):
        self.build = build

    def combine(self, estimates):
        return self.build(estimates.original[0], estimates.cov[0])


def registered(name):
    mipool.register_combiner(name, Complete())
    return ols(pool=name)


def noisy(n_resamples, d=20, n_imputations=2):
    """Subsamples that differ little, under imputations that differ much."""
    sizes = {"n_resamples": n_resamples, "n_imputations": n_imputations}
    formula = "y ~ x + z + w + sex + g + event + count + time + status"
    return ols(formula, MOSTLY_MISSING, imputer="normal", resample=mipool.Jackknife(d=d), **sizes)


HID, SWAMPS = "hid the sampling variance.*", "swamps the sampling variance.*"
FEW_IMPUTATIONS = partial(boot, pool="percentile")
COMBINERS = {
    "a class as pool": Remedy(
        lambda: ols(pool=Complete), "an instance with a combine", lambda: ols(pool=Complete()), N
    ),
    "a misspelt pool": Remedy(
        lambda: ols(pool="robin"), "Did you mean 'rubin'", lambda: ols(pool="rubin"), N
    ),
    "a built-in name": Remedy(
        lambda: registered("rubin"), "a name of its own", lambda: registered("complete"), N
    ),
    "combine returns a tuple": Remedy(
        lambda: ols(pool=Complete(lambda *parts: parts)),
        "must return a mipool.Pooled",
        lambda: ols(pool=Complete()),
        N,
    ),
    "hidden variance, more resamples": Remedy(
        lambda: noisy(10), HID + "n_resamples", lambda: noisy(600), N
    ),
    "hidden variance, more imputations": Remedy(
        lambda: noisy(10), HID + "n_imputations", lambda: noisy(10, n_imputations=60), N
    ),
    "swamped variance, a larger d": Remedy(
        lambda: noisy(200, d=5), SWAMPS + "jackknife's d", lambda: noisy(200, d=100), N
    ),
    "swamped variance, more imputations": Remedy(
        lambda: noisy(80), SWAMPS + "n_imputations", lambda: noisy(80, n_imputations=15), N
    ),
    "noisy percentiles": Remedy(
        lambda: boot(50, pool="percentile"), "Use 1,000", lambda: boot(1000, pool="percentile"), N
    ),
    "few imputations, ten": Remedy(
        FEW_IMPUTATIONS, "Use n_imputations=10", lambda: FEW_IMPUTATIONS(n_imputations=10), N
    ),
    "few imputations, von Hippel": Remedy(
        FEW_IMPUTATIONS, "or pool='vonhippel'", lambda: FEW_IMPUTATIONS(pool="vonhippel"), N
    ),
    "jackknife percentiles": Remedy(
        lambda: boot(resample="jackknife", pool="pooled-percentile"),
        "Use pool='jackknife'",
        lambda: boot(resample="jackknife", pool="jackknife"),
        N,
    ),
    "pooled percentiles after imputing": Remedy(
        lambda: boot(resample="mi-boot", pool="pooled-percentile"),
        "resample='boot' avoids both",
        lambda: boot(resample="boot", pool="pooled-percentile"),
        N,
    ),
    "pooled percentiles": Remedy(
        lambda: boot(pool="pooled-percentile"),
        "pool='percentile' averages it away",
        lambda: boot(pool="percentile"),
        N,
    ),
    "Robins-Wang in a small sample": Remedy(
        lambda: ols(data=DATA.head(90), imputer="normal", pool="robinswang"),
        "prefer resample='boot'",
        lambda: boot(data=DATA.head(90), imputer="normal"),
        90,
    ),
}


def after(question, fit=ols):
    """A call that asks something of a result, and gives that result if it is answered."""

    def call():
        result = fit()
        try:
            question(result)
        finally:
            pyplot.close("all")
        return result

    return call


def asking(wrong, message, right, fit=ols, mended_fit=None):
    return Remedy(after(wrong, fit), message, after(right, mended_fit or fit), N)


def statistic():
    return mipool.estimate(lambda frame: smf.ols("y ~ x + z", frame).fit(), DATA, n_imputations=2)


def all_slopes(result):
    return result.wald_test(np.eye(5)[1:])


WIDE = "y ~ x + z + w + sex"
RESULTS = {
    "a contradiction": asking(
        lambda r: r.wald_test("x = 0, x = 1"), "Remove a constraint", lambda r: r.wald_test("x = 0")
    ),
    "a singular covariance, fewer contrasts": asking(
        all_slopes,
        "Test fewer of them",
        lambda r: r.wald_test("x = 0, z = 0"),
        lambda: boot(3, formula=WIDE, pool="normal"),
    ),
    "a singular covariance, more resamples": asking(
        all_slopes,
        "more imputations or resamples",
        all_slopes,
        lambda: boot(3, formula=WIDE, pool="normal"),
        lambda: boot(50, formula=WIDE, pool="normal"),
    ),
    "a singular covariance, more imputations": asking(
        all_slopes,
        "more imputations or resamples",
        all_slopes,
        lambda: ols(WIDE, pool="population"),
        lambda: ols(WIDE, pool="population", n_imputations=20),
    ),
    "terms of a statistic": asking(
        lambda r: r.wald_test_terms(),
        "needs the result of a model function",
        lambda r: r.wald_test_terms(),
        statistic,
        ols,
    ),
    "a misspelt term in a plot": asking(
        lambda r: r.plot_forest("intercpt"),
        "Did you mean 'Intercept'",
        lambda r: r.plot_forest("Intercept"),
    ),
    "too few axes, pass more": asking(
        lambda r: r.plot_replicates(["x", "z"], ax=pyplot.subplots()[1]),
        "Pass that many axes",
        lambda r: r.plot_replicates(["x", "z"], ax=pyplot.subplots(2)[1]),
    ),
    "too few axes, name one term": asking(
        lambda r: r.plot_replicates(["x", "z"], ax=pyplot.subplots()[1]),
        "name one column or term",
        lambda r: r.plot_replicates("x", ax=pyplot.subplots()[1]),
    ),
    "alpha as a percentage": asking(
        lambda r: r.conf_int(5), "such as 0.05", lambda r: r.conf_int(0.05)
    ),
    "R's alternative": asking(
        lambda r: r.t_test("x", "greater"), "'larger'", lambda r: r.t_test("x", "larger")
    ),
    "a list to compare": asking(
        lambda r: mipool.compare([r, r]), "Give a dict", lambda r: mipool.compare({"a": r, "b": r})
    ),
}


def amputing(wrong, message, right, data=COMPLETE, mended_data=None):
    """Every row must remain, and x must have lost some values."""
    call = partial(ampute, columns="x", seed=1)
    mended = partial(call, data if mended_data is None else mended_data, **right)
    return Remedy(partial(call, data, **wrong), message, mended, N, lambda d: len(d) * d.x.hasnans)


def mar(on):
    return {"mechanism": "mar", "on": on}


MNAR, TEXT_ONLY = {"mechanism": "mnar"}, COMPLETE[["x", "g"]]
AMPUTATION = {
    "on under MCAR": amputing({"on": "z"}, "Add mechanism='mar'", mar("z")),
    "on under MCAR, to MNAR": amputing({"on": "x"}, "Add mechanism='mnar'", MNAR | {"on": "x"}),
    "MNAR on others, add the column": amputing(
        MNAR | {"on": "z"}, "Add one of 'x' to on=", MNAR | {"on": ["x", "z"]}
    ),
    "MNAR on others, to MAR": amputing(MNAR | {"on": "z"}, "use mechanism='mar'", mar("z")),
    "MAR on itself, leave it out": amputing(mar(["x", "z"]), "Leave it out of on=", mar("z")),
    "MAR on itself, to MNAR": amputing(mar("x"), "use mechanism='mnar'", MNAR | {"on": "x"}),
    "no number, add one": amputing(mar(None), "Add one", mar(None), TEXT_ONLY, COMPLETE),
    "no number, to MCAR": amputing(mar(None), "or use MCAR", {}, TEXT_ONLY),
    "on text": amputing(
        mar("g"), "Add a numeric coding", mar("b"), COMPLETE.assign(b=COMPLETE.g == "b")
    ),
    "on a constant": amputing(mar("c"), "Name another column", mar("z"), COMPLETE.assign(c=1)),
    "weights that cancel": amputing(
        mar(["z", "c"]),
        "Change the weights",
        mar({"z": 1, "c": -1}),
        COMPLETE.assign(c=-COMPLETE.z),
    ),
    "share as a percentage": amputing({"share": 30}, "such as 0.3", {"share": 0.3}),
}

METHOD = partial(mipool.ols, "loginsindex ~ weight", n_imputations=2)
GENERATOR, TRUTH = partial(insulin, n=60), {"weight": 0.01}


def study(generator=GENERATOR, methods=None, n_datasets=2, **options):
    options = {"truth": TRUTH, "seed": 1} | options
    return coverage(generator, methods or {"Rubin": METHOD}, n_datasets, **options)


def studying(wrong, message, right=study, size=2):
    """No data set may be lost."""
    return Remedy(
        wrong, message, right, size, lambda s: s.runs.dropna(subset="estimate").dataset.nunique()
    )


def joined(second):
    runs = pd.concat([study().runs, study(n_datasets=second).runs])
    return CoverageResults(**vars(study()) | {"runs": runs})


def without_truth(seed):
    frame = GENERATOR(seed=seed)
    frame.attrs.clear()
    return frame


def with_truth(seed):
    frame = without_truth(seed)
    frame.attrs["truth"] = TRUTH
    return frame


def unlabelled(data, seed):
    return SimpleNamespace(params=METHOD(data, seed=seed).params.to_numpy())


def two_terms():
    return study(truth=TRUTH | {"Intercept": 1.0})


def on_axes(count):
    return lambda found: found.plot_zipper(ax=pyplot.subplots(count)[1])


STUDIES = {
    "a frame as generator": studying(lambda: study(GENERATOR(seed=1)), "functools.partial"),
    "a list of methods": studying(lambda: study(methods=[METHOD]), "must be a dict from names"),
    "no truth, pass it": studying(
        lambda: study(without_truth, truth=None), "Pass truth=", lambda: study(without_truth)
    ),
    "no truth, set it": studying(
        lambda: study(without_truth, truth=None),
        r"attrs\['truth",
        lambda: study(with_truth, truth=None),
    ),
    "the truth of another term": studying(
        lambda: study(truth={"age": 1}), "Name its terms in truth=.*'weight'"
    ),
    "unlabelled params": studying(lambda: study(methods={"mine": unlabelled}), "labelled Series"),
    "a name used twice": studying(
        lambda: study(repool={"Rubin": ("Rubin", "population")}),
        "Rename one",
        lambda: study(repool={"Population": ("Rubin", "population")}),
    ),
    "repool without a method": studying(
        lambda: study(repool={"Population": "population"}),
        "must be a pair",
        lambda: study(repool={"Population": ("Rubin", "population")}),
    ),
    "overlapping parts": studying(
        lambda: joined(2), "its own range", lambda: joined(range(2, 4)), size=4
    ),
    "which term to draw": studying(
        after(lambda found: found.plot_zipper(), two_terms),
        "Say which term",
        after(lambda found: found.plot_zipper("weight"), two_terms),
    ),
    "too many axes": studying(
        after(on_axes(2), study), "one Axes for each", after(on_axes(1), study)
    ),
}


@each_remedy(COMBINERS | RESULTS | AMPUTATION | STUDIES)
def test_the_remedy_works(remedy):
    remedy.check()
