"""The mixed model for repeated measures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from mipool.analyses import Context
from mipool.data import Layout, as_frame
from mipool.data.adam import decoded
from mipool.engine import Imputations, Options
from mipool.errors import OptionError
from mipool.imputers.reference_based.observed_only import ObservedOnly
from mipool.models.fitting import model_function, pooled
from mipool.results import PooledResults
from mipool.trials.repeated_measures import Mmrm
from mipool.trials.visits_imputer import with_visits_imputer


@model_function
def mmrm(
    formula: str,
    data: Any,
    *,
    subject: str | None = None,
    visit: str | None = None,
    group: str | None = None,
    reference: Any = None,
    covariance: str | Sequence[str] = "us",
    df: str = "satterthwaite",
    weights: str = "observed",
    subjects: Any = None,
    **options: Unpack[Options],
) -> PooledResults:
    """Treatment differences and least-squares means from a mixed model for repeated measures.

    Without `imputer=`, no outcome is imputed: the fit is REML on the observed ones, which assumes
    that the others are missing at random. With one, it is pooled like any other model.

    Parameters
    ----------
    formula
        The mean over all visits, such as "change ~ baseline*C(week) + arm*C(week)".
    subject, visit, group, reference
        As for `ancova`.
    covariance
        "us" (unstructured), "ar1" (autoregressive), "cs" (compound symmetric), "toep" (Toeplitz)
        or "ad" (antedependent). The last four have one variance; add an h, as in "ar1h", for one
        at each visit. Of a list, the first that converges is used.
    df
        "satterthwaite", or "kenward-roger", which also adjusts the standard errors.
    weights
        "observed" averages predictions over all subjects. "equal" weights the levels of each
        factor equally and sets numbers to their means, as SAS does. emmeans and `margins` differ
        in taking a number with two values as a factor.
    subjects
        The analysis population, as for `ReferenceBased`.

    Returns
    -------
    PooledResults
        The differences at every visit, and then the means, named as by `ancova`.

    References
    ----------
    Kenward and Roger (1997). Biometrics 53, 983-997, for Kenward-Roger df.

    Examples
    --------
    >>> import mipool
    >>> res = mipool.mmrm(
    ...     "change ~ baseline*C(week) + arm*C(week)", mipool.simulation.trial(seed=1),
    ...     subject="subject", visit="week", group="arm", reference="placebo",
    ... )
    >>> res.params.index[3]
    'active - placebo | week=12'
    """
    given = {"subject": subject, "visit": visit, "group": group, "reference": reference}
    if options.get("imputer") is None and not isinstance(data, Imputations):
        if subject is None:
            raise OptionError("mmrm needs subject= and visit=. Name those columns.")
        if options.get("n_imputations") not in (None, 1) or options.get("auxiliary"):
            raise OptionError("mmrm imputes nothing by default. To impute, give it imputer=.")
        population = None if subjects is None else decoded(as_frame(subjects))
        options["imputer"] = ObservedOnly(formula, Layout().overridden(**given), population)
    elif subjects is not None:
        raise OptionError("With imputation, give subjects= to ReferenceBased instead.")
    likelihood = isinstance(options.get("imputer"), ObservedOnly) and not options.get("resample")

    def build(context: Context) -> Mmrm:
        if likelihood:
            context.table.facts |= {"Method": "likelihood", "Runs": ""}
        layout = context.table.layout.overridden(**given)
        return Mmrm(formula, context, layout, covariance, df, weights)

    if not isinstance(options.get("imputer"), ObservedOnly):
        options = with_visits_imputer(build, formula, data, given, options)
    return pooled(build, data, Options(**options))
