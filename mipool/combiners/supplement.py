"""How a combiner asks a run for more than its fits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

from mipool.analyses import Analysis
from mipool.data import Block, Condition
from mipool.imputers import Filling, Scores
from mipool.kernels.linalg import Array
from mipool.resamplers import Units


@dataclass(frozen=True)
class Completed:
    """The imputations of the original data, as the engine offers them to a supplement.

    Attributes
    ----------
    blocks
        Yields them, with only the analysed rows live.
    scores
        Yields the imputer's scores for each of those blocks; None where nothing is imputed.
    refit
        `refit(keep, count)` gives (count, k) estimates from parts of the first one. `keep` takes
        a range of those parts, and returns the mask of each one's rows.
    """

    analysis: Analysis
    units: Units
    blocks: Callable[[], Iterator[Block]]
    scores: Callable[[], Iterator[Scores]] | None
    refit: Callable[[Callable[[range], Array], int], Array]


class Supplement(Protocol):
    """Something that is gathered after the fits, and kept in a field of `Estimates`."""

    field: ClassVar[str]
    title: ClassVar[str]

    def obstacle(
        self, analysis: Analysis | None, filling: Filling, subset: Condition | None
    ) -> str | None:
        """Why it cannot be gathered, or None. There is no analysis yet in `impute`."""

    def gather(self, completed: Completed, params: Array) -> Array:
        """Its value, given the mean estimates."""
