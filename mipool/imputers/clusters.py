"""Which clusters an imputer allows for, and which columns describe a cluster and not a row."""

from __future__ import annotations

from typing import Any

import numpy as np

from mipool.data import Block, Grouping, Roles, Table
from mipool.kernels.clusters import Clusters
from mipool.kernels.linalg import Array

CLUSTERS_PER_MEAN = 3
"""A model takes cluster means only if it has this many clusters for each cluster-level term."""

_BY_CHANCE = 0.001


def choose_cluster(table: Table, named: Any, grouping: Grouping, roles: Roles) -> str | None:
    """The column that an imputer names, or else the call's innermost clusters.

    None if it makes one group or only single rows, or if the analysis has a term for each.
    """
    for name in grouping.clusters if named is None else [table.grouping("cluster", named)]:
        fixed = roles.design and name in roles.design.groups and roles.random is None
        if not fixed and 1 < len(table[name].support) < table.n:
            return name
    return None


def describe_levels(cluster: str, once: list[str]) -> str:
    """For the summary. `once` are the columns that are imputed once for each cluster."""
    return f", multilevel in {cluster}" + f" ({', '.join(once)} once for each)" * bool(once)


def is_constant_within(table: Table, name: str, cluster: str) -> bool:
    """Whether a column's observed values agree within clusters, more than chance would explain."""
    column = table[name]
    labels = table[cluster].codes(table[cluster].values[~column.missing])
    codes, sizes = column.codes(column.observed), np.bincount(labels)
    if len(np.unique(labels + len(sizes) * codes)) > np.count_nonzero(sizes):
        return False
    shares, repeats = np.unique(np.bincount(codes) / len(codes), return_counts=True)
    sizes, counts = np.unique(sizes[sizes > 1], return_counts=True)
    chances = np.maximum(shares ** sizes[:, None] @ repeats, 1e-300)
    return not column.n_missing or bool(np.log(chances) @ counts < np.log(_BY_CHANCE))


def one_row_each(table: Table, name: str, cluster: str, rows: Array) -> Array:
    """Masks a row for each cluster that has some of `rows`: an observed one, where there is one."""
    clusters = Clusters(Block.of(table).codes(cluster))
    return Leaders(clusters, table[name].missing[None], rows[None]).weight[0] > 0


class Leaders:
    """One row to stand for each cluster, for a column that is constant within them.

    Attributes
    ----------
    places
        (R, n): the flat position of each row's leader, which is observed if any row is.
    mask, unknown
        Which rows are leaders, and which are in a cluster with no observed value.
    weight
        For a leader, the mean weight of its cluster's rows that count; for other rows, 0.
    """

    def __init__(self, clusters: Clusters, missing: Array, weight: Array) -> None:
        self.places = clusters.leaders(2 * ~missing + (weight > 0))
        self.mask = self.places == np.arange(missing.size).reshape(missing.shape)
        self.unknown = missing.take(self.places)
        self.weight = self.mask * clusters.mean(weight, weight > 0)

    def copy(self, block: Block, names: tuple[str, ...]) -> None:
        """Give each missing cell of these completed columns its leader's value."""
        for name in names:
            block.fill(name, block.values(name).take(self.places.take(block.holes(name))))
