"""What a table needs of one fit, whether it is mipool's or statsmodels'."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import Needs
from mipool.data.formula.backends import FactorLevels, factor_levels
from mipool.engine.complete_cases import COMPLETE_CASES
from mipool.errors import ArgumentError, check_fraction
from mipool.kernels.linalg import Array
from mipool.results.pooled_results import PooledResults
from mipool.results.summary import as_ratios, pvalue_floor

_RATIOS = {
    "Logit": "odds ratio",
    "MNLogit": "odds ratio",
    "Poisson": "rate ratio",
    "NegativeBinomial": "rate ratio",
    "PHReg": "hazard ratio",
    "Binomial Logit": "odds ratio",
    "Binomial Log": "risk ratio",
    "Poisson Log": "rate ratio",
    "NegativeBinomial Log": "rate ratio",
}


@dataclass(frozen=True)
class Fitted:
    """One fit's numbers, and how to label them.

    Attributes
    ----------
    table
        Estimates, tests and intervals, a row for each term.
    coefficient
        Which terms can be exponentiated, unlike thresholds and variances.
    ratio
        What they are called then.
    equations, columns
        A multinomial model's equations, and the design columns that each one has.
    levels
        Those of each factor; None if the terms do not come from a formula.
    method, floor
        A phrase for how it was fitted, and the least p-value that it can tell from 0.
    remarks
        Sentences on how the outcome's levels are compared, or on the scale of the other terms.
    """

    table: pd.DataFrame
    coefficient: Array
    ratio: str = "exp(coef)"
    outcome: str = ""
    equations: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    levels: FactorLevels | None = None
    nobs: float = np.nan
    method: str = ""
    floor: float = 0.001
    remarks: tuple[str, ...] = ()

    def scaled(self, exp: bool) -> pd.DataFrame:
        """The table, as ratios if `exp`."""
        return as_ratios(self.table, self.coefficient) if exp else self.table


def read_fits(results: Any, alpha: float) -> dict[str, Fitted]:
    """Each of a dict of results, by its label."""
    if not isinstance(results, Mapping) or not results or not all(map(is_fit, results.values())):
        raise ArgumentError(
            "Give a dict of mipool's results or statsmodels' fits, such as "
            "{'Imputed': res, 'Complete cases': res.complete_cases()}."
        )
    check_fraction("alpha", alpha)
    return {
        str(label): (_ours if isinstance(each, PooledResults) else _theirs)(each, alpha)
        for label, each in results.items()
    }


def is_fit(given: Any) -> bool:
    """Whether something is a result of mipool's or of statsmodels'."""
    return isinstance(given, PooledResults) or all(
        hasattr(given, name) for name in ("model", "params", "conf_int")
    )


def _ours(result: PooledResults, alpha: float) -> Fitted:
    terms, inference = result._terms, result._inference
    record = result._origin.record if result._origin else None
    m, b = result.n_imputations, result.n_resamples
    parts = [f"{b:,} resamples"] * bool(b) + [f"{m} imputations"] * (m > 1)
    parts += [Needs.of(inference.combiner).title] * bool(parts)
    if record and record.imputer_label == COMPLETE_CASES:
        parts.insert(0, "rows with no missing value")
    parts += ["the survey's design"] * bool(record and record.design)
    facts = {label: text for label, text, _ in record.facts} if record else {}
    return Fitted(
        inference.table(alpha),
        result._ratios(True)[1],
        terms.ratio,
        terms.outcome,
        terms.equations,
        terms.columns,
        terms.levels if terms.columns else None,
        result.nobs,
        ", ".join(parts),
        pvalue_floor(inference.pooled.sample),
        tuple(f"{label}: {facts[label]}." for label in ("Outcome", "Scale") if label in facts),
    )


def _theirs(fit: Any, alpha: float) -> Fitted:
    model, params = fit.model, fit.params
    columns = names = [str(name) for name in getattr(params, "index", model.exog_names)]
    equations: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    if np.ndim(params) == 2:
        levels = tuple(name.removesuffix(".0") for name in model._ynames_map.values())
        equations = levels[1:]
        remarks = (f"Outcome: each level of {model.endog_names} is compared with {levels[0]}.",)
        names = [f"y{level}_{name}" for level in equations for name in columns]
    flat = [np.ravel(each, order="F") for each in (params, fit.bse, fit.tvalues, fit.pvalues)]
    low, high = np.reshape(np.asarray(fit.conf_int(alpha)), (-1, 2)).T
    df = getattr(fit, "df_resid_inference", None) or getattr(fit, "df_resid", np.inf)
    table = pd.DataFrame(dict(zip(("estimate", "se", "statistic", "pvalue"), flat)), names)
    table = table.assign(lower=low, upper=high, df=float(df) if fit.use_t else np.inf)
    kind = type(model).__name__
    if family := getattr(model, "family", None):
        kind = f"{type(family).__name__} {type(family.link).__name__}"
    return Fitted(
        table,
        np.arange(len(names)) < model.exog.shape[1] * max(len(equations), 1),
        _RATIOS.get(kind, "exp(coef)"),
        str(model.endog_names),
        equations,
        tuple(columns),
        factor_levels(getattr(model.data, "model_spec", None)),
        float(getattr(fit, "nobs", len(model.exog))),
        remarks=remarks,
    )
