"""ReferenceBased: what it imputes, and what it refuses."""

from itertools import cycle, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import data_sets
from numpy.testing import assert_allclose
from support import RESAMPLES, small, tiny_runs, warns

import mipool

FORMULA = "change ~ baseline*C(week) + arm*C(week)"
DATA = mipool.simulation.trial(60, seed=1, dropout=0.15).astype({"arm": str})
WEEKS = [2, 4, 8, 12]


def imputer(formula=FORMULA, **settings):
    layout = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
    return mipool.ReferenceBased(formula, **{**layout, "draw": "mean", **settings})


def analyse(data=DATA, **settings):
    return mipool.ancova(
        "change ~ arm + baseline", data, imputer=imputer(**settings), resample="jackknife"
    )


# Each kind of draw, under each resampler that takes it.
ROUTES = [(draw, resample) for draw in ("posterior", "bootstrap") for resample in RESAMPLES[:-1]]
ROUTES += [(draw, resample) for draw in ("ml", "mean") for resample in ("boot", "jackknife")]
each_route = pytest.mark.parametrize(("draw", "resample"), ROUTES)


def by_route(data, draw, resample, /, **settings):
    options = small(resample, n_imputations=2, **({"n_resamples": 3} if resample else {}))
    chosen = imputer(**{"draw": draw, **settings})
    return mipool.ancova("change ~ arm + baseline", data, imputer=chosen, **options)


def assert_same(res, expected, factor=1.0, terms=slice(None)):
    assert_allclose(res.params.iloc[terms] / factor, expected.params.iloc[terms], atol=1e-4)
    assert_allclose(res.bse / factor, expected.bse, atol=1e-4)


@pytest.fixture(scope="module")
def plain():
    return analyse()


def completed(data, **settings):
    """The conditional means for the original data."""
    seen = []

    def keep(frame):
        seen.append(frame)
        return frame.change.mean()

    mipool.estimate(keep, data, imputer=imputer(**settings), resample="boot", n_resamples=2, seed=1)
    return seen[0]


def test_absent_and_shuffled_rows_change_nothing(plain):
    data = (
        DATA.dropna().sample(frac=1, random_state=1).assign(tags=lambda d: [[i] for i in d.index])
    )
    before = data.copy()
    assert_same(analyse(data), plain)
    filled = next(iter(mipool.impute(data, imputer=imputer(draw=None), n_imputations=2, seed=1)))
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(filled[filled.index.isin(data.index)], data)
    assert len(filled) == len(DATA) and filled.index.is_unique and filled.change.notna().all()


@pytest.mark.parametrize("kind", ["str", "category", "ordered", "date"])
def test_visits_are_put_in_order_of_time(kind, plain):
    week = DATA.week.map("Week {}".format)
    if kind == "ordered":
        names = ["one", "two", "four", "end"]
        week = pd.Categorical(DATA.week.map(dict(zip(WEEKS, names))), names, ordered=True)
    elif kind == "date":
        week = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.week, "W")
    else:
        week = week.astype(kind)
    res = analyse(DATA.assign(week=week).dropna()[::-1])
    assert_same(res, plain)
    assert kind != "str" or "'Week 2', 'Week 4', 'Week 8', 'Week 12'" in str(res.summary().facts)


def test_nullable_dtypes_and_formulaic_change_nothing(plain):
    data = DATA.dropna().convert_dtypes()
    options = {"imputer": imputer(), "resample": "jackknife", "formula_engine": "formulaic"}
    assert_same(mipool.ancova("change ~ arm + baseline", data, **options), plain)


