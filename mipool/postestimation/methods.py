"""The methods paragraph of a paper, from the record of a run."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator

import numpy as np

from mipool.combiners import Needs
from mipool.engine import Options, Record
from mipool.engine.account import Bibliography, account, in_series
from mipool.engine.complete_cases import COMPLETE_CASES
from mipool.kernels.linalg import Array
from mipool.resamplers import as_resampler
from mipool.results.inference import Inference
from mipool.results.origin import Origin
from mipool.results.report import percent

_MODELS = {
    "OLS": "linear regression",
    "WLS": "weighted linear regression",
    "Logit": "logistic regression",
    "Probit": "probit regression",
    "Poisson": "Poisson regression",
    "Statistic": "a statistic of our own",
}
_UNSAID = (
    "Design",
    "Fit",
    "Method",
)  # facts of the summary that are said otherwise, or are results
_CODE = re.compile(r"statsmodels|\w='|^\w+\(.*\)$")
_WHITE_ROYSTON = "White and Royston (2009). Statistics in Medicine 28, 1982-1998."
_DRAWS = {
    "ml": "Imputations were drawn at the maximum likelihood estimates of the imputation model.",
    "mean": "Imputation was deterministic.",
    "bootstrap": "The imputation model's parameters were drawn by the bootstrap.",
}


def methods(inference: Inference, origin: Origin | None, fmi: Array) -> str:
    """The paragraph, and below it the references that it cites."""
    references, sentences = Bibliography(), list[str]()
    if origin:
        facts = list(_facts(origin.record, inference.congenial))
        references = Bibliography(_context(origin.record))
        sentences += [_data(origin), *_imputation(origin, references)]
        sentences += [*_analysis(origin, references), *facts]
    sentences += _variance(inference, origin.record if origin else None, references)
    if inference.estimates.draws and np.isfinite(fmi).any():
        sentences.append(f"The largest fraction of missing information was {np.nanmax(fmi):.2f}.")
    estimates = inference.estimates
    random = bool(estimates.draws - {"mean"} or (estimates.resample and not estimates.exhaustive))
    seed = origin.record.seed if origin and random else None
    software = f"We used mipool {sys.modules['mipool'].__version__} for Python"
    sentences.append(software + f", with seed {seed}" * (seed is not None) + ".")
    listed = "\n".join(["\n\nReferences", *sorted(references, key=str.casefold)])
    return " ".join(sentences) + listed * bool(references)


def _context(record: Record) -> str:
    """Words that say which of a description's references apply."""
    said = [record.resample_label, record.imputer_label, *(text for _, text, _ in record.facts)]
    return " ".join(
        [*said, "imputation model" * bool(record.missing), "resampling" * bool(record.resample)]
    )


def _facts(record: Record, congenial: bool) -> Iterator[str]:
    """The summary's further lines, without what only a programmer needs."""
    for label, *texts in record.facts:
        clauses = [each for each in texts[not congenial].split("; ") if not _CODE.search(each)]
        if any(clauses) and label not in _UNSAID:
            yield f"{label}: {'; '.join(clauses)}."


def _data(origin: Origin) -> str:
    record = origin.record
    rows = f"{record.n_rows:,} rows"
    if record.cluster and not record.design:
        rows += f" ({record.n_units:,} clusters of {record.cluster})"
    if record.imputer_label == COMPLETE_CASES:
        return f"Of {rows}, we analysed the {origin.nobs:,.0f} {record.subset}."
    if not record.missing:
        return f"The data had {rows}, and nothing was imputed."
    table = origin.run.table
    counts = {name: count for name, count in record.missing if 0 < count < record.n_rows}
    shares = in_series(f"{n} in {k:,} ({percent(k / record.n_rows)})" for n, k in counts.items())
    if len(counts) == 1:
        return f"Of {rows}, there were values to impute for {shares}."
    incomplete = int(table.incomplete_rows(counts).sum())
    return (
        f"Of {rows}, {incomplete:,} ({percent(incomplete / record.n_rows)}) had values to "
        f"impute: {shares}."
    )


