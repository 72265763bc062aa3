"""A mixed model's variances on the outcome's scale, for the summary."""

from __future__ import annotations

import numpy as np

from mipool.results.inference import Inference
from mipool.results.origin import Origin


def variance_facts(inference: Inference, origin: Origin) -> list[tuple[str, str]]:
    """The variances and covariances, and the intraclass correlation if there is one."""
    terms, names = origin.terms, inference.estimates.names
    if not terms.relative or np.isnan(origin.scale):
        return []
    extra = range(len(names) - terms.n_extra, len(names))
    own = [f"{names[i]} {inference.params[i] * origin.scale:.4g}" for i in extra]
    lines = [("Variances", ", ".join([*own, f"residual {origin.scale:.4g}"]))]
    if terms.intercept_variance is None:
        return lines
    at = terms.intercept_variance
    ratios = np.maximum([inference.params[at], *inference.interval()[at]], 0)
    icc, low, high = 1 - 1 / (1 + ratios)
    text = f"{icc:.3f}" + ("" if np.isnan(low + high) else f" (95% CI {low:.3f} to {high:.3f})")
    text += ", where the columns with random slopes are 0" * (terms.n_extra > 1)
    return [*lines, ("ICC", f"the intraclass correlation is {text}")]
