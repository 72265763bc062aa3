"""The protocol of conditional models: a regression with one or more linear predictors, η."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mipool.imputers.compatible import constants
from mipool.imputers.compatible.models.random_effects import RandomTerms
from mipool.imputers.compatible.terms import (
    Completed,
    LinearPredictor,
    PartialPredictor,
    Pick,
    Term,
)
from mipool.kernels.linalg import Array, cross, gram, inverse_root, predict, solve
from mipool.kernels.newton import maximise

Information = dict[tuple[int, int], Array]
"""Each row's (R, n) expected information in pairs (a, b) of linear predictors, with a ≤ b."""

LogLikelihood = Callable[[list[Array], slice, slice], Array]
"""From the (R, K, H) linear predictors at candidates, in a range of data sets and one of cells, to
the log likelihood. A constant for each cell may be left out."""


@dataclass
class ModelState:
    """A conditional model's data and parameters in each data set of a block.

    Attributes
    ----------
    y, weight
        (R, n): the response, and how many times each row counts.
    params, drawn
        (R, P): the latest estimates, and the coefficients that imputations are drawn with.
    shape
        (R, ...): the other parameters, such as those of the errors' distribution.
    context
        Whatever else the model needs of the block, such as its risk sets.
    root, age
        (R, P, P): a root of the estimates' covariance; and how many updates there have been.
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


class ConditionalModel(ABC):
    """One factor of the joint model: the distribution of a response, given some terms.

    A subclass gives `row_derivatives` and `log_likelihood`; `sample` if its response can be a
    missing outcome; and `update_shape` if it has parameters besides coefficients. Fitting, term
    selection and random effects follow from those. The model keeps no data: see `ModelState`.

    Parameters
    ----------
    terms
        Those of each linear predictor.
    reference
        A completion of the table, on which the terms are orthogonalised.

    Attributes
    ----------
    params, shape
        The estimates on the original data, where every chain starts.
    added
        The terms that selection added, each with the position of its linear predictor.
    """

    has_constant = True
    fixed: Collection[int] = ()
    """The linear predictors that take no further terms."""

    reuses_information = 1
    """For how many iterations the information is kept, where it is dear to compute."""

    n_main = 1
    """How many of the linear predictors vary between clusters, if there are any."""

    is_quadratic = False
    """Whether, without a `shape`, its log likelihood is quadratic in the first linear predictor."""

    random: RandomTerms | None = None

    def __init__(self, terms: Sequence[Sequence[Term]], reference: Completed) -> None:
        self.predictors = [LinearPredictor(each, reference, self.has_constant) for each in terms]
        self.params, self.shape = np.zeros(self.spans[-1].stop), np.zeros(0)
        self.added: set[tuple[int, Term]] = set()

    @abstractmethod
    def row_derivatives(
        self, state: ModelState, eta: list[Array], with_information: bool
    ) -> tuple[list[Array], Information]:
        """Each row's (R, n) score in each linear predictor, and if asked its information."""

    @abstractmethod
    def log_likelihood(self, state: ModelState, data: Completed, pick: Pick) -> LogLikelihood:
        """That of the responses in the (R, 1, H) cells that `pick` takes."""

    def sample(self, state: ModelState, eta: list[Array], rng: np.random.Generator) -> Array:
        """Draw responses, given (R, H) or (R, 1) linear predictors, of which the first is full."""
        raise NotImplementedError

    def update_shape(self, state: ModelState, data: Completed) -> None:
        """Improve `state.shape`, at the current estimates."""
        return

    def choose_shape(self, state: ModelState, data: Completed) -> bool:
        """Give `state.shape` more freedom if the data ask for it, and say whether they did."""
        return False

    @property
    def spans(self) -> list[slice]:
        """Where each linear predictor's coefficients are."""
        ends = accumulate((each.size for each in self.predictors), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def reads(self) -> set[str]:
        """The incomplete covariates that its terms depend on."""
        return set().union(*(each.reads for each in self.predictors))

    def start_state(self, y: Array, weight: Array, context: Any = None) -> ModelState:
        """A state for (R, n) responses, at the original data's estimates."""
        params, shape = (np.repeat(each[None], len(y), 0) for each in (self.params, self.shape))
        return ModelState(y, weight, params, shape, context)

    def eta(self, data: Completed, params: Array) -> list[Array]:
        """Each linear predictor, (R, n). One after the first is (R, 1) if it is constant."""
        eta = self.fixed_eta(data, params)
        if effects := data.effects.get(self):
            return effects.added(eta, data, effects.at(params))
        return eta

    def fixed_eta(self, data: Completed, params: Array) -> list[Array]:
        """The linear predictors without any random effects."""
        return [
            predict(each.matrix(data), params[:, span])
            if any(each.terms) or each is self.predictors[0]
            else params[:, span].sum(axis=1, keepdims=True)
            for each, span in zip(self.predictors, self.spans)
        ]

    def as_function_of(
        self, name: str, state: ModelState, data: Completed, here: Completed, pick: Pick
    ) -> list[PartialPredictor]:
        """The linear predictors `here`, in the cells that `pick` takes, as one covariate varies."""
        effects = data.effects.get(self)
        return [
            each.as_function_of(
                name, state.drawn[:, span], here, effects.rows(j, pick) if effects else ()
            )
            for j, (each, span) in enumerate(zip(self.predictors, self.spans))
        ]

    def row_scores(self, state: ModelState, data: Completed) -> list[Array]:
        """Each row's score in every linear predictor, at the estimates."""
        return self.row_derivatives(state, self.eta(data, state.params), False)[0]

    def coefficient_scores(self, state: ModelState, data: Completed, scores: list[Array]) -> Array:
        """Each row's (P, n) score in the coefficients, averaged over the data sets.

        If they are completions of the same rows, that is its score in the observed data (Louis
        1982). `scores` are the `row_scores`, times any weights.
        """
        parts = [
            np.einsum("rpn,rn->pn", each.matrix(data), own)
            for each, own in zip(self.predictors, scores)
        ]
        return np.vstack(parts) / len(state.y)

    def log_likelihood_ratio(
        self, state: ModelState, data: Completed, old: list[Array], new: list[Array]
    ) -> Array:
        """Each row's (R, n) gain in log likelihood, from the old linear predictors to the new."""
        both = [a[:, None] if a is b else np.stack([a, b], axis=1) for a, b in zip(old, new)]
        log_likelihood = self.log_likelihood(state, data, lambda values: values[:, None])
        values = log_likelihood(both, slice(None), slice(None))
        return values[:, 1] - values[:, 0]

    def derivatives(
        self, state: ModelState, data: Completed, params: Array, with_information: bool
    ) -> tuple[Array, Any]:
        """The (R, P) score, and if asked the (R, P, P) information, with effects integrated out."""
        first, second = self.row_derivatives(state, self.eta(data, params), with_information)
        x, spans = [each.matrix(data) for each in self.predictors], self.spans
        score = np.hstack(
            [cross(each, state.weight * own) for each, own in zip(x, first) if each.shape[1]]
        )
        if effects := data.effects.get(self):
            score = score + effects.collapse_score(state, data, params, first)
        if not with_information:
            return score, None
        information = np.zeros((*score.shape, score.shape[1]))
        for (a, b), by_row in second.items():
            weight = state.weight * by_row
            small, large = sorted((a, b), key=lambda j: x[j].shape[1])
            part = gram(x[a], weight) if a == b else (x[small] * weight[:, None]) @ x[large].mT
            information[:, spans[small], spans[large]] = part
            information[:, spans[large], spans[small]] = part.mT
        if effects:
            information += effects.collapse_information(self, state, data, second)
        return score, information

    def update(self, state: ModelState, data: Completed, rng: np.random.Generator | None) -> None:
        """Refit to the completed data, and with a generator draw from the posterior.

        1. Draw any random effects.
        2. Move to the posterior mode, under a Cauchy prior. The data change little between
           iterations, so one Newton step is enough unless the score statistic is large.
        3. Update the shape.
        4. Draw the coefficients from the normal approximation at the mode.
        5. Update the covariance of any random effects.
        """

        def penalised(params: Array, with_information: bool = True) -> tuple[Array, Any]:
            score, information = self.derivatives(state, data, params, with_information)
            precision = 2 / (constants.PRIOR_SCALE**2 + params**2)
            if with_information:
                information = information + precision[..., None] * np.eye(params.shape[1])
            return score - precision * params, information

        if not state.params.size:
            return
        if effects := data.effects.get(self):
            effects.draw(self, state, data, updating=True)
        stale = bool(effects) or state.root is None or not state.age % self.reuses_information
        with np.errstate(all="ignore"):
            score, information = penalised(state.params, stale)
            root = _inverse(information)[0] if state.root is None or stale else state.root
            step = solve(root, score)
            if (np.vecdot(step, score) < 30 + 6 * score.shape[1]).all():
                params = state.params + _shorten(step, state.params)
            else:
                found = maximise(penalised, _largest, state.params, 0.1, 40, _shorten, _inverse)
                params, root = found.params, found.root
        finite = np.isfinite(params).all(axis=1, keepdims=True)
        state.params = np.where(finite, params, state.params)
        state.root, state.age = root, state.age + 1
        self.update_shape(state, data)
        noise = 0 if rng is None else cross(root, rng.standard_normal(params.shape))
        state.drawn = state.params + noise
        if effects:
            effects.update(self, state, data, posterior=rng is not None)

    def toggle(
        self,
        toggled: list[tuple[int, Term]],
        reference: Completed,
        state: ModelState,
        data: Completed,
    ) -> None:
        """Add these terms to linear predictors, or take them out if they were added before."""
        parts = [state.params[:, span] for span in self.spans]
        for j in {j for j, _ in toggled}:
            old, own = self.predictors[j], [term for at, term in toggled if at == j]
            terms = [t for t in (*old.terms, *own) if (j, t) not in self.added or t not in own]
            new = self.predictors[j] = LinearPredictor([(), *terms], reference, self.has_constant)
            x = new.matrix(reference)[0]
            parts[j] = parts[j] @ (old.matrix(reference)[0] @ x.T / np.vecdot(x, x))
        self.added ^= set(toggled)
        state.params = state.drawn = np.hstack(parts)
        state.root = None
        if self.random:
            data.effects[self].release()
        self.update(state, data, None)


def _inverse(information: Array) -> tuple[Array, Array]:
    """`inverse_root`, scaled: an almost exact fit knows its mean vastly better than its scale."""
    sizes = np.sqrt(np.einsum("rii->ri", information))[..., None]
    root, rank = inverse_root(information / sizes / sizes.mT)
    return root / sizes, rank


def _shorten(step: Array, params: Array) -> Array:
    """Cap a Newton step, which overshoots where information is scant, as on a rare level."""
    excess = np.abs(step) / (1.5 + 0.5 * np.abs(params))
    return step / np.maximum(excess.max(axis=1, keepdims=True), 1)


def _largest(step: Array) -> Array:
    return np.abs(step).max(axis=1)
