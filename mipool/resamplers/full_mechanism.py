"""The full mechanism bootstrap (Efron 1994; Hughes, Sterne and Tilling 2016)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mipool.data import Block, Design, Fills, column_named, split_formula
from mipool.errors import DataError, OptionError, listing
from mipool.kernels.glm import expit, fit_glm, logistic
from mipool.kernels.linalg import Array, predict
from mipool.resamplers.base import Resampler, Sampler, Setting, Traits


@dataclass(frozen=True)
class FullMechanism(Resampler):
    """Bootstrap the completed data, delete values again, and impute: `resample="full-mechanism"`.

    Parameters
    ----------
    missingness
        A formula such as "weight ~ age + y" for a logistic model of a column's being missing, or
        a list of them. "~ age + y" models a row's being incomplete, and gives such rows one of
        the observed patterns. Columns without a model keep the observed pattern, which assumes
        that they are missing completely at random within strata.

    References
    ----------
    Efron (1994). Journal of the American Statistical Association 89, 463-475.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> resample = mipool.FullMechanism("weight ~ loginsindex")
    >>> mipool.ols("loginsindex ~ weight", data, resample=resample, n_resamples=200).n_imputations
    1
    """

    missingness: str | Sequence[str] | None = None

    traits = Traits(
        "full-mechanism",
        ("percentile", "percentile"),
        (2000, 1),
        redraws_missing=True,
        draw="ml",
        also=("bca",),
    )
    references = ("Efron (1994). Journal of the American Statistical Association 89, 463-475.",)

    def prepare(self, setting: Setting) -> Sampler:
        table, units = setting.units.table, setting.units
        if not setting.missing_at_random or (setting.deterministic and setting.columns):
            raise OptionError(
                "The full mechanism treats the imputed data as the truth, so it needs random draws "
                "under missing at random: not conditional means, Delta or ReferenceBased. "
                "Use resample='boot'."
            )
        units.check_bootstrap()
        formulas = [self.missingness] if isinstance(self.missingness, str) else self.missingness
        models = [_Missingness(formula, setting) for formula in formulas or ()]
        modelled = {name for model in models for name in model.columns}
        followers = [c for c, inputs in setting.derived_from.items() if inputs & modelled]
        unmodelled = [c for c in setting.columns if c not in modelled and c not in followers]
        # Lay the pattern on units, so that a cluster takes the pattern of the one it replaces.
        positions = units.block(np.arange(units.count)[None]).rows
        if unmodelled:
            if units.cluster and len(np.unique(np.bincount(units.of_row))) > 1:
                raise OptionError(
                    "The observed pattern cannot be laid on clusters of unequal size. Give "
                    "FullMechanism(missingness='~ ...') a model, or use resample='boot'."
                )
            table.notes.note(
                f"The full mechanism reuses the observed pattern of {listing(unmodelled)}, which "
                "assumes they are missing completely at random (within strata), and under-covers "
                "if they are not. FullMechanism(missingness=...) relaxes this."
            )

        # Not the whole setting, whose scope would carry the caller's variables into a pickle.
        m, derived_from = setting.n_imputations, setting.derived_from

        def draw(which: range, rng: np.random.Generator, fills: Fills) -> Block:
            block = units.block(units.with_replacement(len(which), rng))
            # A row comes from any of the M imputations, whose mean is the point estimate.
            block.restore(fills, rng.integers(m, size=block.rows.shape))
            shape = block.rows.shape
            masks = {c: np.broadcast_to(table[c].missing[positions], shape) for c in unmodelled}
            for model in models:
                masks |= model.draw(block, rng, fills)
            for name in followers:
                masks[name] = np.any([masks[c] for c in derived_from[name] if c in masks], axis=0)
            return block.with_missing(masks)

        return Sampler("full mechanism bootstrap", draw)


class _Missingness:
    """A logistic model of which rows lack some columns."""

    def __init__(self, formula: str, setting: Setting) -> None:
        table, self.n_imputations = setting.units.table, setting.n_imputations
        whole_rows = isinstance(formula, str) and not formula.split("~")[0].strip()
        if isinstance(formula, str) and (whole_rows or "~" not in formula):
            self.columns, right = setting.columns, formula.split("~", 1)[-1]
        else:
            left, right = split_formula(formula)
            self.columns = [column_named(left, table, setting.scope) or left]
            if inputs := setting.derived_from.get(self.columns[0]):
                raise OptionError(
                    f"missingness={formula!r} models a derived column, which is missing where its "
                    f"inputs are. Model {listing(table.incomplete(sorted(inputs)))} instead."
                )
        self.design = Design(right, table, setting.scope, display=False)
        unknown = set(self.columns + self.design.incomplete) - set(setting.columns)
        if unknown:
            raise DataError(
                f"missingness={formula!r} involves {listing(sorted(unknown))}, which the imputer "
                "does not fill. Name an imputed column, and predict from complete or imputed ones."
            )
        self.incomplete = table.incomplete_rows(self.columns)
        self._params: Array | None = None

    def _fit(self, fills: Fills) -> Array:
        block = Block.of(self.design.table).restore(fills, np.zeros(1, np.intp))
        x, y = self.design.whitened(block), self.incomplete[None].astype(float)
        # Where a group is never missing the fit runs off to a chance of 0, which is right.
        return fit_glm(logistic, x, y, block.weight, np.zeros(x.shape[:2])).params

    def draw(self, block: Block, rng: np.random.Generator, fills: Fills) -> dict[str, Array]:
        if not self.columns:
            return {}
        if self._params is None:
            self._params = self._fit(fills)
        chance = expit(predict(self.design.whitened(block), self._params))
        struck = rng.random(chance.shape) < chance
        like = rng.choice(np.flatnonzero(self.incomplete), chance.shape)
        return {name: struck & block.table[name].missing[like] for name in self.columns}
