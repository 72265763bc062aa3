"""Subjects' identifiers, which different files often pad or spell in different ways."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mipool.errors import DataError, listing


def _trimmed(label: Any) -> Any:
    return label.strip() if isinstance(label, str) else label


def _loosely(label: Any) -> str:
    """Without spaces, case or leading zeros, and the same for a number as for its text."""
    text = "".join(str(label).split()).casefold()
    return text.removesuffix(".0").lstrip("0")


def refuse_respelt(labels: pd.Series) -> None:
    """Refuse identifiers that differ only in surrounding blanks, and would split a subject."""
    distinct = pd.Series(labels.dropna().unique(), dtype=object)
    if (twice := distinct.map(_trimmed).duplicated(keep=False)).any():
        raise DataError(
            f"Column {labels.name!r} has identifiers that differ only in blanks: "
            f"{listing(sorted(distinct[twice], key=_loosely), 4)}. Remove those with .str.strip()."
        )


def as_in_data(labels: pd.Series, known: pd.Series, option: str) -> pd.Series:
    """Another frame's identifiers as the data spell them. As in SAS, padding does not count."""
    distinct = known.dropna().unique().tolist()
    spelling = {_trimmed(label): label for label in distinct}
    labels = pd.Series(
        [spelling.get(_trimmed(each), each) for each in labels], labels.index, object, labels.name
    )
    listed = set(labels)
    unlisted = {_loosely(label): label for label in distinct if label not in listed}
    for label in labels[~labels.isin(distinct)]:
        if _loosely(label) in unlisted:
            raise DataError(
                f"{option} has {listing([label])} where the data have "
                f"{listing([unlisted[_loosely(label)]])}. Give both the same spelling and types."
            )
    return labels
