"""Doing what a trial's message says mends the call, and loses no subject."""

from dataclasses import replace

import numpy as np
import pandas as pd
from support import Remedy, each_remedy

import mipool

N = 60
T = mipool.simulation.trial(N, seed=1)
SEEN, FIRST, ACTIVE = T.change.notna(), T.week == 2, T.arm == "active"
LAYOUT = {"subject": "subject", "visit": "week", "group": "arm"}
RB = mipool.ReferenceBased("change ~ baseline + arm*C(week)", **LAYOUT, reference="placebo")
TERM = "active - placebo | week=12"


def run(data=T, formula="change ~ arm", options=(), **changes):
    """A call of ancova, with these changes to the imputer."""

    def call():
        given = {"imputer": replace(RB, **changes), "n_imputations": 2, "seed": 1}
        return mipool.ancova(formula, data, **given | dict(options))

    return call


def shifted(data, amount=2.0, where=None):
    return run(data, options={"imputer": mipool.Delta(RB, {"change": amount}, where)})


def tipped(grid, data=T, term=TERM, **options):
    def call():
        res = run(data)()
        mipool.tipping_point(res, term, grid, **options)
        return res

    return call


def model(function, formula="change ~ arm", data=T, **options):
    return lambda: function(
        formula, data, **{"imputer": RB, "n_imputations": 2, "seed": 1} | options
    )


def events(**columns):
    return pd.DataFrame({"subject": [2], "week": [8]} | columns)


def case(call, message, mended=None, size=4 * N):
    return Remedy(call, message, mended or run(), size)


def extra_visit(rows, week):
    return pd.concat([T, rows.assign(week=week)], ignore_index=True)


BASELINE = extra_visit(T[FIRST].assign(change=0.0), 1)
BASELINE = BASELINE[(BASELINE.subject > 2) | (BASELINE.week == 1)]
MOVED = BASELINE.copy()
MOVED.loc[MOVED.subject <= 2, ["week", "change"]] = 2, np.nan
COMPLETERS = T[SEEN & (T.week == 12)]
PARAMETERS = pd.concat([T.assign(PARAMCD="A"), T.assign(PARAMCD="B", change=-T.change)])
DOSES = T.assign(arm=np.array([0, 54, 81])[T.subject % 3])
DROPPED = T.assign(
    by=2.0 * (~SEEN & ACTIVE), late=np.where((T.week > 4) & (T.subject % 3 > 0), "Y", None)
)
WORDS = T.week.map({2: "early", 4: "mid", 8: "late", 12: "end"})
ORDERED = pd.Categorical(WORDS, ["early", "mid", "late", "end"], ordered=True)
WITH_FLAG = "change ~ baseline + arm*C(week) + late"
NO_FIRST = T.assign(change=T.change.mask(T.subject == 2))

