"""Compute margins in every data set of a finished run."""

from __future__ import annotations

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from mipool.analyses import Regression
from mipool.analyses.models.cox import Cox
from mipool.data import Block
from mipool.data.formula.collinearity import refuse_cancelling
from mipool.engine import Run
from mipool.errors import DataError, OptionError
from mipool.kernels.linalg import Array
from mipool.postestimation.margins.analysis import Standardised
from mipool.postestimation.margins.question import Question
from mipool.postestimation.margins.slopes import Nudge
from mipool.postestimation.margins.variables import warn_of_copies
from mipool.postestimation.new_rows import on_common_scale


def margins(run: Run, regression: Regression, options: dict[str, Any]) -> Run:
    """The run again, with margins in place of coefficients."""
    if isinstance(regression.model, Cox):
        raise OptionError(
            "A Cox model has no mean to average. Use survival(), with a factor's name, for "
            "adjusted curves; or t_test for hazard ratios."
        )
    question = Question(run, regression, **options)
    if run.estimates.resample is None:
        refuse_cancelling(regression.design, "margins")
    by_influence = run.estimates.influence is not None
    if regression.follows_data_sets:
        regression = on_common_scale(run, regression)
        run = run.again(regression) if by_influence else run
    analysis = Standardised(regression, question, run.estimates)
    _try_out(analysis, next(run.completed()).select(np.array([0])), run.estimates.original[:1])
    # Rubin's rules ask nothing extra of the engine; the caller pools under its own combiner.
    again = run.again(analysis, "rubin" if by_influence else None)
    if by_influence:
        again.estimates = replace(again.estimates, influence=_influence(run, analysis))
    for name in (question.variable, *question.settings[0]):
        warn_of_copies(regression.design, str(name), again.notes)
    return again


def _try_out(analysis: Standardised, block: Block, params: Array) -> None:
    """Refuse, before the work, what one data set shows to be undefined."""
    question = analysis.question
    if question.slope:
        Nudge(analysis.regression.design, question.slope).check_smooth(block)
    try:
        values = analysis.effects(block, params).values
    except DataError as error:
        raise DataError(
            "A term of the formula, such as a spline or a log, is undefined at these values. Keep "
            "those in at= within the range of the data."
        ) from error
    if question.contrast in ("ratio", "odds-ratio") and np.isnan(values).all():
        limits = "above 0" if question.contrast == "ratio" else "between 0 and 1"
        raise OptionError(f"That contrast needs means {limits}. Use contrast='difference'.")


def _influence(run: Run, analysis: Standardised) -> Array:
    """Robins and Wang's influence: through the coefficients, the rows averaged and the imputer."""
    source, estimates = run.job.source, run.estimates
    assert estimates.influence is not None
    params, m = estimates.original.mean(axis=0), len(estimates.original)
    jacobian: Any = 0.0
    rows: Any = 0.0
    each_scores = source.scores(run.fills) if source.filler.columns else repeat(None)
    for block, scores in zip(run.completed(), each_scores):
        effects = analysis.effects(block, np.tile(params, (len(block), 1)), by_row=True)
        jacobian, rows = jacobian + effects.jacobian.sum(axis=0), rows + effects.by_row.sum(axis=0)
        if scores is not None:
            kappa = (effects.by_row @ scores.imputed.mT).sum(axis=0) / run.table.n
            rows = rows + kappa @ scores.influence
    own = np.column_stack([np.bincount(source.units.of_row, each) for each in rows])
    return (own + estimates.influence @ jacobian.T) / m
