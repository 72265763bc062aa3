"""What cannot go with a survey's design, and what may mislead under one."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.analyses import Analysis
from mipool.combiners import COMBINERS, Combiner, Needs
from mipool.data import SurveyDesign
from mipool.errors import DataError, OptionError, listing
from mipool.kernels.linalg import Array

_SETTLED = ("cluster", "strata", "cov_type", "cov_kwds", "fit_kwds")


def check_design_options(options: Any) -> None:
    """Refuse options that the design would override."""
    given = [name for name in _SETTLED if options.get(name) is not None]
    given = [name for name in given if not isinstance(options[name], dict) or options[name]]
    if given := given + ["engine"] * (options.get("engine") == "statsmodels"):
        raise OptionError(
            f"{listing(given)} cannot go with a survey design, which decides the fit and its "
            "variance. Leave that out, and name clusters and strata in Survey(psu=, strata=)."
        )


def check_design_analysis(design: SurveyDesign | None, analysis: Analysis) -> None:
    """Refuse an analysis that would ignore the weights, or use them twice."""
    if design is None:
        return
    per_row = analysis.roles.per_row
    if not analysis.takes_case_weights:
        raise OptionError(
            f"{analysis.title} cannot use a survey design. ols, the GLMs, negativebinomial, "
            "ordinal, mnlogit and phreg without groups= can, as can their margins(), and "
            "estimate passes the weights to any function."
        )
    for option in ("weights", "var_weights"):
        own, table = per_row.get(option), design.table
        if (
            own
            and design.weights
            and np.array_equal(table[own].values, table[design.weights].values)
        ):
            raise OptionError(
                f"The design's weights are also given as {option}=, so they would count twice. "
                f"Leave {option}= out."
            )


def check_design_combiner(combiner: Combiner, fixed: bool) -> None:
    """Refuse a combiner that does not suit a design, or one whose replicates are `fixed`."""
    needs = Needs.of(combiner)
    ordered = [COMBINERS[name] for name in ("percentile", "pooled-percentile")]
    if needs.influence or needs.census or (fixed and type(combiner) in map(type, ordered)):
        raise OptionError(
            f"It is not valid to use {needs.title} with this survey design. Leave pool= out, and "
            "for a variance that does not rest on Rubin's rules use resample='boot'."
        )


def review_domain(design: SurveyDesign, rows: Array) -> None:
    """Refuse or warn of a domain that lies in too few units, and show its degrees of freedom."""
    if design.varies or rows.all():
        return
    if design.replicates is None and len(np.unique(design.of_row[rows])) < 2:
        raise DataError(
            "The analysed rows all lie in one primary unit, which gives no variance. Widen subset=."
        )
    df = design.df_within(rows)
    if df < 1:
        design.table.notes.warn(
            "The analysed rows lie in a single primary unit of each of their strata, which leaves "
            "no degrees of freedom. The intervals are on 1, and are very wide. Widen subset=."
        )
    if df != design.df:
        design.table.facts["Design"] = f"{design.label}, and {max(df, 1):,} in the analysed rows"
