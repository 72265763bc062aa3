"""The description of a complex sample, and its checks against the data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mipool.data.misread import warn_about_spellings
from mipool.data.survey_design import SurveyDesign
from mipool.data.table import Table
from mipool.errors import ArgumentError, DataError, OptionError, listing
from mipool.kernels.linalg import Array

_BINDER = "Binder (1983). International Statistical Review 51, 279-292."
_RAO_WU = "Rao and Wu (1988). Journal of the American Statistical Association 83, 231-241."
_SHAO_SITTER = (
    "Shao and Sitter (1996). Journal of the American Statistical Association 91, 1278-1288."
)
_SCALES = (
    "With R replicates it is 1/R for balanced half-samples, 1/(R (1 - rho)**2) for Fay's, 4/R for "
    "successive differences, 1/R for a bootstrap, (R - 1)/R for JK1, 1 for JK2, and for JKn a list "
    "of (n - 1)/n by the n units in each replicate's stratum. See the survey's documentation."
)


@dataclass(frozen=True, repr=False)
class Survey:
    """How a sample was drawn: pass it as `design=`. Each part names a column, and may be left out.

    Parameters
    ----------
    weights
        Sampling weights. A row of weight 0 is not analysed, but still counts in the design.
    strata
        The first stage's strata.
    psu
        The primary sampling units, which may be numbered within strata. By default, the rows.
    fpc
        How many primary units each stratum has in the population, or the fraction sampled.
    replicates
        The columns of the survey's own replicate weights, on the scale of `weights`. They then
        give the variance, and `strata` and `psu` only inform the imputer.
    scale
        The variance is the sum of `scale` times each replicate's squared deviation: a number, or
        one for each replicate. It must be given with `replicates`.

    References
    ----------
    Binder (1983). International Statistical Review 51, 279-292.

    Rao and Wu (1988). Journal of the American Statistical Association 83, 231-241, for the Rao-Wu
    bootstrap.

    Shao and Sitter (1996). Journal of the American Statistical Association 91, 1278-1288, for
    the resampling.

    Examples
    --------
    >>> import mipool
    >>> data = mipool.simulation.insulin(seed=1)
    >>> data["area"], data["w"] = data.index // 25, 100 + 50 * data["sex"]
    >>> survey = mipool.Survey(weights="w", psu="area")
    >>> mipool.ols("weight ~ 1", data, design=survey, n_imputations=5).estimates.df_complete
    39.0
    """

    weights: str | None = None
    strata: str | None = None
    psu: str | None = None
    fpc: str | None = None
    replicates: Iterable[str] | None = None
    scale: float | Iterable[float] | None = None

    in_words = "a complex survey design"

    def __post_init__(self) -> None:
        for part in ("weights", "strata", "psu", "fpc"):
            if not isinstance(getattr(self, part), str | int | None):
                raise ArgumentError(
                    f"Survey's {part} must be the name of one column. Add the values to the data; "
                    "of several stages, name only the first."
                )
        if self.replicates is None:
            if self.scale is not None:
                raise OptionError("scale= belongs to replicate weights. Name them in replicates=.")
            return
        names = () if isinstance(self.replicates, str) else tuple(self.replicates)
        if len(names) < 2 or not all(isinstance(name, str | int) for name in names):
            raise ArgumentError(
                "replicates must list the names of several columns, as "
                "data.filter(regex='^repwt').columns does."
            )
        if self.fpc is not None:
            raise OptionError("Replicate weights and their scale include any fpc. Leave fpc= out.")
        scale = np.asarray(self.scale)
        numeric = scale.dtype.kind in "iuf" and scale.shape in ((), (len(names),))
        if not (numeric and np.isfinite(scale).all() and (scale >= 0).all() and scale.any()):
            raise OptionError(f"Replicate weights need a positive scale=. {_SCALES}")
        object.__setattr__(self, "replicates", names)
        object.__setattr__(self, "scale", tuple(scale.tolist()) if scale.ndim else float(scale))

    def __repr__(self) -> str:
        parts = [
            f"{name}=<{len(value)} of them>" if isinstance(value, tuple) else f"{name}={value!r}"
            for name, value in asdict(self).items()
            if value is not None
        ]
        return f"Survey({', '.join(parts)})"

    def references(self, resample: str | None, imputed: bool) -> list[str]:
        """The sources of the variance that it gives, with this resampler."""
        used = {
            _BINDER: self.replicates is None and resample is None,
            _RAO_WU: self.replicates is None and resample == "boot",
            _SHAO_SITTER: resample is not None and imputed,
        }
        return [entry for entry, applies in used.items() if applies]

    def bind(self, table: Table) -> SurveyDesign:
        """Check it against the data, and make it the table's `survey`."""
        if table.layout.subject:
            raise OptionError("A trial's imputer cannot be used with design=. Leave one out.")
        strata = None if self.strata is None else table.complete("Survey's strata", self.strata)
        psu = None if self.psu is None else table.complete("Survey's psu", self.psu)
        for name in filter(None, (strata, psu)):
            warn_about_spellings(name, table[name].labels, table.notes)
        if psu and strata and not table.is_nested(psu, strata):
            psu = table.grouping("psu", [strata, psu])
        design = SurveyDesign(self, table, strata, psu)
        if self.fpc is not None and design.varies:
            raise OptionError("With units that differ between imputations, leave fpc= out.")
        if self.fpc is not None:
            design.fractions = _fractions(table, self.fpc, design)
        if self.weights is not None:
            design.weights = _weights(table, self.weights, "weights")
        elif self.fpc is not None:
            implied = 1 / design.fractions[design.stratum[design.of_row]]
            design.weights = table.define("sampling_weight", implied)
        if self.replicates is not None:
            design.replicates = _multipliers(table, self.replicates, design.weights)
        elif not design.varies:
            _check_lonely(table, design)
        table.survey, table.facts["Design"] = design, design.label
        return design


