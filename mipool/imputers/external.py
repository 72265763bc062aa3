"""Imputers from outside mipool: a function of a frame, or a scikit-learn transformer."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mipool.data import Block, Table, inspect
from mipool.errors import DataError, FitError, MipoolError, Notes, described
from mipool.imputers.base import Filler, Imputer, Request
from mipool.imputers.congeniality import additive, review
from mipool.imputers.predictors import wanted_columns
from mipool.kernels.linalg import Array


@dataclass(frozen=True, repr=False)
class External(Imputer):
    """Wraps what the caller gave."""

    given: Any

    def prepare(self, table: Table, request: Request) -> Filler:
        kind = _Transformer if hasattr(self.given, "fit_transform") else _Function
        return kind(self.given, table, request)


class _OneAtATime(Filler):
    """Imputes each data set apart. Whether it is random is found by trying it."""

    def __init__(self, given: Any, table: Table, request: Request) -> None:
        self.imputer, self.table = given, table
        self.label = getattr(given, "__name__", type(given).__name__)
        self.used = wanted_columns(table, request.roles)
        self.columns = self._columns(request)
        first, again, other = (self._trial(seed) for seed in (0, 0, 1))
        if not np.allclose(first, again, rtol=1e-9, atol=0):
            table.notes.warn(
                f"The imputer {self.label} has randomness of its own, so seed= cannot reproduce "
                "this result. Draw only from the generator that it is given."
            )
        fixed = np.array_equal(first, other) and all(
            np.array_equal(first, self._trial(seed)) for seed in range(2, 20 // max(len(first), 1))
        )
        self.draws = frozenset(["mean" if fixed else "random"] if self.columns else [])

    def caveats(self, congenial: bool) -> Notes:
        text = f"This rule needs {self.label} to draw its model's parameters, as well as values."
        return Notes({text: False} if congenial and self.columns else {})

    def _columns(self, request: Request) -> list[str]:
        return self.table.incomplete(self.used)

    def _trial(self, seed: int) -> Array:
        block = Block.of(self.table)
        self.fill(block, np.random.default_rng(seed))
        if block.failures:
            raise FitError(f"The data could not be imputed: {block.failures[0]}.")
        return np.concatenate([[], *(block.filled(name) for name in self.columns)])

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        for index, child in enumerate(rng.spawn(len(block)) if self.columns else ()):
            try:
                completed = self._impute(block, index, child)
            except MipoolError:
                raise
            except Exception as error:
                block.failures[index] = f"{self.label} raised {described(error)}"
                completed = {}
            for name in self.columns:
                block.fill_one(index, name, completed.get(name, self.table[name].observed[0]))

    @abstractmethod
    def _impute(self, block: Block, index: int, rng: np.random.Generator) -> dict[str, Array]:
        """The completed `columns` of one data set's live rows."""


class _Function(_OneAtATime):
    def _columns(self, request: Request) -> list[str]:
        self.table.needs_frames = True
        columns = super()._columns(request)
        if request.roles.columns is None and columns:  # those that the function chooses to fill
            self.columns = []
            completed = self._call(Block.of(self.table), 0, np.random.default_rng(0))
            columns = [c for c in columns if not completed[self.table.keys[c]].isna().any()]
        return columns

    def _call(self, block: Block, index: int, rng: np.random.Generator) -> pd.DataFrame:
        for name in self.table.incomplete(self.used):
            block.missing(name)
        frame = block.frame(index, distinct=True)
        completed = self.imputer(frame, rng)
        keys = {self.table.keys[name] for name in self.used if name in self.table.keys}
        if not isinstance(completed, pd.DataFrame) or not keys <= set(completed.columns):
            raise DataError(
                f"The imputer {self.label} must return the completed frame, with its columns."
            )
        if len(completed) != len(block.rows[index, block.kept(index)]):
            raise DataError(
                f"The imputer {self.label} added or dropped rows. It must keep them all."
            )
        return completed

    def _impute(self, block: Block, index: int, rng: np.random.Generator) -> dict[str, Array]:
        completed, found = self._call(block, index, rng), {}
        for name in self.used:
            if name not in self.table.keys or name == block.cluster:
                continue
            values = found[name] = self.table[name].encode(completed[self.table.keys[name]])
            before = block.values(name)[index, block.kept(index)]
            observed = ~block.missing(name)[index, block.kept(index)]
            if not np.allclose(
                values[observed],
                before[observed],
                rtol=1e-6,
                atol=1e-9 * np.ptp(self.table[name].observed),
            ):
                raise DataError(
                    f"The imputer {self.label} changed observed values of {name!r}, or the order "
                    "of the rows. It must only fill in missing cells."
                )
        return found


class _Transformer(_OneAtATime):
    """Levels go in as indicators, and come back as the likeliest one."""

    def _columns(self, request: Request) -> list[str]:
        table, discrete = self.table, request.roles.discrete
        for name in self.used:
            inspect(table[name], table.notes, name in discrete)
        self.coded = {
            c for c in self.used if table[c].labels or table[c].is_binary or c in discrete
        }
        columns = super()._columns(request)
        review(table, request.roles, additive(table, self.used))
        if self.coded & set(columns):
            table.notes.note(
                "scikit-learn imputes numbers, so categorical columns were rounded to the nearest "
                "level, which can bias estimates. mipool.Chained() draws levels properly."
            )
        return columns

    def _impute(self, block: Block, index: int, rng: np.random.Generator) -> dict[str, Array]:
        from sklearn.base import clone

        parts = []
        for name in self.used:
            values = block.values(name)[index, block.kept(index), None]
            if name in self.coded:
                values = np.where(np.isnan(values), np.nan, values == self.table[name].support[1:])
            parts.append(values)
        model = clone(self.imputer)
        seeds = [key for key in model.get_params() if key.split("__")[-1] == "random_state"]
        model.set_params(**{key: int(rng.integers(2**31)) for key in seeds})
        matrix = np.hstack(parts)
        completed = np.asarray(model.fit_transform(matrix))
        if completed.shape[1] < matrix.shape[1]:
            raise ValueError("it dropped a column, which may have had no observed values")
        found, start = {}, 0
        for name, part in zip(self.used, parts):
            values = completed[:, start : (start := start + part.shape[1])]
            values = self._in_original_units(name, part, values)
            if name in self.coded:
                chances = np.column_stack([1 - values.sum(axis=1), values])
                values = self.table[name].support[chances.argmax(axis=1)]
            found[name] = values.ravel()
        return found

    def _in_original_units(self, name: str, given: Array, returned: Array) -> Array:
        """Undo a pipeline's shifting and scaling, and refuse any other change to observed cells."""
        seen = ~np.isnan(given).any(axis=1)
        before, after = given[seen], returned[seen]
        if np.array_equal(before, after):
            return returned
        spread = after.std(axis=0)
        stretch = np.divide(before.std(axis=0), spread, np.ones_like(spread), where=spread > 0)
        restored = before.mean(axis=0) + (returned - after.mean(axis=0)) * stretch
        if not np.allclose(restored[seen], before, 1e-9, 1e-5 * np.ptp(before)):
            raise DataError(
                f"The imputer {self.label} changed observed values of {name!r}, by more than a "
                "change of units. It must only fill in missing cells: remove the steps that "
                "transform or reorder columns."
            )
        return restored
