"""What the analyses of arms by visits share: their terms, checks and arrangement of rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mipool.analyses import Analysis, Context
from mipool.analyses.outcome import Outcome, Response
from mipool.data import Block, Design, Layout, split_formula
from mipool.data.arms import Comparisons
from mipool.data.formula.collinearity import refuse_collinear
from mipool.data.formula.counterfactual import counterfactual, warn_of_arm_products
from mipool.data.visits import SPLIT_SUBJECTS, warn_of_numbered_arms
from mipool.errors import OptionError
from mipool.kernels.linalg import Array


class TrialAnalysis(Analysis):
    """An outcome and a design, with the terms of `comparisons`.

    Attributes
    ----------
    assigned
        The mask of the rows whose outcome the analysis sets itself.
    headings
        What a table calls an arm's estimate, and a comparison.
    ratio, n_extra
        If the comparisons are logs, what they are called, and how many other terms follow them.
    """

    splits_clusters = True
    fits_each_visit = True
    headings = "LS mean", "Difference"
    ratio, n_extra = "exp(coef)", 0

    def __init__(self, formula: str, context: Context, layout: Layout, response: Response) -> None:
        table, (left, right) = context.table, split_formula(formula)
        self.description, self.comparisons = formula, Comparisons(table, layout, context.rows)
        self.schedule, self.cluster = self.comparisons.schedule, self.comparisons.subject
        self.outcome = Outcome(left, context, response)
        if len(self.schedule.visits) > 1 and self.fits_each_visit:
            self.outcome.follow_data_sets()
        self.design = Design(right, table, context.scope, context.rows)
        self._check_design()
        visits = np.arange(len(self.comparisons.visits))
        parts = (visits.repeat(len(p)) for p in (self.comparisons.pairs, self.comparisons.arms))
        self.visit_of_term = tuple(np.concatenate(list(parts)).tolist())
        self.assigned = np.zeros(table.n, bool)
        if absent := int((self.schedule.grid < 0).sum()):
            table.notes.warn(
                f"Visits that have no row are neither imputed nor analysed: {absent}. "
                "ReferenceBased adds such rows: impute with it, or analyse the incomplete data."
            )
        self.names, self.roles = self.comparisons.names, self.outcome.roles(self.design)

    def _check_design(self) -> None:
        group = self.comparisons.group
        if group not in self.design.columns:
            raise OptionError(
                f"The formula {self.description!r} does not use the arm, {group!r}. Add it."
            )
        warn_of_arm_products(self.design, group)
        warn_of_numbered_arms(self.design, group)
        refuse_collinear(self.design)

    def in_each_arm(self, block: Block) -> Iterator[Array]:
        """The block's (R, k, n) design, with everyone in one arm after another."""
        group, values = self.comparisons.group, self.comparisons.values
        return (counterfactual(self.design, block, group, value) for value in values)

    def slots(self, block: Block) -> Array:
        """(R, V, S) flat places in the block, or -1. A subject has one slot at every visit."""
        (count, n), visits = block.rows.shape, len(self.schedule.visits)
        if visits == 1:
            return np.where(block.weight > 0, np.arange(count * n).reshape(count, n), -1)[:, None]
        flat = np.flatnonzero(block.weight)
        rows, owner = block.rows.take(flat), flat // n
        label = self.schedule.subject.take(rows)
        if block.repeats is not None:
            label += block.repeats.take(flat) * len(self.schedule.subjects)
        present = np.zeros((count, label.max(initial=0) + 1), bool)
        label += owner * present.shape[1]
        present.reshape(-1)[label] = True
        slots = present.cumsum(axis=1) - 1
        source = np.full((count, visits, max(slots.max() + 1, 1)), -1)
        target = (owner * visits + self.schedule.visit.take(rows)) * source.shape[2]
        source.reshape(-1)[target + slots.take(label)] = flat
        if (source >= 0).sum() < len(flat):
            raise OptionError(SPLIT_SUBJECTS)
        return source[:, self.comparisons.visits]

    def by_visit(self, block: Block) -> Block:
        """R × V data sets, in which a subject has the same position at every visit."""
        if len(self.schedule.visits) == 1:
            return block
        source = self.slots(block)
        source = source.reshape(-1, source.shape[2])
        filled = block.table.incomplete([*self.outcome.columns, *self.design.columns])
        cells = {name: block.values(name).take(source) for name in filled}
        live = source >= 0
        return Block(
            block.table, block.rows.take(source), None if live.all() else live, cells=cells
        )


def refuse_fit_options(context: Context, name: str) -> None:
    """Refuse statsmodels' options in an analysis that is not its."""
    options = context.options
    if options.cov_type or options.cov_kwds or options.fit_kwds:
        raise OptionError(f"{name} takes no cov_type, cov_kwds or fit_kwds. Leave them out.")
