"""What is asked of a result, both of the release when recording and of today's package."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import mipool

FILES = Path(__file__).parent / "files"
NEW_ROWS = pd.DataFrame(
    {"x": [-0.5, 0.1, 0.8], "z": [0.3, -0.2, 0.0], "g": list("cab"), "sex": [0, 1, 1], "w": 1.5}
)


def plain(value):
    """An answer as JSON can hold it. Frames and series keep their labels."""
    if isinstance(value, pd.Series):
        value = value.to_frame("value")
    if isinstance(value, pd.DataFrame):
        labels = [str(label) for label in (*value.index, *value.columns)]
        return {"labels": labels, "numbers": plain(value.to_numpy(float))["numbers"]}
    if isinstance(value, str | list | None):
        return {"labels": value}
    return {"numbers": [float(f"{number:.10g}") for number in np.ravel(value)]}


def _last(result, count):
    """Constraints on the last terms."""
    return np.eye(result.params.size)[-count:]


def _wald(result):
    test = result.wald_test(_last(result, 2))
    return np.array([test.statistic, test.pvalue, test.df_num, test.df_denom], float)


def _repooled(pool):
    return lambda result: result.repool(pool).summary_frame()


def _tipping_point(result):
    term = "active - placebo | week=12" if "placebo" in str(result.params.index) else "sex"
    arm, group = (1, "sex") if term == "sex" else ("active", "arm")
    return mipool.tipping_point(result, term, {arm: [0.0, 1.0]}, group=group).table


STORED = {
    "params": lambda result: result.params,
    "table": lambda result: result.summary_frame(),
    "cov_params": lambda result: result.cov_params().to_numpy(),
    "variance_components": lambda result: result.variance_components.to_numpy(),
    "mcse": lambda result: result.mcse.to_numpy(),
    "estimates": lambda result: result.estimates.params[-1],
    "sizes": lambda result: np.array([result.nobs, result.n_imputations, result.n_resamples]),
    "seed": lambda result: str(result.seed),
    "imputer": lambda result: type(result.imputer).__name__,
    "summary": lambda result: result.summary().as_text(),
    "notes": lambda result: result.notes,
    "t_test": lambda result: result.t_test(_last(result, 2).sum(axis=0)).summary_frame(),
    "wald_test": _wald,
    "wald_test_terms": lambda result: result.wald_test_terms().summary_frame(),
    "prediction": lambda result: result.get_prediction(NEW_ROWS).summary_frame(),
    "fitted": lambda result: np.asarray(result.predict())[:8],
    "rsquared": lambda result: np.array([result.rsquared, result.rsquared_adj]),
    "margeff_se": lambda result: result.margeff_se,
    **{f"repool {pool}": _repooled(pool) for pool in ("population", "normal", "bc")},
}
# These go through the data sets again.
REFITS = {
    "get_margeff": lambda result: result.get_margeff().summary_frame()[["estimate", "se"]],
    "tipping_point": _tipping_point,
}
PLOTS = ["plot_forest", "plot_replicates", "plot_missing", "plot_imputed", "plot_trace"]


@contextmanager
def tiny_runs():
    """Allow the warnings that these runs are too small to publish."""
    known = "With only 12 independent units|Imputation noise|The terms 'g Var' have no standard"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", known, mipool.MipoolWarning)
        yield


def ask(question, subject):
    with tiny_runs():
        return plain(question(subject))


def analyse_table(name):
    imps = mipool.Imputations.from_frame(pd.read_csv(FILES / f"{name}.csv.xz"))
    if name == "trial":
        return mipool.ancova("change ~ arm + baseline", imps).summary_frame()
    return mipool.ols("y ~ x + g + grade", imps).summary_frame()
