"""Doing what a message about counts, event times or graded outcomes says mends the call."""

from dataclasses import replace

import numpy as np
import pandas as pd
from support import COUNTS, TIMES, Remedy, each_remedy, latent

import mipool

N = 90
C = mipool.simulation.event_counts(N, seed=1)
T = mipool.simulation.event_times(N, seed=1)
R = mipool.simulation.responses(N, seed=1)
FEW = {"n_imputations": 2, "seed": 1}
FIRST, THIRD = C.index == 0, C.index % 3 == 0
ARMS = np.where(THIRD, "low", C.arm)
BINARY = latent("response", "binomial")


def counts(data=C, formula="events ~ arm", options=(), model=None, **changes):
    def call():
        imputer = replace(COUNTS, formula=model or COUNTS.formula, **changes)
        given = {"imputer": imputer, "exposure": "years", **FEW, **dict(options)}
        return mipool.poisson(formula, data, **given)

    return call


def times(data=T, options=(), **changes):
    def call():
        given = {"imputer": replace(TIMES, **changes), "status": "died", **FEW, **dict(options)}
        return mipool.phreg("time ~ arm", data, **given)

    return call


def graded(data=R, **changes):
    def call():
        imputer = replace(BINARY, **changes)
        formula = imputer.formula.split()[0] + " ~ arm"
        return mipool.ordinal(formula, data, imputer=imputer, subset="week == 12", **FEW)

    return call


def grades(data=R, family="ordinal"):
    return graded(data, formula="grade ~ arm*C(week)", family=family)


def stored(data):
    return lambda: mipool.impute(data, imputer=COUNTS, **FEW)


def shifted(column):
    return counts(options={"imputer": mipool.Delta(COUNTS, {column: 1})})


def tipped(data, **options):
    def call():
        res = mipool.poisson("events ~ arm", data(), exposure="years", **options)
        mipool.tipping_point(res, "arm[T.active]", {"active": [0, 1]})
        return res

    return call


def case(call, message, mended, size=N):
    return Remedy(call, message, mended, size)


def first(data, **values):
    """With other values in the first row."""
    return data.assign(**{name: data[name].mask(FIRST, value) for name, value in values.items()})


LATE = first(C, years=1.1)
LOGGED = C.assign(log_years=np.log(C.years))
QUIET = C.assign(arm=ARMS, events=C.events * ~THIRD)
SITES = T.assign(site=np.where((T.arm == "active") & (T.index < 30), "a", "b"))
NOBODY = R.assign(response=R.response * (R.week > 4))
LOW = R.assign(arm=R.arm.astype(str).mask(R.subject <= 10, "low"))
LOW["response"] *= LOW.subject > 10
WORDS = R.assign(grade=R.grade.map(dict(enumerate("abcd"))))
UNSEEN = R.assign(site=np.where(R.subject == 1, "a", "b"), response=R.response.mask(R.subject == 1))
WEEKLY = pd.concat([R, *(R[R.week == 4].assign(week=20 + each) for each in range(10))])

