"""The analysis of covariance at every visit."""

from __future__ import annotations

from typing import Any, Unpack

from mipool.analyses import Context
from mipool.engine import Options
from mipool.models.fitting import model_function, pooled
from mipool.results import PooledResults
from mipool.trials.visits_imputer import with_visits_imputer
from mipool.trials.visitwise import Visitwise


@model_function
def ancova(
    formula: str,
    data: Any,
    *,
    subject: str | None = None,
    visit: str | None = None,
    group: str | None = None,
    reference: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """Treatment differences and least-squares means at every visit, with their joint covariance.

    A least-squares mean is the average prediction over all subjects, with the arm set to one
    level. A difference is that of two such means, so it allows for interactions with the arm.
    Without `imputer=`, several visits are imputed by `ReferenceBased` as missing at random,
    within any subgroup that `subset` picks.

    Parameters
    ----------
    formula
        The model at one visit, such as "change ~ arm + baseline".
    data
        Long data, or `Imputations`.
    subject, visit, group, reference
        As for `ReferenceBased`, which supplies them by default. Each arm is compared with its
        reference, or else with the first level.
    **options
        See `Options`. `cov_type` may be "HC0" to "HC3".

    Returns
    -------
    PooledResults
        The differences at every visit, and then the means.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.ReferenceBased(
    ...     "change ~ baseline*C(week) + arm*C(week)",
    ...     subject="subject", visit="week", group="arm", reference="placebo", draw="mean",
    ... )
    >>> data = mipool.simulation.trial(seed=1)
    >>> res = mipool.ancova("change ~ arm + baseline", data, imputer=imputer, resample="jackknife")
    >>> list(res.params.index[3:6])
    ['active - placebo | week=12', 'placebo | week=2', 'active | week=2']
    """
    given = {"subject": subject, "visit": visit, "group": group, "reference": reference}

    def build(context: Context) -> Visitwise:
        return Visitwise(formula, context, context.table.layout.overridden(**given))

    return pooled(build, data, with_visits_imputer(build, formula, data, given, Options(**options)))
