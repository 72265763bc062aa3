"""What a default imputation model imputes: each column on the scale that the analysis uses."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mipool.data import Roles, Scope, Table
from mipool.data.formula.text import parse
from mipool.errors import DataError
from mipool.imputers.columns.dummies import dummy_groups
from mipool.imputers.columns.inverse import without_rescaling
from mipool.imputers.columns.targets import Dummies, Scale, Target


def default_targets(
    table: Table,
    names: list[str],
    roles: Roles,
    scope: Scope,
    copies: bool,
    as_they_are: Collection[str] = (),
) -> dict[str, Target]:
    """Targets that fill these incomplete columns, by name. `copies` is as for `Scale`."""
    sets = {c: group for group in dummy_groups(table, names) for c in group}
    targets: dict[str, Target] = {}
    for name in names:
        if name not in sets:
            scale = None if name in as_they_are else _scale(table, name, roles, scope, copies)
            targets[name] = scale or Target(table[name])
        elif name == sets[name][0]:
            targets[name] = Dummies(table, sets[name])
    return targets


def _scale(table: Table, name: str, roles: Roles, scope: Scope, copies: bool) -> Scale | None:
    """The one computed term through which the analysis reads a number, if it can be imputed."""
    left, column = roles.outcome_design, table[name]
    if column.kind != "number" or column.is_binary or name in roles.per_row.values():
        return None
    if name in roles.outcome and (left is None or len(left.factors) > 1):
        return None
    codes = [code for side in (left, roles.design) if side for code in side.factors.values()]
    codes = [code for code in codes if name in code.columns]
    texts = {without_rescaling(code.text) for code in codes}
    if len(texts) != 1 or codes[0].plain or table.incomplete(codes[0].columns) != [name]:
        return None
    text = texts.pop()
    try:
        if not all(code.rowwise for code in parse(text, table, scope)[1].values()):
            return None
        scale = Scale(text, name, table, scope, copies)
    except DataError:  # such as a logarithm that is undefined outside the subset
        return None
    if not scale.is_usable or len(scale.column.support) < 2:
        return None
    if len(codes[0].columns) > 1:
        return scale
    # A responder is imputed by the score behind it, which a delta may shift or a subset read.
    if scale.column.is_binary or scale.has_levels:
        return None if name in roles.outcome or roles.restricted else scale
    straight = abs(np.corrcoef(scale.column.observed, column.observed)[0, 1]) > 1 - 1e-12
    return None if straight else scale
