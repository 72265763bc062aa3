"""Quantities that need the completed data again: R², marginal effects and some predictions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mipool.analyses import Regression
from mipool.analyses.margins import Margins
from mipool.combiners import as_combiner
from mipool.data.formula.collinearity import refuse_cancelling
from mipool.engine import Run, run

_BLOCKS_FOR_SCALE = 5  # some 200,000 rows fix a mean and an SD well enough


def _models(finished: Run, regression: Regression, whitened: bool = False) -> Iterator[Any]:
    """statsmodels' model of each imputation of the original data."""
    for block in finished.job.source.originals(finished.fills):
        yield from regression.unfitted(finished.job.subset(block), whitened)


def rsquared(finished: Run, regression: Regression) -> tuple[float, float]:
    """R² and adjusted R², each pooled through Fisher's z of its root (Harel 2009)."""
    fits = (model.fit() for model in _models(finished, regression, whitened=True))
    values = np.array([(fit.rsquared, fit.rsquared_adj) for fit in fits])
    inside = ((values > 0) & (values < 1)).all(axis=0)
    z = np.arctanh(np.sqrt(np.where(inside, values, 0))).mean(axis=0)
    plain, adjusted = np.where(inside, np.tanh(z) ** 2, values.mean(axis=0))
    return float(plain), float(adjusted)


def with_common_scale(finished: Run) -> Run | None:
    """The run again, with every data set rescaled by the completed data's mean and SD.

    A new row has one value of `center(x)`, so the coefficients for it need one centre. Gives None
    where the data sets share their constants already.
    """
    regression, job = finished.job.analysis, finished.job
    if not isinstance(regression, Regression) or not regression.follows_data_sets:
        return None
    blocks = islice(job.source.originals(finished.fills), _BLOCKS_FOR_SCALE)
    parts = [regression.completed(job.subset(block)) for block in blocks]
    completed = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return run(replace(job, analysis=regression.frozen_on(completed)))


def margins(finished: Run, regression: Regression, options: dict[str, Any]) -> Run:
    """Marginal effects on the same data sets, which the seed reproduces."""
    analysis = Margins(regression, options)
    if finished.estimates.resample is None:
        refuse_cancelling(regression.design, "marginal effects")
    # Rubin's rules ask nothing extra of the engine; the caller pools under its own rule.
    again = run(replace(finished.job, analysis=analysis, combiner=as_combiner("rubin")))
    estimates = finished.estimates
    if estimates.influence is not None:
        from statsmodels.tools.numdiff import approx_fprime

        assert estimates.within is not None
        within, models = estimates.within, list(islice(_models(finished, regression), 20))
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
            "effects of variables in interactions or transformations. Use mipool.estimate for "
            "those."
        )
    if options["dummy"] and any(term.span.stop - term.span.start > 1 for term in design.terms):
        again.notes.warn(
            "As in statsmodels, dummy=True switches one indicator and leaves the others, so for a "
            "factor with several these are not differences between levels. Use mipool.estimate."
        )
    return again
