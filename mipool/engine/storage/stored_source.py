"""Make `Imputations` the source of a new run."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.data import Grouping, Table
from mipool.engine.storage.imputations import Imputations
from mipool.engine.storage.stored import Recorded, Stored
from mipool.errors import OptionError, listing
from mipool.resamplers import Sampler, Units, as_resampler

_SETTLED = ("imputer", "auxiliary", "resample", "n_imputations", "n_resamples", "strata", "cluster")


def stored_source(
    imputations: Imputations, table: Table, options: Any, cluster: str | None
) -> Stored:
    """The imputations as the source of a run. `cluster` is the analysis' own grouping."""
    method, stack = imputations._method, imputations._stack
    if settled := [name for name in _SETTLED if options.get(name) is not None]:
        raise OptionError(
            f"{listing(settled)} cannot change once the data are imputed. Pass them to impute()."
        )
    resampled = method.n_resamples > 0
    grouping = Grouping.stored(table, cluster, method.cluster, method.strata, resampled)
    units = Units(table, grouping.strata, grouping.cluster)
    left_out = np.flatnonzero(units.stratum_sizes[units.stratum] > 1) if method.exhaustive else None
    sampler = Sampler(
        method.resample_label, None, method.n_resamples, method.n_deleted, left_out, method.weighted
    )
    filler = Recorded(method, imputations.imputer, list(stack.cells), stack.scores is not None)
    sizes = method.n_resamples, method.n_imputations
    return Stored(
        table,
        grouping,
        units,
        as_resampler(method.resample).traits,
        sampler,
        filler,
        *sizes,
        method.seed,
        stack,
        method.pool,
    )
