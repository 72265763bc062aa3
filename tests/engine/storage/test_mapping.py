import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from support import close, punched, same, sample, small, through_csv, tiny_runs

import mipool

DATA = punched(sample()[["y", "x", "z", "sex", "site", "w"]], "x", "y")
DATA.index = DATA.index[::-1] * 3
MEASURED = ["y", "x", "z", "sex"]


def imputed(resample=None, **options):
    return mipool.impute(DATA, MEASURED, imputer="normal", **small(resample, **options))


@pytest.fixture(scope="module")
def imps():
    return imputed()


@tiny_runs
@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"resample": name} for name in ("boot", "mi-boot", "jackknife", "full-mechanism")),
        {"resample": "boot", "cluster": "site"},
        {"resample": "boot", "design": mipool.Survey(weights="w", psu="site")},
    ],
    ids=str,
)
def test_an_assigned_column_is_the_term_that_a_formula_computes(options):
    before = imputed(**options, **{"n_resamples": 8, "n_imputations": 2} if options else {})
    after = before.assign(half=lambda f: f.x / 2, high=lambda f: f.half > 0.5, copy=DATA.z)
    expected = mipool.ols("y ~ I(x > 1) + I(x / 2) + z", before)
    for each in (after, through_csv(after), pickle.loads(pickle.dumps(after))):
        same(mipool.ols("y ~ high + half + copy", each), expected)
    assert "half" not in before[0] and after[0].index.equals(before[0].index)


def test_robins_wang_keeps_its_scores():
    data = DATA.dropna(subset="y")
    before = mipool.impute(data, imputer=mipool.Normal("x ~ y + z"), pool="robinswang", seed=1)
    after = before.assign(half=lambda f: f.x / 2)
    same(mipool.ols("y ~ half", after), mipool.ols("y ~ I(x / 2)", before))


def test_a_comparison_is_missing_wherever_its_column_was(imps):
    after = imps.assign(high=lambda f: f.x > 1, half=lambda f: f.x / 2, old=lambda f: f.z > 0)
    counts = mipool.missingness(after).table["missing"]
    assert list(counts[["high", "half", "old"]]) == [DATA.x.isna().sum()] * 2 + [0]
    complete = mipool.ols("z ~ high", after).complete_cases()
    close(complete.params, smf.ols("z ~ I(x > 1)", DATA.dropna(subset="x")).fit().params)


def propensity_weights(frame):
    p = smf.logit("sex ~ x + z", frame).fit(disp=0).predict(frame)
    return frame.assign(ipw=np.where(frame.sex == 1, 1 / p, 1 / (1 - p)))


def test_propensity_weights_are_estimated_in_each_imputation(imps):
    fits = [
        smf.wls("y ~ sex", f, weights=f.ipw).fit(cov_type="HC1")
        for f in map(propensity_weights, imps)
    ]
    weighted = imps.map(propensity_weights)
    res = mipool.wls("y ~ sex", weighted, weights="ipw", cov_type="HC1")
    same(res, mipool.combine(fits))
    with pytest.raises(mipool.OptionError, match="computes anew"):
        res.complete_cases()
    assert mipool.describe(weighted, "sex", design=mipool.Survey("ipw")).smd["x"] < 0.02


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f[f.z > 0],
        lambda f: f.sort_values("x"),
        lambda f: f.sort_values("z").reset_index(drop=True),
        lambda f: f.assign(x=f.x - f.x.mean(), sex=1 - f.sex).drop(columns="w"),
    ],
)
def test_each_data_set_is_what_the_function_returned(change, imps):
    after = imps.map(change)
    for found, frame in zip(after, imps, strict=True):
        pd.testing.assert_frame_equal(found.sort_index(), change(frame).sort_index())
    fits = [smf.ols("y ~ x + sex", change(frame)).fit() for frame in imps]
    same(mipool.ols("y ~ x + sex", through_csv(after)), mipool.combine(fits))


def test_wide_data_become_long_with_no_doubt_about_their_clusters(imps):
    def lengthen(frame):
        return frame.reset_index(names="id").melt(["id", "sex"], ["x", "y", "z"], "time", "score")

    long = imps.map(lengthen)
    res = mipool.gee("score ~ time + sex", long, groups="id")
    fits = [smf.gee("score ~ time + sex", "id", lengthen(frame)).fit() for frame in imps]
    same(res, mipool.combine(fits, df_complete=res.estimates.df_complete), 1e-6)
    assert res.notes == imps.notes
    assert mipool.missingness(long).table.missing["score"] == DATA.isna().sum().sum()


def test_rows_cannot_move_under_their_resamples_weights():
    boot = imputed("boot", design=mipool.Survey(weights="w"))
    with pytest.raises(mipool.OptionError, match="move rows"):
        boot.map(lambda f: f.sort_values("z").reset_index(drop=True))


