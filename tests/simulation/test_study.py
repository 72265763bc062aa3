"""Coverage studies."""

from functools import partial
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mipool
from mipool import simulation as sim
from mipool.errors import ColumnError, DataError, FitError, MipoolWarning, OptionError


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