REMEDIES = {
    "baseline row": case(
        run(BASELINE), "Subjects 1, 2 have no other row.*to visit 2", run(MOVED[MOVED.week > 1])
    ),
    "sparse visit": case(
        run(extra_visit(COMPLETERS.head(3).assign(change=[1, 5, 2]), 6)), "Visit 6 has 3"
    ),
    "end of treatment": case(
        run(extra_visit(T[SEEN].groupby("subject").tail(1), 99)), "Visit 99 repeats"
    ),
    "parameters": case(
        run(PARAMETERS), "column 'PARAMCD'", run(PARAMETERS.query("PARAMCD == 'A'"))
    ),
    "repeated row": case(run(pd.concat([T, T.head(1)])), "Keep one row"),
    "actual days": case(run(T.assign(week=T.week * 100 + T.subject)), "scheduled visit"),
    "order": case(run(T.assign(week=WORDS)), "pd.Categorical", run(T.assign(week=ORDERED))),
    "no visit": case(run(visit=None), "with visit="),
    "no subject": case(run(subject=None), "need subject="),
    "no group": case(run(group=None), "needs group="),
    "no reference": case(run(reference=None), "with reference="),
    "wrong reference": case(run(reference="Placebo"), "Did you mean 'placebo'"),
    "arm changes": case(run(T.assign(arm=T.arm.mask(T.index == 0, "active"))), "randomised arm"),
    "arm absent": case(run(T.assign(arm=T.arm.mask(T.subject == 1))), "gives no arm"),
    "no visit term": case(
        model(mipool.ancova, imputer=replace(RB, formula="change ~ baseline + arm")),
        r"Add arm\*C\(week\)",
    ),
    "one difference": case(
        model(mipool.ancova, imputer=replace(RB, formula="change ~ arm + C(week)")),
        r"add arm\*C\(week\)",
    ),
    "no arm term": case(
        model(mipool.ancova, imputer=replace(RB, formula="change ~ C(week)")), "does not use 'arm'"
    ),
    "computed outcome": case(
        model(mipool.ancova, imputer=replace(RB, formula="I(-change) ~ arm")), "make that a column"
    ),
    "numbered arms": case(
        run(DOSES, reference=0),
        r"Write C\(arm\)",
        model(
            mipool.ancova,
            "change ~ C(arm)",
            DOSES,
            imputer=replace(RB, formula="change ~ C(arm)*C(week)", reference=0),
        ),
    ),
    "posterior": case(
        run(covariance="csh", draw="posterior"),
        "draw='bootstrap'",
        run(covariance="csh", draw="bootstrap"),
    ),
    "lmcf": case(
        run(NO_FIRST, strategy="lmcf"),
        "another strategy",
        run(NO_FIRST, strategy="lmcf", events=events(week=[2], strategy="j2r")),
    ),
    "event column": case(
        run(events=events().rename(columns={"week": "visit"})),
        "Name its columns",
        run(events=events()),
    ),
    "event strategy": case(
        run(events=events(strat="cr")), "Only 'strategy'", run(events=events(strategy="cr"))
    ),
    "two events": case(
        run(events=events(subject=[2, 2], week=[4, 8])), "Keep each", run(events=events(week=[4]))
    ),
    "event types": case(run(events=events(week=["8"])), "spelling and types", run(events=events())),
    "covariate": case(
        run(T.assign(site=(T.subject % 3).mask(T.subject == 1)), "change ~ arm + C(site)"),
        "fill 'site' in",
    ),
    "flag as covariate": case(
        run(DROPPED[SEEN], "change ~ arm + late"),
        "blank means no",
        model(
            mipool.ancova,
            data=DROPPED.fillna({"late": "N"}),
            imputer=replace(RB, formula=WITH_FLAG),
        ),
    ),
    "delta on dropped rows": case(
        shifted(DROPPED[SEEN], "by"), "their own rows", shifted(DROPPED, "by")
    ),
    "where on dropped rows": case(
        shifted(DROPPED[SEEN], where="by > 0"), "their own rows", shifted(DROPPED, where="by > 0")
    ),
    "varying delta": case(
        shifted(T.assign(by=T.week * ACTIVE)[SEEN], "by"),
        "absent visits included",
        shifted(T.assign(by=T.week * ACTIVE), "by"),
    ),
    "varying flag": case(
        run(DROPPED[SEEN], options={"subset": "late == 'Y' or week > 0"}),
        "their own rows",
        run(DROPPED, options={"subset": "late == 'Y' or week > 0"}),
    ),
    "flag on observed rows": case(
        run(T.assign(FL=np.where(SEEN, "Y", None)), options={"subset": "FL == 'Y'"}),
        "Fill it in there",
        run(T.assign(FL="Y"), options={"subset": "FL == 'Y'"}),
    ),
    "varying weights": case(
        model(
            mipool.wls, data=T.assign(w=T.week + T.subject)[SEEN], weights="w", subset="week == 12"
        ),
        "their own rows",
        model(mipool.wls, data=T.assign(w=T.week + T.subject), weights="w", subset="week == 12"),
        N,
    ),
    "rows unrelated": case(
        model(mipool.ancova, imputer="normal", **LAYOUT), "strategy='mar'", run(strategy="mar")
    ),
    "rows absent": case(
        model(mipool.ancova, data=T[SEEN], imputer=None, **LAYOUT),
        "ReferenceBased adds",
        run(T[SEEN]),
    ),
    "visits pooled": case(
        model(mipool.ols), "subset= for one visit", model(mipool.ols, subset="week == 12"), N
    ),
    "split subjects": case(
        run(options={"resample": "boot", "n_resamples": 20, "cluster": "week"}),
        "Leave cluster",
        run(options={"resample": "boot", "n_resamples": 20}),
    ),
    "no arm in ancova": case(run(formula="change ~ baseline"), "Add it"),
    "cov_kwds": case(
        run(options={"fit_kwds": {"use_t": True}}),
        "ols with subset",
        model(mipool.ols, subset="week == 12", fit_kwds={"use_t": True}),
        N,
    ),
    "means in a logit": case(
        model(
            mipool.logit,
            "I(change < -5) ~ arm",
            subset="week == 12",
            imputer=replace(RB, draw="mean"),
            resample="jackknife",
        ),
        "random draws",
        model(mipool.logit, "I(change < -5) ~ arm", subset="week == 12"),
        N,
    ),
    "tipping arm": case(tipped({"Active": [0, 1]}), "not an arm", tipped({"active": [0, 1]})),
    "tipping where": case(
        tipped({"active": [0, 1]}, where="week == 2"),
        "any where=",
        tipped({"active": [0, 1]}, where="week == 12"),
    ),
    "tipping visit": case(
        tipped({"active": [0, 1]}, where="week == 8"),
        "No delta changes",
        tipped({"active": [0, 1]}),
    ),
}


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()


def test_an_ordinary_trial_has_no_notes():
    for data in (T, T[SEEN]):
        assert run(data)().notes == []
