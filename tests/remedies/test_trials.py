"""Doing what a trial's message says mends the call, and loses no subject."""

import re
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


def stored_without_rows():
    return mipool.impute(T[SEEN].assign(baseline=T.baseline.mask(T.index == 0)), n_imputations=2)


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
        run(
            NO_FIRST,
            strategy="lmcf",
            events=events(subject=[2, 3], week=[2, 8], strategy=["j2r", None]),
        ),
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
        run(T.assign(dose=(T.index % 3).where(T.index > 0)), "change ~ arm + C(dose)"),
        "fill 'dose' in",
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
        lambda: mipool.ancova("change ~ arm", stored_without_rows(), **LAYOUT),
        "ReferenceBased adds",
        run(T[SEEN]),
    ),
    "non-responders absent": case(
        lambda: mipool.responders(
            "I(change < 0) ~ arm", stored_without_rows(), **LAYOUT, nonresponse=True
        ),
        "or analyse the incomplete data",
        model(
            mipool.responders,
            "I(change < 0) ~ arm",
            T[SEEN],
            imputer=None,
            **LAYOUT,
            nonresponse=True,
        ),
    ),
    "strategy overridden": case(
        run(events=events(strategy="j2r"), strategy="cr"),
        "Change that column or drop it",
        run(events=events(), strategy="cr"),
    ),
    "event without a time": case(
        run(NO_FIRST, events=events(week=[np.nan], strategy="j2r")),
        "Give each a visit",
        run(NO_FIRST, events=events(week=[2], strategy="j2r")),
    ),
    "padded identifiers": case(
        run(T.assign(subject=T.subject.astype(str) + np.where(FIRST, " ", ""))),
        r"\.str\.strip",
        run(T.assign(subject=T.subject.astype(str))),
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

ADSL, RAW = mipool.simulation.adam(N, seed=1)
ADEFF = RAW.query("DTYPE not in ['LOCF']")
ADAM = {"subject": "USUBJID", "visit": "AVISIT", "group": "TRTP", "reference": "Placebo"}
STOPS = ADSL[["USUBJID", "EOTDY"]].head(9)
ENDS = ADEFF.groupby("USUBJID").tail(1).assign(AVISIT="End of Treatment", AVISITN=99)
MODEL = "change ~ baseline + arm*C(week)"
APART = T[(T.week != 2 + 10 * (T.subject % 4 > 1)) & SEEN]
NONE_EARLY = T.assign(change=T.change.mask(FIRST & ~ACTIVE, T.change + 20))


def adam(data=ADEFF, outcome="CHG", **settings):
    def call():
        imputer = mipool.ReferenceBased(f"{outcome} ~ TRTP*AVISIT", **ADAM, **settings)
        return model(mipool.ancova, f"{outcome} ~ TRTP", data, imputer=imputer)()

    return call


def filtered(extra, query):
    data = pd.concat([ADEFF, extra], ignore_index=True)
    return case(adam(data), re.escape(f'data.query("{query}")'), adam(data.query(query)))


def likelihood(data=T, formula=MODEL, **options):
    return lambda: mipool.mmrm(formula, data, **LAYOUT | options)


def of_mmrm(call, message, mended=None, size=None):
    return case(call, message, mended or likelihood(), size or SEEN.sum())


def responding(formula="I(change < -2) ~ arm", data=T, **options):
    return model(mipool.responders, formula, data, **options)


def delta(imputer=RB, amount=1, **timing):
    return lambda: run(options={"imputer": mipool.Delta(imputer, {"change": amount}, **timing)})()


REMEDIES |= {
    "PARAMCD": filtered(ADEFF.assign(PARAMCD="B", CHG=-ADEFF.CHG), "PARAMCD == 'B'"),
    "DTYPE": filtered(RAW[RAW.DTYPE != ""], "DTYPE not in ['LOCF']"),
    "AVISIT": filtered(ENDS, "AVISIT not in ['End of Treatment']"),
    "blank AVISIT": filtered(ENDS.assign(AVISIT=""), "AVISIT.notna() and AVISIT != ''"),
    "ANL01FL": case(
        adam(pd.concat([ADEFF.assign(ANL01FL="Y"), ADEFF.tail(3)])), "ANL01FL == 'Y'", adam()
    ),
    "subjects twice": case(adam(subjects=pd.concat([ADSL] * 2)), "Drop the", adam(subjects=ADSL)),
    "other subjects": case(
        adam(subjects=ADSL.assign(USUBJID=range(N))), "spelling and types", adam(subjects=ADSL)
    ),
    "other arms": case(
        adam(subjects=ADSL.assign(TRT01P="Active")), "randomised arm", adam(subjects=ADSL)
    ),
    "event days": case(
        adam(events=STOPS), "such as 'ADY'", adam(events=STOPS.rename(columns={"EOTDY": "ADY"}))
    ),
    "days and dates": case(
        adam(events=STOPS.assign(ADY=pd.Timestamp("2020-01-01"))),
        "both study days",
        adam(events=STOPS.assign(ADY=STOPS.EOTDY)),
    ),
    "discarding nothing": case(
        run(discard_after_event=True),
        "needs events=",
        run(discard_after_event=True, events=events()),
    ),
    "causal": case(run(strategy="causal"), "mipool.Causal", run(strategy=mipool.Causal(0.5))),
    "no baseline": case(
        adam(outcome="AVAL", data=ADEFF[ADEFF.AVISITN > 0], strategy="rtb"),
        "'CHG'",
        adam(strategy="rtb"),
    ),
    "delta's visits": case(delta(amount={6: 1}), "not visits", delta(amount={8: 1})),
    "delta's length": case(delta(amount=[1, 2]), "one for each", delta(amount=[1, 2, 3, 4])),
    "delta without visits": case(
        model(mipool.ols, imputer=mipool.Delta("normal", {"change": 1}, cumulative=True)),
        "Use ReferenceBased",
        delta(cumulative=True),
    ),
    "delta without events": case(
        delta(replace(RB, events=events().head(0)), after_event=True),
        "leave out after_event",
        delta(replace(RB, events=events().head(0))),
    ),
    "mmrm's covariance": of_mmrm(
        likelihood(APART),
        "List simpler ones",
        likelihood(APART, covariance=["us", "toeph", "ar1", "cs"]),
        len(APART),
    ),
    "mmrm's empty cell": of_mmrm(
        likelihood(T[~(ACTIVE & (T.week == 12))]),
        "Leave out a visit",
        likelihood(T[T.week < 12]),
        (SEEN & (T.week < 12)).sum(),
    ),
    "mmrm's visit term": of_mmrm(likelihood(formula="change ~ arm"), r"Add arm\*C\(week\)"),
    "mmrm's linear time": of_mmrm(likelihood(formula="change ~ arm*week"), r"write arm\*C"),
    "mmrm's tipping point": case(
        lambda: mipool.tipping_point(likelihood()(), TERM, {"active": [0, 1]}),
        "Add imputer=",
        tipped({"active": [0, 1]}),
    ),
    "mmrm's subject": of_mmrm(likelihood(subject=None), "needs subject="),
    "mmrm's imputations": case(
        likelihood(n_imputations=2), "give it imputer=", likelihood(n_imputations=2, imputer=RB)
    ),
    "mmrm's covariate": of_mmrm(
        likelihood(T.assign(dose=np.where(T.index > 3, T.index % 7, np.nan)), f"{MODEL} + dose"),
        "Fill it in to keep them",
        likelihood(T.assign(dose=(T.index % 7).where(SEEN)), f"{MODEL} + dose"),
    ),
    "ratio to nobody": case(
        responding(data=NONE_EARLY, contrast="ratio"),
        "contrast='difference', or leave that visit out",
        responding(data=NONE_EARLY, contrast="ratio", subset="week > 2"),
        3 * N,
    ),
    "exponentiated differences": case(
        lambda: responding()().table(exp=True),
        "contrast='ratio' or 'odds-ratio'",
        lambda: (res := responding(contrast="odds-ratio")()).table(exp=True) and res,
    ),
    "numbers as strata": case(
        responding("I(change < -2) ~ arm + baseline", method="mantel-haenszel"),
        "method='standardised'",
        responding("I(change < -2) ~ arm + baseline"),
    ),
}


@each_remedy(REMEDIES)
def test_the_remedy_works(remedy):
    remedy.check()


def test_an_ordinary_trial_has_no_notes():
    for data in (T, T[SEEN]):
        assert run(data)().notes == []
