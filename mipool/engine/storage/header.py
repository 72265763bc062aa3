"""The columns and the header that mark a long table as mipool's own."""

from __future__ import annotations

import json
import re
from typing import Any

import pandas as pd

from mipool.errors import DataError

VERSION = 2

OURS = re.compile(r"\.(imp|id|rep|copy|case|mipool|score\d+)")
WHOLE = "Read the whole table, unfiltered; to analyse part of it, use subset=."


def version_for(design: Any) -> int:
    """The oldest format that will do. Version 1's readers would ignore a survey's design."""
    return 1 if design is None else 2


def our_names(long: pd.DataFrame) -> pd.DataFrame:
    """Undo Stata's and SAS's renaming of the table's own columns, such as .imp to _imp."""
    spelled = {key: f".{str(key)[1:].lower()}" for key in long.columns if str(key)[:1] == "_"}
    ours = {key: name for key, name in spelled.items() if OURS.fullmatch(name)}
    return long.rename(columns=ours) if ".mipool" in ours.values() else long


def read_header(long: pd.DataFrame) -> dict[str, Any]:
    """How the table was made, once it is known to be whole. Empty for another program's."""
    if not any(OURS.fullmatch(str(key)) and key not in (".imp", ".id") for key in long.columns):
        return {}
    try:
        cells = long[".mipool"].astype(str)
        (text,) = cells[cells.str.startswith("{", na=False)]
        header = json.loads(text)
    except (KeyError, ValueError) as error:
        raise DataError(
            "The table's .mipool column, whose first cell says how it was made, is lost or "
            f"damaged. {WHOLE}"
        ) from error
    if header["version"] > VERSION:
        raise DataError(
            f"This table has format version {header['version']}. Upgrade mipool to read it."
        )
    if header["rows"] != len(long):
        raise DataError(
            f"The table was written with {header['rows']:,} rows, and has {len(long):,}. {WHOLE}"
        )
    if (cells == f"v{header['version']}").sum() != len(long) - 1:
        raise DataError(f"The table's last row is truncated. {WHOLE}")
    return header
