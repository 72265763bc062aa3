"""Terms that are products of plain columns, multiplied out without the formula library."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mipool.data.block import Block
from mipool.data.table import Table
from mipool.kernels.linalg import Array


class Product(NamedTuple):
    """A term that is a product of plain columns, some categorical and some numeric.

    `coding` has its design columns for every combination of levels, NaN where unseen.
    """

    factors: list[str]
    numbers: list[str]
    coding: Array = np.empty((0, 0))

    def multiply(self, block: Block, out: Array) -> None:
        """Write the term's (R, columns, n) values."""
        numbers = list(self.numbers)
        if self.factors:
            cell = block.codes(self.factors[0])
            for name in self.factors[1:]:
                cell = cell * len(block.table[name].support) + block.codes(name)
            for j, coding in enumerate(self.coding):
                out[:, j] = coding.take(cell)
        else:
            out[:, 0] = block.values(numbers.pop(0)) if numbers else 1.0
        for name in numbers:
            out *= block.values(name)[:, None, :]


def with_coding(
    products: dict[int, Product],
    table: Table,
    template: Callable[[], dict[str, Array]],
    build: Callable[[dict[str, Array], int, list[int]], dict[int, Array]],
) -> dict[int, Product]:
    """Find each coding by having the library `build` a grid of levels.

    A term is left out if a column is both a number and a category, and its 0 hides the coding.
    """
    coded = {i: each for i, each in products.items() if each.factors}
    if not coded:
        return products
    values = template()
    names = {name for each in coded.values() for name in (*each.factors, *each.numbers)}
    grids, parts = [], []
    for each in coded.values():
        seen = [np.unique(values[name]) for name in each.factors]
        grid = dict(zip(each.factors, (axis.ravel() for axis in np.meshgrid(*seen))))
        size = len(grid[each.factors[0]])
        parts.append({name: np.full(size, values[name][0]) for name in names} | grid)
        grids.append((grid, size))
    probe = {name: np.concatenate([part[name] for part in parts]) for name in names}
    always_coded = {name for each in coded.values() for name in each.factors}
    probe |= {name: np.ones_like(probe[name]) for name in names - always_coded}
    built = build(probe, sum(size for _, size in grids), list(coded))
    found, start = {i: each for i, each in products.items() if i not in coded}, 0
    for (i, each), (grid, size) in zip(coded.items(), grids):
        rows = slice(start, start := start + size)
        shape = [len(table[name].support) for name in each.factors]
        cell = np.ravel_multi_index([table[f].codes(grid[f]) for f in each.factors], shape)
        product = np.prod([probe[name][rows] for name in each.numbers], axis=0)
        if np.all(product):
            coding = np.full((len(built[i]), math.prod(shape)), np.nan)
            coding[:, cell] = built[i][:, rows] / product
            found[i] = each._replace(coding=coding)
    return found
