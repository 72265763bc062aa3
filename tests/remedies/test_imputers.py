"""Doing what an imputer's message says makes the call succeed, with every row."""

import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PowerTransformer
from support import Remedy, each_remedy, punched, sample

import mipool
from mipool import PMM, Chained, Compatible, JointNormal, Logistic, Multinomial, Normal, Ordinal

FULL = sample()
D = punched(FULL, "x")
QUICK = {"n_imputations": 2, "seed": 1}
APART = FULL.assign(x=FULL.x.where(FULL.sex == 0), z=FULL.z.where(FULL.sex == 1))
NO_C = FULL.assign(y=FULL.y.where(FULL.g != "c"))
BEYOND = FULL.assign(y=(FULL.y + 3 * FULL.x).where(FULL.x < 0.5))
SKIPPING = D[["y", "x", "z"]].assign(total=D[["x", "z"]].sum(axis=1))
TOWNS = D[["y", "x"]].assign(town=[f"town {i % 84}" for i in range(200)])
GRADES = punched(FULL, "grade", share=0.5)
SPLIT = punched(FULL.assign(y=FULL.y + 6 * (FULL.g == "a") - 6 * (FULL.g == "b")), "g", share=0.5)
ALL = punched(D, "g", "sex", "w", "y", seed=2)
BOOT = {"resample": "boot", "n_resamples": 20}


def ols(formula="y ~ x", imputer=None, data=D, **options):
    return lambda: mipool.ols(formula, data, imputer=imputer, **QUICK, **options)


def impute(data, imputer=None, **options):
    return lambda: mipool.impute(data, imputer=imputer, **QUICK, **options)


def poisson(imputer):
    return lambda: mipool.poisson("count ~ x", D, exposure="w", imputer=imputer, **QUICK)


def derived(**recipes):
    return Chained(derived=recipes)