def _imputation(origin: Origin, references: Bibliography) -> Iterator[str]:
    record = origin.record
    if not record.missing:
        return
    told = account(origin.run.filling, origin.run.table)
    if not told:
        known = f" ({record.imputer_label})" if record.seed is not None else ""
        yield f"The imputations were made beforehand{known}. [Describe their model here.]"
        return
    references += told["references"]
    assumed = ", assuming that they were missing at random," * told["at_random"]
    yield f"These were imputed{assumed} by {told['words']}."
    if told["predictors"]:
        yield f"The predictors in the imputation models were {in_series(told['predictors'])}."
    if any(re.fullmatch("nelson_aalen_*", term) for term in told["predictors"]):
        cited = references.add([_WHITE_ROYSTON])
        yield f"Of these, nelson_aalen is the Nelson-Aalen cumulative hazard{cited}."
    if iterations := re.search(r"\d+ iterations", record.imputer_label):
        yield f"Each chain ran for {iterations[0]}."
    yield from (_DRAWS[draw] for draw in sorted(record.draws) if draw in _DRAWS)


def _analysis(origin: Origin, references: Bibliography) -> Iterator[str]:
    record, terms, call = origin.record, origin.terms, origin.call
    model = origin
    while call and isinstance(call.function, str):  # a method, of a result that has the model
        model = call.arguments["self"]._origin
        call = model.call
    title = re.sub(r"\b\w+$", lambda word: _MODELS.get(word[0], word[0]), terms.title)
    if not title[1:2].isupper() and not title.startswith(("Cox", "Poisson", "Kaplan")):
        title = title[0].lower() + title[1:]
    cited = references.add(model.terms.references) or (
        references.cite(call.function) if call else ""
    )
    text = f"The analysis was {title}{cited}" + f": {terms.description}" * bool(terms.description)
    own = [
        f"{name}: {value}"
        for name, value in (call.arguments if call else {}).items()
        if isinstance(value, str | float) and name not in ("formula", *Options.__annotations__)
    ]
    text += f" ({'; '.join(own)})" * bool(own)
    if record.subset and record.imputer_label != COMPLETE_CASES:
        rows = f"{origin.nobs:,.0f} rows" + " on average" * bool(record.subset_imputed)
        text += f", in a subset of {rows} ({record.subset})"
    used = record.cov_type and not record.resample  # the resamples give the variance instead
    yield text + f", with the {record.cov_type} covariance" * bool(used) + "."
    if record.design:
        cited = references.add(record.design.references(record.resample, bool(record.missing)))
        parts = "".join(f": {text}" for label, text, _ in record.facts if label == "Design")
        yield f"It allowed for the survey's design{cited}{parts}."


def _variance(
    inference: Inference, record: Record | None, references: Bibliography
) -> Iterator[str]:
    estimates, combiner = inference.estimates, inference.combiner
    b, m, _ = estimates.params.shape
    times = {1: "once", 2: "twice"}.get(m, f"{m} times")
    if estimates.resample:
        # A resampler's sources are on combining it with imputation.
        own = estimates.draws and not (record and record.design)
        cited = references.cite(as_resampler(estimates.resample)) if own else ""
        label = record.resample_label if record else "bootstrap, then impute"
        if record and not record.design:
            label += f"; whole clusters of {record.cluster}" * bool(record.cluster)
            label += f"; within strata of {record.strata}" * bool(record.strata)
        drawn = f"{b:,} resamples ({label}{'; ' + cited[2:] if cited else ')'}"
        if not estimates.draws:
            yield f"We drew {drawn}."
        elif estimates.traits.imputes_first:
            yield f"We imputed the data {times}, and from each imputation drew {drawn}."
        else:
            yield f"We drew {drawn}, and imputed each {times}."
    elif estimates.draws:
        yield f"We imputed the data {times}, and analysed each completed data set."
    if estimates.replicate_scales is not None:  # whichever rule was asked for
        noise = ", less the part that is due to imputing each" * (not estimates.deterministic)
        yield f"The variance was that among the replicates{noise}."
    elif estimates.resample or estimates.draws or Needs.of(combiner).influence:
        yield f"Inference was by {Needs.of(combiner).title}{references.cite(combiner)}."
