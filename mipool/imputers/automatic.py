"""What `imputer=None` means."""

from __future__ import annotations

from dataclasses import dataclass

from mipool.data import Table
from mipool.imputers.base import Filler, Imputer, Request
from mipool.imputers.chained.imputer import Chained
from mipool.imputers.clusters import choose_cluster
from mipool.imputers.compatible.imputer import Compatible
from mipool.imputers.predictors import usable_columns
from mipool.imputers.width import why_too_wide


@dataclass(frozen=True, repr=False)
class Automatic(Imputer):
    """`Compatible`, and chained equations where it cannot serve.

    The formula alone cannot show that chained equations would do: for `y ~ x + z` they are biased
    when y is curved in z, or missing at one end of x.
    """

    auxiliary: tuple[str, ...] = ()

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        return Automatic(names)

    def prepare(self, table: Table, request: Request) -> Filler:
        roles = request.roles
        names = list(self.auxiliary)
        if roles.design is None:
            names += usable_columns(table, roles, request.grouping.clusters)
        serves = roles.suits_compatible or roles.design is None
        if serves and not request.needs_scores and not why_too_wide(table, roles, names):
            return Compatible(self.auxiliary).prepare(table, request)
        # A random intercept has no scores, and is too simple for an analysis visit by visit.
        plain = request.needs_scores or (roles.design and not roles.suits_compatible)
        cluster = None if plain else choose_cluster(table, None, request.grouping, roles)
        return Chained(auxiliary=self.auxiliary, cluster=cluster).prepare(table, request)
