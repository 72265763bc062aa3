"""Predictors that need only be centred and scaled, which costs a fraction of whitening them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from mipool.data import Block, Design
from mipool.kernels.linalg import Array

_MOST_INFLATION = 1000


class Standardised:
    """Builds `matrix @ design.matrix(block)` directly, for an intercept and main effects.

    `changing` lists the columns that imputation alters.
    """

    def __init__(self, design: Design, means: Array, spreads: Array) -> None:
        self.matrix = np.diag(1 / spreads)
        self.matrix[1:, 0] = -means[1:] / spreads[1:]
        self.parts, self.changing = [], list[int]()
        for i, term in enumerate(design.terms[1:], 1):
            product, span, (name,) = design.products[i], term.span, design.reads(term)
            coding = None
            if product.factors:
                coding = (product.coding - means[span, None]) / spreads[span, None]
            self.parts.append((name, span.start, coding))
            self.changing += range(span.start, span.stop) if name in design.incomplete else ()
        self.means, self.spreads = means, spreads

    @classmethod
    def of(cls, design: Design) -> Standardised | None:
        """None unless the design is of that form, and its columns are far from collinear."""
        simple = [len(term.factors) for term in design.terms] == [0] + [1] * (len(design.terms) - 1)
        if not simple or design.aliases or len(design.products) < len(design.terms):
            return None
        # The inverse of the whitening is a triangular root of the columns' mean products.
        root = solve_triangular(design.whitening, np.eye(len(design.names)), lower=True)
        spreads = np.append(1, np.linalg.norm(root[1:, 1:], axis=1))
        inflation = ((design.whitening * spreads)[:, 1:] ** 2).sum(axis=0)
        return cls(design, root[:, 0], spreads) if (inflation < _MOST_INFLATION).all() else None

    def __call__(self, block: Block) -> Array:
        x = np.empty((len(self.matrix), *block.rows.shape))
        x[0] = 1.0
        for name, first, coding in self.parts:
            if coding is None:
                np.subtract(block.values(name), self.means[first], out=x[first])
                x[first] *= 1 / self.spreads[first]
            for j, values in enumerate(() if coding is None else coding, first):
                values.take(block.codes(name), out=x[j], mode="clip")
        return x.swapaxes(0, 1)
