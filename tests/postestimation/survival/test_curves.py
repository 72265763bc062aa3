"""Survival curves. R's figures are from survfit in survival 3.5-3, with conf.type="log-log"."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from support import close, punched, sample, small, through_csv, tiny_runs, warns

import mipool
from postestimation.known import DESIGN, EXPECTED, each_method, imputations

DATA = sample().assign(t=lambda d: np.ceil(2 * d.time))
DATA["start"] = np.where(DATA.w > 1.5, DATA.t - 1.5, 0).clip(0)
NEW = {"x": 0.5, "z": -1, "sex": 1}


def numbers(curves):
    return curves.summary_frame()[["survival", "lower", "upper"]].to_numpy()


def errors(curves, quantile=1.959963985):
    """Of log(-log S)."""
    return np.diff(np.log(-np.log(numbers(curves)[:, :0:-1])))[:, 0] / (2 * quantile)


def test_pooled_curves_are_rs():
    cox = mipool.phreg("years ~ age + bmi + smoking", imputations(), status="died")
    new, times = {"age": 60, "bmi": 30, "smoking": "c_current"}, [2, 5, 10]
    found = {
        "cloglog_survival_age60_bmi30_current": cox.survival(new, times),
        "cloglog_kaplan_meier_current": mipool.kaplan_meier(
            "years ~ smoking", imputations(), status="died", times=times
        ),
    }
    for name, curves in found.items():
        expected = pd.DataFrame(EXPECTED[name])
        close(np.log(-np.log(numbers(curves)[-3:, 0])), expected["estimate"], 1e-6)
        close(curves._pooled[0][0].bse[-3:], expected["se"], 1e-6)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"ties": "efron"},
            [0.42968822, 0.12483397, 0.31982511, 0.05596366, 0.53478167, 0.2227414],
        ),
        (
            {"entry": "start", "strata": "sex"},
            [0.52298788, 0.18312594, 0.38929106, 0.07901038, 0.64059752, 0.32130157],
        ),
    ],
)
def test_a_cox_curve_is_rs(options, expected):
    cox = mipool.phreg("t ~ x + z", DATA, status="status", **options)
    close(numbers(cox.survival(NEW, [1, 3])).T.ravel(), expected, 1e-6)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.615, 0.36551887, 0.54381879, 0.29444497, 0.6784354, 0.43672536]),
        ({"entry": "start"}, [0.55747126, 0.29699679, 0.4805025, 0.22864283, 0.627579, 0.36830744]),
        ({"weights": "w"}, [0.63729283, 0.35686379, 0.56253747, 0.28148745, 0.70270707, 0.4327724]),
        ({"groups": "site"}, [0.615, 0.36551887, 0.52723039, 0.29625976, 0.69129376, 0.43490174]),
    ],
)
def test_a_kaplan_meier_curve_is_rs(options, expected):
    curves = mipool.kaplan_meier("t ~ 1", DATA, status="status", times=[1, 3], **options)
    close(numbers(curves).T.ravel(), expected, 1e-6)


def test_an_adjusted_curve_is_the_mean_of_the_rows_curves():
    data = DATA[:60]
    cox = mipool.phreg("t ~ x + g", data, status="status", strata="sex", offset="w")
    found = cox.survival("g", [1, 2]).summary_frame()
    for g, part in found.groupby("g"):
        rows = cox.survival(data.assign(g=g), [1, 2]).summary_frame()
        close(part["survival"], rows.groupby("time")["survival"].mean())


@pytest.mark.parametrize("new", [NEW, "g"])
@pytest.mark.parametrize("options", [{}, {"ties": "efron", "entry": "start"}])
def test_robust_variances_are_those_of_nudged_weights(new, options):
    data = DATA.assign(site=DATA.site % 4)
    new = new if new == "g" else NEW | {"g": "b"}

    def curves(frame, **more):
        cox = mipool.phreg("t ~ x + g", frame, status="status", **options, **more)
        return cox.survival(new, [1, 3])

    def cloglog(frame):
        return np.log(-np.log(numbers(curves(frame, weights="w"))[:, 0]))

    nudged = [data.assign(w=data.w * (1 + 1e-5 * (data.site == site))) for site in range(4)]
    totals = (np.array(list(map(cloglog, nudged))) - cloglog(data)) / 1e-5
    pooled = curves(data, design=DESIGN)._pooled[0][0]
    close(pooled.bse**2, 4 * totals.var(axis=0, ddof=1), 1e-3)
    assert (pooled.df == 3).all()
    if new != "g":
        found = errors(curves(data, weights="w", groups="site"), stats.t.ppf(0.975, 3))
        close(found**2, (totals**2).sum(axis=0), 1e-3)


def test_replicate_weights_give_the_variance_of_their_design():
    data = DATA.assign(**{f"r{j}": DATA.w * (DATA.site != j) * 20 / 19 for j in range(20)})
    replicated = mipool.Survey("w", replicates=[f"r{j}" for j in range(20)], scale=19 / 20)
    options = {"status": "status", "times": [1, 3]}
    found = [mipool.kaplan_meier("t ~ g", data, design=d, **options) for d in (DESIGN, replicated)]
    close(*map(numbers, found), 1e-6)


@tiny_runs
@each_method("robinswang")
def test_every_method_gives_about_the_same_curves(method):
    data, new = punched(DATA, "sex", share=0.15), {"sex": 1}
    cox = pickle.loads(pickle.dumps(mipool.phreg("t ~ sex", data, status="status", **method)))
    grouped = mipool.kaplan_meier("t ~ sex", data, status="status", times=[1, 3], **method)
    expected = mipool.kaplan_meier("t ~ sex", DATA, status="status", times=[1, 3])
    for curves in (grouped, cox.survival(new, [1, 3]), cox.survival("sex", [1, 3])):
        again = pickle.loads(pickle.dumps(curves))
        survival, low, high = numbers(again)[-2:].T
        close(survival, numbers(expected)[-2:, 0], 0, 0.1)
        assert ((low > 0) & (low < high) & (high < 1)).all() and str(again) == str(curves)


@tiny_runs
def test_stored_resamples_give_the_direct_curves():
    data = punched(DATA[["t", "status", "g"]], "g")
    options = small("boot", imputer=mipool.Multinomial("g ~ t + status"))
    direct = mipool.kaplan_meier("t ~ g", data, status="status", **options)
    stored = mipool.kaplan_meier(
        "t ~ g", through_csv(mipool.impute(data, **options)), status="status"
    )
    close(np.nan_to_num(numbers(stored)), np.nan_to_num(numbers(direct)), 1e-6)


def test_without_censoring_the_jackknife_gives_wilsons_interval():
    """Its variance of a proportion is p (1 - p) / (n - 1)."""
    data = DATA.assign(status=1)
    curves = mipool.kaplan_meier(
        "t ~ 1", data, status="status", resample="jackknife", times=[1, 12]
    )
    shares = np.array([(data.t > t).mean() for t in (1, 12)])
    close(
        numbers(curves).T, [shares, *proportion_confint(199 * shares, 199, method="wilson")], 1e-6
    )


def test_the_ends_of_a_curve():
    data = pd.DataFrame({"t": [1, 2, 3, 1, 2, 4.0], "d": [1, 1, 0, 0, 1, 1], "g": [*"aaabbb"]})
    found = numbers(mipool.kaplan_meier("t ~ g", data, status="d", times=[0.5, 5]))
    nothing = [np.nan] * 2
    np.testing.assert_array_equal(found, [[1, 1, 1], [np.nan, *nothing], [1, 1, 1], [0, *nothing]])
    whole = mipool.kaplan_meier("t ~ g", data, status="d")
    assert whole.summary_frame().groupby("g")["time"].max().tolist() == [2, 4]


def test_the_plot_has_a_step_for_each_event():
    from matplotlib.figure import Figure

    curves = mipool.kaplan_meier("time ~ sex", DATA, status="status")
    curves.plot(ax=(ax := Figure().add_subplot()))
    for line, (_, part) in zip(ax.lines, curves.summary_frame().groupby("sex"), strict=True):
        close(line.get_xydata()[1:], part[["time", "survival"]])


def test_cox_predictions_name_their_scale():
    cox = mipool.phreg("t ~ x + z", DATA, status="status")
    close(cox.predict(NEW), cox.params @ [0.5, -1])
    assert cox.predict(NEW).name == cox.get_prediction(NEW).summary_frame().columns.name
    assert cox.get_prediction(NEW).scale.startswith(f"{cox.predict(NEW).name}, against")


def split(frame):
    """A row for each unit of a subject's time."""
    pieces = (
        frame[frame.t > a].assign(
            start=a,
            status=lambda f, a=a: f.status * (f.t <= a + 1),
            t=lambda f, a=a: f.t.clip(0, a + 1),
        )
        for a in range(int(frame.t.max()))
    )
    return pd.concat(pieces).sample(frac=1, random_state=1).reset_index(names="id")


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("groups", ["id", "site", None])
def test_start_stop_rows_give_the_curves_of_their_subjects(groups, unit):
    whole, rows = DATA.reset_index(names="id").assign(t=DATA.t * unit), split(DATA)
    rows = rows.assign(start=rows.start / (1 / unit), t=rows.t * unit)  # 3 / 10 is not 3 * 0.1
    options, times = {"status": "status", "groups": groups}, [1.5 * unit, 3.5 * unit]
    fits = [
        mipool.phreg("t ~ x + g", d, **options, entry=e)
        for d, e in ((rows, "start"), (whole, None))
    ]
    close(fits[0].cov_params(), fits[1].cov_params(), 1e-6)
    close(*(fit.pseudo_rsquared() for fit in fits))
    for new in (None, "g", {"x": 1, "g": "a"}):
        close(*(numbers(fit.survival(new, times)) for fit in fits), 1e-6)
    curves = mipool.kaplan_meier("t ~ sex", rows, entry="start", times=times, **options)
    close(numbers(curves), numbers(mipool.kaplan_meier("t ~ sex", whole, times=times, **options)))


