"""The curves and interactions that the data may add to a model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.support import Support, point_masses
from mipool.imputers.compatible.term_builder import TermBuilder
from mipool.imputers.compatible.terms import Basis, Term
from mipool.kernels.linalg import Array


class Curves:
    """Makes each column's other shapes, once, and offers them and products as candidates."""

    def __init__(self, builder: TermBuilder) -> None:
        self._builder, self._completion = builder, builder.completion
        self._inputs, self._supports = builder.inputs, dict(self._completion.supports)
        self._scores: dict[str, list[Basis]] = {}
        self._curves: dict[str, list[Basis]] = {}

    def _support(self, name: str) -> Support:
        if name not in self._supports:
            self._supports[name] = Support(self._completion.values(name))
        return self._supports[name]

    def scores(self, name: str) -> list[Basis]:
        """The normal scores of a number that is far from normal."""
        if name not in self._scores and not self._inputs.has_levels(name):
            support = self._support(name)
            values, scores = map(support.standardised, (support.values, support.scores))
            far = np.average(values * scores, weights=support.counts) < constants.NEARLY_NORMAL
            codes = support.codes(self._completion.points(name))
            basis = self._completion.basis(f"score({name})", [name], scores[codes])
            self._scores[name] = [basis] if far else []
        return self._scores.get(name, [])

    def of(self, name: str) -> list[Basis]:
        """Other shapes of a number: point masses, powers, normal scores and linear splines."""
        if self._inputs.has_levels(name):
            return []
        if name not in self._curves:
            support = self._support(name)
            values, scores = support.standardised(support.values), support.scores
            masses = support.values[point_masses(support.counts)]
            knots = values[np.searchsorted(scores[:-1], (0.0, -0.7, 0.7))]
            shapes = {f"{name}=={value:g}": 1.0 * (support.values == value) for value in masses}
            if support.values[0] > 0 and np.average(values**3, weights=support.counts) > 0.5:
                shapes[f"log({name})"] = np.log(support.values)
            # A few far values would otherwise decide its coefficient, and be decided by it.
            shapes[f"{name}**2"] = np.clip(values, -4, 4) ** 2
            shapes[f"{name}**3"] = np.clip(scores, -2.5, 2.5) ** 3
            if self.scores(name):
                shapes |= {f"rank({name})": scores, f"rank({name})**2": scores**2}
            shapes |= {f"knot{i}({name})": np.abs(values - knot) for i, knot in enumerate(knots)}
            self._curves[name] = [
                self._completion.basis(label, [name], self._detrended(name, each))
                for label, each in shapes.items()
            ]
            del self._supports[name]  # it is as large as several columns, and has served
        return self._curves[name]

    def _detrended(self, name: str, shape: Array) -> Array:
        """A shape at a column's points, less its trend, and flat where no outcome is seen.

        So beyond the observed outcomes, only the analysis' own terms extrapolate.
        """
        support, points = self._support(name), self._completion.points(name)
        seen = np.flatnonzero(self._inputs.has_outcome[self._inputs.rows])
        if len(seen) == self._inputs.rows.sum() or np.isin(shape, (0, 1)).all():
            return shape[support.codes(points)]
        codes = support.codes(np.clip(points, *np.quantile(points[seen], (0.005, 0.995))))
        x, y = support.standardised(support.values)[codes], shape[codes]
        centred = x[seen] - x[seen].mean()
        return y - x * (centred @ y[seen]) / (centred @ centred or 1.0)

    def candidates(self, names: Sequence[str], present: Sequence[Term]) -> list[Term]:
        """What might be added to a model of these columns, simplest first."""
        mains = [basis for name in names for basis in self._builder.mains(name)]
        singles = [(basis,) for basis in (*mains, *(p for name in names for p in self.of(name)))]
        stems = [term for term in (*present, *((basis,) for basis in mains)) if 0 < len(term) < 3]
        products = {
            frozenset((*stem, basis)): (*stem, basis)
            for stem in stems[: constants.MOST_PRODUCTS]
            for basis in mains[: constants.MOST_PRODUCTS]
            if all(basis.columns.isdisjoint(each.columns) for each in stem)
        }
        ranked = sorted(products.values(), key=lambda t: (len(t), not any(p.reads for p in t)))
        return list(dict.fromkeys([*singles, *present, *ranked[: constants.MOST_PRODUCTS]]))
