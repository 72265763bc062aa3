"""Bias and coverage of the trial methods: `python tests/studies/trials.py [trials]`.

The truths come from a million subjects whose outcomes are all known, by no code of the methods.
"""

import sys

import numpy as np

import mipool
from mipool.simulation import trial

LAYOUT = {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"}
MODEL, TERM = "change ~ baseline*C(week) + arm*C(week)", "active - placebo | week=12"
DROPOUT, N = 0.15, 300


def truths(n=1_000_000):
    full, seen = trial(n, 0, dropout=0), trial(n, 0, dropout=DROPOUT)
    y, stayed = full.change.to_numpy()[3::4], seen.change.notna().to_numpy().reshape(n, 4).sum(1)
    active, left = (full.arm == "active").to_numpy()[::4], stayed < 4
    effect, placebo = np.array(list(full.attrs["truth"].values())), -4.0
    kept = 0.8 * 0.5 ** (4 - stayed) * effect[stayed - 1]
    outcomes = {
        "mar": y,
        "causal": y + (left & active) * (kept - effect[3]),
        "washout": np.where(left & active, placebo - 0.3 * (full.baseline[::4] - 20), y),
        "rtb": y - left * (placebo + active * effect[3]),
        "responders": y <= -4,
        "responders, jump": y - (left & active) * effect[3] <= -4,
    }
    return {name: each[active].mean() - each[~active].mean() for name, each in outcomes.items()}


def means(strategy):
    imputer = mipool.ReferenceBased(MODEL, **LAYOUT, strategy=strategy, draw="mean")
    options = {"imputer": imputer, "resample": "jackknife", "subset": "week == 12"}
    return lambda data: mipool.ancova("change ~ arm + baseline", data, **options)


def responders(strategy, **options):
    options |= {"imputer": mipool.ReferenceBased(MODEL, **LAYOUT, strategy=strategy)}
    return lambda data: mipool.responders(
        "I(change <= -4) ~ arm + baseline",
        data,
        subset="week == 12",
        **options | {"seed": int(data.baseline.sum() * 1e3)},
    )


METHODS = {
    "mar": lambda data: mipool.mmrm(MODEL, data, **LAYOUT, df="kenward-roger"),
    "causal": means(mipool.Causal(0.8, 0.5)),
    "washout": means("washout"),
    "rtb": means("rtb"),
    "responders": responders("mar", n_imputations=20),
    "responders, jump": responders("j2r", resample="boot", n_resamples=100),
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    for name, truth in truths().items():
        fits = (METHODS[name](trial(N, seed, dropout=DROPOUT)) for seed in range(1, count + 1))
        rows = np.array([[r.params[TERM], r.bse[TERM], *r.conf_int().loc[TERM]] for r in fits])
        estimate, se, low, high = rows.T
        print(
            f"| {name} | {truth:.3f} | {estimate.mean():.3f} | {estimate.std(ddof=1):.3f} | "
            f"{se.mean():.3f} | {100 * np.mean((low < truth) & (truth < high)):.1f} |",
            flush=True,
        )
