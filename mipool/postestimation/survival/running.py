"""From a request for curves to their pooled result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mipool.analyses import Regression
from mipool.analyses.models.cox import Cox
from mipool.combiners import Combiner
from mipool.data import Block, as_frame
from mipool.engine import Run
from mipool.errors import ColumnError, DataError, OptionError
from mipool.kernels.linalg import Array
from mipool.postestimation.margins import variables
from mipool.postestimation.new_rows import as_rows, new_rows, on_common_scale
from mipool.postestimation.survival.curves import Curves
from mipool.postestimation.survival.data_set import Target
from mipool.postestimation.survival.result import Survival
from mipool.results.origin import Origin

MAX_POINTS = 20_000
_FEW_POINTS = 600  # where each costs a pass over the rows


def require_cox(regression: Regression, what: str) -> None:
    """Refuse another model."""
    if not isinstance(regression.model, Cox):
        raise OptionError(f"{what} needs the result of phreg, and this is {regression.title}.")


def cox_survival(
    run: Run, regression: Regression, combiner: Combiner, new: Any, times: Any
) -> Survival:
    """A Cox model's curves: for new rows, or averaged over the data for each level of a factor."""
    require_cox(regression, "survival")
    if regression.follows_data_sets:
        regression = on_common_scale(run, regression)
    averaged = new is None or isinstance(new, str)
    targets, labels = _levels(regression, new) if averaged else _rows(regression, as_rows(new))
    grid = choose_times(regression, run.completed(), times, len(targets), averaged)
    curves = Curves(regression, targets, grid, run.estimates.original.mean(axis=0))
    again = run.again(curves)
    if averaged:
        curves.subjects.review(new, again.notes)
    variables.warn_of_copies(regression.design, new if isinstance(new, str) else "", again.notes)
    over = "subjects" if curves.subjects.by else "analysed rows"
    title = f"Survival, averaged over the {over}," if averaged else "Survival"
    return pooled_curves(again, combiner, labels, f"{title} from Cox regression", times is not None)


def pooled_curves(
    run: Run, combiner: Combiner, labels: list[dict[str, Any]], title: str, chosen: bool
) -> Survival:
    """Pool a run of `Curves`."""
    curves = run.analysis
    assert isinstance(curves, Curves)
    origin, time = Origin.of(run), curves.model.time.name
    origin.terms = replace(origin.terms, title=title, outcome=time)
    ends = np.zeros(len(labels))
    for block in run.completed():
        for i, target in enumerate(curves.targets):
            inside = variables.members(block, target.strata or {}) & (block.weight > 0)
            ends[i] = block.values(time).max(where=inside, initial=ends[i])
    return Survival(origin, combiner, labels, curves.times, ends, chosen)


def choose_times(
    regression: Regression, blocks: Iterable[Block], given: Any, n_curves: int, costly: bool
) -> Array:
    """The given times in order; or else those of the events, thinned if need be, and the last."""
    model = regression.model
    assert isinstance(model, Cox)
    if given is None:
        names = model.time.name, model.columns["status"]
        times, died = np.hstack(
            [[b.values(c)[b.weight > 0] for c in names] for b in islice(blocks, 5)]
        )
        times = np.unique([*times[died > 0], times.max()])
        most = max((_FEW_POINTS if costly else MAX_POINTS) // n_curves, 2)
        return times[np.unique(np.linspace(len(times) - 1, 0, min(most, len(times))).astype(int))]
    try:
        times = np.unique(np.array(list(given) if np.iterable(given) else [given], float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise OptionError("times must be numbers that are not negative, such as [2, 5].")
    if times.size * n_curves > MAX_POINTS:
        raise OptionError(
            f"That makes {times.size * n_curves:,} points, and the limit is {MAX_POINTS:,}. Give "
            "fewer times or curves."
        )
    return times


def _levels(regression: Regression, name: str | None) -> tuple[list[Target], list[dict[str, Any]]]:
    if name is None:
        return [Target({})], [{}]
    design, strata = regression.design, regression.model.columns.get("strata")
    variables.check_settable(design, name, [strata] if strata else [])
    if name != strata and not variables.is_factor(design, name):
        raise OptionError(
            f"{name!r} is a number, so it has no levels to draw curves for. Pass new rows instead, "
            "with a value for each predictor."
        )
    column = design.table[name]
    seen = design.table.analysed(name, design.rows)
    known = np.unique(seen[~np.isnan(seen)]).tolist()
    values = [float(v) for v in column.display or known if v in known]
    _check_count(len(values), variables.MAX_GROUPS)
    targets = [Target({name: v}, {name: v} if name == strata else None) for v in values]
    return targets, [{name: variables.shown(column, v)} for v in values]


def _check_count(count: int, limit: int) -> None:
    if not 0 < count <= limit:
        raise OptionError(f"That makes {count:,} curves. Ask for 1 to {limit:,}.")


def _rows(regression: Regression, new: Any) -> tuple[list[Target], list[dict[str, Any]]]:
    frame, design = as_frame(new).rename(columns=str), regression.design
    _check_count(len(frame), _FEW_POINTS // 2)
    _, known, x, offset = new_rows(regression, frame, {"offset": None})
    strata: list[Any] = [None] * len(frame)
    if name := regression.model.columns.get("strata"):
        if name not in frame:
            raise ColumnError(
                f"Each stratum has its own curve, and the new rows have no column {name!r}. Add "
                "it; phreg's strata= must be a column's name."
            )
        values = design.table[name].encode(frame[name])
        known = known & np.isin(values, design.table[name].values[design.rows])
        strata = [{name: value} for value in values]
    if not known.all():
        raise DataError(
            "Some new rows have a missing value, or a stratum that was not analysed. Complete them."
        )
    used = [*design.columns, *map(regression.model.columns.get, ("strata", "offset"))]
    varying = frame[[c for c in frame if c in used and frame[c].nunique() > 1]]
    labels = varying.to_dict("records") or [{}]
    if len(labels) != len(frame) or varying.duplicated().any():
        labels = [{"row": key} for key in frame.index]
    return [Target({}, s, x[:, [i]], offset[i]) for i, s in enumerate(strata)], labels
