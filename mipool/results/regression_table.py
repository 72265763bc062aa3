"""Several models as one table for a paper."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mipool.engine.account import in_series
from mipool.errors import check_count
from mipool.kernels.linalg import Array
from mipool.results.drawing import choose
from mipool.results.fitted import Fitted, is_fit, read_fits
from mipool.results.manuscript import INDENT, Labels, ManuscriptTable
from mipool.results.summary import NOT_EXPONENTIATED, number, pvalue
from mipool.results.term_labels import Key, heading, level_label, read_name, references


class _Equation(NamedTuple):
    """One column of estimates. `rows` has each term's numbers and whether it is a coefficient."""

    title: str
    fit: Fitted
    rows: dict[Key, Any]
    factors: dict[str, list[Key]]


def regression_table(
    results: Any,
    terms: str | Sequence[str] | None = None,
    *,
    exp: bool = False,
    labels: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    digits: int | None = None,
    pvalues: bool = True,
    caption: str = "",
) -> ManuscriptTable:
    """A paper's table of estimates and intervals, with a column for each model.

    Parameters
    ----------
    results
        A result, or a dict of them by label. Fits of statsmodels will do too. A multinomial model
        gets a column for each level of its outcome.
    terms
        The variables or terms to show, in order. By default every coefficient, but no threshold
        or variance, and with `exp` no intercept.
    exp
        Whether to show ratios.
    labels
        Words for variables and terms by name, and for levels by "name=level".
    alpha
        The intervals' level is 1 - alpha.
    digits
        The decimal places. By default two, or more where an interval is too narrow for that.
    pvalues
        Whether to show them.
    caption
        The text above the table.

    Returns
    -------
    ManuscriptTable

    Examples
    --------
    >>> import mipool
    >>> res = mipool.ols("loginsindex ~ C(sex) + weight", mipool.simulation.insulin(seed=1), seed=1)
    >>> both = {"Imputed": res, "Complete cases": res.complete_cases()}
    >>> mipool.regression_table(both, labels={"sex=0": "Male"}).frame.index.tolist()
    ['Intercept', 'sex', '  Male', '  1', 'weight', 'N']
    """
    if digits is not None:
        check_count("digits", digits, 0)
    fits, words = read_fits({"": results} if is_fit(results) else results, alpha), Labels(labels)
    equations = [each for label, fit in fits.items() for each in _equations(label, fit, words)]
    keys = _chosen(equations, terms, exp)

    index, rows, above = [], [], None
    for key in keys:
        found = [each.rows[key] for each in equations if key in each.rows]
        own = next((words.given[row.Index] for row in found if row.Index in words.given), None)
        places = max((_places(row, exp) for row in found), default=2) if digits is None else digits
        level = level_label(key, words)
        if level and _variables(key) != above:
            index.append(heading(key, words))
            rows.append([""] * (1 + pvalues) * len(equations))
        above = _variables(key)
        index.append(INDENT * bool(level) + (own or level or heading(key, words)))
        cells = [_cells(each, key, exp, int(places)) for each in equations]
        rows.append([text for pair in cells for text in pair[: 1 + pvalues]])
    if not all(np.isnan(each.fit.nobs) for each in equations):
        index.append("N")
        counts = ["" if np.isnan(each.fit.nobs) else f"{each.fit.nobs:,.0f}" for each in equations]
        rows.append([text for count in counts for text in (count, "")[: 1 + pvalues]])

    notes = ["CI, confidence interval.", *_methods(fits)]
    extras = not all(e.rows[k].coefficient for e in equations for k in keys if k in e.rows)
    for fit in fits.values():
        notes += fit.remarks if extras or fit.coefficient.all() else ()
    notes = list(dict.fromkeys([*notes, *[NOT_EXPONENTIATED] * (exp and extras)]))
    header = _header(equations, exp, alpha, pvalues)
    return ManuscriptTable(pd.DataFrame(rows, index, header), caption, notes)


