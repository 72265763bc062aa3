"""Generators, amputation and coverage studies."""

from functools import partial
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mipool
from mipool import simulation as sim
from mipool.errors import ColumnError, DataError, FitError, MipoolWarning, OptionError

LARGE = 40_000
GENERATORS = [sim.insulin, sim.trial, sim.prepost, sim.schomaker, sim.buker, sim.vink]


def assert_recovers(fit, truth):
    error = fit.params - pd.Series(truth)[fit.params.index]
    assert (error.abs() < 4 * fit.bse).all(), error / fit.bse


@pytest.mark.parametrize("generator", GENERATORS)
def test_generators_follow_their_seed(generator):
    data = generator(n=40, seed=1)
    pd.testing.assert_frame_equal(data, generator(n=40, seed=np.random.default_rng(1)))
    assert not data.equals(generator(n=40, seed=2))
    assert not generator(n=40).equals(generator(n=40))


@pytest.mark.parametrize(
    ("generator", "formula"),
    [
        (partial(sim.insulin, "interaction"), "loginsindex ~ age + weight*sex"),
        (partial(sim.insulin, "heteroscedastic"), "loginsindex ~ age + weight + sex"),
        (partial(sim.insulin, "subgroup"), "loginsindex ~ age + weight + sex"),
        (partial(sim.insulin, "moderate-nonnormal"), "loginsindex ~ age + weight"),
        (partial(sim.insulin, "severe-nonnormal"), "loginsindex ~ age + weight"),
        (sim.prepost, "y ~ baseline + treatment"),
        (sim.buker, "Y ~ V1 + V2 + V3"),
    ],
)
def test_complete_cases_recover_the_truth_where_they_are_valid(generator, formula):
    data = generator(n=LARGE, seed=1)
    assert_recovers(smf.ols(formula, data).fit(cov_type="HC1"), data.attrs["truth"])


@pytest.mark.parametrize(
    ("scenario", "ratio", "skew"),
    [("interaction", 1, 0), ("heteroscedastic", 2, 0), ("moderate-nonnormal", 1, 0.778)],
)
def test_insulin_errors_have_the_stated_shape(scenario, ratio, skew):
    data = sim.insulin(scenario, LARGE, seed=1, missing=0)
    residual = smf.ols("loginsindex ~ age + weight + sex", data).fit().resid
    assert residual.groupby(data["sex"]).std().tolist() == pytest.approx(
        [0.7887, 0.7887 * ratio], rel=0.03
    )
    assert residual.skew() == pytest.approx(skew, abs=0.1)


@pytest.mark.parametrize(
    ("setting", "stated"), [(1, {"x1": 0.16}), (2, {"x1": 0.06, "x3": 0.14}), (3, {"x1": 0.08})]
)
def test_schomaker_loses_the_shares_that_the_paper_states(setting, stated):
    lost = sim.schomaker(setting, LARGE, seed=1).isna().mean()
    assert lost[lost > 0].to_dict() == pytest.approx(stated, abs=0.01)


def test_schomaker_copula_has_claytons_kendall_tau():
    data = sim.schomaker(2, 10_000, seed=1).dropna(subset="x3")
    assert stats.kendalltau(data["x2"], data["x3"]).statistic == pytest.approx(1 / 3, abs=0.03)


def test_only_men_lose_their_weight_in_the_subgroup_scenario():
    data = sim.insulin("subgroup", LARGE, seed=1)
    assert data["weight"].isna().groupby(data["sex"]).mean().tolist() == pytest.approx(
        [0.6, 0], abs=0.015
    )


def test_trial_truth_is_the_effect_without_dropout():
    data = sim.trial(LARGE, seed=1, dropout=0)
    for week, rows in data.groupby("week"):
        fit = smf.ols("change ~ arm + baseline", rows).fit()
        truth = data.attrs["truth"][f"active - placebo | week={week}"]
        assert abs(fit.params["arm[T.active]"] - truth) < 4 * fit.bse["arm[T.active]"]


def test_trial_dropout_is_final_and_follows_poor_outcomes():
    wide = sim.trial(5000, seed=1).pivot(index="subject", columns="week", values="change")
    assert (np.diff(wide.isna().to_numpy(dtype=int)) >= 0).all()
    assert wide[2].notna().all()
    stayed, left = wide[2].groupby(wide[4].isna()).mean()
    assert left > stayed + 1


def test_vink_truth_is_the_mean_before_deletion():
    truth = sim.vink(seed=1, missing=0.9).attrs["truth"]
    assert truth == pytest.approx(sim.vink(seed=1, missing=0).mean().to_dict())


@pytest.fixture
def full():
    return sim.insulin(n=LARGE, seed=1, missing=0)


