"""The calls that are timed, and the Python loops that they are compared with."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mipool

REFERENCE = Path(__file__).parents[1] / "reference"
ANTIDEPRESSANT = Path(__file__).parents[3] / "shared" / "reference" / "antidepressant.csv"

INSULIN = pd.read_csv(REFERENCE / "insulin.csv")
COHORT = pd.read_csv(REFERENCE / "cohort.csv")
TRIAL = pd.read_csv(ANTIDEPRESSANT) if ANTIDEPRESSANT.exists() else None
VON_HIPPEL = {"resample": "boot", "n_resamples": 200, "n_imputations": 2, "seed": 1}


def survival_data(n=1000):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, n))
    event, censoring = rng.exponential(np.exp(-0.5 * x - 0.3 * z)), rng.exponential(2, n)
    x[rng.random(n) < 0.3] = np.nan
    columns = {"time": np.minimum(event, censoring), "status": (event < censoring) * 1}
    return pd.DataFrame({**columns, "x": x, "z": z})


def wide_data(n, incomplete=1):
    """Ten correlated columns, y and x1 to x9, some of them 30% missing."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, 10)) + rng.normal(size=(n, 1)))
    data.columns = ["y", *(f"x{j}" for j in range(1, 10))]
    for name in data.columns[1 : 1 + incomplete]:
        data.loc[rng.random(n) < 0.3, name] = np.nan
    return data


SURVIVAL = survival_data()


def insulin():
    imputer = mipool.Normal("weight ~ sex + age + height + loginsindex")
    return mipool.ols("loginsindex ~ age + weight*sex", INSULIN, imputer=imputer, **VON_HIPPEL)


def cohort(**options):
    imputer = mipool.Chained(auxiliary=["region", "activity"], iterations=5)
    formula = "event ~ age + sex + bmi + sbp + chol + smoker + education"
    return mipool.logit(formula, COHORT, imputer=imputer, **options)


def cohort_rubin():
    return cohort(n_imputations=20, seed=1)


def cohort_von_hippel(n_jobs=1):
    return cohort(n_jobs=n_jobs, **VON_HIPPEL)


def antidepressant():
    model = "CHANGE ~ BASVAL*C(VISIT) + THERAPY*C(VISIT)"
    layout = {"subject": "PATIENT", "visit": "VISIT", "group": "THERAPY", "reference": "PLACEBO"}
    imputer = mipool.ReferenceBased(model, **layout, strategy="j2r", draw="mean")
    return mipool.ancova("CHANGE ~ THERAPY + BASVAL", TRIAL, imputer=imputer, resample="jackknife")


def cox():
    return mipool.phreg("time ~ x + z", SURVIVAL, status="status", **VON_HIPPEL)


def endpoints():
    """Jump to reference, in trials of 200 subjects an arm."""
    simulation, arms = mipool.simulation, {"group": "arm", "reference": "placebo"}
    counted, timed = "events ~ arm + age", "time ~ arm + age"
    counts = {"imputer": mipool.EventCounts(counted, "years", 1, **arms), "exposure": "years"}
    times = {"imputer": mipool.EventTimes(timed, "died", 5, **arms), "status": "died"}

    def graded(outcome, family):
        model = f"{outcome} ~ (arm + baseline)*C(week)"
        imputer = mipool.ReferenceBased(model, "subject", "week", **arms, family=family)
        options = {"imputer": imputer, "subset": "week == 12"}
        return f"{outcome} ~ arm + baseline", simulation.responses(seed=1), options

    calls = {
        "counts": (mipool.negativebinomial, counted, simulation.event_counts(seed=1), counts),
        "times": (mipool.phreg, timed, simulation.event_times(seed=1), times),
        "binary": (mipool.responders, *graded("response", "binomial")),
        "ordinal": (mipool.ordinal, *graded("grade", "ordinal")),
    }
    return {
        name: partial(function, formula, data, **options, **VON_HIPPEL)
        for name, (function, formula, data, options) in calls.items()
    }


def wide(data, imputer, n_resamples):
    formula = "y ~ " + " + ".join(data.columns[1:])
    return mipool.ols(formula, data, imputer=imputer, **VON_HIPPEL | {"n_resamples": n_resamples})


def statsmodels_loop(data, column, predictors, fit):
    """200 bootstrap samples, each imputed twice by statsmodels' MICEData and fitted."""
    from statsmodels.imputation.mice import MICEData

    rng = np.random.default_rng(1)
    for _ in range(200):
        imputations = MICEData(
            data.iloc[rng.integers(len(data), size=len(data))].reset_index(drop=True)
        )
        imputations.set_imputer(column, predictors)
        for _ in range(2):
            imputations.update_all()
            fit(imputations.data)


def insulin_loop():
    import statsmodels.formula.api as smf

    def fit(data):
        return smf.ols("loginsindex ~ age + weight*sex", data).fit()

    statsmodels_loop(INSULIN, "weight", "sex + age + height + loginsindex", fit)


def cox_loop():
    from statsmodels.duration.hazard_regression import PHReg

    def fit(data):
        return PHReg(data["time"], data[["x", "z"]], data["status"]).fit()

    statsmodels_loop(SURVIVAL, "x", "time + status + z", fit)
