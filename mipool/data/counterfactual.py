"""A design evaluated as if every row had another arm."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mipool.data.block import Block
from mipool.data.design import Design
from mipool.errors import OptionError
from mipool.kernels.linalg import Array


def counterfactual(design: Design, block: Block, name: str, values: Array | float) -> Array:
    """The (R, k, n) matrices of a block, with one column set to these encoded values."""
    changed = replace(block, cells=block.cells | {name: np.broadcast_to(values, block.rows.shape)})
    matrix = design.matrix(changed)
    computed = {t: c for t, c in design.factors.items() if name in c.columns and not c.plain}
    if not computed:
        return matrix
    # A computed term of complete columns is gathered from the original data, so is now stale.
    stale = [term for term in design.terms if computed.keys() & set(term.factors)]
    for term in stale:
        if not all(design.factors[code].rowwise for code in term.factors):
            raise OptionError(
                f"The term {term.name} looks across rows, so it has no value for one subject in "
                f"another arm. Write it with {name!r} on its own."
            )
    live = block.weight > 0
    rebuilt = design.at({each: changed.values(each)[live] for each in design.columns}, live.sum())
    for term in stale:
        matrix.swapaxes(0, 1)[term.span, live] = rebuilt[term.span]
    return matrix


def warn_of_arm_products(design: Design, name: str) -> None:
    """Warn of a column such as arm × baseline, made by hand, which would not follow the arm."""
    table = design.table
    for other in design.columns:
        if other == name or table[other].labels or len(table[other].support) < 3:
            continue
        values, arms = table[other].observed, table[name].values[~table[other].missing]
        within = [values[arms == arm] for arm in table[name].support]
        if any(len(each) > 1 and not np.ptp(each) for each in within):
            table.notes.warn(
                f"Column {other!r} is constant in one arm, but keeps its values when a subject's "
                f"arm is changed, which distorts the effect. Write interactions as '{name}:x'."
            )
