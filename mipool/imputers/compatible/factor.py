"""One factor of the joint model: a regression with one or more linear predictors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mipool.imputers.compatible.effects import Random
from mipool.imputers.compatible.features import Cells, Feature, Features, Pick, Varying
from mipool.kernels.linalg import Array, cross, gram, inverse_root, predict, solve
from mipool.kernels.newton import maximise

_PRIOR_SCALE = 2.5
"""The scale of a Cauchy prior (Gelman et al. 2008), which tames perfect prediction."""

Curvatures = dict[tuple[int, int], Array]
LogLikelihood = Callable[[list[Array], slice, slice], Array]
"""From (R, K, H) linear predictors, in one piece of some cells, to the log likelihood."""


@dataclass
class Fit:
    """A factor's data and parameters in each data set of a block.

    Attributes
    ----------
    y, weight
        (R, n): the response, and 0 for the rows that the fit ignores.
    params, drawn
        (R, P): the latest estimates, and the coefficients that imputations are drawn from.
    shape
        (R, ...): the other parameters, such as those of the errors' distribution.
    context
        Whatever else the factor needs of the block.
    """

    y: Array
    weight: Array
    params: Array
    shape: Array
    context: Any = None
    drawn: Array = field(init=False)
    root: Array | None = None
    age: int = 0

    def __post_init__(self) -> None:
        self.drawn = self.params


class Factor(ABC):
    """A kind of regression, and the features of each of its linear predictors.

    `params` and `shape` are the estimates on the original data, where every chain starts.
    """

    has_constant = True
    fixed: Collection[int] = ()
    """The linear predictors that take no further features."""

    reuses_information = 1
    """For how many iterations the information is kept, where it is dear to compute."""

    n_main = 1
    """How many of the linear predictors vary between clusters, if there are any."""

    is_quadratic = False
    """Whether `slopes` are those of a normal likelihood."""

    random: Random | None = None

    def __init__(self, terms: Sequence[Sequence[Feature]], template: Cells) -> None:
        self.indexes = [Features(each, template, self.has_constant) for each in terms]
        self.params, self.shape = np.zeros(self.spans[-1].stop), np.zeros(0)
        self.added: set[tuple[int, Feature]] = set()

    @property
    def spans(self) -> list[slice]:
        """Where each linear predictor's coefficients are."""
        ends = accumulate((index.size for index in self.indexes), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def reads(self) -> set[str]:
        """The incomplete variables among its predictors."""
        return set().union(*(index.reads for index in self.indexes))

    def revise(
        self, toggled: list[tuple[int, Feature]], template: Cells, fit: Fit, cells: Cells
    ) -> None:
        """Add these features to linear predictors, or take them out if they were added before."""
        parts = [fit.params[:, span] for span in self.spans]
        for j in {j for j, _ in toggled}:
            old, own = self.indexes[j], [term for at, term in toggled if at == j]
            terms = [t for t in (*old.terms, *own) if (j, t) not in self.added or t not in own]
            new = self.indexes[j] = Features([(), *terms], template, self.has_constant)
            x = new.matrix(template)[0]
            parts[j] = parts[j] @ (old.matrix(template)[0] @ x.T / np.vecdot(x, x))
        self.added ^= set(toggled)
        fit.params, fit.root = np.hstack(parts), None
        fit.drawn = fit.params
        if self.random:
            cells.effects[self].release()
        self.learn(fit, cells, None)

    def begin(self, y: Array, weight: Array, context: Any = None) -> Fit:
        """A fit that starts from the original data's estimates."""
        params, shape = (np.repeat(each[None], len(y), 0) for each in (self.params, self.shape))
        return Fit(y, weight, params, shape, context)

    def predictors(self, cells: Cells, params: Array) -> list[Array]:
        """Each linear predictor, (R, n). One after the first is (R, 1) if it is constant."""
        eta = self.fixed_predictors(cells, params)
        if effects := cells.effects.get(self):
            return effects.added(eta, cells, effects.at(params))
        return eta

    def varying(self, name: str, fit: Fit, cells: Cells, here: Cells, pick: Pick) -> list[Varying]:
        """The linear predictors `here`, in the cells that `pick` takes, as one variable changes."""
        effects = cells.effects.get(self)
        return [
            index.varying(name, fit.drawn[:, span], here, effects.rows(j, pick) if effects else ())
            for j, (index, span) in enumerate(zip(self.indexes, self.spans))
        ]

    def fixed_predictors(self, cells: Cells, params: Array) -> list[Array]:
        """The linear predictors without any cluster effects."""
        return [
            predict(index.matrix(cells), params[:, span])
            if any(index.terms) or index is self.indexes[0]
            else params[:, span].sum(axis=1, keepdims=True)
            for index, span in zip(self.indexes, self.spans)
        ]

    @abstractmethod
    def slopes(self, fit: Fit, eta: list[Array], curved: bool) -> tuple[list[Array], Curvatures]:
        """Each row's score in each linear predictor; if `curved`, its information in each pair."""

    def residuals(self, fit: Fit, cells: Cells) -> list[Array]:
        """The score in every linear predictor, at the estimates."""
        return self.slopes(fit, self.predictors(cells, fit.params), False)[0]

    def reshape(self, fit: Fit, cells: Cells) -> None:
        """Improve `fit.shape`."""
        return

    def enrich(self, fit: Fit, cells: Cells) -> bool:
        """Give `fit.shape` more freedom if the data ask for it, and say whether they did."""
        return False

    @abstractmethod
    def likelihood(self, fit: Fit, cells: Cells, pick: Pick) -> LogLikelihood:
        """The likelihood of the responses in the (R, 1, H) cells that `pick` takes."""

    def gain(self, fit: Fit, cells: Cells, old: list[Array], new: list[Array]) -> Array:
        """Each row's change in log likelihood between two sets of linear predictors."""
        both = [a[:, None] if a is b else np.stack([a, b], axis=1) for a, b in zip(old, new)]
        values = self.likelihood(fit, cells, lambda v: v[:, None])(both, slice(None), slice(None))
        return values[:, 1] - values[:, 0]

    def sample(self, fit: Fit, eta: list[Array], rng: np.random.Generator) -> Array:
        """Draw responses, given (R, H) or (R, 1) linear predictors, of which the first is full."""
        raise NotImplementedError

    def derivatives(self, fit: Fit, cells: Cells, params: Array, curved: bool) -> tuple[Array, Any]:
        """The score, and if `curved` the information."""
        first, second = self.slopes(fit, self.predictors(cells, params), curved)
        x, spans = [index.matrix(cells) for index in self.indexes], self.spans
        score = np.hstack(
            [cross(each, fit.weight * slope) for each, slope in zip(x, first) if each.shape[1]]
        )
        if effects := cells.effects.get(self):
            score = score + effects.collapse_score(fit, cells, params, first)
        if not curved:
            return score, None
        information = np.zeros((*score.shape, score.shape[1]))
        for (a, b), curvature in second.items():
            weight = fit.weight * curvature
            small, large = sorted((a, b), key=lambda j: x[j].shape[1])
            part = gram(x[a], weight) if a == b else (x[small] * weight[:, None]) @ x[large].mT
            information[:, spans[small], spans[large]] = part
            information[:, spans[large], spans[small]] = part.mT
        if effects:
            information += effects.collapse_information(self, fit, cells, second)
        return score, information

    def learn(self, fit: Fit, cells: Cells, rng: np.random.Generator | None) -> None:
        """Refit to the completed data, and with a generator draw from the normal posterior.

        The data change little between iterations, so one Newton step is usually enough.
        """

        def penalised(params: Array, curved: bool = True) -> tuple[Array, Any]:
            score, information = self.derivatives(fit, cells, params, curved)
            precision = 2 / (_PRIOR_SCALE**2 + params**2)
            if curved:
                information = information + precision[..., None] * np.eye(params.shape[1])
            return score - precision * params, information

        if not fit.params.size:
            return
        if effects := cells.effects.get(self):
            effects.draw(self, fit, cells, learning=True)
        stale = bool(effects) or fit.root is None or not fit.age % self.reuses_information
        with np.errstate(all="ignore"):
            score, information = penalised(fit.params, stale)
            root = inverse_root(information)[0] if fit.root is None or stale else fit.root
            step = solve(root, score)
            if (np.vecdot(step, score) < 30 + 6 * score.shape[1]).all():
                params = fit.params + _shorten(step, fit.params)
            else:
                params, root, *_ = maximise(penalised, _reach, fit.params, 0.1, 40, _shorten)
        finite = np.isfinite(params).all(axis=1, keepdims=True)
        fit.params, fit.root, fit.age = np.where(finite, params, fit.params), root, fit.age + 1
        self.reshape(fit, cells)
        noise = 0 if rng is None else cross(root, rng.standard_normal(params.shape))
        fit.drawn = fit.params + noise
        if effects:
            effects.learn(self, fit, cells, noisy=rng is not None)


def _shorten(step: Array, params: Array) -> Array:
    """Cap a Newton step, which overshoots where information is scant, as on a rare level."""
    excess = np.abs(step) / (1.5 + 0.5 * np.abs(params))
    return step / np.maximum(excess.max(axis=1, keepdims=True), 1)


def _reach(step: Array) -> Array:
    return np.abs(step).max(axis=1)
