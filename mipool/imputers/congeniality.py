"""Notes on where an imputation model leaves out something that the analysis has."""

from __future__ import annotations

from collections.abc import Mapping

from mipool.data import Roles, Table
from mipool.errors import listing

_LINEAR = {"center", "standardize", "scale"}


def review(
    table: Table, roles: Roles, models: Mapping[str, list[set[str]]], by: str | None = None
) -> None:
    """`models` gives, for each imputed column, the set of columns in each term of its model."""
    design = roles.design
    if design is None:
        return
    advice = " imputer=mipool.Compatible() follows the model." if roles.has_plain_likelihood else ""
    if models and "groups" in roles.per_row:
        table.notes.note(
            "The imputer treats rows as independent, but the model groups them by "
            f"{roles.per_row['groups']!r}. That understates variation between groups, and can "
            "bias estimates. For repeated measures use ReferenceBased(strategy='mar'), or impute "
            "wide data."
        )
    if models and {"offset", "exposure"} & set(roles.per_row):
        table.notes.note(
            "The imputer only approximates a model with an offset or exposure, so estimates may be "
            f"biased.{advice}"
        )
    if (
        models
        and roles.computed
        and (
            (roles.likelihood is None and len(roles.outcome) > 1)
            or set(roles.outcome) & set(models)
        )
    ):
        table.notes.note(
            f"The imputer sees {listing(roles.outcome)}, and not the outcome that is computed from "
            "them, so estimates may be biased if its model is wrong on that scale."
        )
    if models and roles.restricted and by is None:
        table.notes.note(
            "The imputer is fitted to all rows, so if the subset's effects differ from the "
            "others', they are pulled towards them. Use Chained(by=...), or filter the data "
            "first."
        )
    outcome = {roles.status} if roles.status else set(roles.outcome)
    for name, terms in models.items():
        used = set().union(*terms, {by} if by else ())
        if name in outcome:
            # Covariates that are missing whenever the outcome is may come later in a sequence.
            omitted = [
                c for c in design.columns if c not in used and not _implies(table, name, {c})
            ]
            if omitted:
                table.notes.note(
                    f"The imputation model for the outcome {name!r} omits {listing(omitted)}, "
                    "whose coefficients may be biased towards 0. Add them to it, unless that is "
                    "intended."
                )
        elif name in design.columns and not outcome & used and not _implies(table, name, outcome):
            table.notes.warn(
                f"The imputation model for {name!r} omits the outcome {listing(sorted(outcome))}, "
                "which biases its coefficient towards 0. Add the outcome to that model."
            )
    ignored = []
    for term in design.terms:
        reads = set(design.reads(term))
        for name in reads & set(models):
            codes = [design.factors[f] for f in term.factors if name in design.factors[f].columns]
            curved = any(not c.plain and not (c.calls and c.calls <= _LINEAR) for c in codes)
            partners = reads - {name, by}
            modelled = any(partners <= each and outcome & each for each in models[name])
            if (curved and not table[name].is_binary) or (partners and not modelled):
                ignored.append(term.name)
    if ignored:
        table.notes.note(
            f"The imputer ignores the shape of {', '.join(dict.fromkeys(ignored))}, so estimates "
            f"may be biased.{advice} For an interaction with a group, use by=."
        )


def review_additive(table: Table, roles: Roles, names: list[str]) -> None:
    """Review an imputer that predicts each of these columns from the others as they are."""
    review(
        table,
        roles,
        {c: [{other} for other in names if other != c] for c in table.incomplete(names)},
    )


def _implies(table: Table, name: str, others: set[str]) -> bool:
    """Whether the other columns are missing wherever this one is."""
    return all(table[other].missing[table[name].missing].all() for other in others)
