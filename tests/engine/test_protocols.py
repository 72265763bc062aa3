"""What the engine offers to parts that it does not know: weights, replaced cells, own steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import mipool
from mipool.data import Block
from mipool.imputers import Filler, Imputer
from mipool.imputers.columns.base import ColumnImputer
from mipool.imputers.columns.step import Step
from mipool.resamplers import Bootstrap, Resampler, Sampler

N = 120


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, N))
    columns = {"x": x, "z": z, "y": x + rng.normal(size=N), "site": np.arange(N) // 6}
    events = {"event": rng.integers(2, size=N), "time": rng.exponential(size=N).round(1) + 0.1}
    return pd.DataFrame(columns | events).assign(w=np.where(rng.random(N) < 0.3, np.nan, x))


@dataclass(frozen=True)
class Counted(Resampler):
    """The bootstrap's own resamples, as case weights in place of copied rows."""

    traits = Bootstrap.traits

    def prepare(self, setting):
        copied, table = Bootstrap().prepare(setting).draw, setting.units.table

        def draw(which, rng, fills):
            counts = [np.bincount(rows, minlength=N) for rows in copied(which, rng, fills).rows]
            return Block.of(table, len(which)).weighted(np.array(counts, float))

        return Sampler("counted", draw, weighted=True)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (mipool.ols, "y ~ x", {}),
        (mipool.ols, "y ~ x", {"cov_type": "HC3", "subset": "z > -1"}),
        (mipool.wls, "y ~ x", {"weights": "time"}),
        (mipool.logit, "event ~ x", {}),
        (mipool.phreg, "time ~ x", {"status": "event"}),
        (mipool.ols, "w ~ z", {"imputer": mipool.Normal("w ~ y + z", draw="mean")}),
        (mipool.ols, "w ~ z", {"imputer": mipool.JointNormal(["w", "y", "z"], draw="mean")}),
    ],
)
def test_case_weights_count_as_copied_rows(data, model, formula, options):
    copied, counted = (
        model(formula, data, resample=each, n_resamples=8, seed=1, **options).estimates
        for each in (Bootstrap(), Counted())
    )
    np.testing.assert_allclose(counted.params, copied.params, atol=1e-6)
    np.testing.assert_allclose(counted.within, copied.within, atol=1e-6)


def test_what_would_ignore_case_weights_is_refused(data):
    options = {"resample": Counted(), "n_resamples": 4}
    for call in (
        lambda: mipool.estimate(lambda frame: frame["y"].mean(), data[["y"]], **options),
        lambda: mipool.quantreg("y ~ x", data, **options),
        lambda: mipool.ols("y ~ w", data, imputer=lambda frame, rng: frame.fillna(0), **options),
    ):
        with pytest.raises(mipool.MipoolError, match="weighted resamples"):
            call()


def test_case_weights_are_stored(data):
    options = {"imputer": mipool.PMM("w ~ y"), "resample": Counted(), "n_resamples": 30, "seed": 1}
    stored = mipool.Imputations.from_frame(mipool.impute(data, **options).to_frame())
    direct = mipool.ols("y ~ w", data, **options)
    np.testing.assert_allclose(
        mipool.ols("y ~ w", stored).estimates.params, direct.estimates.params
    )


@dataclass(frozen=True, repr=False)
class FollowedUp(Imputer):
    """Gives each censored row an event, after a further time that depends on z."""

    def extend(self, table, scope):
        censored = table["event"].values == 0
        table.reopen("time", censored)
        table.reopen("event", censored)

    def prepare(self, table, request):
        return Prolonging(self, table)


class Prolonging(Filler):
    label, draws = "prolonged", frozenset(["posterior"])

    def __init__(self, imputer, table):
        self.imputer, self.columns = imputer, ["time", "event"]
        self.later = table["time"].values + np.exp(table["z"].values)

    def fill(self, block, rng):
        block.fill("time", self.later[block.rows.take(block.holes("time"))])
        block.fill("event", 1.0)


@pytest.mark.parametrize("sizes", [{}, {"resample": "boot", "n_resamples": 6}])
def test_a_filler_can_replace_observed_cells(data, sizes):
    data = data.drop(columns="w")
    whole = data.assign(time=data["time"] + np.exp(data["z"]) * (1 - data["event"]), event=1)
    options = {"imputer": FollowedUp(), "n_imputations": 2, "seed": 1, **sizes}
    imputations = mipool.impute(data, **options)
    long = imputations.to_frame()
    assert long["time"][:N].tolist() == data["time"].tolist()
    truth = mipool.phreg("time ~ z", whole, status="event").params["z"]
    found = [
        mipool.phreg("time ~ z", given, status="event", **more).estimates
        for given, more in [(data, options), (imputations, {}), (imputations.from_frame(long), {})]
    ]
    slow = mipool.phreg("time ~ z", imputations, status="event", engine="statsmodels").estimates
    for estimates in found:
        np.testing.assert_allclose(estimates.original, truth, rtol=1e-6)
        np.testing.assert_allclose(estimates.params, slow.params, rtol=1e-6)


@dataclass(frozen=True, repr=False)
class ClusterMean(ColumnImputer):
    def bind(self, binding):
        return ClusterMeanStep(self, binding)


class ClusterMeanStep(Step):
    def __init__(self, model, binding):
        super().__init__(model, binding)
        (self.cluster,) = binding.grouping.clusters
        self.modelled.add(self.cluster)

    def learn(self, block, rng, start):
        observed = np.where(block.missing(self.name), np.nan, block.values(self.name))
        pairs = zip(observed, block.labels(self.cluster))
        return np.array([pd.Series(y).groupby(labels).transform("mean") for y, labels in pairs])

    def draw(self, block, learned, rng):
        self.target.fill(block, learned.take(block.holes(self.name)), rng)
        return set()


def test_a_column_model_can_bring_its_own_step_and_model_the_clusters(data):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}, "n_imputations": 2}
    res = mipool.ols("y ~ w", data, imputer=ClusterMean("w ~ y"), **options)
    filled = data.assign(w=data["w"].fillna(data.groupby("site")["w"].transform("mean")))
    np.testing.assert_allclose(res.params, np.polyfit(filled["w"], filled["y"], 1)[::-1])
    assert not any("grouped by" in note for note in res.notes)
    plain = mipool.ols("y ~ w", data, imputer="pmm", **options)
    assert any("grouped by" in note for note in plain.notes)


@pytest.mark.parametrize(
    "sizes",
    [
        {"n_imputations": 5},
        {"resample": "boot", "n_resamples": 30},
        {"resample": "mi-boot", "n_resamples": 5, "n_imputations": 3},
    ],
)
def test_an_extended_run_keeps_its_draws(data, sizes):
    first = mipool.ols("y ~ w", data, seed=1, **sizes)._run
    longer = first.extended(40)
    before, after = (run.estimates.params.reshape(-1, 2) for run in (first, longer))
    assert 40 in longer.estimates.params.shape and len(np.unique(after[:, 1])) == len(after)
    np.testing.assert_array_equal(after[: len(before)], before)
    again = longer.again(longer.analysis).estimates
    np.testing.assert_allclose(again.params, longer.estimates.params)
    np.testing.assert_allclose(again.within, longer.estimates.within)


def test_a_rebuilt_run_takes_its_imputations_from_its_cells(data):
    run, other = (mipool.ols("y ~ w", data, n_imputations=3, seed=seed)._run for seed in (1, 2))
    rebuilt = replace(run, job=other.job)
    np.testing.assert_allclose(
        rebuilt.again(rebuilt.analysis).estimates.params, run.estimates.params
    )
