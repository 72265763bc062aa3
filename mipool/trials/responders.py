"""The analysis of responders at every visit."""

from __future__ import annotations

from typing import Any, Unpack

from mipool.analyses import Context
from mipool.data import as_frame
from mipool.engine import Imputations, Options
from mipool.models.fitting import model_function, pooled
from mipool.results import PooledResults
from mipool.trials.response_rates import ResponseRates
from mipool.trials.visits_imputer import with_visits_imputer


@model_function
def responders(
    formula: str,
    data: Any,
    *,
    subject: str | None = None,
    visit: str | None = None,
    group: str | None = None,
    reference: Any = None,
    contrast: str = "difference",
    nonresponse: Any = None,
    method: str = "standardised",
    **options: Unpack[Options],
) -> PooledResults:
    """Each arm's share of responders at every visit, and its contrast with the reference.

    Tests are score tests, and intervals invert them, so both hold when responders are few. With
    Mantel-Haenszel strata and complete data, the p-value is Cochran-Mantel-Haenszel's.

    Parameters
    ----------
    formula
        The model at one visit, such as "I(change <= -4) ~ arm + baseline".
    subject, visit, group, reference
        As for `ancova`.
    contrast
        "difference", "ratio" or "odds-ratio". Ratios are on the log scale: `table()` and
        `summary(exp=True)` show them as ratios.
    nonresponse
        What counts as no response, whatever was observed or imputed. True means every visit from
        the imputer's event on, which by default is dropout. Or give a frame like its `events`,
        a flag's name, or a condition on the rows before imputation, such as "change.isna()".
    method
        "standardised" averages a logistic model's predictions over all subjects.
        "mantel-haenszel" takes the formula's other columns as strata; its risks are the crude ones.

    Returns
    -------
    PooledResults
        The contrasts at every visit, and then the risks, named as by `ancova`.

    References
    ----------
    Ye, Bannick, Yi and Shao (2023). Statistical Theory and Related Fields 7, 159-163.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.ReferenceBased(
    ...     "change ~ baseline*C(week) + arm*C(week)",
    ...     subject="subject", visit="week", group="arm", reference="placebo",
    ... )
    >>> data = mipool.simulation.trial(seed=1)
    >>> res = mipool.responders("I(change <= -4) ~ arm + baseline", data, imputer=imputer, seed=1)
    >>> res.params.index[3]
    'active - placebo | week=12'
    """
    given = {"subject": subject, "visit": visit, "group": group, "reference": reference}

    frame = None if isinstance(data, Imputations) else as_frame(data)

    def build(context: Context) -> ResponseRates:
        layout = context.table.layout.overridden(**given)
        return ResponseRates(formula, context, layout, contrast, method, nonresponse, frame)

    return pooled(build, data, with_visits_imputer(build, formula, data, given, Options(**options)))
