"""How far imputed outcomes must be shifted to change a trial's conclusion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mipool.combiners import supplements
from mipool.data import Condition, Scope
from mipool.data.visits import levels
from mipool.engine import Run
from mipool.errors import (
    ArgumentError,
    ColumnError,
    Notes,
    OptionError,
    check_choice,
    check_fraction,
    listing,
    suggestion,
)
from mipool.imputers.delta import check_shiftable, on_its_scale
from mipool.imputers.delta_by_visit import row_amounts, timing
from mipool.kernels.linalg import Array
from mipool.results import PooledResults
from mipool.results.inference import Inference
from mipool.trials.shifted import Shifts
from mipool.trials.tipping_result import TippingPoint

MAX_POINTS = 10_000

_COLUMNS = ["estimate", "se", "pvalue", "lower", "upper"]


def tipping_point(
    result: PooledResults,
    term: str,
    delta: Mapping[Any, Any],
    *,
    alpha: float = 0.05,
    group: str | None = None,
    column: str | None = None,
    where: str | None = None,
    margin: float = 0.0,
    after_event: bool = False,
    cumulative: bool = False,
    better: str | None = None,
) -> TippingPoint:
    """Re-estimate one term over a grid of shifts to the imputed outcomes of one or two arms.

    Every point uses the imputations, resamples and combiner of `result`, so it equals a run
    with `Delta` and the same seed.

    Parameters
    ----------
    result, term
        A model function's result, and the name of one of its terms.
    delta
        For each arm, the amounts to add to its imputed values.
    alpha
        The two-sided level at which the conclusion tips.
    group, column
        The column of arms, and the one to shift. By default the imputer's, and the outcome.
    where
        A condition that limits the shift to some rows, such as "week == 12".
    margin
        The value to test the term against, on its own scale: for non-inferiority, the margin.
        The one-sided level is then `alpha / 2`.
    after_event, cumulative
        As for `Delta`.
    better
        "lower" or "higher": the side of `margin` on which a significant result is a success. By
        default it is the direction of the estimate; with a margin, the side on which 0 lies.

    Returns
    -------
    TippingPoint
        The grid of estimates, and the deltas at which the conclusion changes.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.prepost(seed=1)
    >>> res = mipool.ols("y ~ baseline + treatment", data, imputer="normal", seed=1)
    >>> grid = mipool.tipping_point(res, "treatment", {1: [0, -0.2, -0.4]}, group="treatment")
    >>> list(grid.table.columns)
    [1, 'estimate', 'se', 'pvalue', 'lower', 'upper']
    """
    run = _run_of(result, term)
    check_fraction("alpha", alpha)
    if not (isinstance(margin, Real) and math.isfinite(margin)):
        raise OptionError(f"margin must be a finite number, not {margin!r}.")
    check_choice("after_event", after_event, (False, True))
    check_choice("cumulative", cumulative, (False, True))
    if better is not None:
        check_choice("better", better, ("lower", "higher"))
    axes, column = _axes(delta), _column(run, column)
    arms = _arm_rows(run, run.table.layout.overridden(group=group).group, list(axes))
    if after_event or cumulative:
        arms = arms * row_amounts(run.table, column, 1.0, after_event, cumulative)
    condition = None
    if where is not None:
        condition = Condition(where, run.table, Scope.capture(), "where")
        condition.settle(run.filling.columns)
    index = result.estimates.names.index(term)
    shifts = Shifts(run, index, column, arms, condition)
    side, reason = better, ""
    if side is None:
        side, reason = _direction(result._inference.params[index], margin, shifts.notes)
    if adjust := result._terms.margins.get("adjust"):
        shifts.notes.warn(
            f"The grid tests {term!r} alone, without adjust={adjust!r}. To allow for the other "
            "comparisons, divide alpha by their number."
        )
    _check_reach(run, column, dict(zip(axes, arms)), condition, shifts.notes)
    shifts.learn_surface(np.array([np.abs(values).max() or 1.0 for values in axes.values()]))

    def evaluate(points: Array) -> Array:
        pooled = [Inference(each, result._inference.combiner, ()) for each in shifts.at(points)]
        for each in pooled:
            shifts.notes.update(each.pooled.notes)
        return np.array(
            [[*p.params, *p.bse, *p.pvalues(margin), *p.interval(alpha)[0]] for p in pooled]
        )

    points = np.array(list(product(*axes.values())))
    values = evaluate(points)
    if len(points) > 1 and np.ptp(values[:, 0]) <= 1e-9 * values[0, 1]:
        shifts.notes.warn(
            f"No delta changes {term!r}, so this grid says nothing about its robustness. Check "
            "that the shifted values are in the rows, and at the visit, that it is estimated "
            "from."
        )
    limit, exact = "upper" if side == "lower" else "lower", evaluate if shifts.is_free else None
    crossings = list(_crossings(points, values, axes, margin, limit, exact))
    Notes({text: warn for text, warn in shifts.notes.items() if text not in result.notes}).emit()
    ratio = _ratio(result, term)
    scale = [("Scale", f"log {ratio}")] * str(ratio).endswith(" ratio")
    shifted = on_its_scale(column, run.filling) + timing(after_event, cumulative)
    heading = [
        ("Imputer", run.filling.label),
        ("Added to", shifted + f" where {where}" * (where is not None)),
        *scale,
        ("Better", side + reason),
    ]
    return TippingPoint(
        term,
        alpha,
        pd.DataFrame(np.hstack([points, values]), columns=[*axes, *_COLUMNS]),
        pd.DataFrame(crossings, columns=[*axes, "limit"]),
        margin,
        tuple(heading),
        ratio,
        side,
    )


def _direction(estimate: float, margin: float, notes: Notes) -> tuple[str, str]:
    """Which side is better when the caller does not say, and why, for the summary."""
    if not margin:
        return "lower" if estimate < 0 else "higher", ", taken from the direction of the estimate"
    # A non-inferiority margin lies on the harmful side of 0.
    side = "lower" if margin > 0 else "higher"
    if estimate / margin > 1:
        notes.warn(
            f"The estimate is beyond margin={margin:g} before any shift. That was read as a "
            f"failure to show non-inferiority, with {side} values better. Say which are with "
            "better='lower' or 'higher'."
        )
    return side, ", taken from the sign of the non-inferiority margin"


def _ratio(result: PooledResults, term: str) -> str | None:
    """The name of the exponentiated term, if it is a coefficient."""
    ratio, logged = result._ratios(exp=True)
    return ratio if logged[result.estimates.names.index(term)] else None


def _crossings(
    points: Array,
    values: Array,
    axes: dict[Any, Array],
    margin: float,
    limit: str,
    exact: Callable[[Array], Array] | None,
) -> Iterator[list[Any]]:
    """Where a confidence limit passes the margin, along the first arm whose deltas vary."""
    along = next((each for each in axes.values() if len(each) > 1), [0.0])
    order, at = np.argsort(along), _COLUMNS.index(limit)
    for line in np.arange(len(points)).reshape(len(order), -1)[order].T:
        heights = values[line, at] - margin
        for i in np.flatnonzero(np.diff(heights > 0)):
            ends, (low, high) = points[line[i : i + 2]], heights[i : i + 2]
            # The secant method; without an exact surface, only its first step.
            for _ in range(20):
                point = ends[0] + (ends[1] - ends[0]) * low / (low - high)
                height = exact(point[None])[0, at] - margin if exact else 0.0
                if abs(height) <= 1e-8 * values[line[i], 1]:
                    break
                if (height > 0) == (low > 0):
                    ends[0], low = point, height
                else:
                    ends[1], high = point, height
            yield [*point, limit]


def _run_of(result: PooledResults, term: str) -> Run:
    if not isinstance(result, PooledResults) or result._run is None:
        raise ArgumentError("tipping_point takes the result of a model function, such as ancova.")
    run, names = result._run, result.estimates.names
    if term not in names:
        raise ColumnError(f"There is no term {term!r}. {suggestion(term, names)}")
    if names.index(term) in run.analysis.positive:
        raise OptionError(f"{term!r} is a variance, which has no tipping point. Name an effect.")
    if supplements(result._inference.combiner, run.estimates.traits):
        raise OptionError(
            "Robins-Wang and the full mechanism are not defined for shifted imputations. Run the "
            "analysis with resample='boot'."
        )
    return run


def _axes(delta: Mapping[Any, Any]) -> dict[Any, Array]:
    usage = "delta must give one or two arms their distinct amounts, as in {'active': [0, 1, 2]}."
    if not isinstance(delta, Mapping) or len(delta) not in (1, 2):
        raise ArgumentError(usage)
    try:
        axes = {arm: np.array(values, float, ndmin=1) for arm, values in delta.items()}
    except (TypeError, ValueError) as error:
        raise ArgumentError(usage) from error
    for values in axes.values():
        if not 0 < len(values) == len(np.unique(values[np.isfinite(values)])) == values.size:
            raise OptionError(usage)
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise OptionError(f"The grid has more than {MAX_POINTS:,} points. Use fewer deltas.")
    return axes


def _column(run: Run, given: str | None) -> str:
    table, filler = run.table, run.filling
    if given is None:
        drawn = [name for name in filler.columns if name not in filler.copied]
        outcomes = [name for name in run.analysis.roles.outcome or drawn if name in drawn]
        if run.table.layout:  # a percentage change follows the score that was imputed
            inputs = (filler.derived_from.get(name, {name}) for name in outcomes)
            outcomes = sorted(set(drawn).intersection(set().union(*inputs)))
        if getattr(run.analysis, "unimputed", ()):
            raise OptionError(
                "Every missing outcome counts as no response, so nothing can be shifted. Leave "
                "nonresponse= out, to impute them."
            )
        if not drawn:
            raise OptionError("Nothing was imputed, so nothing can be shifted. Add imputer=.")
        if len(outcomes) != 1:
            raise OptionError(
                "The analysis has no single imputed outcome. Name the column to shift with "
                f"column=. The imputed ones are: {listing(filler.columns) or 'none'}."
            )
        given = outcomes[0]
    check_shiftable(table[given], filler)
    return table[given].name


def _arm_rows(run: Run, group: Any, arms: list[Any]) -> Array:
    table = run.table
    if group not in table:
        raise ColumnError(
            f"The analysis and its imputer use no column {group!r}. {suggestion(group, table.keys)}"
        )
    labels, of_row = levels(table[table.complete("group", group)])
    for arm in arms:
        if arm not in labels:
            raise OptionError(f"delta names {arm!r}, which is not an arm. Use {listing(labels)}.")
    return np.array([of_row == labels.index(arm) for arm in arms])


def _check_reach(
    run: Run, column: str, arms: dict[Any, Array], where: Condition | None, notes: Notes
) -> None:
    """Refuse a grid that shifts nothing, which would pass for a robust conclusion."""
    table = run.table
    shifted = table[column].missing
    if where is not None:
        where.review_blanks(shifted, shifted, notes)
        shifted = shifted if where.filled else shifted & where.given
    if not any(rows[shifted].any() for rows in arms.values()):
        raise OptionError(
            f"No imputed value of {column!r} in {listing(arms)} would be shifted. Check the arms, "
            "any after_event= and any where=."
        )
