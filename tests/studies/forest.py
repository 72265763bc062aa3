"""Measure Forest's bias and coverage in the situations of the default imputer's study.

python tests/studies/forest.py [data sets]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from situations import SITUATIONS
from threadpoolctl import threadpool_limits

import mipool

ROWS, IMPUTATIONS = 1000, 5


def imputer(situation, data):
    """A forest for each incomplete column, given all the others."""
    models = [mipool.Forest(f"{c} ~ {' + '.join(data.columns.drop(c))}") for c in situation.missing]
    return mipool.Chained(*models, iterations=3)


def measures(situation, count):
    """The bias is beside the complete data's estimates, in Forest's own standard errors."""
    term, rows = situation.term, []
    truth = situation.fit(situation.data(100_000, (0, 0))[0]).params[term]
    for seed in range(count):
        complete, data = situation.data(ROWS, (ROWS, seed))
        options = {"imputer": imputer(situation, data), "n_imputations": IMPUTATIONS, "seed": seed}
        found = situation.fit(data, **options).summary_frame().loc[term]
        error = found.estimate - situation.fit(complete).params[term]
        rows.append((error, found.se, found.lower <= truth <= found.upper))
    error, se, covers = np.array(rows, float).T
    return {"bias": error.mean() / se.mean(), "coverage": 100 * covers.mean()}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 30
    warnings.simplefilter("ignore", mipool.MipoolWarning)
    with threadpool_limits(1):
        table = pd.DataFrame({name: measures(each, count) for name, each in SITUATIONS.items()}).T
    print(table.round(2).to_string())
