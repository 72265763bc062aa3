"""Doing what a message on limits, skip logic or width says makes the call succeed."""

import numpy as np
import pandas as pd
from support import Remedy, each_remedy, punched, sample

import mipool
from mipool import PMM, Censored, Delta, Logistic, Multinomial, Normal

FULL = sample()[["y", "x", "z", "sex", "g", "grade"]]
LOW = FULL.assign(x=FULL.x.mask(FULL.x < 0), floor=-9.0, limit=0.0)
ASKED = punched(FULL.assign(x=FULL.x.where(FULL.sex == 1), g=FULL.g.where(FULL.sex == 1)), "x")
RANKED = FULL.assign(grade=FULL.grade.where(FULL.sex == 1))
WRONG = ASKED.assign(x=ASKED.x.mask(ASKED.index == ASKED.sex.argmin(), 1.0))
MEN = {"where": "sex == 1", "otherwise": 0}
BELOW = Censored("x ~ y", upper=0)


def ols(make, data, formula="y ~ x", **options):
    return lambda: mipool.ols(formula, data, imputer=make(), n_imputations=2, seed=1, **options)


def below():
    return BELOW


def men():
    return PMM("x ~ y", **MEN)


def ranks():
    return Multinomial("grade ~ y", where="sex == 1", otherwise="none")


# The call, what it says, and the call after doing that.
CASES = {
    "no limit": (
        ols(lambda: Censored("x ~ y"), LOW),
        "use Normal",
        ols(lambda: Normal("x ~ y"), LOW),
    ),
    "a detection limit": (
        ols(lambda: Normal("x ~ y", bounds=(None, 0)), LOW),
        "use Censored",
        ols(below, LOW),
    ),
    "crossed": (
        ols(lambda: Censored("x ~ y", "limit", "floor"), LOW),
        "swap them",
        ols(lambda: Censored("x ~ y", "floor", "limit"), LOW),
    ),
    "at the limit": (
        ols(below, LOW.fillna({"x": 0})),
        "Set the censored ones to NaN",
        ols(below, LOW),
    ),
    "stand-ins": (ols(below, LOW.fillna({"x": -1}, limit=3)), "set them to NaN", ols(below, LOW)),
    "a limit on the log scale": (
        ols(lambda: Censored("np.log(x) ~ y", upper=0), LOW.assign(x=np.exp(LOW.x))),
        "column's own units",
        ols(lambda: Censored("np.log(x) ~ y", upper=1), LOW.assign(x=np.exp(LOW.x))),
    ),
    "nobody eligible": (
        ols(lambda: PMM("x ~ y", where="sex == 2"), ASKED),
        "Check the condition",
        ols(men, ASKED),
    ),
    "a contradiction": (ols(men, WRONG), "set them to NaN", ols(men, ASKED)),
    "left missing": (
        ols(lambda: PMM("x ~ y", where="sex == 1"), ASKED),
        "give otherwise=",
        ols(men, ASKED),
    ),
    "text for a number": (
        ols(lambda: PMM("x ~ y", where="sex == 1", otherwise="no"), ASKED),
        "own kind",
        ols(men, ASKED),
    ),
    "a new ordered level": (
        ols(ranks, RANKED, "y ~ grade"),
        "Add it to the categories",
        ols(
            ranks,
            RANKED.assign(grade=pd.Categorical(RANKED.grade, ["none", "low", "mid", "high"], True)),
            "y ~ grade",
        ),
    ),
    "a follow-up predicts its gate": (
        ols(lambda: [men(), Logistic("sex ~ y + x")], punched(ASKED, "sex")),
        "Remove that predictor",
        ols(lambda: [men(), Logistic("sex ~ y")], punched(ASKED, "sex")),
    ),
    "a shift of skipped cells": (
        ols(lambda: Delta(men(), {"x": 1}), punched(ASKED, "sex")),
        "the same where=",
        ols(lambda: Delta(men(), {"x": 1}, where="sex == 1"), punched(ASKED, "sex")),
    ),
    "across rows": (
        ols(
            lambda: PMM("x ~ y", where="z > z.mean()", otherwise=0),
            punched(FULL.assign(x=FULL.x.where(FULL.z > 0)), "z", "x"),
        ),
        "Make it a column",
        ols(
            lambda: PMM("x ~ y", where="high", otherwise=0),
            punched(FULL.assign(x=FULL.x.where(FULL.z > 0), high=FULL.z > 0), "x"),
        ),
    ),
    "too wide": (
        ols(
            mipool.Compatible,
            punched(FULL.assign(town=np.arange(200) % 60), "x"),
            "y ~ x + C(town)",
        ),
        "Use imputer='pmm'",
        ols(lambda: "pmm", punched(FULL.assign(town=np.arange(200) % 60), "x"), "y ~ x + C(town)"),
    ),
}


@each_remedy({name: Remedy(*case, size=200) for name, case in CASES.items()})
def test_the_remedy_works(remedy):
    remedy.check()
