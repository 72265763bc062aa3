"""The function by which one column follows from others, if there is one.

A row agrees with a function if they differ by no more than rounding explains. A few rows may
disagree, as after typing errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from mipool.data.column import Column
from mipool.data.derived.rounding import Rounding
from mipool.kernels.linalg import Array

Form = Literal["sum", "product", "curve"]
Basis = Callable[[Sequence[Array]], list[Array]]

MOST_EXCEPTIONS = 0.05
"""The share of rows that may disagree, among those that do not have the commonest value."""

_MOST_ERROR = 0.1
"""How much rounding the sources may add, in the column's SDs. That is 1% of its variance."""

_LEAST_ROWS = 10
_FEW_VALUES = 13
_FITTED_ROWS = 2000


class Function(NamedTuple):
    """Gives a column from its sources' values. `exceptions` counts the rows that disagree."""

    evaluate: Callable[[Sequence[Array]], Array]
    exceptions: int
    linear: bool = False


def fit_function(column: Column, sources: Sequence[Column], form: Form) -> Function | None:
    """The function of this form, from the rows in which all the columns are observed."""
    rows = ~np.any([each.missing for each in (column, *sources)], axis=0)
    x, y = [each.values[rows] for each in sources], column.values[rows]
    if len(y) < len(x) + _LEAST_ROWS:
        return None
    # A column that is mostly one value is too easily explained, so only its other rows count.
    varied = len(y) - np.unique(y, return_counts=True)[1].max()
    if varied < _LEAST_ROWS / 2:
        return None
    allowed = int(MOST_EXCEPTIONS * varied)
    if len(sources) == 1 and not np.array_equal(column.missing, sources[0].missing):
        allowed = 0  # two measures of one thing may well agree nearly always
    few = min(len(each.support) for each in (column, *sources)) < _FEW_VALUES
    levels = len(sources) == 1 and (few or column.labels or sources[0].labels)
    with np.errstate(all="ignore"):
        for basis in () if levels else _bases(form, x, y):
            if found := _fit_formula(basis, column, sources, x, y, allowed):
                return found
    return _fit_recoding(column, sources[0], x[0], y, allowed) if form == "curve" else None


def _bases(form: Form, x: list[Array], y: Array) -> Iterator[Basis]:
    if form in ("sum", "curve"):
        yield list
    if form in ("product", "curve") and (powers := _fit_powers(x, y)) is not None:
        yield partial(_product, powers)
    if form == "product" and len(x) == 2:  # with a constant added, as to a percentage change
        yield from (partial(_product, np.array(each)) for each in ([1, -1], [-1, 1]))
        yield _interaction
    if form == "curve":
        yield from (partial(_applied, each) for each in (np.log, np.log1p, np.exp, np.abs))
        yield from (partial(_polynomial, x[0].mean(), degree) for degree in (2, 3))


def _product(powers: Array, x: Sequence[Array]) -> list[Array]:
    return [np.prod([each**power for each, power in zip(x, powers)], axis=0)]


def _interaction(x: Sequence[Array]) -> list[Array]:
    return [x[0] * x[1], x[0], x[1]]


def _applied(function: np.ufunc, x: Sequence[Array]) -> list[Array]:
    return [function(x[0])]


def _polynomial(centre: float, degree: int, x: Sequence[Array]) -> list[Array]:
    return [(x[0] - centre) ** power for power in range(degree, 0, -1)]