def test_they_have_the_plots_of_a_result(imps):
    res = mipool.estimate(
        lambda f: (f.y.mean(), 1.0), DATA, columns=MEASURED, imputer="normal", **small(None)
    )
    stored = pickle.loads(pickle.dumps(imps))
    for name in ("plot_missing", "plot_imputed", "plot_trace"):
        drawn = [getattr(each, name)() for each in (res, stored)]
        for figure in drawn:
            figure.canvas.draw()
        assert np.array_equal(*(figure.canvas.buffer_rgba() for figure in drawn))
    pyplot.close("all")


@pytest.fixture(scope="module")
def censored():
    """Every imputed x is below -0.5, and no observed one is."""
    data = sample()[["y", "x", "z"]].assign(x=lambda f: f.x.mask(f.x < -0.5))
    return mipool.impute(data, imputer=mipool.Censored("x ~ y + z", upper=-0.5), **small(None))


KINDS = {
    "bool": lambda f: f.x < -1,
    "nullable": lambda f: (f.x < -1).astype("boolean"),
    "int": lambda f: 1 * (f.x < -1) + (f.x > 1) * 2,
    "dose": lambda f: np.where(f.x < -1, 0.25, 0.5),
    "text": lambda f: np.where(f.x < -1, "low", "usual"),
    "object": lambda f: (f.x < -1).astype(object),
    "category": lambda f: pd.cut(f.x, [-99, -1, 0, 99], labels=["low", "mid", "high"]),
    "interval": lambda f: pd.cut(f.x, [-99, -1, 0, 99]),
    "date": lambda f: pd.Timestamp("2020") + pd.to_timedelta(np.floor(f.x), "D"),
    "float32": lambda f: f.x.astype("float32"),
    "rank": lambda f: f.x.rank().astype(int),
    "identifier": lambda f: "p" + f.x.round(2).astype(str),
    "blank": lambda f: f.x.where(f.x < -1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_type_is_stored_as_returned_with_levels_that_were_never_observed(kind, censored):
    after = censored.assign(new=KINDS[kind])
    for stored in (after, pickle.loads(pickle.dumps(after)), after.assign(other=1)):
        for found, frame in zip(stored, censored, strict=True):
            pd.testing.assert_series_equal(found.new, frame.assign(new=KINDS[kind]).new)


@pytest.mark.parametrize("kind", ["bool", "int", "dose", "text", "category"])
def test_such_levels_are_analysed(kind, censored):
    after, frames = censored.assign(new=KINDS[kind]), [f.assign(new=KINDS[kind]) for f in censored]
    expected = mipool.combine([smf.ols("y ~ C(new)", frame).fit() for frame in frames])
    for stored in (after, through_csv(after), mipool.Imputations.from_frames(frames)):
        same(mipool.ols("y ~ C(new)", stored), expected)


@pytest.mark.filterwarnings("ignore:The subset depends on imputed values")
def test_such_a_level_may_be_an_outcome_or_a_subset(censored):
    after = censored.assign(low=KINDS["bool"], band=KINDS["text"])
    fits = [smf.logit("I(1 * (x < -1)) ~ z", frame).fit(disp=0) for frame in censored]
    same(mipool.logit("low ~ z", after), mipool.combine(fits), 1e-6)
    expected = mipool.combine([smf.ols("y ~ z", frame[frame.x < -1]).fit() for frame in censored])
    for subset in ("low", "band == 'low'"):
        same(mipool.ols("y ~ z", after, subset=subset), expected)
    share = np.mean([(frame.x < -1).mean() for frame in censored])
    assert f"{100 * share:.1f}" in str(mipool.describe(after, columns=["band"]))


def test_a_sorting_is_kept_and_assignments_are_made_in_turn(imps):
    assert imps.map(lambda f: f.sort_values("z"))[1].equals(imps[1].sort_values("z"))
    after = imps.assign(old=lambda f: f.z, z=np.zeros(len(DATA)), new=lambda f: f.z)[0]
    assert after.old.equals(DATA.z) and not after.new.any()


def test_lists_that_differ_are_refused(imps):
    with pytest.raises(mipool.DataError, match="lists"):
        imps.assign(both=lambda f: f[["x", "y"]].to_numpy().tolist())


@pytest.mark.parametrize("kind", ["bool", "int", "text"])
def test_such_a_level_has_its_margins_and_curves(kind, censored):
    after = censored.assign(new=KINDS[kind], t=lambda f: np.exp(f.y), died=1)
    levels, options = sorted(after[0].new.unique()), {"status": "died"}
    cox = mipool.phreg("t ~ C(new)", after, **options)
    for curves in (
        cox.survival("new", [1]),
        mipool.kaplan_meier("t ~ new", after, times=[1], **options),
    ):
        assert list(curves.summary_frame().new) == levels
    means = np.mean([frame.groupby("new").y.mean() for frame in after], axis=0)
    close(mipool.ols("y ~ C(new)", after).margins("new").params, means)
    assert len(mipool.ols("y ~ C(new) * z", after).params) == 2 * len(levels)