# The call, what it says, and the call after doing that.
CASES = {
    "a curve": (
        ols("y ~ x + I(x**2)", "pmm"),
        "shape.*Compatible",
        ols("y ~ x + I(x**2)", Compatible()),
    ),
    "a curve, and a computed outcome": (
        ols("np.log(w) ~ x + I(x**2)", "pmm"),
        "shape.*Compatible",
        ols("np.log(w) ~ x + I(x**2)", Compatible()),
    ),
    "an interaction": (
        ols("y ~ x*z", Normal("x ~ y + z"), subset="w > 0"),
        "ignores the shape",
        ols("y ~ x*z", Normal("x ~ y*z"), subset="w > 0"),
    ),
    "an exposure": (poisson("pmm"), "exposure.*Compatible", poisson(Compatible())),
    "a curved recipe": (
        ols("y ~ r", derived(r="x * z")),
        "as terms of the formula",
        ols("y ~ I(x * z)", Compatible()),
    ),
    "a subset": (
        ols(imputer="pmm", subset="w > 0"),
        "by=",
        ols(imputer=Chained(by="sex"), subset="w > 0"),
    ),
    "an argument with no analysis": (
        lambda: Compatible(exposure="w"),
        "analysis=",
        impute(D[["y", "x", "w"]], Compatible(analysis="y ~ x", model="wls", weights="w")),
    ),
    "no events": (
        impute(D[["time", "status", "x"]], Compatible(analysis="time ~ x", model="phreg")),
        r"Surv\(time, status\)",
        impute(
            D[["time", "status", "x"]],
            Compatible(analysis="Surv(time, status) ~ x", model="phreg"),
        ),
    ),
    "auxiliary, with a joint model": (
        ols(imputer=JointNormal(), auxiliary=["z"]),
        "add them there",
        ols(imputer=JointNormal(["y", "x", "z"])),
    ),
    "no outcome": (ols(imputer=Normal("x ~ z")), "Add the outcome", ols(imputer=Normal("x ~ y"))),
    "no covariate": (ols("x ~ z", Normal("x ~ 1")), "Add them", ols("x ~ z", Normal("x ~ z"))),
    "never together": (ols("y ~ x + z", data=APART), "'x' and 'z'.*Leave one", ols(data=APART)),
    "never together, jointly": (
        ols("y ~ x + z", JointNormal(), APART),
        "'x' and 'z'.*Leave one",
        ols("y ~ x", JointNormal(), APART),
    ),
    "never together, stored": (
        impute(APART[["y", "x", "z"]]),
        "one of each pair",
        impute(APART[["y", "x"]]),
    ),
    "a level without outcomes": (
        ols("y ~ g", data=NO_C),
        "g = c.*Merge",
        ols("y ~ g", data=NO_C.replace({"g": {"c": "a"}})),
    ),
    "beyond the donors": (ols("y ~ x", "pmm", BEYOND), "'normal'", ols("y ~ x", "normal", BEYOND)),
    "a detection limit": (
        ols("y ~ w", Normal("w ~ y", bounds=(None, 0)), ALL),
        "detection limit.*Widen",
        ols("y ~ w", Normal("w ~ y", bounds=(0, None)), ALL),
    ),
    "tight bounds": (
        ols(imputer=Normal("x ~ y", bounds=(0, None))),
        "Widen the bounds",
        ols(imputer=Normal("x ~ y", bounds=(-9, None))),
    ),
    "a total that skips": (impute(SKIPPING), "derived=", impute(SKIPPING, derived(total="x + z"))),
    "a wrong recipe": (
        impute(SKIPPING, derived(total="x - z")),
        "Check the recipe",
        impute(SKIPPING, derived(total="x + z")),
    ),
    "an undefined recipe": (
        ols("y ~ r", Chained(Normal("w ~ y"), derived={"r": "log(w - 0.5)"}), ALL),
        "Impute with PMM",
        ols("y ~ r", Chained(PMM("w ~ y"), derived={"r": "log(w - 0.5)"}), ALL),
    ),
    "a recipe across rows": (
        ols("y ~ r", derived(r="x - x.mean()")),
        r"center\(x\)",
        ols("y ~ center(x)"),
    ),
    "84 levels": (
        impute(TOWNS, JointNormal()),
        r"'town' \(more than 50 levels.*chained equations",
        impute(TOWNS),
    ),
    "a large ordered model": (
        ols("y ~ grade + C(site)", "pmm", GRADES),
        "as_unordered",
        ols("y ~ grade + C(site)", "pmm", GRADES.assign(grade=GRADES.grade.cat.as_unordered())),
    ),
    "linear chances": (
        ols("y ~ g", JointNormal(), SPLIT),
        "default imputer",
        ols("y ~ g", None, SPLIT),
    ),
    "means of levels": (
        ols("y ~ g", JointNormal(draw="mean"), ALL),
        "Leave draw unset",
        ols("y ~ g", JointNormal(), ALL),
    ),
    "a transformed level": (
        ols("y ~ g", JointNormal(transform={"g": "log"}), ALL),
        "Leave it out of transform",
        ols("y ~ g", JointNormal(), ALL),
    ),
    "an undefined transform": (
        ols(imputer=JointNormal(transform={"x": "log"})),
        "pair that shifts",
        ols(
            imputer=JointNormal(transform={"x": (lambda x: np.log(x + 9), lambda t: np.exp(t) - 9)})
        ),
    ),
    "a left side that cannot be undone": (
        ols(imputer=Normal("np.exp(x) ~ y")),
        "make it a column",
        ols(imputer=Chained(PMM("e ~ y"), derived={"x": "log(e)"}), data=D.assign(e=np.exp(D.x))),
    ),
    "a pipeline that bends": (
        ols(imputer=make_pipeline(PowerTransformer(), KNNImputer()), **BOOT),
        "remove the steps",
        ols(imputer=make_pipeline(KNNImputer()), **BOOT),
    ),
    "rounded levels": (
        ols("y ~ g", KNNImputer(), ALL, **BOOT),
        "Chained",
        ols("y ~ g", Chained(), ALL),
    ),
    "Normal for 0 and 1": (
        ols("y ~ sex", Normal("sex ~ y"), ALL),
        "Use Logistic",
        ols("y ~ sex", Logistic("sex ~ y"), ALL),
    ),
    "PMM for levels": (
        ols("y ~ g", PMM("g ~ y"), ALL),
        "Use Multinomial",
        ols("y ~ g", Multinomial("g ~ y"), ALL),
    ),
    "Logistic for three": (
        ols("y ~ grade", Logistic("grade ~ y"), GRADES),
        "Use Ordinal",
        ols("y ~ grade", Ordinal("grade ~ y"), GRADES),
    ),
    "Ordinal without an order": (
        ols("y ~ g", Ordinal("g ~ y"), ALL),
        "pd.Categorical",
        ols("y ~ g", Ordinal("g ~ y"), ALL.assign(g=pd.Categorical(ALL.g, list("abc"), True))),
    ),
    "too many levels": (ols(imputer=Multinomial("x ~ y")), "use PMM", ols(imputer=PMM("x ~ y"))),
    "itself": (ols(imputer=PMM("x ~ x + y")), "Remove that", ols(imputer=PMM("x ~ y"))),
    "two models": (ols(imputer=[PMM("x ~ y")] * 2), "Keep one", ols(imputer=[PMM("x ~ y")])),
    "a class": (ols(imputer=JointNormal), "Call it", ols(imputer=JointNormal())),
    "too few rows": (
        ols(imputer=Normal("x ~ y + C(site)", shrink=False), data=punched(FULL, "x", share=0.97)),
        "fewer predictors",
        ols(imputer=Normal("x ~ y"), data=punched(FULL, "x", share=0.97)),
    ),
}


@each_remedy({name: Remedy(*case, size=200) for name, case in CASES.items()})
def test_the_remedy_works(remedy):
    remedy.check()
