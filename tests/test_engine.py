"""Valid and invalid combinations, resampling, seeds and workers."""

import os
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
from support import ENGINES, RESAMPLES, close, noted, punched, same, sample, small

import mipool
from mipool.combiners import COMBINERS
from mipool.engine import runner

pytestmark = pytest.mark.filterwarnings("ignore::mipool.MipoolWarning")

VALID = {
    None: ["rubin", "population", "robinswang"],
    "boot": ["vonhippel", "percentile", "pooled-percentile", "normal"],
    "mi-boot": ["rubin", "pooled-percentile"],
    "jackknife": ["jackknife", "pooled-percentile"],
    "full-mechanism": ["percentile", "normal", "bc", "bca"],
}
PAIRS = [(resample, pool) for resample, pools in VALID.items() for pool in pools]
MODELS = {
    "ols": partial(mipool.ols, "y ~ x"),
    "wls": partial(mipool.wls, "y ~ x", weights="w"),
    "glm": partial(mipool.glm, "y ~ x"),
    "logit": partial(mipool.logit, "event ~ x"),
    "probit": partial(mipool.probit, "event ~ x"),
    "poisson": partial(mipool.poisson, "count ~ x"),
    "negativebinomial": partial(mipool.negativebinomial, "count ~ x"),
    "mnlogit": partial(mipool.mnlogit, "grade ~ x"),
    "ordinal": partial(mipool.ordinal, "sex ~ x"),
    "quantreg": partial(mipool.quantreg, "y ~ x"),
    "rlm": partial(mipool.rlm, "y ~ x"),
    "phreg": partial(mipool.phreg, "time ~ x", status="status"),
    "gee": partial(mipool.gee, "y ~ x", groups="block"),
    "mixedlm": partial(mipool.mixedlm, "y ~ x", groups="block"),
    "estimate": partial(
        mipool.estimate, lambda d: (d.x.mean(), d.x.sem() ** 2), columns=["x", "y"]
    ),
}
WITH_SCORES = ["ols", "wls", "glm", "logit", "probit", "poisson"]


def shuffled(frame, rng):
    return frame.assign(x=frame.x.fillna(pd.Series(rng.normal(size=len(frame)), frame.index)))


# Each imputer, and the rules or resamplers that it does not suit.
IMPUTERS = {
    "pmm": (None, {"robinswang"}),
    "normal": ("normal", set()),
    "bootstrap": (mipool.Normal("x ~ y", "bootstrap"), {"robinswang"}),
    "ml": (mipool.Normal("x ~ y", "ml"), {"rubin", "population"}),
    "mean": (
        mipool.Normal("x ~ y", "mean"),
        {"rubin", "population", "robinswang", "full-mechanism"},
    ),
    "joint": (mipool.JointNormal(), {"robinswang"}),
    "compatible": (mipool.Compatible(iterations=2), {"robinswang", "full-mechanism"}),
    "delta": (mipool.Delta("normal", {"x": 0.1}), {"robinswang", "full-mechanism"}),
    "function": (shuffled, {"robinswang"}),
}


@pytest.fixture
def refuse_work(monkeypatch):
    return lambda: monkeypatch.setattr(runner.Loop, "originals", None)


def check_sane(res):
    table = res.summary_frame()
    assert np.isfinite(table[["estimate", "se", "lower", "upper", "pvalue"]]).all(axis=None)
    assert ((table.se > 0) & (table.lower < table.upper)).all()
    assert max(map(len, str(res).splitlines())) <= 80
    assert np.linalg.eigvalsh(res.cov_params())[0] > -1e-12


