"""Measure the default imputer's bias and coverage in every situation, beside other software.

    python tests/studies/default_imputer.py [--datasets 400] [--peers] [--small 0] ['Cox*' ...]

Results are saved in small parts under tests/studies/results, so an interrupted run resumes.
`--peers` needs R with mice and smcfcs.
"""

import argparse
import fnmatch
import re
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from situations import SITUATIONS
from threadpoolctl import threadpool_limits

import mipool

HERE = Path(__file__).parent
RESULTS = HERE / "results" / "default"
PART = 20
LARGE = 10_000

BOOT = {"resample": "boot", "n_resamples": 30, "n_imputations": 2}
METHODS = {
    "boot": (1000, BOOT),
    "boot 200": (200, BOOT),
    "rubin": (1000, {"n_imputations": 10}),
    "pmm": (1000, {"n_imputations": 10, "imputer": "pmm"}),
}


def folder(name):
    path = RESULTS / re.sub(r"\W+", "-", name)
    path.mkdir(parents=True, exist_ok=True)
    return path


def saved(path, compute):
    """A frame from its file, or computed and saved whole."""
    if not path.exists():
        compute().to_csv(path.with_suffix(".tmp"), index=False)
        path.with_suffix(".tmp").replace(path)
    return pd.read_csv(path)


def one_data_set(situation, seed, methods):
    for method in methods:
        n, options = METHODS[method]
        try:
            res = situation.fit(situation.data(n, (n, seed))[1], seed=seed, **options)
        except mipool.MipoolError:
            yield pd.DataFrame({"method": [method], "seed": seed, "term": situation.term})
            continue
        table = res.summary_frame()[["estimate", "se", "lower", "upper"]]
        warned = any("disagreed" in note for note in res.notes)
        yield table.reset_index(names="term").assign(method=method, seed=seed, warned=warned)


def part(situation, first, methods=tuple(METHODS)):
    seeds = range(first, first + PART)
    return pd.concat([each for seed in seeds for each in one_data_set(situation, seed, methods)])


def truth(name):
    """The analysis of a million complete rows, in parts that any model can fit."""

    def compute():
        situation = SITUATIONS[name]
        fits = [situation.fit(situation.data(50_000, (0, i))[0]).params for i in range(20)]
        return (
            pd.concat(fits, axis=1).mean(axis=1).rename("truth").rename_axis("term").reset_index()
        )

    return saved(folder(name) / "truth.csv", compute).set_index("term")["truth"]


def peers(name):
    """mice's and smcfcs' estimates less the complete data's, on one large data set."""
    situation = SITUATIONS[name]
    complete, incomplete = situation.data(LARGE, 0)
    full, rows = situation.fit(complete).params[situation.term], []
    for peer in ("mice", "smcfcs"):
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "data.csv"
            incomplete.to_csv(path, index=False)
            command = ["Rscript", HERE / "peers.R", peer, path, situation.model, situation.in_r]
            if subprocess.run(command, capture_output=True).returncode:
                continue  # it has no such model
            imputations = mipool.Imputations.from_frame(pd.read_csv(path))
        model = getattr(mipool, situation.model)
        estimate = model(situation.formula, imputations, **situation.options).params
        rows.append((peer, estimate[situation.term] - full))
    return pd.DataFrame(rows, columns=["peer", "error"])


def measures(name):
    """One row of the table. Biases are in the default's standard errors at 1,000 rows."""
    situation, true = SITUATIONS[name], truth(name)
    runs = pd.concat(map(pd.read_csv, sorted(folder(name).glob("0*.csv"))))
    runs["error"] = runs.estimate - runs.term.map(true)
    runs["covers"] = (runs.lower <= runs.term.map(true)) & (runs.term.map(true) <= runs.upper)
    errors = runs[runs.method == "rubin"].groupby("term").error
    bias = (errors.mean() / errors.std()).drop("Intercept", errors="ignore")
    own = runs[runs.term == situation.term].groupby("method")
    unit, rmse = errors.std()[situation.term], own.error.apply(lambda e: np.sqrt((e**2).mean()))
    found = {"data sets": own.size()["rubin"], "bias": bias[situation.term]}
    found |= {"worst term": bias.abs().max(), **(100 * own.covers.mean().drop("pmm"))}
    found |= {"PMM": own.error.mean()["pmm"] / unit, "RMSE ratio": rmse["rubin"] / rmse["pmm"]}
    if (folder(name) / "peers.csv").exists():
        found |= dict(pd.read_csv(folder(name) / "peers.csv").set_index("peer").error / unit)
    return found | {"warned": 100 * own.warned.mean()["rubin"], "failed": runs.se.isna().sum()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=["*"], help="situations (default: all)")
    parser.add_argument("--datasets", type=int, default=400, help=f"rounded up to {PART}s")
    parser.add_argument("--peers", action="store_true", help="also run mice and smcfcs")
    parser.add_argument("--small", type=int, default=0, help="further data sets of 200 rows")
    options = parser.parse_args()
    names = [n for n in SITUATIONS if any(fnmatch.fnmatch(n, each) for each in options.only)]
    warnings.simplefilter("ignore", mipool.MipoolWarning)
    with threadpool_limits(1):
        for first in range(0, options.datasets, PART):
            for name in names:
                saved(folder(name) / f"{first:05d}.csv", partial(part, SITUATIONS[name], first))
        for name in names if options.peers else ():
            saved(folder(name) / "peers.csv", partial(peers, name))
        for first in range(1000, 1000 + options.small, PART):
            for name in names:
                more = partial(part, SITUATIONS[name], first, ["boot 200"])
                saved(folder(name) / f"{first:05d}.csv", more)
        print(pd.DataFrame({name: measures(name) for name in names}).T.round(2).to_string())


if __name__ == "__main__":
    main()
