"""A design evaluated as if every row had another arm."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mipool.data.block import Block
from mipool.data.formula.design import Design
from mipool.errors import OptionError
from mipool.kernels.linalg import Array


def counterfactual(design: Design, block: Block, name: str, values: Array | float) -> Array:
    """The (R, k, n) matrices of a block, with one column set to these encoded values."""
    for text, code in design.factors.items():
        if name in code.columns and not code.rowwise:
            raise OptionError(
                f"The term {text} looks across rows, so it has no value for one subject in "
                f"another arm. Write it with {name!r} on its own."
            )
    changed = replace(block, cells=block.cells | {name: np.broadcast_to(values, block.rows.shape)})
    return design.matrix(changed, name)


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