@pytest.mark.parametrize(
    ("options", "log_odds"),
    [
        ({}, [0, 0]),
        ({"mechanism": "mar", "on": "age"}, [1, 0]),
        ({"mechanism": "mar", "on": {"age": -3}, "strength": 2}, [-2, 0]),
        ({"mechanism": "mnar"}, [0, 1]),
        ({"mechanism": "mnar", "on": ["age", "weight"]}, [0.5**0.5, 0.5**0.5]),
    ],
)
def test_ampute_follows_its_mechanism(full, options, log_odds):
    data = sim.ampute(full, "weight", 0.25, seed=2, **options)
    scaled = full.apply(stats.zscore).assign(lost=data["weight"].isna().astype(int))
    fit = smf.logit("lost ~ age + weight", scaled).fit(disp=False)
    assert fit.params[1:].tolist() == pytest.approx(log_odds, abs=0.08)
    assert scaled["lost"].mean() == pytest.approx(0.25, abs=0.01)
    pd.testing.assert_frame_equal(data.fillna(full), full)
    assert data.attrs == full.attrs and full.notna().all(axis=None)


def test_ampute_takes_any_type_of_column_and_index():
    data = pd.DataFrame({"flag": [True, False], "text": ["a", "b"], "x": [1, 2]}).loc[[0, 1] * 50]
    data["level"] = data["text"].astype("category")
    cut = sim.ampute(data, ["flag", "text", "level"], 0.5, "mar", seed=1)
    assert cut.isna().any().tolist() == [True, True, False, True]
    assert (cut["flag"].dtype, cut["level"].dtype) == ("boolean", data["level"].dtype)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "wieght"}, "Did you mean 'weight'"),
        ({"share": 30}, "0.3 for 30%"),
        ({"on": "age"}, "no effect under MCAR"),
        ({"mechanism": "mar", "on": "weight"}, "is not MAR"),
        ({"mechanism": "mnar", "on": "age"}, "is MAR"),
        ({"mechanism": "mar", "on": "site"}, "not numeric"),
        ({"mechanism": "mar", "on": "gap"}, "has missing"),
        ({"mechanism": "mar", "on": {"age": 0}}, "cancel out"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_ampute_refuses(options, message):
    data = sim.insulin(n=20, seed=1, missing=0).assign(site="a", gap=np.nan)
    with pytest.raises(mipool.MipoolError, match=message):
        sim.ampute(data, **{"columns": "weight"} | options)


def sample(seed, n=10):
    data = pd.DataFrame({"x": seed.normal(3, 2, n)})
    data.attrs["truth"] = {"mean": 3, "unused": 0}
    return data


def z_interval(data, seed, shift=0.0):
    """The mean with an estimated standard error and normal quantiles: its law is known."""
    mean, se = data["x"].mean() + shift, data["x"].sem()
    return SimpleNamespace(
        params=pd.Series({"mean": mean}),
        bse=[se],
        conf_int=lambda alpha: [mean + se * stats.norm.isf(alpha / 2) * np.array([-1, 1])],
    )


def noisy(data, seed):
    return z_interval(data, seed, np.random.default_rng(seed).normal())


def test_measures_and_their_errors_match_theory():
    study = sim.coverage(sample, {"z": z_interval}, 2000, alpha=0.2, seed=1)
    row = study.table.loc[("z", "mean")]
    se, z, n = 2 / np.sqrt(10), stats.norm.isf(0.1), 2000
    width = stats.chi(9, scale=2 * z * se / 3)
    covered = 1 - 2 * stats.t(9).sf(z)
    theory = {
        "bias": (0, se),
        "empirical_se": (se, se / np.sqrt(2)),
        "estimated_se": (se, se / np.sqrt(18)),
        "width": (width.mean(), width.std()),
        "median_width": (width.median(), 0.5 / width.pdf(width.median())),
        "coverage": (covered, np.sqrt(covered * (1 - covered))),
    }
    for name, (value, spread) in theory.items():
        assert abs(row[name] - value) < 4 * spread / np.sqrt(n), name
        tolerance = 0.35 if name == "median_width" else 0.1  # about 90 order statistics
        assert row[f"{name}_mcse"] == pytest.approx(spread / np.sqrt(n), rel=tolerance), name


def test_numbers_do_not_depend_on_jobs_parts_or_other_methods():
    run = partial(sim.coverage, sample, seed=1)
    whole = run({"a": noisy}, 6)
    parts = [run({"a": noisy}, part).runs for part in (range(2), range(2, 6))]
    pd.testing.assert_frame_equal(sim.CoverageResults(pd.concat(parts)).table, whole.table)
    both = run({"b": noisy, "a": noisy}, 6, n_jobs=2).table
    pd.testing.assert_frame_equal(both.loc[["a"]], whole.table)
    assert both["bias"].nunique() == 2
    with pytest.raises(DataError, match="appears twice"):
        sim.CoverageResults(pd.concat([whole.runs, parts[0]]))


def test_an_unseeded_study_records_its_seed():
    first = sim.coverage(sample, {"a": noisy}, 3)
    again = sim.coverage(sample, {"a": noisy}, 3, seed=first.seed)
    pd.testing.assert_frame_equal(first.runs, again.runs)


def test_repool_reuses_the_replicates():
    fits = []

    def boot(data, seed):
        options = {"imputer": "normal", "resample": "boot", "n_resamples": 50, "seed": seed}
        fits.append(mipool.ols("y ~ baseline + treatment", data, **options))
        return fits[-1]

    repool = {"percentile": ("boot", "percentile")}
    study = sim.coverage(sim.prepost, {"boot": boot}, 2, repool=repool, seed=1)
    shown = study.runs.query("method == 'percentile'")[["lower", "upper"]]
    np.testing.assert_array_equal(
        shown, np.vstack([f.repool("percentile").conf_int() for f in fits])
    )


def fragile(data, seed):
    if data["x"].mean() > 3:
        raise FitError("Too high.")
    return z_interval(data, seed, np.nan if data["x"].mean() < 2.5 else 0)


def test_failures_are_counted_and_left_out():
    with pytest.warns(MipoolWarning, match=r"fragile failed on \d+ of 40 data sets"):
        study = sim.coverage(sample, {"z": z_interval, "fragile": fragile}, 40, seed=1)
    means = study.runs.query("method == 'z'")["estimate"]
    kept = means[means.between(2.5, 3)]
    row = study.table.loc[("fragile", "mean")]
    assert (row["datasets"], row["failures"]) == (40, pytest.approx(1 - len(kept) / 40))
    assert row["bias"] == pytest.approx(kept.mean() - 3)
    assert "fragile failed" in str(study) and "fragile failed" in study._repr_html_()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"generator": pd.DataFrame()}, OptionError, "not its result"),
        ({"generator": lambda seed: pd.DataFrame({"x": [1]})}, OptionError, "Pass truth="),
        ({"generator": lambda seed: sample(seed) + 9, "truth": {"mean": 12}}, FitError, "Too high"),
        ({"methods": [z_interval]}, OptionError, "must be a dict"),
        ({"methods": {"z": lambda data, seed: 1.0}}, OptionError, "labelled Series"),
        ({"methods": {"z": z_interval}, "truth": {"mean": 3, "sd": 2}}, ColumnError, "'sd'"),
        ({"methods": {"z": partial(mipool.ols, "x ~ typo")}}, ColumnError, "typo"),
        ({"repool": {"b": ("fragil", "normal")}}, OptionError, "Did you mean 'fragile'"),
        ({"repool": {"fragile": ("fragile", "normal")}}, OptionError, "Rename"),
        ({"repool": {"b": "normal"}}, OptionError, "must be a pair"),
        ({"alpha": 95}, OptionError, "between 0 and 1"),
        ({"n_datasets": range(0)}, OptionError, "from 0 up"),
    ],
)
def test_a_mistake_stops_the_study(options, error, message):
    given = {"generator": sample, "methods": {"fragile": fragile}, "n_datasets": 3, "seed": 1}
    with pytest.raises(error, match=message):
        sim.coverage(**given | options)


