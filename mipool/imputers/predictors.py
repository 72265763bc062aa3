"""Which columns to impute, and what a default imputation model predicts them from."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from mipool.data import Design, Roles, Scope, Table, quote
from mipool.data.formula.backends import Term
from mipool.data.formula.linearity import is_linear
from mipool.data.frame import is_blank
from mipool.data.misread import MAX_LEVELS, refuse_numbers_as_text
from mipool.errors import DataError, listing
from mipool.imputers.columns.categorical import MAX_IMPUTED_LEVELS
from mipool.imputers.columns.inverse import without_rescaling
from mipool.imputers.columns.targets import Target
from mipool.kernels.linalg import Array

_AT_ONCE = 100
_FEW_LABELS = 5  # so few may be a factor's levels, however seldom it is observed


def wanted_columns(
    table: Table, roles: Roles, most_levels: int = MAX_IMPUTED_LEVELS, besides: Collection[str] = ()
) -> list[str]:
    """The analysis' columns; if it names none, all that a model can use, `besides` some."""
    if roles.columns is not None:
        return list(roles.columns)
    design = table.survey
    named, predictors = (design.columns, design.predictors.values()) if design else ((), ())
    besides = {*besides, *named}
    reasons = {
        name: _why_unusable(table, name, most_levels) for name in table.keys if name not in besides
    }
    skipped = [
        f"{listing(name for name in reasons if reasons[name] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
        if reason
    ]
    if skipped:
        many = f"more than {most_levels} levels" in reasons.values()
        advice = " Merge levels, or use chained equations, which take 500." * many
        table.notes.note(
            f"These columns were neither imputed nor used as predictors: {'; '.join(skipped)}."
            + advice
        )
    return [*(name for name, reason in reasons.items() if not reason), *predictors]


def usable_columns(table: Table, roles: Roles, besides: Collection[str]) -> list[str]:
    """The columns that chained equations would take, found without a note on the others."""
    if roles.columns is not None:
        return list(roles.columns)
    besides = {*besides, *(table.survey.columns if table.survey else ())}
    return [c for c in table.keys if c not in besides and not _why_unusable(table, c, MAX_LEVELS)]


def _why_unusable(table: Table, name: str, most_levels: int) -> str | None:
    present = table.source[table.keys[name]].dropna()
    if present.empty or all(map(is_blank, present)):
        return "empty"
    if pd.api.types.is_list_like(present.iloc[0]):
        return "lists"
    column = table[name]
    if column.integer and table.n > 20 and (np.diff(np.sort(column.values)) == 1).all():
        return "row numbers"
    if column.kind == "text" and len(column.labels) < table.n:
        refuse_numbers_as_text(column)
    if column.kind == "time":
        return "dates"
    if len(column.labels) > max(0.9 * len(column.observed), min(table.n // 2, _FEW_LABELS)):
        return "identifiers or free text"
    if len(column.labels) > most_levels:
        return f"more than {most_levels} levels"
    if len(column.labels) > min(table.n // 2, max(len(column.observed) // 2, _FEW_LABELS)):
        return "under two rows for each level"
    if column.n_missing and len(column.support) == 1:
        return "one value or blank, as in a flag"
    return None


def is_monotone(table: Table, names: list[str]) -> bool:
    """Whether each column is missing wherever the one before it is."""
    return not any((table[a].missing & ~table[b].missing).any() for a, b in pairwise(names))


def is_straight(design: Design, term: Term, varied: Collection[str]) -> bool:
    """Whether a term is linear in some of its columns, and defined for any of their values."""

    def evaluate(values: dict[str, Array], n: int) -> Array:
        return np.nan_to_num(design.at(values, n)[term.span], posinf=0, neginf=0)

    if any(design.table[name].kind == "time" for name in varied):
        return False
    try:
        return is_linear(evaluate, design.table, design.columns, varied)
    except DataError:  # a value between two observed ones, or from outside the subset
        return False


def _is_defined(factor: str, table: Table, scope: Scope) -> bool:
    try:
        Design(factor, table, scope)
    except DataError:
        return False
    return True


def _summed(terms: list[str]) -> str:
    """The terms as one sum, in brackets if they are so many that patsy would recurse too deep."""
    if len(terms) <= _AT_ONCE:
        return " + ".join(terms)
    starts = range(0, len(terms), _AT_ONCE)
    return " + ".join(f"({' + '.join(terms[i : i + _AT_ONCE])})" for i in starts)


class Predictors:
    """Writes default models, following the analysis' own terms.

    `totals` gives the items of each column that is linear in others, and `scaled` the columns
    that are imputed through the analysis' term for them, and so predict only through it.
    """

    def __init__(
        self,
        table: Table,
        roles: Roles,
        columns: Iterable[str],
        scope: Scope,
        totals: Mapping[str, set[str]] | None = None,
        scaled: Collection[str] = (),
    ) -> None:
        self.table, self.roles, self.totals, self.scaled = table, roles, totals or {}, scaled
        self.columns = list(dict.fromkeys(columns))
        self.outcome, self.response = roles.outcome, roles.response
        left = roles.outcome_design
        if left and len(left.names) == 1 and len(left.columns) > 1 and left.rowwise:
            self._add_computed_outcome(left)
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

    def _add_computed_outcome(self, left: Design) -> None:
        """Add an outcome that is computed from several columns as a predictor of its own."""
        term = without_rescaling(next(iter(left.factors)))
        inputs = [c for c in left.columns if c not in self.scaled and self.table[c].kind != "time"]
        if inputs != left.columns or not is_straight(left, left.terms[0], inputs):
            self.response = term, *map(quote, inputs)

    def formula(
        self, target: Target, excluded: Collection[str], related: Collection[str] = ()
    ) -> str:
        """Predict `target` without `excluded` columns. `related` ones are derived from it."""
        own = {*target.names, *related}
        allowed = [name for name in self.columns if name not in own and name not in excluded]
        for total, items in self.totals.items():
            # One of a total and its items adds nothing. Keep those that the analysis names.
            tied = [c for c in (total, *sorted(items)) if c not in (self.roles.columns or ())]
            if tied and {total, *items} <= set(allowed):
                allowed.remove(tied[0])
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
            covered |= reads.intersection(self.scaled)
        rest = [c for c in allowed if c not in covered and self.table[c].kind != "time"]
        terms += map(self._alone, rest)
        return f"{target.text} ~ {_summed(list(dict.fromkeys(terms))) or 1}"

    def computed_terms(self) -> list[str]:
        """The analysis' terms in these columns that are more than one of them as it is."""
        found = []
        for design in filter(None, (self.roles.outcome_design, self.roles.design)):
            for term in design.terms:
                plain = len(term.factors) < 2 and all(design.factors[f].plain for f in term.factors)
                if plain or not set(design.reads(term)) <= set(self.columns):
                    continue
                if design is self.roles.design and self.usable.issuperset(term.factors):
                    found.append(":".join(map(self._neutral, term.factors)))
                elif term.factors[0] in self.response and design is not self.roles.design:
                    found.append(term.factors[0])
        return found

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