def _fit_powers(x: list[Array], y: Array) -> Array | None:
    """The exponents of a product, from a regression of the logarithms."""
    logs = np.log(np.abs([*x, y]))
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    if logs.shape[1] < len(x) + _LEAST_ROWS:
        return None
    rows = central_rows(logs[:, :: logs.shape[1] // _FITTED_ROWS + 1])
    powers = _least_squares(rows[:-1], rows[-1], simplest=True)[0]
    return np.where(np.ptp(logs[:-1], axis=1) > 0, powers, 1.0)  # an indicator only switches it off


@dataclass(frozen=True)
class _Formula:
    """A linear combination of a basis. It is `rounded` to `decimals` if the observed values are."""

    basis: Basis
    coefficients: Array
    intercept: float
    decimals: int | None = None
    rounded: bool = False

    def __call__(self, x: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            values = self.intercept + sum(b * f for b, f in zip(self.coefficients, self.basis(x)))
            if self.decimals is None:
                return np.asarray(values)
            nearest = np.round(values, self.decimals)
            return np.where(self.rounded | (np.abs(values - nearest) < 1e-9), nearest, values)


def _fit_formula(
    basis: Basis, column: Column, sources: Sequence[Column], x: list[Array], y: Array, allowed: int
) -> Function | None:
    points = np.array([*basis(x), y])
    # Zero over zero says nothing: it is how a factor of 0 hides the other factor.
    defined = ~np.isnan(points).any(axis=0) | (np.array(x) != 0).all(axis=0)
    x, y, points = [each[defined] for each in x], y[defined], points[:, defined]
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] < max(len(points) + _LEAST_ROWS, len(y) - allowed):
        return None
    points = points[:, :: points.shape[1] // _FITTED_ROWS + 1]
    rounding = Rounding(column)
    errors = [Rounding(source).error(each) for source, each in zip(sources, x)]
    found = []
    for rows in (points, central_rows(points)) if allowed else (points,):
        for simplest in (True, False):
            formula = _Formula(basis, *_least_squares(rows[:-1], rows[-1], simplest))
            if not formula.coefficients[0]:
                continue
            fitted, own = formula(x), rounding.error(y)
            residual, tolerance = np.abs(y - fitted), own.copy()
            for j, error in enumerate(errors):
                moved = (formula([*x[:j], x[j] + s * error, *x[j + 1 :]]) for s in (-1, 1))
                tolerance += np.nan_to_num(np.fmax(*(np.abs(each - fitted) for each in moved)))
            agrees = residual <= tolerance * (1 + 8 / np.sqrt(len(y)))  # for the fit's own error
            if (~agrees).sum() > allowed:
                break
            # Coarse values agree with almost anything, so they must be reproduced as they are.
            coarse = np.sqrt(np.mean(residual[agrees] ** 2)) > _MOST_ERROR * y[agrees].std()
            if coarse and not (residual <= own).all():
                continue
            exact = residual <= rounding.noise(y)
            rounded = bool(exact.sum() < len(y) - allowed)
            formula = replace(formula, decimals=rounding.decimals, rounded=rounded)
            exceptions = int((~(agrees if rounded else exact)).sum())
            found.append(Function(formula, exceptions, basis is list))
            if not rounded:
                return found[-1]
            break
    # The fit to the central rows comes last, and is the one that exceptions cannot have pulled.
    return min(reversed(found), key=lambda each: each.exceptions, default=None)


def central_rows(points: Array) -> Array:
    """The (k, n) points without those of most leverage, as any that break a relation have.

    These are concentration steps (Rousseeuw and Van Driessen 1999).
    """
    n, kept = points.shape[1], points
    size = max(int(n * (1 - 2 * MOST_EXCEPTIONS)), min(n, len(points) + _LEAST_ROWS))
    for _ in range(3):
        centre, spread = kept.mean(axis=1)[:, None], kept.std(axis=1)[:, None]
        spread = np.where(spread > 0, spread, np.inf)
        inner, every = (kept - centre) / spread, (points - centre) / spread
        products = inner @ inner.T / inner.shape[1] + 1e-10 * np.eye(len(points))
        distance = (every * np.linalg.solve(products, every)).sum(axis=0)
        kept = points[:, np.sort(np.argsort(distance, kind="stable")[:size])]
    return kept


def _least_squares(x: Array, y: Array, simplest: bool) -> tuple[Array, float]:
    """Coefficients and intercept; with `simplest`, the roundest numbers that fit about as well."""
    spread = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
    centred = x - x.mean(axis=1, keepdims=True)
    inverse = np.linalg.pinv(centred.T / spread, 1e-10) / spread[:, None]
    b = inverse @ (y - y.mean())
    sigma = max((y - b @ centred).std(), 1e-12 * y.std())
    cov = sigma**2 * inverse @ inverse.T
    for k in range(len(b)) if simplest else ():
        if cov[k, k] > 0:
            # The later coefficients make up for the change in this one.
            value, regression = _roundest(b[k], np.sqrt(cov[k, k])), cov[k] / cov[k, k]
            b[k + 1 :] += regression[k + 1 :] * (value - b[k])
            b[k], cov = value, cov - np.outer(regression, cov[k])
    intercept = float((y - b @ x).mean())
    return b, _roundest(intercept, sigma / np.sqrt(len(y))) if simplest else intercept


def _roundest(value: float, se: float) -> float:
    """The simplest number within four standard errors."""
    near = [0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 12))]
    if 0.01 < abs(value) < 1:
        near.insert(2, 1 / np.round(1 / value))  # as in a mean
    return float(next((each for each in near if abs(each - value) <= 4 * se), value))


def _fit_recoding(
    column: Column, source: Column, x: Array, y: Array, allowed: int
) -> Function | None:
    """A map of the source's levels, bands of its numbers, or a monotone function of them."""
    pairs, counts = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    pairs = pairs[np.lexsort((-counts, pairs[:, 0]))]
    knots, values = pairs[np.append(True, np.diff(pairs[:, 0]) > 0)].T  # the commonest y at each x
    size = len(np.unique(y))
    evaluate = partial(_nearest, knots, values)
    if source.labels or len(source.support) < _FEW_VALUES:
        if len(knots) < len(source.support) or len(y) < _LEAST_ROWS * len(knots):
            return None
    elif column.labels or size < _FEW_VALUES:
        if np.count_nonzero(np.diff(values)) >= size:
            # Drop the stray values inside a band.
            padded = np.pad(values, 2, mode="reflect")
            alike = np.lib.stride_tricks.sliding_window_view(padded, 5) == values[:, None]
            knots, values = knots[alike.sum(axis=1) > 2], values[alike.sum(axis=1) > 2]
            evaluate = partial(_nearest, knots, values)
        if not 0 < np.count_nonzero(np.diff(values)) < size or len(y) < _LEAST_ROWS * size:
            return None
    elif not np.array_equal(column.missing, source.missing):
        return None  # a close relation may be monotone by chance
    elif (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        if 2 * size > len(knots) and (y % 1).any():
            evaluate = partial(_between, knots, values)
    else:
        return None
    exceptions = int((evaluate([x]) != y).sum())
    return Function(evaluate, exceptions) if exceptions <= allowed else None


def _nearest(knots: Array, values: Array, x: Sequence[Array]) -> Array:
    return values.take(np.searchsorted((knots[1:] + knots[:-1]) / 2, x[0]))


def _between(knots: Array, values: Array, x: Sequence[Array]) -> Array:
    return np.interp(x[0], knots, values)
