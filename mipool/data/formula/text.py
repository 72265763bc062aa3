"""A formula's text: its two sides, and the columns that one side reads."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mipool.data.formula import habits
from mipool.data.formula.backends import LIBRARIES, Library
from mipool.data.formula.python_code import Code
from mipool.data.formula.scope import Scope
from mipool.data.table import Table
from mipool.errors import ArgumentError, DataError, MipoolError

MAX_COLUMNS = 2000

_TOKEN = re.compile(r"""(["'])(?:\\.|(?!\1).)*\1|`[^`]*`|[][(){}~]""")


def split_formula(formula: str) -> tuple[str, str]:
    """The text on either side of the tilde."""
    if not isinstance(formula, str):
        raise ArgumentError(
            f"The formula must be a string such as 'y ~ x', not {type(formula).__name__}. "
            "It comes first, and the data second."
        )
    depth = 0
    for token in _TOKEN.finditer(formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and not depth:
            left, right = formula[: token.start()].strip(), formula[token.end() :].strip()
            if left and right:
                return left, right
    raise DataError(f"The formula {formula!r} needs two sides, as in 'y ~ x' or 'y ~ 1'.")


def parse(text: str, table: Table, scope: Scope) -> tuple[Library, dict[str, Code]]:
    """Parse one side of a formula, and analyse each of its factors."""
    _check_expansion(text)
    with habits.translating(text):
        with evaluating(text, 'Write it as for statsmodels, with Q("a b") for a name with spaces.'):
            library = LIBRARIES[scope.engine](text)
        texts = dict.fromkeys(code for term in library.terms for code in term)
        codes = {c: Code.read(c, table, scope.variables, library.provided) for c in texts}
    for code in codes.values():
        habits.review(code, table)
    return library, codes


def _check_expansion(text: str) -> None:
    """Refuse interactions that are too many, before the library spends minutes listing them."""
    syntax = habits.outside_calls(text)
    counts = [2 ** chain.count("*") for chain in re.findall(r"(?:\w+\s*\*\s*)+\w", syntax)]
    for terms, power in re.findall(r"\(([^()]*)\)\s*(?:\*\*|\^)\s*(\d+)", syntax):
        n = terms.count("+") + 1
        counts.append(sum(math.comb(n, k + 1) for k in range(min(int(power), n))))
    if max(counts, default=0) > MAX_COLUMNS:
        raise DataError(
            f"The formula {text!r} has too many interactions: the limit is {MAX_COLUMNS:,} "
            "columns. Keep to lower orders, as in (a + b + c)**2."
        )


def column_named(text: str, table: Table, scope: Scope) -> str | None:
    """The column that one side of a formula names, or None if it is anything more."""
    if text in table:
        return table[text].name
    habits.refuse_arithmetic(text)
    library, codes = parse(text, table, scope)
    factors = [codes[code] for term in library.terms for code in term]
    return factors[0].columns[0] if len(factors) == 1 and factors[0].plain else None


@contextmanager
def evaluating(text: str, remedy: str) -> Iterator[None]:
    """Report whatever the formula library, or code in the formula, raises."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MipoolError:
        raise
    except Exception as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        raise DataError(
            f"The formula {text!r} could not be evaluated: {cause}. {remedy}"
        ) from error


def columns_read(text: str, table: Table, scope: Scope) -> list[str]:
    """The columns that one side of a formula reads."""
    return [name for code in parse(text, table, scope)[1].values() for name in code.columns]
