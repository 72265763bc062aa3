"""statsmodels' marginal effects, computed in every data set."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mipool.analyses import Regression
from mipool.analyses.margins import Margins
from mipool.data.formula.collinearity import refuse_cancelling
from mipool.engine import Run


def marginal_effects(run: Run, regression: Regression, options: dict[str, Any]) -> Run:
    """The run again, with marginal effects in place of coefficients."""
    analysis = Margins(regression, options)
    if run.estimates.resample is None:
        refuse_cancelling(regression.design, "marginal effects")
    # Rubin's rules ask nothing extra of the engine; the caller pools under its own combiner.
    again = run.again(analysis, "rubin")
    estimates = run.estimates
    if estimates.influence is not None:
        from statsmodels.tools.numdiff import approx_fprime

        assert estimates.within is not None
        every = (model for block in run.completed() for model in regression.unfitted(block))
        within, models = estimates.within, list(islice(every, 20))
        jacobian = approx_fprime(
            estimates.original.mean(axis=0),
            lambda params: np.mean(
                [analysis.effects(m, params, within)[0] for m in models], axis=0
            ),
            1e-4 * np.sqrt(np.diag(within)),
            centered=True,
        )
        influence = estimates.influence @ jacobian.reshape(-1, len(within)).T
        again.estimates = replace(again.estimates, influence=influence)
    if "exposure" in regression.model.columns:
        again.notes.note("As in statsmodels, the effects are for one unit of exposure.")
    if regression.model.columns.keys() & {"weights", "var_weights"}:
        again.notes.warn("As in statsmodels, the rows' effects are averaged without their weights.")
    design = regression.design
    readers = [name for term in design.terms for name in design.reads(term)]
    if len(set(readers)) < len(readers) or not all(code.plain for code in design.factors.values()):
        again.notes.warn(
            "As in statsmodels, each design column is varied on its own, so these are not the "
            "effects of variables in interactions or transformations. Use margins() for those."
        )
    if options["dummy"] and any(term.span.stop - term.span.start > 1 for term in design.terms):
        again.notes.warn(
            "As in statsmodels, dummy=True switches one indicator and leaves the others, so for a "
            "factor with several these are not differences between levels. Use margins()."
        )
    return again