def _equations(label: str, fit: Fitted, words: Labels) -> Iterator[_Equation]:
    table = fit.table.assign(coefficient=fit.coefficient)
    width = len(table) // max(len(fit.equations), 1)
    for i, level in enumerate(fit.equations or [None]):
        part, title = table.iloc[i * width : (i + 1) * width], label
        if level is not None:
            part = part.set_axis(list(fit.columns))
            title = ": ".join(filter(None, [label, words.title(fit.outcome, level)]))
        rows = {
            read_name(row.Index, fit.levels if row.coefficient else None): row
            for row in part.itertuples()
        }
        yield _Equation(title, fit, rows, references(list(part.index), fit.levels))


def _variables(key: Key) -> tuple[str, ...]:
    return tuple(part.variable for part in key)


def _chosen(equations: list[_Equation], terms: Any, exp: bool) -> list[Key]:
    """The rows, with each variable's levels together, and interactions after main effects."""
    groups: dict[tuple[str, ...], dict[Key, None]] = {}
    named: dict[str, dict[Key, None]] = {}
    extras = set()
    for each in equations:
        for key, row in each.rows.items():
            variables = _variables(key)
            levels = each.factors.get(variables[0], []) if len(key) == 1 else []
            groups.setdefault(variables, {}).update(dict.fromkeys([*levels, key]))
            named.setdefault(row.Index, {})[key] = None
            if not row.coefficient:
                extras.add(variables)
    named |= {":".join(variables): keys for variables, keys in groups.items()}
    hidden = extras | ({("Intercept",), ("const",)} if exp else set())
    shown = [variables for variables in groups if variables not in hidden] or groups
    default = [":".join(each) for each in sorted(shown, key=lambda v: len(v) > 1)]
    names = choose(terms, list(named), default, "variable or term")
    return list(dict.fromkeys(key for name in names for key in named[name]))


def _interval(row: Any, exp: bool) -> Array:
    values = np.array([row.estimate, row.lower, row.upper])
    with np.errstate(over="ignore"):
        return np.exp(values) if exp and row.coefficient else values


def _places(row: Any, exp: bool) -> int:
    """Two decimal places, or as many as tell the bounds from the estimate."""
    ratio, (_, low, high) = exp and row.coefficient, _interval(row, exp)
    if not low < high < np.inf:
        return 2
    needed = math.ceil(-math.log10((high - low) / 2)) + (not ratio)
    return max(needed, 2) if ratio or needed > 0 else 0


def _cells(equation: _Equation, key: Key, exp: bool, places: int) -> tuple[str, str]:
    """The estimate with its interval, and the p-value."""
    if (row := equation.rows.get(key)) is None:
        return "Reference" * (key in equation.factors.get(key[0].variable, ())), ""
    estimate, low, high = (number(value, places) for value in _interval(row, exp))
    interval = f" ({low}, {high})" * bool(low and high)
    return estimate + interval, pvalue(row.pvalue, equation.fit.floor)


def _header(equations: list[_Equation], exp: bool, alpha: float, pvalues: bool) -> pd.Index:
    pairs = []
    for each in equations:
        name = each.fit.ratio if exp else "estimate"
        name = name if name.startswith("exp(") else name[0].upper() + name[1:]
        pairs.append((each.title, f"{name} ({100 * (1 - alpha):g}% CI)"))
        pairs += [(each.title, "p")] * pvalues
    if pvalues and any(title for title, _ in pairs):
        return pd.MultiIndex.from_tuples(pairs)
    return pd.Index(["\n".join(filter(None, pair)) for pair in pairs])


def _methods(fits: dict[str, Fitted]) -> list[str]:
    """A sentence for each way of fitting, with the models that share it."""
    sharing: dict[str, list[str]] = {}
    for label, fit in fits.items():
        sharing.setdefault(fit.method, []).append(label)
    return [
        f"{in_series(labels)}: {method}." if len(sharing) > 1 else f"From {method}."
        for method, labels in sharing.items()
        if method
    ]
