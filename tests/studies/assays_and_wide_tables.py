"""A slope's bias and coverage below a detection limit, and with more columns than rows."""

import pandas as pd
from awkward import assay, more_columns_than_rows

import mipool

DATA_SETS = 400


def censored(seed):
    imputer = mipool.Censored("np.log(x) ~ y + z", upper="limit")
    data = assay(300, seed)[1]
    res = mipool.ols("y ~ np.log(x) + z", data, imputer=imputer, n_imputations=10, seed=seed)
    return res.summary_frame().loc["np.log(x)"]


def wide(seed):
    data = more_columns_than_rows(seed, incomplete=0)[1]
    res = mipool.ols("y ~ x", data, auxiliary=list(data)[2:], n_imputations=10, seed=seed)
    return res.summary_frame().loc["x"]


def measures(analyse, truth):
    found = pd.DataFrame(map(analyse, range(DATA_SETS)))
    return {
        "truth": truth,
        "mean": found.estimate.mean(),
        "bias / SE": (found.estimate.mean() - truth) / found.se.mean(),
        "coverage": 100 * ((found.lower < truth) & (truth < found.upper)).mean(),
    }


if __name__ == "__main__":
    print(pd.DataFrame({"censored": measures(censored, 0.6), "wide": measures(wide, 0.7)}).round(3))
