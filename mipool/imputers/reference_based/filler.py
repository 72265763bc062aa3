"""Fill a trial's missing outcomes in blocks of data sets."""

from __future__ import annotations

import numpy as np

from mipool.data import Block, Table
from mipool.errors import listing
from mipool.imputers.base import Filler, Request
from mipool.imputers.reference_based.base_model import BaseModel
from mipool.imputers.reference_based.events import Causal
from mipool.imputers.reference_based.return_to_baseline import ReturnToBaseline
from mipool.imputers.reference_based.specification import Specification
from mipool.imputers.reference_based.trial import Trial
from mipool.imputers.variance_kinds import variance_kind
from mipool.kernels.linalg import Array

_WORKSPACE = 2_000_000

_TITLES = {
    "mar": "missing at random",
    "j2r": "jump to reference",
    "cr": "copy reference",
    "cir": "copy increments in reference",
    "lmcf": "last mean carried forward",
    "washout": "washout",
    "rtb": "return to baseline",
    "causal": "the causal model",
}


class TrialFiller(Filler):
    """Refits the base model in each data set, and imputes each copy of a subject afresh."""

    missing_at_random = False
    takes_case_weights = True

    def __init__(self, spec: Specification, table: Table, request: Request) -> None:
        trial = Trial(spec, table, request)
        self.imputer, self.draws = spec, frozenset({str(spec.draw)})
        self.outcome, self.covariates = trial.outcome, trial.covariates
        self.schedule, self.copied = trial.schedule, tuple(trial.covariates)
        self.modelled = (*trial.groups, *filter(None, [request.grouping.subject]))
        self.columns = table.incomplete([*self.covariates, self.outcome, *trial.rescaled])
        self.rescaled = trial.rescaled
        self.derived_from = {
            name: {self.outcome, *filter(None, [rule.baseline])}
            for name, rule in self.rescaled.items()
        }
        self.base = self._model(spec, trial) if self.outcome in self.columns else None
        missing = np.isnan(trial.y)
        self.cell_of_row = np.zeros(table.n, int)
        self.cell_of_row[self.schedule.grid[missing]] = np.arange(missing.sum())

        used = {name: int((trial.events.strategy == name).sum()) for name in _TITLES}
        self.departures = {_TITLES[name]: n for name, n in used.items() if n and name != "mar"}
        self.label = ", ".join(self.departures) or _TITLES["mar"]
        self.returning = ReturnToBaseline(trial) if used["rtb"] else None
        self._describe(spec, trial)

    def _model(self, spec: Specification, trial: Trial) -> BaseModel | None:
        return BaseModel(spec, trial)

    def _describe(self, spec: Specification, trial: Trial) -> None:
        table, facts = trial.table, trial.table.facts
        if spec.visit is not None:
            added = f"; {table.added.sum():,} absent rows added" * bool(table.added.any())
            facts["Visits"] = listing(self.schedule.visits, 40) + added
        if self.departures:
            events = [f"{title}, {n} subjects" for title, n in self.departures.items()]
            causal = dict.fromkeys(s for s in trial.strategies if isinstance(s, Causal))
            events += [listing(causal)] * bool(causal)
            events += [self.returning.label] if self.returning else []
            if after := (trial.events.affected(trial.y.shape[1]) & ~np.isnan(trial.y)).sum():
                events.append(
                    f"{after} outcomes observed after an event are analysed and conditioned on, "
                    "but left out of the imputation model's fit"
                )
            facts["Events"] = "; ".join([*events, "other missing outcomes are at random"])
        if self.base and self.base.sweeps:
            facts["Draws"] = f"each ends its own Gibbs chain of {self.base.sweeps} sweeps"
        if self.rescaled:
            facts["Derived"] = f"{', '.join(self.rescaled)} from the completed {self.outcome}"
        if self.outcome in self.columns:
            facts["Variance"] = variance_kind(bool(self.departures))

    def fill(self, block: Block, rng: np.random.Generator) -> None:
        for name, values in self.covariates.items():
            block.fill(name, values[block.rows.take(block.holes(name))])
        if self.base is not None:
            self._fill_outcome(self.base, block, rng)
        self.refresh(block)

    def refresh(self, block: Block) -> None:
        for name, rule in self.rescaled.items():
            holes = block.holes(name)
            baseline = block.values(rule.baseline).take(holes) if rule.baseline else 1.0
            values = rule(block.values(self.outcome).take(holes), baseline)
            block.fill(name, np.where(np.isfinite(values), values, 0.0))  # in no analysed row

    def _fill_outcome(self, base: BaseModel, block: Block, rng: np.random.Generator) -> None:
        weights, holes = self.schedule.weights(block), block.holes(self.outcome)
        owner, rows = holes // block.rows.shape[1], block.rows.take(holes)
        cell, random = self.cell_of_row[rows], self.imputer.draw != "mean"
        noise = self._noise(block, holes, rng) if random else None
        values = np.empty(len(holes))
        size = max(1, _WORKSPACE // base.model.footprint)
        for first in range(0, len(block), size):
            beta, sigma, usable = base.parameters(weights[first : first + size], rng, block.notes)
            mean, root = base.missing.given(*base.model.natural(beta, sigma), random)
            part = slice(*np.searchsorted(owner, [first, first + size]))
            at = owner[part] - first, cell[part]
            values[part] = mean[at]
            if root is not None and noise is not None:
                values[part] += np.vecdot(root[at], noise[part])
            for index in first + np.flatnonzero(~usable):
                block.failures[int(index)] = (
                    "the imputation model did not converge, or had no outcomes for one of its "
                    f"terms. {base.advice.rstrip('.')}"
                )
        block.fill(self.outcome, np.exp(values) if self.imputer.logged else values)
        if self.returning:
            block.fill(self.outcome, values + self.returning.shift(block))

    def _noise(self, block: Block, holes: Array, rng: np.random.Generator) -> Array:
        """A standard normal vector for each copy of a subject, repeated for its missing cells."""
        which = self._copies(block, holes)
        return rng.standard_normal((which.max(initial=-1) + 1, len(self.schedule.visits)))[which]

    def _copies(self, block: Block, holes: Array) -> Array:
        """Each cell's copy of a subject, numbered from 0."""
        subject = self.schedule.subject[block.rows.take(holes)]
        if block.repeats is not None:
            copy = block.repeats.take(holes)
        else:  # without clusters a subject is one row, or is in the data set once
            copy = holes * (len(self.schedule.visits) == 1)
        key = (copy * len(block) + holes // block.rows.shape[1]) * len(self.schedule.subjects)
        return np.unique(key + subject, return_inverse=True)[1]
