"""The left-hand side of a formula."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from mipool.analyses.base import Context
from mipool.data import Block, Design, Roles, column_named, inspect, quote
from mipool.data.formula.linearity import is_linear
from mipool.errors import DataError, listing
from mipool.kernels.linalg import Array

Response = Literal["number", "count", "binary", "binomial", "levels"]


class Outcome:
    """A column, or an expression in columns.

    Attributes
    ----------
    terms
        How to write it as predictors of other columns.
    levels
        Its labels in order, if the response is "levels" or it has two.
    """

    def __init__(self, text: str, context: Context, response: Response) -> None:
        table, self.text, self.response = context.table, text, response
        self.name = column_named(text, table, context.scope)
        self.levels: list[Any] = []
        self.has_trials = False
        self._recode: Array | None = None
        self.design: Design | None = None
        self.terms: tuple[str, ...] = ()
        if self.name is None:
            self._read_expression(context)
        else:
            self._read_column(self.name, context)

    def _read_column(self, name: str, context: Context) -> None:
        column = context.table[name]
        self.columns, self.terms = [name], (quote(name),)
        coded = self.response == "levels" or self.text.startswith("C(")
        inspect(column, context.table.notes, coded and not column.labels)
        values = context.table.analysed(name, context.rows)
        values = values[~np.isnan(values)]
        if not coded and column.kind in ("number", "bool"):
            self._check_range(values)
            return
        if not column.labels:
            self.terms = (f"C({quote(name)})",)
        present = set(column.codes(values if values.size else column.observed))
        order = [c for c in (column.display or range(len(column.support))) if c in present]
        self.levels = [column.label(column.support[code]) for code in order]
        self._recode = np.full(len(column.support), -1.0)
        self._recode[order] = np.arange(len(order))
        if self.response == "levels" and len(order) > 1:
            return
        if len(order) != 2 or self.response not in ("binary", "binomial"):
            raise DataError(
                f"The outcome {name!r} has the levels {listing(self.levels)}, which do not suit "
                "this model. Use logit for two levels, ordinal or mnlogit for more, or convert "
                "it to numbers."
            )
        modelled = f"the chance that {name} is {self.levels[1]!r}, not {self.levels[0]!r}"
        if self.response == "binomial":
            context.table.notes.note(f"Unlike in statsmodels, the model is for {modelled}.")
        else:
            context.table.facts["Outcome"] = modelled

    def _read_expression(self, context: Context) -> None:
        design = self.design = Design(
            f"0 + {self.text}", context.table, context.scope, context.rows
        )
        self.columns = design.columns
        if context.rows_vary or context.table.incomplete(design.rescaled):
            design.follow_data_sets()
        # patsy codes a condition as two columns, False and True.
        self._condition = (
            len(design.terms) == 1 and len(design.names) == 2 and bool(design.categorical)
        )
        trials = len(design.terms) == 2 == len(design.names) and self.response == "binomial"
        if self.response == "levels" or not (len(design.names) == 1 or self._condition or trials):
            raise DataError(
                f"The outcome {self.text!r} does not suit this model. Make it one column of the "
                "data."
            )
        self.terms, self.has_trials = tuple(map(quote, self.columns)), trials
        values = design.complete_rows[-1]
        if trials:
            successes, failures = design.factors
            self.terms = (f"np.log(({successes} + 0.5) / ({failures} + 0.5))", *self.terms)
            return
        self._check_range(values)
        if (
            design.rowwise
            and len(design.factors) == len(self.columns) == 1
            and len(np.unique(values)) > 2
        ):
            self.terms = tuple(design.factors)

    def roles(self, design: Design) -> Roles:
        """The roles in a plain regression of it on a design."""
        return Roles(
            columns=tuple(dict.fromkeys([*self.columns, *design.columns])),
            design=design,
            outcome=tuple(self.columns),
            response=self.terms,
            observe=self,
            computed=self.name is None,
            discrete=frozenset(design.discrete | ({str(self.name)} if self.levels else set())),
        )

    def follow_data_sets(self) -> None:
        """Rescale it, if the formula does, by each data set's own mean and SD."""
        if self.design is not None:
            self.design.follow_data_sets()

    def is_linear(self) -> bool:
        """Whether it is linear in its missing values, as `I(y - baseline)` is."""
        design = self.design
        if design is None or not design.incomplete:
            return True
        if not design.rowwise or design.categorical or self.has_trials:
            return False
        if any(code.calls & {"scale", "standardize"} for code in design.factors.values()):
            return False
        return is_linear(design.at, design.table, design.columns, design.incomplete)

    def _check_range(self, values: Array) -> None:
        if self.response in ("binary", "binomial") and ((values < 0) | (values > 1)).any():
            raise DataError(
                f"The outcome {self.text!r} must be 0 or 1, but runs from {values.min():g} to "
                f"{values.max():g}. Recode it, or write a condition such as I(y == 2)."
            )
        if self.response == "count" and (values < 0).any():
            raise DataError(
                f"The outcome {self.text!r} has negative values, so it is not a count. Correct "
                "them, or choose another model; impute counts with PMM."
            )

    def __call__(self, block: Block) -> Array:
        """(R, n) values, or (R, 2, n) successes and failures."""
        if self.design is not None:
            matrix = self.design.matrix(block)
            values = matrix[:, -1] if self._condition or matrix.shape[1] == 1 else matrix
        elif self._recode is not None:
            values = self._recode.take(block.codes(str(self.name)))
        else:
            values = block.values(str(self.name))
        if values.ndim == 2 and self.response != "number" and block.table.incomplete(self.columns):
            live = values if block.live is None else values[block.live]
            if self._recode is not None and (live < 0).any():
                raise DataError(
                    f"The outcome {self.text!r} was imputed with a level that is never observed in "
                    "the subset. Impute the subset separately, with Chained(by=...)."
                )
            self._check_range(live)
        return values
