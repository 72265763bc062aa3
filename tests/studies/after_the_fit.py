"""Coverage of margins and survival curves, and the size of two tests, for docs/validation.md."""

import numpy as np
import pandas as pd
from scipy.special import expit

import mipool


def study(repeats=400, n=400):
    rng = np.random.default_rng(1)
    z = rng.normal(size=10**6)
    difference = np.mean(expit(0.3 + 0.7 * z) - expit(-0.5 + 0.7 * z))
    survival = np.mean(np.exp(-0.5 * np.exp(0.5 + 0.5 * z)))
    rows = []
    for seed in range(repeats):
        z, g = rng.normal(size=n), rng.integers(2, size=n)
        y = 1 * (rng.random(n) < expit(-0.5 + 0.8 * g + 0.7 * z))
        time, end = rng.exponential(np.exp(-0.5 * g - 0.5 * z)), rng.exponential(2, n)
        data = pd.DataFrame({"z": z, "u": rng.normal(size=n), "y": y, "t": np.minimum(time, end)})
        data["g"] = np.where(rng.random(n) < expit(-1 + 0.5 * z), np.nan, g)
        data["d"] = 1 * (time < end)
        options = {"seed": seed, "n_imputations": 10, "imputer": "pmm"}
        risk = mipool.logit("y ~ g + z", data, **options).margins("g", contrast="difference")
        cox = mipool.phreg("t ~ g + z + u", data, status="d", **options)
        crude = mipool.kaplan_meier("t ~ g", data, status="d", times=0.5, auxiliary="z", **options)
        found = {
            "risk difference": (risk, difference),
            "adjusted survival": (cox.survival("g", 0.5), survival),
            "Kaplan-Meier": (crude, survival),
        }
        row = {}
        for name, (result, truth) in found.items():
            low, high = result.summary_frame()[["lower", "upper"]].iloc[-1]
            row[f"{name} covers"] = low < truth < high
        row["hazards test rejects"] = (
            cox.test_proportional_hazards().table["pvalue"].iloc[-1] < 0.05
        )
        rows.append(row | {"D4 rejects": cox.compare_lr_test("~ g + z").pvalue < 0.05})
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    print(study())