def test_an_average_over_start_stop_rows_warns_where_it_is_in_doubt():
    rows, options = split(DATA), {"status": "status", "entry": "start"}
    late = rows[(rows.id % 2 == 0) | (rows.start > 0)]
    with warns("name the subjects in groups="):
        mipool.phreg("t ~ x", late, **options).survival()
    cox = mipool.phreg("t ~ x", late, groups="id", **options)
    each = cox.survival(late.drop_duplicates("id")[["x"]], [2])
    close(numbers(cox.survival(times=[2]))[:, 0], numbers(each)[:, 0].mean())
    for groups in ("id", None):
        with warns("'x' change during"):
            mipool.phreg(
                "t ~ x", rows.eval("x = x + start * z"), groups=groups, **options
            ).survival()


@pytest.mark.parametrize("engine", ["auto", "statsmodels"])
def test_entry_at_an_event_time_is_as_in_r(engine):
    data = DATA.assign(start=(DATA.t - 1 - DATA.index % 3).clip(0))
    options = {"status": "status", "entry": "start", "engine": engine}
    cox = mipool.phreg("t ~ x + z", data, ties="efron", **options)
    close([*cox.params, *cox.bse], [0.1851328055, -0.0621719628, 0.0937747346, 0.0955393989], 1e-6)
    curve = mipool.kaplan_meier("t ~ 1", data, weights="w", groups="site", times=[1, 3], **options)
    expected = [0.3704126854, 0.0900367393, 0.249355611, 0.0494359713, 0.4915660689, 0.1455068837]
    close(numbers(curve).T.ravel(), expected, 1e-6)


def test_a_curves_variance_under_a_design_is_that_of_refitting():
    design = mipool.Survey("w", "sex", "site")

    def through(frame, weights):
        table = mipool.kaplan_meier("t ~ 1", frame, **options, weights=weights.to_numpy())
        return np.log(-np.log(numbers(table)[:, 0]))

    data, options = DATA[:40].assign(site=DATA.site % 4), {"status": "status", "times": [1, 2]}
    options["entry"] = "start"
    expected = mipool.estimate(through, data, design=design)
    found = mipool.kaplan_meier("t ~ 1", data, design=design, **options)
    close(np.log(-np.log(numbers(found)[:, :0:-1])), expected.conf_int(), 1e-3)