def test_a_study_prints_in_80_columns():
    def tiny(data, seed):
        return z_interval(data * 1e-4, seed)

    methods = {"a method with a long descriptive name": tiny}
    study = sim.coverage(sample, methods, 20, truth={"mean": 3e-4}, seed=1)
    assert max(map(len, str(study).splitlines())) <= 80
    assert f"{100 * study.table['coverage'].item():.1f}" in str(study)


def test_progress_is_shown_on_request_only(capsys):
    sim.coverage(sample, {"z": z_interval}, 3)
    assert not capsys.readouterr().err
    sim.coverage(sample, {"z": z_interval}, 3, progress=True)
    assert "0/3" in capsys.readouterr().err


def test_zipper_puts_the_misses_on_top():
    study = sim.coverage(sample, {"a": noisy}, 50, seed=1)
    figure, ax = plt.subplots()
    assert study.plot_zipper(ax=ax) is figure
    covers = [low <= 0 <= high for (low, _), (high, _) in ax.collections[0].get_segments()]
    assert covers == sorted(covers, reverse=True)
    assert 1 > np.mean(covers) == study.table["coverage"].item()
    with pytest.raises(OptionError, match="one Axes for each"):
        study.plot_zipper(ax=[ax, ax])
    many = sim.coverage(sample, dict.fromkeys("abcde", noisy), 3, seed=1).plot_zipper("mean")
    assert len(many.axes) == 5
    plt.close("all")


def test_ampute_is_independent_of_other_uses_of_its_seed():
    data = sim.insulin(n=LARGE, missing=0, seed=1)
    for name in ("weight", "height"):
        data = sim.ampute(data, name, 0.3, seed=1)
    gaps = data[["weight", "height"]].isna()
    correlations = np.corrcoef([gaps.weight, gaps.height, data.sex])
    assert np.abs(np.triu(correlations, 1)).max() < 4 / LARGE**0.5
