"""A trial's results as its report shows them: arms by visits."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from mipool.data import Roles
from mipool.data.arms import Comparisons
from mipool.engine import Run
from mipool.errors import OptionError
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference
from mipool.results.summary import Summary, as_ratios, decimals, number, pvalue, pvalue_floor

_COUNTS = {"observed": "Obs", "imputed": "Imp", "assigned": "NR", "missing": "Miss"}
_MEANINGS = {
    "observed": "subjects observed",
    "imputed": "imputed",
    "assigned": "counted as non-responders",
    "missing": "left missing",
}


@runtime_checkable
class _ArmsByVisits(Protocol):
    comparisons: Comparisons
    roles: Roles
    assigned: Array
    headings: tuple[str, str]
    n_extra: int


@dataclass(frozen=True, repr=False, eq=False)
class TrialTable(Summary):
    """Arms by visits. Print it, `save` it, or take `as_text`, `as_html`, `as_latex` or `frame`.

    Attributes
    ----------
    frame
        A row for each `visit` and `arm`. It has the subjects (`n`), and how many of them were
        `observed`, `imputed`, `assigned` non-response or left `missing`; the arm's `mean`, with
        `mean_se`, `mean_lower` and `mean_upper`; and for the comparison with its `reference`,
        `estimate se lower upper pvalue df`.

    Examples
    --------
    >>> import mipool
    >>> res = mipool.mmrm(
    ...     "change ~ baseline + arm*C(week)", mipool.simulation.trial(seed=1),
    ...     subject="subject", visit="week", group="arm",
    ... )
    >>> res.table().frame["observed"].tolist()[:2]
    [100, 100]
    """

    frame: pd.DataFrame = field(kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `frame`."""
        return self.frame.copy()


def trial_table(
    run: Run | None, inference: Inference, summary: Summary, alpha: float, exp: bool
) -> TrialTable:
    """The table of a result, under the heading and notes of its summary."""
    analysis: Any = run and run.analysis
    if run is None or not isinstance(analysis, _ArmsByVisits):
        raise OptionError(
            "table needs the result of mmrm, ancova or responders. For other models, use summary() "
            "or mipool.compare."
        )
    terms, comparisons = inference.table(alpha), analysis.comparisons
    mean, compared = analysis.headings
    if exp := exp and not analysis.n_extra:  # ratios of risks are always shown as ratios
        if mean == "Risk":
            raise OptionError(
                "exp=True does not suit risk differences. Give responders contrast='ratio' or "
                "'odds-ratio'."
            )
        terms, mean, compared = as_ratios(terms), "Geometric mean", "Ratio"
    frame = _numbers(run, analysis, terms)
    counts = [name for name in _COUNTS if name == "observed" or frame[name].any()]
    floor = pvalue_floor(inference.pooled.sample)
    places = int(np.median(decimals(frame["mean_se"].to_numpy())))
    places -= places > 2
    finer = 2 if analysis.n_extra or exp else places
    rows, several = [], frame["reference"].nunique() > 1
    for index, row in enumerate(frame.to_dict("records")):
        if comparisons.visit is not None and index % len(comparisons.arms) == 0:
            visit = row["visit"]
            name = visit if isinstance(visit, str) else f"{comparisons.visit} {visit}"
            rows.append([name, *[""] * (len(counts) + 4)])
        estimate, low, high = (number(row[key], finer) for key in ("estimate", "lower", "upper"))
        against = f" v {row['reference']}" * (several and bool(estimate))
        rows.append(
            [
                "  " * (comparisons.visit is not None) + row["arm"] + against,
                *(f"{row[name]:.0f}" for name in counts),
                f"{number(row['mean'], places)} ({number(row['mean_se'], places)})",
                estimate,
                f"({low}, {high})" if estimate else "",
                pvalue(row["pvalue"], floor),
            ]
        )
    header = [
        *map(_COUNTS.get, counts),
        f"{mean} (SE)",
        compared,
        f"{100 - 100 * alpha:g}% CI",
        "p",
    ]
    key = "; ".join(f"{_COUNTS[name]}, {_MEANINGS[name]}" for name in counts)
    facts = [*summary.facts, ("Columns", key)]
    if not several and frame["reference"].notna().any():
        facts.append(("Reference", frame["reference"].dropna().iloc[0]))
    return TrialTable(summary.title, facts, [*map(str, header)], rows, summary.notes, frame=frame)


def _numbers(run: Run, analysis: _ArmsByVisits, terms: pd.DataFrame) -> pd.DataFrame:
    comparisons = analysis.comparisons
    arms, visits = comparisons.arms, [comparisons.schedule.visits[v] for v in comparisons.visits]
    cells = len(arms) * len(visits)
    means, compared = terms.iloc[-cells:].reset_index(drop=True), terms.iloc[:-cells]
    compared = as_ratios(compared) if analysis.n_extra else compared
    compared = compared[["estimate", "se", "lower", "upper", "pvalue", "df"]]
    compared.insert(0, "reference", [arms[b] for _ in visits for _, b in comparisons.pairs])
    places = [v * len(arms) + a for v in range(len(visits)) for a, _ in comparisons.pairs]
    counts = _counts(run, analysis)
    frame = pd.DataFrame([(visit, arm) for visit in visits for arm in arms], None, ["visit", "arm"])
    frame = frame.assign(n=counts.sum(axis=1), **counts, mean=means["estimate"])
    frame = frame.join(means[["se", "lower", "upper"]].add_prefix("mean_"))
    return frame.join(compared.set_axis(places))


def _counts(run: Run, analysis: _ArmsByVisits) -> pd.DataFrame:
    """Subjects by visit and arm; their mean number, if the subset depends on imputed values."""
    comparisons, roles = analysis.comparisons, analysis.roles
    columns = [*roles.outcome, *(roles.design.columns if roles.design else ())]
    unseen, shares = run.table.incomplete_rows(roles.outcome), []
    for block in run.completed():
        unknown = np.any([np.isnan(block.values(name)) for name in columns], axis=0)
        kind = np.where(analysis.assigned, 2, np.where(unknown, 3, unseen))
        shares.append((kind[..., None] == np.arange(4)) & (block.weight > 0)[..., None])
    visit = np.searchsorted(comparisons.visits, comparisons.schedule.visit)
    counts = pd.DataFrame(np.vstack(shares).mean(axis=0), columns=list(_COUNTS))
    counts = counts.groupby(visit * len(comparisons.arms) + comparisons.arm).sum()
    counts = counts.reindex(range(len(comparisons.visits) * len(comparisons.arms)), fill_value=0)
    return counts if (counts % 1).any(axis=None) else counts.astype(int)