@pytest.mark.parametrize("resample", VALID)
@pytest.mark.parametrize("model", MODELS)
def test_every_model_under_every_method(model, resample, refuse_work):
    data = punched(sample(120).sort_values("site").assign(block=np.arange(120) // 10), "x")
    options = {"data": data, "imputer": "normal", **small(resample, n_imputations=2)}
    options |= {"n_resamples": 4} if resample else {}
    options |= {"cluster": "block"} if resample == "full-mechanism" else {}
    res = MODELS[model](**options)
    for pool in VALID[resample]:
        if pool != "robinswang":
            check_sane(res.repool(pool))
        elif model in WITH_SCORES:
            check_sane(MODELS[model](**options, pool=pool))
        else:
            refuse_work()
            with pytest.raises(ValueError, match="Use resample='boot'"):
                MODELS[model](**options, pool=pool)


@pytest.mark.parametrize(("resample", "pool"), PAIRS)
@pytest.mark.parametrize("name", IMPUTERS)
def test_every_imputer_under_every_method(name, resample, pool, data, refuse_work):
    imputer, unsuited = IMPUTERS[name]
    call = partial(mipool.ols, "y ~ x", data, imputer=imputer, pool=pool, **small(resample))
    if unsuited & {resample, pool}:
        refuse_work()
        with pytest.raises(ValueError, match="resample='boot'"):
            call()
    else:
        check_sane(call())


@pytest.mark.parametrize(
    ("resample", "pool"),
    [pair for pair in product(VALID, sorted({p for _, p in PAIRS})) if pair not in PAIRS],
)
def test_invalid_pairs_are_refused_with_the_valid_ones(resample, pool, data, refuse_work):
    with pytest.raises(ValueError, match=VALID[resample][0]):
        mipool.ols("y ~ x", data, **small(resample)).repool(pool)
    if resample or len(COMBINERS[pool].resamples) > 1:
        refuse_work()
        with pytest.raises(ValueError, match=VALID[resample][0]):
            mipool.ols("y ~ x", data, resample=resample, pool=pool)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (None, 0, 50)),
        ({"pool": "vonhippel"}, ("boot", 500, 2)),
        ({"resample": "boot", "pool": "percentile"}, ("boot", 1000, 10)),
        ({"resample": "mi-boot"}, ("mi-boot", 200, 20)),
        ({"pool": "jackknife"}, ("jackknife", 500, 2)),
        ({"pool": "bca"}, ("full-mechanism", 2000, 1)),
        ({"resample": "jackknife", "imputer": IMPUTERS["mean"][0]}, ("jackknife", 200, 1)),
    ],
)
def test_defaults(options, expected, data):
    res = mipool.ols("y ~ x", data, **options)
    assert (res.estimates.resample, res.n_resamples, res.n_imputations) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_imputation": 5}, "Did you mean 'n_imputations'"),
        ({"m": 5}, "Did you mean 'n_imputations'"),
        ({"resample": "bot"}, "Did you mean 'boot'"),
        ({"pool": "von-hippel"}, "Did you mean 'vonhippel'"),
        ({"engine": "statsmodel"}, "Did you mean 'statsmodels'"),
        ({"formula_engine": "patsi"}, "Did you mean 'patsy'"),
        ({"n_imputations": 1}, "At least 2"),
        ({"n_imputations": 2.5}, "whole number"),
        ({"n_resamples": 100}, "needs a resampling method"),
        ({"resample": "boot", "n_resamples": 1e12}, "the limit is 10,000,000"),
        ({"resample": mipool.Jackknife(200)}, "at most 199"),
        ({"resample": "boot", "cluster": "site", "strata": "sex"}, "more than one stratum"),
        ({"resample": "boot", "strata": "y"}, "nothing to resample"),
        ({"resample": "full-mechanism", "cluster": "site"}, "unequal size"),
        ({"resample": mipool.FullMechanism("z ~ y")}, "does not fill"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"subset": "g == 'q'"}, "No observed row"),
        ({"subset": "z"}, "True or False"),
        ({"subset": "x.notna()"}, "after imputation"),
        ({"subset": [True, False]}, "each of the 200 rows"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message, data, refuse_work):
    refuse_work()
    with pytest.raises(mipool.MipoolError, match=message):
        mipool.ols("y ~ x", data, **options)


def test_conditional_means_are_refused_for_a_nonlinear_analysis(complete):
    with pytest.raises(ValueError, match="linear in it"):
        mipool.quantreg(
            "y ~ x", punched(complete, "y"), imputer=mipool.Normal("y ~ x", "mean"), resample="boot"
        )


