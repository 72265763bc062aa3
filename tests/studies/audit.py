"""Count how often `check` flags the default, and PMM, in the simulated situations.

    python tests/studies/audit.py [--datasets 6] ['Cox*' ...]

A result counts as biased if its method's mean error in that situation is over one standard error,
for some slope. It counts as right if it is the default's, or if no such error exceeds 0.4. The
errors are from the estimates before deletion, in 40 further data sets.
"""

import argparse
import fnmatch
import time
import warnings
from functools import partial

import pandas as pd
from default_imputer import folder, saved
from situations import SITUATIONS
from threadpoolctl import threadpool_limits

import mipool


def pmm_bias(situation):
    errors, units = [], []
    for seed in range(200, 240):
        complete, data = situation.data(1000, (1000, seed))
        res = situation.fit(data, imputer="pmm", n_imputations=5, seed=seed)
        errors.append(res.params - situation.fit(complete).params)
        units.append(res.bse)
    bias = pd.DataFrame(errors).mean() / pd.DataFrame(units).mean()
    return bias.drop("Intercept", errors="ignore").reset_index(name="bias")


def checks(situation, seed):
    data, rows = situation.data(1000, (1000, seed))[1], []
    for imputer in ("default", "pmm"):
        start = time.process_time()
        res = situation.fit(data, imputer=None if imputer == "default" else imputer, seed=seed)
        fitted = time.process_time()
        check = res.check()
        cost = (time.process_time() - fitted) / (fitted - start)
        rows.append(check.table.assign(imputer=imputer, seed=seed, cost=cost))
    return pd.concat(rows)


def results(name, datasets):
    situation = SITUATIONS[name]
    worst = saved(folder(name) / "pmm bias.csv", partial(pmm_bias, situation)).bias.abs().max()
    paths = {seed: folder(name) / f"check {seed}.csv" for seed in range(100, 100 + datasets)}
    runs = pd.concat(saved(path, partial(checks, situation, seed)) for seed, path in paths.items())
    runs["by audit"] = runs.flagged & (runs.check == "bias")
    each = runs.groupby(["imputer", "seed"])[["flagged", "by audit", "cost"]].max().reset_index()
    verdict = "biased" if worst > 1 else "right" if worst < 0.4 else "between"
    return each.assign(truth=each.imputer.map({"default": "right", "pmm": verdict}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=["*"], help="situations (default: all)")
    parser.add_argument("--datasets", type=int, default=6)
    options = parser.parse_args()
    names = [n for n in SITUATIONS if any(fnmatch.fnmatch(n, each) for each in options.only)]
    warnings.simplefilter("ignore", mipool.MipoolWarning)
    with threadpool_limits(1):
        found = pd.concat(results(name, options.datasets) for name in names)
    wanted = {"seed": "size", "flagged": "sum", "by audit": "sum", "cost": "median"}
    print(found.groupby(["truth", "imputer"]).agg(wanted).rename(columns={"seed": "results"}))


if __name__ == "__main__":
    main()
