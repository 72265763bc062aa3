"""Which columns to impute, and what a default imputation model predicts them from."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from mipool.data import Design, Roles, Scope, Table, quote
from mipool.data.frame import is_blank
from mipool.data.suspects import refuse_numbers_as_text
from mipool.errors import DataError, listing
from mipool.imputers.categorical import MAX_IMPUTED_LEVELS


def wanted_columns(table: Table, roles: Roles) -> list[str]:
    """The analysis' columns; if it names none, all that a model can use."""
    if roles.columns is not None:
        return list(roles.columns)
    usable = [name for name in table.keys if _is_usable(table, name)]
    if skipped := [name for name in table.keys if name not in usable]:
        table.notes.note(
            f"Columns {listing(skipped)} are empty, or hold identifiers, dates or free text. They "
            "were neither imputed nor used as predictors."
        )
    return usable


def _is_usable(table: Table, name: str) -> bool:
    present = table.source[table.keys[name]].dropna()
    if present.empty or pd.api.types.is_list_like(present.iloc[0]) or all(map(is_blank, present)):
        return False
    column = table[name]
    if column.integer and table.n > 20 and (np.diff(np.sort(column.values)) == 1).all():
        return False  # row numbers
    if column.kind == "text" and len(column.labels) < table.n:
        refuse_numbers_as_text(column)
    return column.kind != "time" and len(column.labels) <= min(MAX_IMPUTED_LEVELS, table.n // 2)


def is_monotone(table: Table, names: list[str]) -> bool:
    """Whether each column is missing wherever the one before it is."""
    return not any((table[a].missing & ~table[b].missing).any() for a, b in pairwise(names))


def _is_defined(factor: str, table: Table, scope: Scope) -> bool:
    try:
        Design(factor, table, scope)
    except DataError:
        return False
    return True


class Predictors:
    """Writes the right-hand sides of default models, following the analysis' own terms."""

    def __init__(self, table: Table, roles: Roles, columns: Iterable[str], scope: Scope) -> None:
        self.table, self.roles, self.columns = table, roles, list(dict.fromkeys(columns))
        self.outcome, self.response = roles.outcome, roles.response
        factors = roles.design.factors if roles.design else {}
        self.usable = {text for text, code in factors.items() if code.rowwise}
        if roles.restricted:  # a term such as a logarithm may be undefined outside the subset
            self.usable = {
                f for f in self.usable if factors[f].plain or _is_defined(f, table, scope)
            }
            if roles.computed and not all(_is_defined(f, table, scope) for f in self.response):
                self.response = tuple(map(quote, self.outcome))
        if roles.status and roles.hazard:
            # White and Royston (2009): the event and the cumulative hazard stand for the time.
            self.outcome = roles.status, roles.hazard
            self.response = tuple(map(quote, self.outcome))
            self.columns = [*(c for c in self.columns if c not in roles.outcome), roles.hazard]

    def formula(self, target: str, excluded: Collection[str], related: Collection[str] = ()) -> str:
        """Predict `target` without `excluded` columns. `related` ones are derived from it."""
        own = {target, *related}
        allowed = [name for name in self.columns if name not in own and name not in excluded]
        with_outcome = bool(self.outcome) and set(self.outcome) <= set(allowed)
        terms, covered = (list(self.response), set(self.outcome)) if with_outcome else ([], set())
        design = self.roles.design
        for term in design.terms if design else ():
            assert design is not None
            others = [f for f in term.factors if own.isdisjoint(design.factors[f].columns)]
            reads = {name for factor in others for name in design.factors[factor].columns}
            if not reads or not reads <= set(allowed) or not self.usable.issuperset(others):
                continue
            product = ":".join(self._neutral(factor) for factor in others)
            terms.append(product)
            covered |= reads if len(reads) == 1 else set()
            if len(others) < len(term.factors) and with_outcome:
                terms += [f"{response}:{product}" for response in self.response]
        terms += [self._alone(name) for name in allowed if name not in covered]
        return f"{quote(target)} ~ {' + '.join(dict.fromkeys(terms)) or 1}"

    def _neutral(self, factor: str) -> str:
        """A factor without its contrasts, which name levels and change no prediction."""
        assert self.roles.design is not None
        code = self.roles.design.factors[factor]
        return f"C({quote(code.columns[0])})" if code.wrapped else factor

    def _alone(self, name: str) -> str:
        if name == self.roles.per_row.get("exposure"):
            return f"np.log({quote(name)})"
        numbered = name in self.roles.discrete and not self.table[name].labels
        return f"C({quote(name)})" if numbered else quote(name)
