"""What goes into the summary of a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mipool.combiners import Needs
from mipool.engine.complete_cases import COMPLETE_CASES
from mipool.errors import Notes, listing
from mipool.kernels.linalg import Array
from mipool.results.inference import Inference
from mipool.results.origin import Origin
from mipool.results.score_intervals import has_few_responders
from mipool.results.summary import decimals, degrees, number, pvalue, pvalue_floor
from mipool.results.variances import variance_facts


def notes(inference: Inference, origin: Origin | None) -> Notes:
    """What the run noticed, and then the caveats of the imputer and the combiner."""
    found = Notes(origin.notes | origin.caveats[inference.congenial] if origin else {})
    if unknown := [n for n, se in zip(inference.estimates.names, inference.bse) if np.isnan(se)]:
        found.warn(
            f"The terms {listing(unknown)} have no standard error, since some fits gave none. That "
            "is usual for a variance near 0: drop the term, or use resample='boot'."
        )
    if not inference.scores and has_few_responders(inference.estimates):
        found.warn(
            "An arm has so few responders, or non-responders, that percentile intervals are too "
            "narrow. Leave pool= out, for score intervals."
        )
    original = inference.estimates.original
    alike = len(original) > 1 and (inference.estimates.params == original[0]).all()
    if origin is None and alike:
        found.note(
            "Every imputation gave the same estimates, so the standard errors allow for no missing "
            "values. If the analysis used imputed ones, draw each imputation with its own seed."
        )
    found.update(inference.pooled.notes)
    return found


def facts(inference: Inference, origin: Origin | None) -> list[tuple[str, str]]:
    """The lines above the table."""
    estimates, method = inference.estimates, Needs.of(inference.combiner).title
    b, m, _ = estimates.params.shape
    counts = f"M = {m} imputation{'s' * (m > 1)}"
    counts = f"B = {b:,} resamples, {counts}" if estimates.resample else counts
    if origin is None:
        return [("Method", method), ("Runs", counts)]
    record = origin.record
    if estimates.replicate_scales is not None:
        method = "the variance among the replicates"
    method = f"{record.resample_label}; {method}" if estimates.resample else method
    method += f"; cov_type {record.cov_type}" if record.cov_type and not estimates.resample else ""
    counts += "" if record.seed is None else f", seed {record.seed}"
    lines = [("Method", method), ("Runs", counts)]
    data = f"{record.n_rows:,} rows"
    data += f" in {record.n_units:,} clusters of {record.cluster}" if record.cluster else ""
    data += f", resampled within {record.strata}" if record.strata and estimates.resample else ""
    data += f"; {origin.nobs:,.0f} analysed ({record.subset})" if record.subset else ""
    missing = "nothing that the analysis uses, so nothing was imputed"
    if record.missing:
        draws = f"{' and '.join(sorted(record.draws))} draws".replace("mean draws", "deterministic")
        lines.append(("Imputer", f"{record.imputer_label}; {draws}"))
        shares = ", ".join(f"{name} {percent(n / record.n_rows)}" for name, n in record.missing)
        share = percent(record.n_incomplete / record.n_rows)
        missing = f"{record.n_incomplete:,} rows ({share}): {shares}"
    elif record.imputer_label == COMPLETE_CASES:
        missing = "incomplete rows were left out, and nothing was imputed"
        if not estimates.resample and not Needs.of(inference.combiner).influence:
            lines = [("Method", method.replace(Needs.of(inference.combiner).title, COMPLETE_CASES))]
    further = [(label, texts[not inference.congenial]) for label, *texts in record.facts]
    # A further line replaces the standard one with its label, or if it is empty removes it.
    shown = dict(
        [*lines, ("Data", data), ("Missing", missing), *variance_facts(inference, origin), *further]
    )
    return [(label, text) for label, text in shown.items() if text]


def percent(share: float) -> str:
    """A share as a percentage that is not rounded to 0 or 100."""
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
    floor = pvalue_floor(sample)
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
        "df": [degrees(df, 1 if df < 10 else 0) for df in inference.df] if sample is None else None,
        "FMI": None if fmi is None or np.isnan(fmi).all() else [number(f, 2) for f in fmi],
    }
    kept = {name: cells for name, cells in columns.items() if cells is not None}
    return list(kept), [list(row) for row in zip(inference.estimates.names, *kept.values())]
