"""Return to baseline (Qu and Dai 2022): a shift of outcomes that were imputed under MAR."""

from __future__ import annotations

import re

import numpy as np

from mipool.data import Block
from mipool.errors import OptionError
from mipool.imputers.reference_based.trial import Trial
from mipool.kernels.linalg import Array

_CHANGE = re.compile(r"chg|(?<!ex)change|cfb|diff(?!i|u)|delta", re.IGNORECASE)
_BASELINE = re.compile(r"base|(^|[\W_])(bl|pre)($|[\W_])|(?<![\d.])0$", re.IGNORECASE)


class ReturnToBaseline:
    """Adds the baseline mean less the arm's completed mean at the visit, in each data set."""

    def __init__(self, trial: Trial) -> None:
        schedule, events, visits = trial.schedule, trial.events, trial.y.shape[1]
        self.outcome, self.first = trial.outcome, schedule.visit == 0
        self.baseline, self.label = _baseline(trial)
        self.cell = trial.arm[schedule.subject] * visits + schedule.visit
        returning = events.affected(visits) & (events.strategy == "rtb")[:, None]
        self.shifted = returning[schedule.subject, schedule.visit]

    def shift(self, block: Block) -> Array:
        """The amount to add to each of the block's imputed outcomes."""
        size, weight = self.cell.max() + 1, block.weight
        cell = self.cell.take(block.rows) + size * np.arange(len(block))[:, None]
        totals, counts = (
            np.bincount(cell.ravel(), each.ravel(), size * len(block))
            for each in (weight * block.values(self.outcome), weight)
        )
        shift = -(totals / np.where(counts > 0, counts, 1)).take(cell)
        if self.baseline is not None:
            once = weight * self.first.take(block.rows)
            shift += np.average(block.values(self.baseline), 1, once, keepdims=True)
        return (shift * self.shifted.take(block.rows)).take(block.holes(self.outcome))


def _baseline(trial: Trial) -> tuple[str | None, str]:
    """The column whose mean at the first visit is the baseline's, or None for 0; and in words."""
    table, first = trial.table, trial.schedule.visits[0]
    if str(first).strip().lower() in ("0", "baseline"):
        return trial.outcome, f"{trial.outcome} returns to its mean at visit {first}"
    if _CHANGE.search(trial.outcome):
        return None, f"{trial.outcome} is a change, and returns to 0"
    named = [c for c in trial.predictors if _BASELINE.search(c) and table[c].kind == "number"]
    if len(named) == 1:
        level, start = table[named[0]].observed.mean(), np.nanmean(trial.y[:, 0])
        # A change under another name would lie nearer to 0 than to the baseline.
        if abs(start - level) <= abs(start) or abs(level) < np.nanstd(trial.y[:, 0]) / 4:
            return named[0], f"{trial.outcome} returns to the mean of {named[0]}"
    raise OptionError(
        f"'rtb' cannot tell what {trial.outcome!r} returns to. Impute the change from baseline, "
        "in a column called 'change' or 'CHG'."
    )
