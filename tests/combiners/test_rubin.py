"""Rubin's rules, against mice and mitml."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import REFERENCE, close, reference, same

import mipool


@pytest.fixture
def long():
    frame = pd.read_csv(REFERENCE / "long.csv")
    expected = reference("long_expected.json")
    table = pd.DataFrame(expected["pooled"])
    names = table.term.str.replace(r"education(\w+)", r"education[T.\1]", regex=True).str.strip(
        "()"
    )
    return mipool.Imputations.from_frame(frame), expected, table.set_index(names)


def test_rubins_rules_equal_mice(long):
    imps, expected, table = long
    res = mipool.ols(expected["formula"], imps)
    ours = res.summary_frame().join(res.variance_components).loc[table.index]
    ours = ours.rename(columns={"within": "ubar", "between": "b", "total": "t", "pvalue": "p"})
    close(ours[table.columns[1:]], table[table.columns[1:]])
    same(mipool.combine([smf.ols(expected["formula"], frame).fit() for frame in imps]), res)


def test_d1_equals_mitml(long):
    imps, expected, _ = long
    test = mipool.ols(expected["formula"], imps).wald_test(
        "bmi = 0, education[T.low] = 0, education[T.middle] = 0"
    )
    d1 = expected["d1"]["result"] if "result" in expected["d1"] else expected["d1"]
    close(
        [test.statistic, test.df_num, test.df_denom, test.pvalue],
        [d1[key] for key in ("F.value", "df1", "df2", "P(>F)")],
    )


def test_large_sample_degrees_of_freedom_and_the_population_rule():
    q, u = np.array([1.0, 1.3, 0.8, 1.1]), np.array([0.05, 0.04, 0.06, 0.05])
    added = 1.25 * q.var(ddof=1)
    rubin = mipool.combine(q, u)
    close(
        [rubin.bse.iloc[0] ** 2, rubin.df.iloc[0]],
        [u.mean() + added, 3 * (1 + u.mean() / added) ** 2],
    )
    close(
        rubin.repool("population").conf_int().iloc[0],
        stats.t.interval(0.95, 3, q.mean(), np.sqrt(added)),
    )
    alike = mipool.combine([0.1] * 3, [0.5] * 3, df_complete=12)
    assert (alike.df.iloc[0], alike.fmi.iloc[0]) == (12, 0)