REMEDIES = {
    "no exposure": case(counts(exposure=None), "needs exposure=", counts()),
    "no plan": case(counts(planned=None), "planned must be", counts()),
    "no group": case(times(group=None), "needs group=", times()),
    "no reference": case(times(reference=None), "Name the reference", times()),
    "strategy": case(times(strategy="cir"), "not available", times(strategy="JR")),
    "computed": case(counts(model="I(2 * events) ~ arm"), "must be one column", counts()),
    "negative": case(counts(first(C, events=-1)), "'events' is negative in rows 0", counts()),
    "fraction": case(counts(first(C, events=0.5)), "not a whole number", counts()),
    "never seen": case(
        counts(first(C, events=np.nan, years=np.nan)),
        "give 0 events and an exposure of 0",
        counts(first(C, events=0, years=0)),
    ),
    "events in no time": case(counts(first(C, events=1, years=0)), "though there are", counts()),
    "beyond the plan": case(
        counts(LATE),
        "reaches 1.1, is beyond planned=1",
        counts(LATE.assign(plan=LATE.years.clip(1)), planned="plan"),
    ),
    "plan of 0": case(
        counts(first(C.assign(plan=1), events=0, years=0, plan=0), planned="plan"),
        "Leave those subjects out",
        counts(C[1:].assign(plan=1), planned="plan"),
        N - 1,
    ),
    "beyond the cutoff": case(
        times(cutoff=4),
        "censor them at the cutoff",
        times(T.assign(time=T.time.clip(upper=4), died=T.died * (T.time <= 4)), cutoff=4),
    ),
    "far plan": case(counts(planned=365), "in the same unit", counts()),
    "far cutoff": case(times(cutoff=60), "far beyond the longest", times()),
    "no events": case(counts(QUIET), "Arm 'low' has no events", counts(QUIET.assign(arm=C.arm))),
    "no deaths": case(
        times(T.assign(arm=ARMS, died=T.died * ~THIRD)), "no events", times(T[~THIRD]), 60
    ),
    "status": case(times(T.assign(died=T.died + 1)), "is not 0 or 1", times()),
    "CNSR": case(times(T.assign(CNSR=1 - T.died), status="CNSR"), "CNSR == 0", times()),
    "entry": case(times(T.assign(at=0), {"entry": "at"}), "leave entry out", times()),
    "strata": case(
        times(T.assign(site=np.where(FIRST, np.nan, THIRD)), strata="site"),
        "fill it in first",
        times(T.assign(site=THIRD), strata="site"),
    ),
    "own predictor": case(counts(model="events ~ arm + years"), "out of the predictors", counts()),
    "no arm": case(counts(model="events ~ age"), "does not use 'arm'", counts()),
    "arm twice": case(
        counts(C.assign(dose=C.index % 2), model="events ~ arm + dose"), "stands for", counts()
    ),
    "omitted": case(
        counts(formula="events ~ arm + age", model="events ~ arm"),
        "omits 'age'",
        counts(formula="events ~ arm + age"),
    ),
    "where": case(times(where="age > 200"), "picks nobody", times(where="age > 60")),
    "stratum": case(
        times(SITES, strata=["arm", "site"]), "nobody in the stratum", times(SITES, strata="site")
    ),
    "offset": case(
        counts(LOGGED, options={"exposure": None, "offset": "log_years"}),
        "use exposure=",
        counts(LOGGED),
    ),
    "status as values": case(times(options={"status": T.died}), "Name 'died' itself", times()),
    "rounded copy": case(
        counts(C.assign(quarters=np.ceil(4 * C.years)), options={"exposure": "quarters"}),
        "Name 'years' itself",
        counts(),
    ),
    "other event": case(
        times(T.assign(worse=T.died | THIRD), {"status": "worse"}),
        "analysis' own time and status",
        times(T.assign(worse=T.died | THIRD), {"status": "worse"}, status="worse"),
    ),
    "stored copy": case(stored(LOGGED), "drop the copy", stored(C)),
    "derived outcome": case(
        counts(C.assign(some=1 * (C.events > 0)), "some ~ arm"),
        "uses neither",
        counts(formula="I(1 * (events > 0)) ~ arm", options={"exposure": None}),
    ),
    "delta's column": case(shifted("years"), "Give the delta for 'events'", shifted("events")),
    "stored tipping": case(tipped(stored(C)), "do not keep", tipped(C.copy, imputer=COUNTS, **FEW)),
    "family": case(graded(family="gaussian"), "family='binomial'", graded()),
    "three values": case(grades(family="binomial"), "use family='ordinal'", grades()),
    "many values": case(
        grades(R.assign(grade=R.grade + R.baseline)), "limit for an ordinal", grades()
    ),
    "order": case(
        grades(WORDS),
        "needs the order",
        grades(WORDS.assign(grade=pd.Categorical(WORDS.grade, ordered=True))),
    ),
    "one outcome": case(graded(NOBODY), "always 0.0 at visit 4", graded(NOBODY[R.week > 4])),
    "one in an arm": case(graded(LOW), "in arm 'low'", graded(LOW[LOW.arm != "low"]), N - 10),
    "uninformed": case(
        graded(UNSEEN, formula="response ~ arm*C(week) + site"), "cannot predict", graded(UNSEEN)
    ),
    "many visits": case(graded(WEEKLY), "the limit is 12", graded()),
    "means": case(graded(draw="mean"), "Leave it unset", graded()),
    "structure": case(graded(covariance="toeph"), "choose covariance", graded(covariance="cs")),
    "baseline": case(graded(strategy="rtb"), "not defined", graded(strategy="washout")),
}


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()


def test_ordinary_trials_have_no_notes():
    assert [call().notes for call in (counts(), times(), graded(), grades())] == [[]] * 4
