"""Fill a trial's binary or ordinal outcome, by cutting a latent normal one."""

from __future__ import annotations

import numpy as np

from mipool.data import Block, Table
from mipool.data.block import Scaled
from mipool.imputers.base import Request
from mipool.imputers.reference_based.filler import TrialFiller
from mipool.imputers.reference_based.latent_model import LatentModel
from mipool.imputers.reference_based.specification import Specification
from mipool.imputers.reference_based.trial import Trial


class LatentFiller(TrialFiller):
    """The strategies apply to the latent outcome, and so does a delta."""

    takes_case_weights = False  # the one step to a resample's estimate needs weights near 1
    latent: LatentModel | None = None

    def __init__(self, spec: Specification, table: Table, request: Request) -> None:
        super().__init__(spec, table, request)
        self.scales = {self.outcome: "latent probit score"}

    def _model(self, spec: Specification, trial: Trial) -> None:
        self.latent = LatentModel(spec, trial)
        levels = map(trial.table[self.outcome].label, self.latent.values)
        order = " < ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in levels)
        trial.table.facts["Latent"] = f"a probit model of {self.outcome}, with {order}"

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        super().fill(block, rng)
        if self.latent is None:
            return
        model, holes = self.latent, block.holes(self.outcome)
        params = model.parameters(self.schedule.weights(block), rng)
        owner, cell = holes // block.rows.shape[1], self.cell_of_row[block.rows.take(holes)]
        copy = self._copies(block, holes)
        first = np.unique(copy, return_index=True)[1]
        drawn = model.draw(params, owner[first], model.missing.subject[cell[first]], rng)
        scores, cuts = (each[copy, model.missing.visit[cell]] for each in drawn)
        block.scaled[self.outcome] = Scaled(
            scores, lambda moved: {self.outcome: model.values[(moved[:, None] > cuts).sum(axis=1)]}
        )
        block.fill_on_scale(self.outcome, scores)
