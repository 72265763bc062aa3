"""The description of an imputer that agrees with the analysis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from mipool.data import Roles, Table, as_names, split_formula
from mipool.errors import OptionError, check_count
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.chained.imputer import Chained
from mipool.imputers.clusters import choose_cluster
from mipool.imputers.compatible.filler import CompatibleFiller
from mipool.imputers.compatible.pilot import fit_pilot
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.overlap import check_overlap
from mipool.imputers.predictors import wanted_columns
from mipool.imputers.width import why_too_wide


@dataclass(frozen=True, repr=False)
class Compatible(Imputer):
    """Impute in agreement with the analysis, whatever its curves and interactions.

    Each incomplete covariate is drawn from a regression on the others, weighted by the likelihood
    of the outcome. Neither covariates nor errors need be normal. The outcome's model contains the
    analysis, and both models gain the curves, interactions and unequal variances that the data
    show. It is the default for a regression.

    Parameters
    ----------
    auxiliary
        Further columns to predict from. They may predict the outcome too.
    iterations
        How many times to cycle through the columns. By default, until the chains agree.
    cluster
        A complete column of clusters, for multilevel models. By default the call's own, from
        `groups=`, `cluster=`, a clustered covariance or a design.
    analysis, model
        A formula and the name of its model function, for `impute` and `estimate`, which have
        none. For "phreg", write the outcome as `Surv(time, status)`.
    draw
        "posterior" or "ml". By default, what the combiner and the resampler need.

    References
    ----------
    Ibrahim, Chen and Lipsitz (2002). Canadian Journal of Statistics 30, 55-78.

    Chen, Xie and Qian (2011). Biometrics 67, 799-809.

    Bartlett, Seaman, White and Carpenter (2015). Statistical Methods in Medical Research 24,
    462-487.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.Compatible(analysis="loginsindex ~ weight*sex")
    >>> imps = mipool.impute(mipool.simulation.insulin(seed=1), imputer=imputer, n_imputations=5)
    >>> mipool.ols("loginsindex ~ weight*sex", imps).notes
    []
    """

    auxiliary: Iterable[str] = ()
    iterations: int | None = None
    cluster: str | None = None
    analysis: str | None = None
    model: str = "ols"
    draw: Draw | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "auxiliary", as_names(self.auxiliary))
        check_draw(self, ("posterior", "ml"))
        if self.iterations is not None:
            check_count("iterations", self.iterations)
        if self.analysis is not None:
            split_formula(self.analysis)
        elif self.model != "ols":
            raise OptionError("model= names the model of analysis=. Give that formula too.")

    @property
    def models(self) -> tuple[str, ...]:
        """On a result's `imputer`: the terms of each regression that was chosen, as text."""
        return vars(self).get("_models", ())

    @property
    def in_words(self) -> str:
        """For `PooledResults.methods`."""
        return (
            "multilevel " * bool(self.cluster) + "substantive-model-compatible factored regression"
        )

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        return replace(self, auxiliary=tuple(dict.fromkeys([*self.auxiliary, *names])))

    def prepare(self, table: Table, request: Request) -> Filler:
        roles, auxiliary = self._roles(table, request)
        cluster = choose_cluster(table, self.cluster, request.grouping, roles)
        auxiliary = [name for name in auxiliary if name != cluster]
        incomplete = table.incomplete([*(roles.columns or ()), *auxiliary])
        if not incomplete:
            nothing = Chained().prepare(table, request)
            nothing.imputer = self
            return nothing
        if self.iterations is None and (why := why_too_wide(table, roles, auxiliary)):
            table.notes.warn(
                f"The table is too wide for Compatible, which will be slow and unsteady: {why}. "
                "Use imputer='pmm', whose models are shrunk, or fewer columns."
            )
        check_overlap(table, roles, {name: set(incomplete) - {name} for name in incomplete})
        specify = partial(Specification, table, roles, request.scope, auxiliary, cluster)
        specification, convergence = fit_pilot(specify, table)
        if not convergence.agreed and self.iterations is None:
            table.notes.warn(convergence.warning("Compatible"))
        iterations = int(self.iterations or convergence.iterations)
        draw = self.draw or request.draw or "posterior"
        named = tuple(name for name in auxiliary if name in table.keys)
        resolved = replace(self, auxiliary=named, iterations=iterations, draw=draw)
        if cluster in table.keys:
            resolved = replace(resolved, cluster=cluster)
        object.__setattr__(resolved, "_models", specification.joint.formulas())
        return CompatibleFiller(resolved, table, specification, convergence)

    def _roles(self, table: Table, request: Request) -> tuple[Roles, list[str]]:
        """The roles in the analysis to agree with, and the other columns to use."""
        roles, auxiliary = request.roles, [table[name].name for name in self.auxiliary]
        if self.analysis is not None:
            assert request.roles_in is not None
            own = request.roles_in(self.analysis, self.model)
            wanted = wanted_columns(
                table, roles, besides=[*as_names(self.cluster or ()), *request.grouping.clusters]
            )
            auxiliary += [c for c in wanted if c not in (own.columns or ())]
            roles = replace(own, discrete=own.discrete | roles.discrete, shifted=roles.shifted)
        if not roles.suits_compatible:
            raise OptionError(
                "Compatible needs one regression to agree with, and this call has none. Name it, "
                "as in Compatible(analysis='y ~ x*z', model='ols')."
            )
        analysed = {*roles.outcome, roles.status}
        return roles, [c for c in dict.fromkeys(auxiliary) if c not in analysed]