def as_survey(given: Any) -> Survey:
    """Interpret the `design` option."""
    if not isinstance(given, Survey):
        raise ArgumentError(
            "design must be a mipool.Survey(weights=..., strata=..., psu=...), not "
            f"{type(given).__name__}."
        )
    return given


def _weights(table: Table, name: str, role: str) -> str:
    column = table[name]
    where = f"Column {column.name!r}, used as Survey's {role},"
    if column.kind != "number":
        raise DataError(f"{where} must hold numbers. Convert it.")
    missing = 0 if column.name in table.supplied else column.n_missing
    # Successive differences and calibration leave a few replicate weights negative.
    if bad := missing or (role == "weights" and (column.values < 0).sum()):
        raise DataError(
            f"{where} has {bad} {'missing' if missing else 'negative'} values. Correct them, or "
            "set them to 0, which leaves those rows out of the analysis but in the design."
        )
    if not (column.values > 0).any():
        raise DataError(f"{where} is 0 in every row. Name another column.")
    return column.name


def _fractions(table: Table, name: str, design: SurveyDesign) -> Array:
    """The share of each stratum's units that were sampled."""
    column, of_row = table[table.complete("Survey's fpc", name)], design.stratum[design.of_row]
    given = np.zeros(len(design.sizes))
    given[of_row] = column.values
    wrong = np.bincount(of_row, given[of_row] != column.values) > 0
    with np.errstate(divide="ignore"):
        fractions = given if given.max() <= 1 else design.sizes / given
    wrong |= ~((fractions > 0) & (fractions <= 1)) | (column.kind != "number")
    if wrong.any():
        raise DataError(
            f"Column {column.name!r}, used as Survey's fpc, is wrong in "
            f"{_strata(table, design, wrong)}. It must be constant in a stratum: either the number "
            "of primary units in the population, which is at least the number sampled, or in "
            "every stratum the fraction sampled."
        )
    return fractions


def _check_lonely(table: Table, design: SurveyDesign) -> None:
    lonely = (design.sizes == 1) & (design.fractions < 1)
    if lonely.any() or design.df < 1:
        raise DataError(
            f"There is only one primary unit in {_strata(table, design, design.sizes == 1)}, which "
            "gives no variance. If rows were dropped to study a domain, keep them and use subset=. "
            "Otherwise merge each such stratum with a similar one; or, if its unit was certain to "
            "be chosen, give it an fpc of 1, or take the next stage's units as its psu."
        )


def _strata(table: Table, design: SurveyDesign, which: Array) -> str:
    if design.strata is None:
        return "the sample"
    column = table[design.strata]
    labels = listing([column.label(value) for value in column.support[which]])
    return f"{'stratum' if which.sum() == 1 else 'strata'} {labels} of {column.name!r}"


def _multipliers(table: Table, names: Iterable[str], weights: str | None) -> Array:
    """What each replicate multiplies the rows' weights by."""
    given = np.array([table[_weights(table, name, "replicates")].values for name in names])
    if varying := table.supplied.keys() & set(map(str, [*names, weights])):
        raise DataError(
            f"With replicates, no weight may differ between imputations, as {listing(varying)} "
            "does. Describe the design by strata= and psu= instead."
        )
    full = np.ones(table.n) if weights is None else table[weights].values
    ratio = given.sum(axis=1).mean() / full.sum()
    if not 2 / 3 < ratio < 3 / 2 or given[:, full == 0].any():
        raise DataError(
            f"The replicate weights add up to {ratio:.3g} times the weights, but must be on their "
            "scale, and 0 wherever those are. Name the matching column in weights=; if the "
            "replicates are multipliers, multiply them by it first."
        )
    return np.divide(given, full, out=np.ones_like(given), where=full > 0)