EQUIVALENTS = {
    "text visits": lambda d: d.assign(week=d.week.map("Week {}".format)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object).where(d.notna(), None),
    "unused categories": lambda d: d.assign(arm=pd.Categorical(d.arm, ["active", "x", "placebo"])),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "multi-level index": lambda d: d.set_index([d.index // 7, d.index % 7]),
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "unrelated": lambda d: d.assign(when=pd.Timestamp("2020"), things=[[1]] * len(d), big=np.inf),
    "empty rows": lambda d: d.reindex([-1, *d.index, -2]),
    "a covariate given once": lambda d: d.assign(baseline=d.baseline.where(d.week == 2)),
}


@tiny_runs
@each_route
def test_equivalent_trials_give_the_same_numbers(draw, resample):
    expected = by_route(DATA, draw, resample).estimates.params
    for kind, change in EQUIVALENTS.items():
        found = by_route(change(DATA), draw, resample).estimates.params
        assert_allclose(found, expected, atol=1e-6, err_msg=kind)


@tiny_runs
@each_route
def test_three_arms_one_visit_and_a_subject_with_no_outcome(draw, resample):
    data = DATA.assign(arm=DATA.arm.mask(DATA.subject % 3 == 0, "high"))
    data = data.assign(change=data.change.where(data.subject != 1)).sample(frac=1, random_state=1)
    for rows, formula in ((data, FORMULA), (data[data.week == 12], "change ~ baseline + arm")):
        res = by_route(rows, draw, resample, formula=formula)
        for frame, params in zip(data_sets(res), res.estimates.params.reshape(-1, len(res.params))):
            last = frame[frame.week == 12].reset_index()
            fit = smf.ols("change ~ C(arm, Treatment('placebo')) + baseline", last).fit()
            assert fit.nobs == len(last)
            at = res.params.index.get_indexer(
                [f"{a} - placebo | week=12" for a in ("active", "high")]
            )
            assert_allclose(params[at], fit.params.iloc[1:3], atol=1e-8)


def test_units_change_nothing(plain):
    tiny = DATA.assign(change=DATA.change * 1e-6, baseline=DATA.baseline * 1e-6)
    assert_same(analyse(tiny), plain, 1e-6)
    far = DATA.assign(change=DATA.change + 1e9, baseline=DATA.baseline + 1e9)
    assert_same(analyse(far), plain, terms=slice(4))


def test_a_computed_arm_term_is_switched_to_the_reference(plain):
    assert_same(analyse(formula="change ~ baseline*C(week) + I(arm == 'active')*C(week)"), plain)


def test_a_constant_covariate_is_copied_from_other_rows(plain):
    once = DATA.assign(
        baseline=DATA.baseline.where(DATA.week == 2), arm=DATA.arm.where(DATA.week == 4)
    )
    assert_same(analyse(once), plain)


def test_a_single_follow_up_is_a_regression_prediction():
    data = DATA[DATA.week == 12].drop(columns=["subject", "week"])
    formula, gaps = "change ~ baseline + arm", data.change.isna()
    fit = smf.ols(formula, data).fit()
    for strategy, assumed in (("mar", data), ("j2r", data.assign(arm="placebo"))):
        filled = completed(data, formula=formula, subject=None, visit=None, strategy=strategy)
        assert_allclose(filled.change[gaps], fit.predict(assumed)[gaps])


def test_three_arms_with_their_own_references_and_a_time_varying_covariate():
    # With complete outcomes otherwise and a saturated mean, GLS is least squares at each visit.
    data = mipool.simulation.trial(90, seed=2, dropout=0).astype({"arm": str})
    data.loc[data.subject % 3 == 0, "arm"] = "high"
    gone = data.subject <= 6
    data.loc[gone, "change"] = np.nan
    references = {"high": "active", "active": "placebo"}
    filled = completed(data, reference=references)
    fit = smf.ols(FORMULA, data).fit()
    assert_allclose(filled.change[gone], fit.predict(data.replace({"arm": references}))[gone])
    names = analyse(data, reference=references).params.index
    assert list(names[:2]) == ["active - placebo | week=2", "high - active | week=2"]

    # Adding 3 × a covariate to the outcome must add just that to the imputations.
    data["dose"] = np.random.default_rng(1).normal(size=len(data))
    base = completed(data, formula=FORMULA + " + dose")
    moved = completed(data.assign(change=data.change + 3 * data.dose), formula=FORMULA + " + dose")
    assert_allclose(moved.change - base.change, 3 * data.dose, atol=1e-5)


@pytest.mark.parametrize("draw", ["mean", "posterior", "bootstrap"])
def test_a_rare_level_may_be_absent_from_resamples(draw):
    complete = DATA.groupby("subject").change.count().idxmax()
    data = DATA.assign(site=np.where(DATA.subject == complete, "rare", "usual"))
    chosen = imputer(FORMULA + " + site", draw=draw)
    res = mipool.ancova(
        "change ~ arm + site", data, imputer=chosen, resample="boot", n_resamples=30, seed=1
    )
    assert np.isfinite(res.estimates.params).all()


def test_copies_of_a_subject_are_imputed_apart_and_visits_together():
    values = []

    def record(frame):
        wide = frame.pivot(index="subject", columns="week", values="change")
        values.append(wide[frame.groupby("subject").baseline.first() == DATA.baseline[0]])
        return 0.0

    data = DATA.assign(change=DATA.change.where(DATA.subject > 1))
    mipool.estimate(
        record, data, imputer=imputer(draw="ml"), resample="boot", n_resamples=150, seed=1
    )
    assert any(len(each) > 1 for each in values)
    assert all(each[12].is_unique for each in values)
    drawn = pd.concat(values).corr()
    assert drawn.loc[2, 4] == pytest.approx(
        DATA.pivot(index="subject", columns="week").change.corr().loc[2, 4], abs=0.12
    )


def test_sites_that_span_the_arms_may_be_the_clusters():
    data = DATA.assign(site=(DATA.subject - 1) // 6)
    options = {"imputer": imputer(), "resample": "jackknife", "cluster": "site"}
    with warns("only 10 independent units"):
        res = mipool.ancova("change ~ arm + baseline", data, **options)
    assert_allclose(res.estimates.params[0, 0], analyse(data[data.site > 0]).params, atol=1e-4)


def test_a_responder_analysis_needs_random_draws():
    formula, options = "I(change < -5) ~ arm", {"subset": "week == 12", "seed": 1}
    chosen = imputer(draw=None)
    res = mipool.logit(formula, DATA, imputer=chosen, n_imputations=5, **options)
    frames = mipool.impute(DATA, imputer=chosen, n_imputations=5, seed=1)
    fits = [smf.logit("I(1 * (change < -5)) ~ arm", d[d.week == 12]).fit(disp=0) for d in frames]
    assert_allclose(res.params, np.mean([fit.params for fit in fits], axis=0), atol=1e-6)
    with pytest.raises(mipool.MipoolError, match="linear"):
        mipool.logit(formula, DATA, imputer=imputer(), resample="jackknife", **options)
    with pytest.raises(mipool.MipoolError, match="linear"):
        mipool.ols(
            "change ~ arm", DATA, imputer=imputer(), resample="jackknife", subset="change < 0"
        )


@pytest.mark.parametrize("options", [{"resample": "full-mechanism"}, {"pool": "robinswang"}])
def test_methods_that_assume_mar_are_refused(options):
    with pytest.raises(mipool.MipoolError, match="resample='boot'"):
        mipool.ols("change ~ arm", DATA, imputer=imputer(draw=None), **options)


def events(**columns):
    return {"events": pd.DataFrame({"subject": [1], "week": [4]} | columns)}


def changed(column, rows, value):
    return DATA.assign(**{column: DATA[column].mask(DATA.eval(rows), value)})


REFUSALS = {
    r"\(1, 2\)": (pd.concat([DATA, DATA[:1]]), {}),
    "changes within subjects 1": (changed("arm", "index == 1", "active"), {}),
    "no arm for subjects 2": (changed("arm", "subject == 2", None), {}),
    "not evident": (
        DATA.assign(week=DATA.week.map({2: "Day 14", 4: "Week 4", 8: "Week 8", 12: "End"})),
        {},
    ),
    "distinct visits": (DATA.assign(week=DATA.week + DATA.subject / 100), {}),
    "subjects 3, and varies": (
        DATA.assign(dose=(DATA.index % 3).where(DATA.index != 9)),
        {"formula": FORMULA + " + C(dose)"},
    ),
    "varies between visits": (DATA.assign(dose=DATA.change * 2), {"formula": FORMULA + " + dose"}),
    "at visit 2": (changed("change", "week == 2", 0.0), {}),
    "continuous": (DATA.assign(change=np.sign(DATA.change)), {}),
    "Did you mean 'placebo'": (DATA, {"reference": "Placebo"}),
    "Name the reference": (DATA, {"reference": None}),
    "no reference for 'active'": (DATA, {"reference": {"placebo": "placebo"}}),
    "Did you mean 'cir'": (DATA, {"strategy": "cirr"}),
    "draw='bootstrap'": (DATA, {"covariance": "ar1h", "draw": "posterior"}),
    "group=": (DATA, {"group": None}),
    "with visit=": (DATA, {"visit": None}),
    "does not use 'arm'": (DATA, {"formula": "change ~ C(week)"}),
    "one column": (DATA, {"formula": "np.exp(change) ~ arm"}),
    "determined by the arm": (
        DATA.assign(on=1 * (DATA.arm == "active")),
        {"formula": "change ~ arm + on:week"},
    ),
    "cannot predict subjects 1": (
        changed("change", "subject == 1", np.nan),
        {"formula": FORMULA + " + I(subject == 1)"},
    ),
    "did not converge": (DATA[DATA.subject <= 8], {"by_group": True}),
    "not in the data: 999": (DATA, events(subject=[999])),
    "not in the data: 3": (DATA, events(week=[3])),
    "more than one event for subjects 1": (DATA, events(subject=[1, 1], week=[4, 8])),
    "Subjects 1 have their event at the first": (DATA, events(week=[2], strategy=["LMCF"])),
    "no column 'week'": (DATA, {"events": pd.DataFrame({"subject": [1], "ice_week": [4]})}),
}


# These come from fitting the model, which each kind of draw does in its own way.
FROM_THE_FIT = ["cannot predict subjects 1", "did not converge"]


@pytest.mark.parametrize(
    ("message", "route"), [*zip(REFUSALS, cycle(ROUTES)), *product(FROM_THE_FIT, ROUTES)], ids=str
)
def test_refusals_name_the_cause(message, route):
    data, settings = REFUSALS[message]
    with pytest.raises(mipool.MipoolError, match=message):
        by_route(data, *route, **settings)
