"""Notes on where an imputation model leaves out something that the analysis has."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from mipool.data import Design, Roles, Table
from mipool.data.formula.backends import Term
from mipool.errors import listing
from mipool.imputers.overlap import check_overlap
from mipool.imputers.predictors import is_straight


class Outline(NamedTuple):
    """One column's imputation model.

    `terms` has the columns in each of its terms, and `curved` those that enter as more than a
    line. `scaled` says that the column is imputed through the analysis' own term for it.
    """

    terms: list[set[str]]
    curved: Collection[str] = ()
    scaled: bool = False

    @property
    def reads(self) -> set[str]:
        return set().union(*self.terms)


def additive(table: Table, names: list[str]) -> dict[str, Outline]:
    """Models that predict each of these columns from the others as they are."""
    return {c: Outline([{each} for each in names if each != c]) for c in table.incomplete(names)}


def review(
    table: Table,
    roles: Roles,
    models: Mapping[str, Outline],
    by: str | None = None,
    explained: Collection[str] = (),
) -> None:
    """Compare the models, by the column that each imputes, with the analysis."""
    check_overlap(table, roles, {name: model.reads for name, model in models.items()}, explained)
    if roles.design is None or not models:
        return
    if {"offset", "exposure"} & set(roles.per_row):
        table.notes.note(
            "The imputer only approximates a model with an offset or exposure, so estimates may be "
            f"biased.{compatible_advice(roles)}"
        )
    if left := roles.outcome_design:
        raw = [c for c in roles.outcome if c in models and not models[c].scaled]
        if len(left.factors) > 1 or any(_is_curved(left, left.terms[0], c, raw) for c in raw):
            table.notes.note(
                f"The imputer sees {listing(roles.outcome)}, and not the outcome that is computed "
                "from them, so estimates may be biased if its model is wrong on that scale."
            )
    if roles.restricted and by is None:
        table.notes.note(
            "The imputer is fitted to all rows, so if the subset's effects differ from the "
            "others', they are pulled towards them. Use Chained(by=...), or filter the data "
            "first."
        )
    outcome = {roles.status} if roles.status else set(roles.outcome)
    review_omissions(table, roles.design, outcome, models, by)
    ignored = [
        term
        for term in roles.design.terms
        if _ignores(table, roles.design, term, outcome, models, by)
    ]
    if ignored:
        advice = compatible_advice(roles) or " Write models that have these terms, in Chained."
        table.notes.note(
            f"The imputer ignores the shape of {', '.join(term.name for term in ignored)}, so "
            f"estimates may be biased.{advice}"
        )


def compatible_advice(roles: Roles) -> str:
    """A sentence that advises `Compatible`, where it would work."""
    return " imputer=mipool.Compatible() follows the model." if roles.suits_compatible else ""


def review_omissions(
    table: Table, design: Design, outcome: set[str], models: Mapping[str, Outline], by: str | None
) -> None:
    """Note columns of the analysis that the models leave out."""
    omitted, without_outcome = [], []
    for name, model in models.items():
        used = {*model.reads, name, by}
        if name in outcome:
            # Covariates that are missing whenever the outcome is may come later in a sequence.
            omitted += [
                c for c in design.columns if c not in used and not _implies(table, name, {c})
            ]
        elif name in design.columns and not outcome & used and not _implies(table, name, outcome):
            without_outcome.append(name)
    if omitted:
        table.notes.note(
            f"The imputation model for the outcome {listing(sorted(outcome & set(models)))} omits "
            f"{listing(dict.fromkeys(omitted))}, whose coefficients may be biased towards 0. Add "
            "them to it, unless that is intended."
        )
    if without_outcome:
        table.notes.warn(
            f"The imputation model for {listing(without_outcome)} omits the outcome "
            f"{listing(sorted(outcome))}, which biases coefficients towards 0. Add the outcome "
            "to it."
        )


def _ignores(
    table: Table,
    design: Design,
    term: Term,
    outcome: set[str],
    models: Mapping[str, Outline],
    by: str | None,
) -> bool:
    """Whether the model of a column in the term, or of the outcome, cannot reproduce the term."""
    reads = design.reads(term)
    if len(term.factors) == 1 and not _is_curved(design, term, reads[0] if reads else "", reads):
        return False
    for name in set(reads) & set(models):
        own = [design.factors[f] for f in term.factors if name in design.factors[f].columns]
        partners = set(reads) - {name, by}
        if models[name].scaled:
            partners -= set(own[0].columns)
        elif _is_curved(design, term, name, [name]):
            return True
        if partners and not any(partners <= each and outcome & each for each in models[name].terms):
            return True
    for name in outcome & set(models):
        model, needed = models[name], set(reads) - {by}
        if not needed or not needed <= model.reads:
            continue
        if not any(needed <= each for each in model.terms):
            return True
        if any(c not in model.curved and _is_curved(design, term, c, [c]) for c in needed):
            return True
    return False


def _is_curved(design: Design, term: Term, name: str, varied: Collection[str]) -> bool:
    """Whether a term is computed from a column, and is not linear in the `varied` ones."""
    codes = [design.factors[f] for f in term.factors if name in design.factors[f].columns]
    table = design.table
    if all(code.plain for code in codes) or (len(varied) == 1 and table[name].is_binary):
        return False
    return not (all(code.rowwise for code in codes) and is_straight(design, term, varied))


def _implies(table: Table, name: str, others: set[str]) -> bool:
    """Whether the other columns are missing wherever this one is."""
    return all(table[other].missing[table[name].missing].all() for other in others)
