"""Signs that a model's column was read from its file wrongly."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict

import numpy as np

from mipool.data.column import Column
from mipool.errors import DataError, Notes, listing

MAX_LEVELS = 500

_NUMBER = re.compile(r"\(?[-+−]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?[-)%]?")
_MISSING_TEXT = re.compile(r"\.[a-z_]?|-+|\?+|n[./]?a\.?|nan|null|missing|#[a-z/0]+[!?]?|<na>")
_MISSING_NUMBERS = {-9, -77, -88, -99, -999, -9999, -99999, 99, 999, 9999, 99999}
_MAX_NUMBERED_LEVELS = 10


def inspect(column: Column, notes: Notes, categorical: bool = False) -> None:
    """Refuse or warn about a variable. `categorical` says that the formula asks for levels."""
    if column.kind == "time" and not categorical:
        raise DataError(
            f"Column {column.name!r} holds dates or times. Convert it to a number, such as days "
            "since a start, or wrap it in C()."
        )
    if column.kind == "text" and not categorical:
        refuse_numbers_as_text(column)
    if (column.labels or categorical) and len(column.support) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(column.support):,} levels, and the limit is "
            f"{MAX_LEVELS}. Merge levels, or pass an identifier as cluster= instead."
        )
    if column.labels:
        _warn_about_levels(column, notes)
    else:
        _warn_about_codes(column, notes)


def _is_missing_text(label: object) -> bool:
    return isinstance(label, str) and bool(_MISSING_TEXT.fullmatch(label.strip().lower()))


def refuse_numbers_as_text(column: Column) -> None:
    """Refuse a text column that is mostly numbers."""
    texts = [str(label) for label in column.labels]
    counts = np.bincount(column.codes(column.observed))
    numeric = np.array([bool(_NUMBER.fullmatch(text.strip())) for text in texts])
    marker = np.array([_is_missing_text(text) for text in texts])
    if counts[numeric].sum() <= counts[~numeric & ~marker].sum():
        return
    if len(texts) <= _MAX_NUMBERED_LEVELS and all(text.isdigit() for text in texts):
        return  # codes such as "1", "2", "3"
    odd = [text for text, number in zip(texts, numeric) if not number]
    odd += [text for text in texts if text not in odd and re.search(r"[,'\s−(%]|-$", text)]
    cause = f"because of values such as {listing(odd)}" if odd else f"such as {listing(texts, 3)}"
    raise DataError(
        f"Column {column.name!r} looks like numbers but holds text, {cause}. Read the file with "
        "na_values=, decimal= or skipinitialspace=, or convert the column with pd.to_numeric. "
        "If these are categories, give the column the 'category' dtype."
    )


def _warn_about_levels(column: Column, notes: Notes) -> None:
    spellings = defaultdict(list)
    for label in column.labels:
        spellings["".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()].append(
            label
        )
    for same in spellings.values():
        if len(same) > 1:
            notes.warn(
                f"Levels {listing(same)} of column {column.name!r} differ only in case or spaces, "
                "or in encoding, and are kept apart. Merge them with .str.strip().str.lower() if "
                "they are one."
            )
    markers = [label for label in column.labels if _is_missing_text(label)]
    if markers:
        notes.warn(
            f"Column {column.name!r} has the level {listing(markers)}, which is not imputed. "
            "If it means missing, pass it to na_values= when reading the file."
        )


def _warn_about_codes(column: Column, notes: Notes) -> None:
    values = column.observed
    for code in {values.min(), values.max()} & _MISSING_NUMBERS:
        rest = values[values != code]
        if not rest.size:
            continue
        gap, spread = np.abs(rest - code).min(), np.ptp(rest)
        lone_negative = code < 0 <= rest.min() and len(rest) < len(values) - 1
        if spread and (gap > spread or lone_negative):
            notes.warn(
                f"Column {column.name!r} has the value {code:g}, far from the others, and it is "
                "used as a number. If it means missing, replace it with NaN."
            )
