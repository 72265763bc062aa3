import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import DescrStatsW
from support import close, punched, sample, small

import mipool

COMPLETE = sample()[["y", "x", "g", "sex", "event", "w"]]
DATA = punched(COMPLETE, "x", "g", "sex", share=0.2)


def test_observed_values_are_described_as_pandas_does():
    found = mipool.describe(DATA.assign(id=range(200)), by="sex", median=["y"])
    table, groups = found.table.sort_index(), DATA.groupby("sex")
    close(table.loc["x", "", "mean"], [DATA.x.mean(), *groups.x.mean()])
    close(table.loc["x", "", "sd"], [DATA.x.std(), *groups.x.std()])
    close(table.loc["y", "", "q1"][1:], groups.y.quantile(0.25))
    close(table.loc["g", "b", "percent"][1:], 100 * pd.crosstab(DATA.sex, DATA.g, normalize=0).b)
    close(table.loc["g", "", "missing"][1:], DATA.g.isna().groupby(DATA.sex).sum())
    assert list(found.frame) == ["Overall", "sex = 0", "sex = 1", "SMD"]
    assert found.frame.loc["x, mean (SD)", "Overall"] == f"{DATA.x.mean():.1f} ({DATA.x.std():.1f})"
    assert f"sex is missing in {DATA.sex.isna().sum()}," in found.notes[1]
    assert found.notes[-1] == "Not shown: 'id'."


def test_standardised_differences_follow_their_formulas():
    smd, groups = mipool.describe(COMPLETE, by="sex").smd, COMPLETE.groupby("sex")
    close(smd["x"], abs(groups.x.mean().diff()[1]) / np.sqrt(groups.x.var().mean()))
    p = groups.event.mean()
    close(smd["event"], abs(p.diff()[1]) / np.sqrt((p * (1 - p)).mean()))
    dummies = pd.get_dummies(COMPLETE.g, drop_first=True, dtype=float).groupby(COMPLETE.sex)
    gap = dummies.mean().diff().iloc[1]
    spread = sum(np.cov(part.T, ddof=0) for _, part in dummies) / 2
    close(smd["g"], np.sqrt(gap @ np.linalg.solve(spread, gap)))


def test_groups_that_do_not_overlap_are_not_called_balanced():
    assert mipool.describe(COMPLETE.assign(same=COMPLETE.sex), "sex").smd["same"] == np.inf


@pytest.mark.parametrize("resample", [None, "mi-boot"])
def test_imputations_and_results_are_averaged_over(resample):
    imps = mipool.impute(DATA, **small(resample))
    frames = [f for m, f in imps.to_frame().groupby([".imp"]) if m[0]]
    expected = np.mean([f[:200].groupby("sex").x.mean() for f in frames], axis=0)
    res = pickle.loads(pickle.dumps(mipool.ols("y ~ x + sex", imps)))
    for each in (imps, res):
        found = mipool.describe(each, by="sex")
        close(found.table.sort_index().loc["x", "", "mean"][1:], expected)
        assert "  Missing, n (%)" not in found.frame.index


def test_a_design_weights_all_but_the_counts():
    design = mipool.Survey(weights="w")
    imps = mipool.impute(DATA, design=design, **small(None))
    for found in (mipool.describe(DATA, design=design), mipool.describe(imps)):
        table, expected = found.table["Overall"].sort_index(), DescrStatsW(DATA.y, DATA.w)
        close(table["y", "", "mean"], expected.mean)
        close(table["y", "", "median"], expected.quantile(0.5).iloc[0])
        close(table["event", 1, "percent"], 100 * np.average(DATA.event, weights=DATA.w))
        assert table["event", 1, "n"] == DATA.event.sum() and "w" not in found.smd


def test_missingness_counts_columns_patterns_and_people():
    data = DATA.assign(g=DATA.g.fillna(" "), empty=np.nan)
    with pytest.warns(mipool.MipoolWarning, match="Blank"):
        found = mipool.missingness(data, by="event", columns=["y", "x", "g"])
        assert mipool.missingness(data).table.percent["empty"] == 100
    masks = DATA[["y", "x", "g"]].isna()
    close(found.table["missing"], masks.sum())
    close(found.table["event = 1"], 100 * masks[DATA.event == 1].mean())
    assert found.patterns.set_index(["x", "g"]).rows.to_dict() == dict(
        masks[["x", "g"]].value_counts()
    )
    means = found.incomplete.table.sort_index().loc["y", "", "mean"]
    close(means[["Complete", "Incomplete"]], DATA.y.groupby(masks.any(axis=1)).mean())
    assert "x, g" in str(found) and "Who is incomplete" in found._repr_html_()


def test_complete_data_have_one_pattern():
    found = mipool.missingness(COMPLETE)
    assert found.patterns.rows.tolist() == [200] and "Any of these" in str(found)