def test_conditional_means_suit_any_linear_outcome(complete):
    options = {
        "data": punched(complete, "y"),
        "imputer": mipool.Normal("y ~ x + z", "mean"),
        "resample": "jackknife",
    }
    plain, change = (mipool.ols(f"{y} ~ x + z", **options) for y in ("y", "I(y - z)"))
    close(change.params, plain.params - [0, 0, 1])
    for outcome in ("np.abs(y)", "I(y > 0)", "I((y > 0) * 1)"):
        with pytest.raises(ValueError, match="linear in it"):
            mipool.ols(f"{outcome} ~ x", **options)


def test_robins_wang_is_refused_for_iterated_chains(data):
    with pytest.raises(ValueError, match="monotone"):
        mipool.ols("y ~ x + z", punched(data, "z", seed=2), imputer="normal", pool="robinswang")


def test_strata_keep_their_sizes_and_a_lone_row_is_kept(data):
    data.loc[0, "g"] = "lone"
    counts = data.g.value_counts()
    for frame in mipool.impute(data, columns=["x", "y"], strata="g", **small("boot")):
        assert frame.g.value_counts().equals(counts)
    for frame in mipool.impute(data, columns=["x", "y"], strata="g", **small("jackknife")):
        assert frame.index.is_unique and len(frame) == 160 and 0 in frame.index
        assert (frame.g.value_counts() - 0.8 * counts).abs().max() < 2
    assert mipool.ols("y ~ z", data, resample="jackknife", strata="g").n_resamples == 199


@pytest.mark.parametrize("cluster", ["site", "name"])
def test_clusters_stay_whole_and_copies_are_imputed_apart(cluster, data):
    data["name"] = "site " + data.site.astype(str)
    frame = mipool.impute(data, imputer=mipool.Normal("x ~ y"), cluster=cluster, **small("boot"))[0]
    assert frame[cluster].nunique() == 20
    for _, rows in frame.groupby(cluster):
        assert rows.index.tolist() == data.index[data.site == data.site[rows.index[0]]].tolist()
    copies = frame.x[frame.index.duplicated(keep=False) & data.x.isna()[frame.index]]
    assert len(copies) > 5 and copies.is_unique


def test_the_cluster_bootstrap_gives_the_clustered_error():
    data = sample(1500).assign(site=lambda d: d.site * 5 + d.index % 5)
    boot = mipool.ols("y ~ x", data, resample="boot", cluster="site", n_resamples=2000, seed=1)
    close(
        boot.bse,
        mipool.ols("y ~ x", data, cov_type="cluster", cov_kwds={"groups": "site"}).bse,
        0.06,
    )
    assert noted(mipool.ols("y ~ x", data, cluster="site"), "had no effect")


def test_the_full_mechanism_deletes_by_its_model(complete):
    data = complete[["x", "y"]].assign(x=complete.x.where(complete.y < 1.5))

    def reimputed_where_y_is_low(missingness):
        imputer, resample = mipool.Normal("x ~ y"), mipool.FullMechanism(missingness)
        frame = pd.concat(mipool.impute(data, imputer=imputer, **small(resample)))
        return (frame.x != data.x[frame.index].to_numpy())[frame.y < 1.4].mean()

    close(reimputed_where_y_is_low(None), data.x.isna().mean(), 0.1)
    assert reimputed_where_y_is_low("x ~ y") == reimputed_where_y_is_low("~ y") == 0


def test_a_seed_is_drawn_recorded_and_private(data):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, other = (mipool.ols("y ~ x", data, n_imputations=3) for _ in range(2))
    assert first.params.equals(mipool.ols("y ~ x", data, n_imputations=3, seed=first.seed).params)
    assert not first.params.equals(other.params)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def identical(a, b):
    return np.array_equal(a.estimates.params, b.estimates.params) and a.summary_frame().equals(
        b.summary_frame()
    )


