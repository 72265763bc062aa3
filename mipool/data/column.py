"""One column, of any dtype, as an array of floats."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from mipool.data.findings import gather
from mipool.data.frame import from_dictionary, is_blank
from mipool.errors import DataError, Notes, listing
from mipool.kernels.linalg import Array

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period"}

Kind = Literal["number", "bool", "text", "category", "time"]


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers as they are, and levels as codes into `labels`. NaN is missing.

    Unordered levels are coded in order of appearance, so that renaming them changes no draw.
    `display` lists the codes in the order that a formula shows them. `dtype` is the caller's,
    where an expression would mean something else without it. `replaced` masks cells that have a
    value and count as missing all the same, such as follow-up that was cut short. `further` has
    the levels, or whole numbers, that only stored imputations give it.
    """

    name: str
    values: Array
    kind: Kind
    labels: tuple[Any, ...] = ()
    display: tuple[int, ...] = ()
    ordered: bool = False
    integer: bool = False
    dtype: Any = None
    replaced: Array | None = None
    further: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def read(cls, name: str, series: pd.Series, notes: Notes) -> Column:
        """Encode a column of the caller's frame."""
        series = from_dictionary(series)
        categorical = isinstance(series.dtype, pd.CategoricalDtype)
        content = "category" if categorical else pd.api.types.infer_dtype(series, skipna=True)
        if content == "integer" and _loses_digits(series):
            content = "identifier"
        if content in _NUMBERS or content == "boolean":
            column = cls._read_numbers(name, series, content)
        else:
            column = cls._read_levels(name, series, content, notes)
        if column.missing.all():
            raise DataError(
                f"Column {name!r} has no observed values, so it cannot be used or imputed. "
                "Leave it out, or check how the file was read."
            )
        return column

    @classmethod
    def _read_numbers(cls, name: str, series: pd.Series, content: str) -> Column:
        values = _floats(series)
        if np.isinf(values).any():
            raise DataError(
                f"Column {name!r} has infinite values. Replace them with numbers, or with NaN "
                "to have them imputed."
            )
        if content == "boolean":
            return cls(name, values, "bool", (False, True), (0, 1))
        integer = content == "integer"
        # In single precision, as Stata stores numbers, x == 0.1 is true; widened, it is false.
        single = getattr(series.dtype, "numpy_dtype", series.dtype) == np.float32
        return cls(name, values, "number", integer=integer, dtype=np.float32 if single else None)

    @classmethod
    def _read_levels(cls, name: str, series: pd.Series, content: str, notes: Notes) -> Column:
        ordered = content in _TIMES or (content == "category" and series.cat.ordered)
        try:
            codes, uniques = pd.factorize(series, sort=ordered)
        except (TypeError, NotImplementedError) as error:
            raise DataError(
                f"Column {name!r} holds lists or other objects. Convert it to numbers or text."
            ) from error
        found = uniques.tolist()
        labels = [label for label in found if not is_blank(label)]
        if len(labels) < len(found):
            gather(notes, f"Blank text in column {name!r}.", "It is treated as missing.")
        kept = np.array([*(not is_blank(label) for label in found), False])
        values = np.where(kept, np.cumsum(kept) - 1.0, np.nan)[codes]
        display = list(range(len(labels)))
        if content == "category":
            places = {label: place for place, label in enumerate(series.cat.categories)}
            display.sort(key=lambda code: places[labels[code]])
        else:
            with suppress(TypeError):  # mixed numbers and text stay in order of appearance
                display = sorted(display, key=labels.__getitem__)
        kind: Kind = "category" if content == "category" else "time" if ordered else "text"
        dtype = None if kind == "text" else series.dtype
        return cls(name, values, kind, tuple(labels), tuple(display), ordered, dtype=dtype)

    @cached_property
    def missing(self) -> Array:
        absent = np.isnan(self.values)
        return absent if self.replaced is None else absent | self.replaced

    @cached_property
    def n_missing(self) -> int:
        return int(self.missing.sum())

    @cached_property
    def observed(self) -> Array:
        return self.values[~np.isnan(self.values)] if self.n_missing else self.values

    @cached_property
    def support(self) -> Array:
        """The sorted distinct values, which for levels are their codes."""
        if self.labels:
            return np.arange(float(len(self.labels)))
        return np.unique(np.append(self.observed, self.further))

    @property
    def is_binary(self) -> bool:
        """Whether the column has exactly two values."""
        values = np.append(self.observed, self.further)
        low, high = values.min(), values.max()
        return bool(low < high and ((values == low) | (values == high)).all())

    @property
    def is_indicator(self) -> bool:
        """Whether its values are 0 and 1."""
        return self.is_binary and tuple(self.support) == (0, 1)

    def require_order(self, user: str) -> None:
        """Refuse levels whose order would be a guess."""
        if len(self.labels) > 2 and not self.ordered:
            raise DataError(
                f"{user} needs the order of the levels of {self.name!r}. Give it with "
                f"pd.Categorical(data[{self.name!r}], categories=[...], ordered=True)."
            )

    def codes(self, values: Array) -> Array:
        """Positions in `support` of values that are not missing."""
        if self.labels:
            return values.astype(np.intp)
        codes = np.searchsorted(self.support[:-1], values)
        unseen = self.support[codes] != values
        if unseen.any():
            raise DataError(
                f"Column {self.name!r} is used as a category, but was filled with values that do "
                f"not occur in it, such as {values[unseen][0]:g}. Impute it with PMM or "
                "Multinomial."
            )
        return codes

    def label(self, value: float) -> Any:
        """What one value is called."""
        return self.labels[int(value)] if self.labels else int(value) if self.integer else value

    def encode(self, series: pd.Series) -> Array:
        """Encode other data for the same variable; a new level is an error."""
        if self.kind in ("number", "bool"):
            try:
                return _floats(series)
            except (TypeError, ValueError) as error:
                raise DataError(f"Column {self.name!r} must hold numbers: {error}.") from error
        codes, uniques = pd.factorize(series)
        known = {label: code for code, label in enumerate(self.labels)}
        unseen = [label for label in uniques if label not in known and not is_blank(label)]
        if unseen:
            raise DataError(
                f"Column {self.name!r} has levels that are not in the original data: "
                f"{listing(unseen)}. Use only {listing(self.labels)}."
            )
        return np.array([*(known.get(label, np.nan) for label in uniques), np.nan])[codes]

    def decode(self, values: Array) -> Any:
        """Values as an expression sees them: in the caller's dtype, or its plain equivalent."""
        missing = np.isnan(values)
        if self.kind == "number" or (self.kind == "bool" and not missing.any()):
            if self.dtype is not None:
                return values.astype(self.dtype)
            # Whole numbers that are imputed stay floats, whatever each data set was filled with.
            blanks = missing.any() or (self.kind == "number" and self.n_missing)
            return values if blanks else self.as_factor(values)
        cells = self._given.take(np.where(missing, -1, values).astype(np.intp), allow_fill=True)
        return pd.Series(cells, dtype=object if self.dtype is None else self.dtype)

    @cached_property
    def _given(self) -> Any:
        return pd.Series(
            list(self.labels), dtype=object if self.dtype is None else self.dtype
        ).array

    def as_factor(self, values: Array, levels: list[int] | None = None) -> Any:
        """Complete values as a formula's factor, with these codes as the categories."""
        if self.kind == "bool":
            return values.astype(bool)
        if self.kind == "number":
            if self.integer and ((whole := values.astype(np.int64)) == values).all():
                return whole
            return values  # a prediction or a slope may ask for a value between whole ones
        levels = list(self.display) if levels is None else levels
        position = np.full(len(self.labels), -1)
        position[levels] = np.arange(len(levels))
        categories = pd.Index([self.labels[code] for code in levels], tupleize_cols=False)
        return pd.Categorical.from_codes(position[self.codes(values)], categories, self.ordered)


def _loses_digits(series: pd.Series) -> bool:
    """Whether floats would merge whole numbers that differ, as they do long identifiers."""
    values = _floats(series)
    return bool((np.abs(values) >= 2**53).any()) and (
        len(np.unique(values[~np.isnan(values)])) < series.nunique()
    )


def _floats(series: pd.Series) -> Array:
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    return np.array(series.to_numpy(dtype=float, na_value=np.nan))
