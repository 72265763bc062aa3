"""How rows belong together, whichever way the call says so."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mipool.data.misread import warn_about_spellings
from mipool.data.roles import as_names
from mipool.data.table import Table
from mipool.errors import OptionError


@dataclass(frozen=True)
class Grouping:
    """The columns that group the rows. Each is complete, or None.

    Attributes
    ----------
    analysed
        The analysis' own clusters: from `groups=`, a clustered covariance, or matched sets.
    cluster, strata
        The independent units, which are resampled whole, and the strata that they lie in.
    subject
        The subjects of a trial, whose repeated measures the imputer models.
    """

    analysed: str | None = None
    cluster: str | None = None
    strata: str | None = None
    subject: str | None = None

    @property
    def clusters(self) -> tuple[str, ...]:
        """The columns within whose groups rows are dependent, innermost first."""
        return tuple(dict.fromkeys(filter(None, (self.analysed, self.cluster))))

    @classmethod
    def resolve(cls, table: Table, analysed: str | None, cluster: Any, strata: Any) -> Grouping:
        """Reconcile the options `cluster` and `strata` with the analysis, a trial or a survey."""
        if table.survey:
            return cls._of_survey(table, analysed)
        subject, arm = table.layout.subject, table.layout.group
        strata = None if strata is None else table.grouping("strata", strata)
        if cluster is None:
            inside = analysed and subject and table.is_nested(analysed, subject)
            cluster = subject if inside else analysed or subject
        else:
            given, cluster = cluster, table.grouping("cluster", cluster)
            if table.lists_columns(given) and len(given) > 1:
                _check_combined_clusters(table, cluster, list(given))
            if analysed and not table.is_nested(analysed, cluster):
                raise OptionError(
                    f"The model groups rows by {analysed!r}, and cluster={cluster!r} would break "
                    "its groups up. Leave cluster unset, or name a column that holds whole groups."
                )
        if arm and cluster and not table.is_nested(cluster, arm):
            arm = None  # clusters such as sites may span the arms
        for name in filter(None, (cluster, strata)):
            warn_about_spellings(name, table[name].labels, table.notes)
        return cls(analysed, cluster, strata or arm, subject)

    @classmethod
    def stored(
        cls, table: Table, analysed: str | None, cluster: str | None, strata: Any, resampled: bool
    ) -> Grouping:
        """For an analysis of imputations that were made with this `cluster` and `strata`."""
        if table.survey:
            return cls._of_survey(table, analysed)
        if analysed and resampled and not (cluster and table.is_nested(analysed, cluster)):
            raise OptionError(
                f"The model groups rows by {analysed!r}, but these resamples break its groups up. "
                f"Impute again with cluster={analysed!r}."
            )
        kept = strata and all(name in table for name in as_names(strata))
        strata = table.grouping("strata", strata) if kept else None
        return cls(analysed, cluster or analysed, strata, table.layout.subject)

    @classmethod
    def _of_survey(cls, table: Table, analysed: str | None) -> Grouping:
        psu = table.survey.psu
        if analysed and not (psu and table.is_nested(analysed, psu)):
            raise OptionError(
                f"The model groups rows by {analysed!r}, and the design's primary units break its "
                "groups up. Name a column that holds whole groups in Survey(psu=)."
            )
        return cls(analysed, psu, table.survey.strata)


def _check_combined_clusters(table: Table, combined: str, names: list[str]) -> None:
    if len(table[combined].support) == table.n:
        raise OptionError(
            f"cluster={names} means the combinations of those columns, and each is a single row. "
            "Crossed clusters cannot be resampled: name the column with the fewest."
        )
    if table.needs_frames:
        raise OptionError(
            "A cluster that is drawn twice needs one column to show it in completed frames. Make "
            f"that with data.groupby({names}).ngroup(), and name it in cluster=."
        )