@pytest.mark.parametrize(
    ("resample", "formula_engine"), list(zip(RESAMPLES, [*ENGINES, *ENGINES, "patsy"]))
)
def test_workers_change_no_number(resample, formula_engine):
    data = punched(punched(sample(2500), "x"), "g", seed=2).rename(columns={"z": "a b"})
    power, double = 2, np.vectorize(lambda value: 2 * value)

    def fit(**options):
        formula = 'y ~ center(x) + np.abs(x - power) + double(Q("a b")) + g'
        options |= small(
            resample, formula_engine=formula_engine, eval_env={"power": power, "double": double}
        )
        options |= {"n_resamples": 12} if resample else {"n_imputations": 20}
        return mipool.ols(formula, data, imputer=mipool.Chained(iterations=1), **options)

    alone = fit()
    assert identical(alone, fit(n_jobs=2))
    same(alone, fit(engine="statsmodels"))


def test_dask_gives_the_same_numbers_even_if_a_worker_dies(tmp_path):
    from distributed import Client, LocalCluster

    data, marker, parent = punched(sample(4000), "x")[["x", "y"]], tmp_path / "died", os.getpid()

    def slope(frame, fatal=False):
        if fatal and os.getpid() != parent:
            with open(tmp_path / "calls", "a") as calls:
                calls.write(".")
            if (tmp_path / "calls").stat().st_size > 40 and not marker.exists():
                marker.touch()
                os._exit(1)
        return frame.x.cov(frame.y)

    options = small("boot", n_resamples=80, n_imputations=2)
    expected = mipool.ols("y ~ x", data, **options), mipool.estimate(slope, data, **options)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        local_directory=tmp_path,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert identical(mipool.ols("y ~ x", data, **options), expected[0])
        started = client.run_on_scheduler(
            lambda dask_scheduler: [
                t[0] for t in dask_scheduler.transition_log if t[2] == "processing"
            ]
        )
        assert sum(str(key).startswith("mipool-data") for key in started) == 1 < len(started)
        assert identical(mipool.estimate(partial(slope, fatal=True), data, **options), expected[1])
    assert marker.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="uses process groups")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_run_and_its_workers(n_jobs, tmp_path):
    script = f"""
import os, pathlib, signal, mipool
signal.signal(signal.SIGINT, signal.default_int_handler)
def statistic(frame):
    pathlib.Path(str(os.getpid())).touch()
    return frame.weight.mean()
data = mipool.simulation.insulin(seed=1)
mipool.estimate(statistic, data, resample="boot", n_resamples=10**6, n_jobs={n_jobs})
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            while process.poll() is None and len(list(tmp_path.iterdir())) < 2 * n_jobs - 1:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:  # Python drops one that lands in a finaliser
                process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    for worker in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker.name), 0)


def test_completed_data_are_not_kept():
    data, peaks = punched(sample(5000), "x"), []
    for n_resamples in (10, 10, 200):
        tracemalloc.start()
        mipool.ols("y ~ x", data, resample="boot", n_resamples=n_resamples, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_progress_counts_every_fit(data, monkeypatch, capsys):
    import tqdm

    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"leave": True}))
    mipool.ols("y ~ x", data, **small("boot"))
    assert not capsys.readouterr().err
    mipool.ols("y ~ x", data, progress=True, **small("boot"))
    assert "75/75" in capsys.readouterr().err


@pytest.mark.parametrize("formula_engine", ENGINES)
def test_results_pickle(formula_engine, data):
    data["unrelated"] = [(i for i in ()) for _ in range(len(data))]  # generators cannot be pickled
    res = mipool.logit(
        "event ~ center(x) + g", data, formula_engine=formula_engine, **small("boot")
    )
    again = pickle.loads(pickle.dumps(res))
    assert str(again) == str(res)
    close(again.predict(data.dropna()), res.predict(data.dropna()))
    same(again.repool("percentile").get_margeff(), res.repool("percentile").get_margeff())
    custom = mipool.estimate(lambda d: d.x.mean(), data[["x", "y"]], **small("boot"))
    assert identical(pickle.loads(pickle.dumps(custom)), custom)


def test_importing_loads_nothing_heavy():
    script = "import sys, mipool; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "mipool" in loaded
    assert not {
        "statsmodels",
        "patsy",
        "formulaic",
        "matplotlib",
        "scipy.stats",
        "joblib",
        "sklearn",
    } & set(loaded)
