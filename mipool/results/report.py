"""What goes into the summary of a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.combiners import Needs
from mipool.engine import Run
from mipool.errors import Notes, listing
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference
from mipool.results.summary import decimals, number, pvalue


def notes(inference: Inference, run: Run | None) -> Notes:
    """What the run noticed, and then the caveats of the imputer and the rule."""
    found, congenial = Notes(run.notes if run else {}), inference.congenial
    if run:
        job = run.job
        found.update(job.source.filler.caveats(congenial))
        imputed = [name for name in job.subset.columns if name in job.source.filler.columns]
        if imputed and congenial:
            found.warn(
                f"The subset depends on imputed values of {listing(imputed)}, so it differs "
                "between data sets. Rubin's rules are not valid then; resample='boot' and "
                "Robins-Wang are."
            )
        model_based = congenial and inference.estimates.resample is None
        if model_based and (doubt := job.analysis.doubt_covariance()):
            found.warn(doubt)
    if unknown := [n for n, se in zip(inference.estimates.names, inference.bse) if np.isnan(se)]:
        found.warn(
            f"The terms {listing(unknown)} have no standard error, since some fits gave none. That "
            "is usual for a variance near 0: drop the term, or use resample='boot'."
        )
    found.update(inference.pooled.notes)
    return found


def facts(inference: Inference, run: Run | None) -> list[tuple[str, str]]:
    """The lines above the table."""
    estimates, rule = inference.estimates, Needs.of(inference.combiner).title
    b, m, _ = estimates.params.shape
    counts = f"M = {m} imputation{'s' * (m > 1)}"
    counts = f"B = {b:,} resamples, {counts}" if estimates.resample else counts
    if run is None:
        return [("Method", rule), ("Runs", counts)]
    source = run.job.source
    table, units, filler = source.table, source.units, source.filler
    method = f"{source.sampler.label}; {rule}" if estimates.resample else rule
    if cov_type := getattr(getattr(run.job.analysis, "options", None), "cov_type", None):
        method += f"; cov_type {cov_type}"
    counts += "" if source.seed is None else f", seed {source.seed}"
    lines = [("Method", method), ("Runs", counts)]
    data = f"{table.n:,} rows"
    data += f" in {units.count:,} clusters of {units.cluster}" if units.cluster else ""
    data += f", resampled within {units.strata}" if units.strata and estimates.resample else ""
    if run.job.subset.rows is not None:
        data += f"; {run.nobs:,.0f} analysed ({run.job.subset.text})"
    further = [*run.job.facts(inference.congenial), *_variance_facts(inference, run)]
    if not filler.columns:
        nothing = "nothing that the analysis uses, so nothing was imputed"
        return [*lines, ("Data", data), ("Missing", nothing), *further]
    incomplete = table.incomplete_rows(filler.columns)
    shares = ", ".join(
        f"{name} {_percent(table[name].n_missing / table.n)}" for name in filler.columns
    )
    return [
        *lines,
        (
            "Imputer",
            f"{filler.label}; {' and '.join(sorted(filler.draws))} draws".replace(
                "mean draws", "deterministic"
            ),
        ),
        ("Data", data),
        ("Missing", f"{incomplete.sum():,} rows ({_percent(incomplete.mean())}): {shares}"),
        *further,
    ]


def _variance_facts(inference: Inference, run: Run) -> list[tuple[str, str]]:
    positive, lines = run.job.analysis.positive, []
    if positive and not np.isnan(run.scale):
        text = (
            "as in statsmodels' params, the Var and Cov terms are relative to the residual "
            f"variance, {run.scale:.4g}: multiply by it for the outcome's scale"
        )
        lines.append(("Scale", text))
    if positive and (inference.slope != 1).any():
        names = ", ".join(inference.estimates.names[i] for i in positive)
        lines.append(("Pooled", f"on a log scale, and transformed back: {names}"))
    return lines


def _percent(share: float) -> str:
    return (
        f"{share:.0%}"
        if 0.01 <= share <= 0.99
        else f"{100 * share:.2g}%"
        if share < 0.01
        else f"{share:.1%}"
    )


def coefficient_table(
    inference: Inference,
    alpha: float,
    fmi: Array | None = None,
    null: Array | float = 0.0,
    alternative: str = "two-sided",
    ratio: str | None = None,
    exponentiated: Sequence[bool] | Array = (),
) -> tuple[list[str], list[list[str]]]:
    """The header and rows. With `ratio`, the `exponentiated` terms are shown on that scale."""
    sample = inference.pooled.sample
    values = np.column_stack(
        [inference.params, inference.bse, inference.interval(alpha, alternative)]
    )
    if ratio:
        with np.errstate(over="ignore"):
            ratios = np.exp(values)
        ratios[:, 1] = ratios[:, 0] * values[:, 1]
        values = np.where(np.array(exponentiated)[:, None], ratios, values)
    shown = [
        [number(v, places) for v in row] for row, places in zip(values, decimals(values[:, 1]))
    ]
    estimate, error, low, high = zip(*shown)
    letter = "z" if np.isinf(inference.df).all() else "t"
    floor = 0.001 if sample is None else max(np.ceil(2000 / len(sample)) / 1000, 0.001)
    tails = {
        "two-sided": (alpha / 2, 1 - alpha / 2),
        "larger": (alpha, 1),
        "smaller": (0, 1 - alpha),
    }[alternative]
    columns = {
        ratio or "coef": estimate,
        "std err": None if ratio else error,
        letter: [number(t, 2) for t in inference.statistics(null)] if sample is None else None,
        "p": [pvalue(p, floor) for p in inference.pvalues(null, alternative)],
        f"[{tails[0]:g}": low,
        f"{tails[1]:g}]": high,
        "df": [_df(df) for df in inference.df] if sample is None else None,
        "FMI": None if fmi is None or np.isnan(fmi).all() else [number(f, 2) for f in fmi],
    }
    kept = {name: cells for name, cells in columns.items() if cells is not None}
    return list(kept), [list(row) for row in zip(inference.estimates.names, *kept.values())]


def _df(df: float) -> str:
    return ">99999" if 99999 < df < np.inf else number(df, 1 if df < 10 else 0)
