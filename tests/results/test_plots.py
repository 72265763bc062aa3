"""Plots and comparisons."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import close, punched, small

import mipool
from mipool.data.diagnostics import rhat


def test_compare(data):
    a, b = (
        mipool.ols("y ~ x", data, imputer="pmm", **small(None)),
        mipool.ols("y ~ x + z", data, imputer="pmm", **small("boot")),
    )
    comparison = mipool.compare({"Rubin": a, "Bootstrap": b})
    close(comparison.table.loc[("x", "Bootstrap"), ["lower", "upper"]], b.conf_int().loc["x"])
    assert ("z", "Rubin") not in comparison.table.index and "Bootstrap" in str(comparison)
    close(
        comparison.plot("x").axes[0].collections[0].get_segments()[0][:, 0], a.conf_int().loc["x"]
    )
    with pytest.raises(TypeError, match="dict"):
        mipool.compare([a, b])
    plt.close("all")


def test_plots_draw_the_result_on_the_given_axes(data):
    data = punched(data, "g", seed=2)
    res = mipool.ols("y ~ x + g", data, imputer="pmm", **small(None))
    figure, axes = plt.subplots(5)
    assert res.plot_forest(["x"], ax=axes[0]) is figure
    close(axes[0].collections[0].get_segments()[0][:, 0], res.conf_int().loc["x"])
    assert res.plot_replicates("x", ax=axes[1]) is figure
    assert sum(bar.get_height() for bar in axes[1].patches) == 3
    assert res.plot_missing(ax=axes[2]) is figure
    assert [int(t.get_text()) for t in axes[2].get_yticklabels()] == data[
        ["x", "g"]
    ].isna().value_counts().tolist()
    assert res.plot_imputed("g", ax=axes[3]) is figure
    close(
        [bar.get_height() for bar in axes[3].patches[:3]],
        data.g.value_counts(normalize=True).sort_index(),
    )
    assert res.plot_trace("x", ax=axes[4]) is figure
    assert len(axes[4].lines) == 4 and "R-hat" in axes[4].get_title()
    assert len(res.plot_imputed().axes) == 2
    with pytest.raises(ValueError, match="did not iterate"):
        mipool.ols("y ~ x", data, imputer="pmm", **small(None)).plot_trace()
    plt.close("all")


def test_rhat_tells_mixed_chains_from_stuck_ones():
    chains = np.random.default_rng(0).normal(size=(200, 40))
    close(rhat(chains), 1, 0.01)
    close(rhat(chains + np.tile([-1, 1], 100)[:, None]), np.sqrt(2), 0.03)


def test_a_missing_extra_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        mipool.ols("y ~ z", data).plot_forest()
