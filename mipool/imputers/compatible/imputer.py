"""The description of the default imputer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mipool.data import Roles, Table, as_names, split_formula
from mipool.errors import ArgumentError, OptionError, check_count, suggestion
from mipool.imputers.base import Draw, Filler, Imputer, Request, check_draw
from mipool.imputers.chained.imputer import Chained
from mipool.imputers.clusters import choose_cluster
from mipool.imputers.compatible.analyses import merged, no_analysis
from mipool.imputers.compatible.filler import CompatibleFiller
from mipool.imputers.compatible.fitting import fit_imputer
from mipool.imputers.compatible.specification import Specification
from mipool.imputers.overlap import check_extreme_outcome, check_overlap
from mipool.imputers.predictors import wanted_columns
from mipool.imputers.width import why_too_wide

Named = str | Mapping[str, Any]
"""An analysis: its formula, or a dict of `formula`, `model` and the model function's arguments."""

_SOURCES = {
    "compatible": "Bartlett, Seaman, White and Carpenter (2015). Statistical Methods in Medical "
    "Research 24, 462-487.",
    "specification": "Chen, Xie and Qian (2011). Biometrics 67, 799-809.",
    "targeted": "Robins, Rotnitzky and Zhao (1994). Journal of the American Statistical "
    "Association 89, 846-866.",
}


class ChosenModel(str):
    """A regression that was chosen, as text. Like a model of `Chained`, it has a `formula`."""

    @property
    def formula(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False, init=False)
class Compatible(Imputer):
    """Substantive-model-compatible imputation, targeted at the analysis. It is the default.

    Each incomplete covariate is drawn from a regression on the others, weighted by the likelihood
    of the outcome. Neither covariates nor errors need be normal, and the models gain the curves,
    interactions and unequal variances that the data show. The draws are then tilted, to remove
    the bias that is seen when observed values are deleted and imputed again.

    Parameters
    ----------
    auxiliary
        Further columns to predict from. They may predict the outcome too.
    iterations
        How many times to cycle through the columns. By default, until convergence.
    cluster
        A complete column of clusters, for multilevel models. By default the call's own, from
        `groups=`, `cluster=`, a clustered covariance or a design.
    analysis
        A formula, for `impute` and `estimate`, which have none; or a list of several. One that
        needs arguments of its own is a dict, such as `{"formula": "y ~ x", "model": "logit"}`.
        With none, each column is drawn from its regression on all the others.
    model
        The name of the model function, or a list with one for each analysis.
    draw
        "posterior" or "ml". By default, what the combiner and the resampler need.
    model_options, **keywords
        The model function's arguments, as a dict or by name: `family`, `weights`, `exposure`,
        `status`, `strata`, `groups`, `subset` and the like. They apply to every analysis.

    References
    ----------
    Bartlett, Seaman, White and Carpenter (2015). Statistical Methods in Medical Research 24,
    462-487.

    Chen, Xie and Qian (2011). Biometrics 67, 799-809.

    Robins, Rotnitzky and Zhao (1994). Journal of the American Statistical Association 89, 846-866.

    Examples
    --------
    >>> import mipool
    >>> imputer = mipool.Compatible(analysis="loginsindex ~ weight*sex")
    >>> imps = mipool.impute(mipool.simulation.insulin(seed=1), imputer=imputer, n_imputations=5)
    >>> mipool.ols("loginsindex ~ weight*sex", imps).notes
    []
    """

    auxiliary: tuple[str, ...] = ()
    iterations: int | None = None
    cluster: str | None = None
    analysis: Named | tuple[Named, ...] | None = None
    model: str | tuple[str, ...] = "ols"
    draw: Draw | None = None
    model_options: Mapping[str, Any] | None = None

    def __init__(
        self,
        auxiliary: Iterable[str] | str = (),
        iterations: int | None = None,
        cluster: str | None = None,
        analysis: Named | Sequence[Named] | None = None,
        model: str | Sequence[str] = "ols",
        draw: Draw | None = None,
        model_options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        values = {
            "auxiliary": as_names(auxiliary),
            "iterations": iterations,
            "cluster": cluster,
            "analysis": tuple(analysis) if isinstance(analysis, list) else analysis,
            "model": tuple(model) if isinstance(model, list) else model,
            "draw": draw,
            "model_options": {**(model_options or {}), **keywords} or None,
        }
        vars(self).update(values)
        check_draw(self, ("posterior", "ml"))
        if iterations is not None:
            check_count("iterations", iterations)
        if analysis is None and model != "ols":
            raise OptionError("model= names the model of analysis=. Give that formula too.")
        for name in (self.model_options or ()) if analysis is None else ():
            raise ArgumentError(
                f"Compatible takes {name}= only as an argument of the model of analysis=. "
                + suggestion(name, values)
            )
        for formula, _, options in self._analyses():
            split_formula(formula)
            groups = options.get("groups", (options.get("cov_kwds") or {}).get("groups"))
            if self.cluster is None and isinstance(groups, str):
                vars(self)["cluster"] = groups  # so that they are resampled whole, too

    def _analyses(self) -> list[tuple[str, str, dict[str, Any]]]:
        """The formula, the model and the further arguments of each analysis that was named."""
        if self.analysis is None:
            return []
        named = self.analysis if isinstance(self.analysis, tuple) else (self.analysis,)
        models = self.model if isinstance(self.model, tuple) else (self.model,) * len(named)
        if len(models) != len(named):
            raise OptionError(
                f"analysis= has {len(named)} formulas, and model= has {len(models)} models. Give "
                "one model for all or one for each."
            )
        found = []
        for each, model in zip(named, models):
            own = each if isinstance(each, Mapping) else {"formula": each}
            options = {"formula": None, "model": model, **(self.model_options or {}), **own}
            found.append((options.pop("formula"), options.pop("model"), options))
        return found

    @property
    def models(self) -> tuple[ChosenModel, ...]:
        """On a result's `imputer`: the terms of each regression that was chosen, as text."""
        return tuple(map(ChosenModel, vars(self).get("_models", ())))

    @property
    def in_words(self) -> str:
        """For `PooledResults.methods`."""
        return vars(self).get("_in_words", "substantive-model-compatible imputation")

    @property
    def references(self) -> tuple[str, ...]:
        """For `PooledResults.methods`: the sources of what ran."""
        return tuple(source for word, source in _SOURCES.items() if word in self.in_words)

    def with_auxiliary(self, names: tuple[str, ...]) -> Imputer:
        return replace(self, auxiliary=tuple(dict.fromkeys([*self.auxiliary, *names])))

    def prepare(self, table: Table, request: Request) -> Filler:
        roles, others, auxiliary = self._roles(table, request)
        groups = self.cluster or (roles.per_row.get("groups") if self.analysis else None)
        cluster = choose_cluster(table, groups, request.grouping, roles)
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
        used = {*(roles.columns or ()), *auxiliary}
        check_overlap(table, roles, {name: used - {name} for name in incomplete})
        check_extreme_outcome(table, roles)
        specify = partial(Specification, table, roles, request.scope, auxiliary, others, cluster)
        fitted = fit_imputer(specify, table)
        if not fitted.convergence.agreed and self.iterations is None:
            table.notes.warn(fitted.convergence.warning("Compatible"))
        resolved = replace(
            self,
            auxiliary=tuple(name for name in auxiliary if name in table.keys),
            analysis=self.analysis if roles.suits_compatible else (),
            iterations=int(self.iterations or fitted.convergence.iterations),
            cluster=cluster if cluster in table.keys else self.cluster,
            draw=self.draw or request.draw or "posterior",
        )
        words = [
            *(["targeted"] if fitted.targeting else []),
            *(["multilevel"] if cluster else []),
            "substantive-model-compatible" if roles.suits_compatible else "semiparametric",
            "fully conditional specification",
        ]
        vars(resolved).update(_models=fitted.joint.formulas(), _in_words=" ".join(words))
        formulas = [formula for formula, _, _ in self._analyses()]
        title = ["; ".join(formulas) or "the analysis"] if roles.suits_compatible else []
        title += [", ".join(resolved.auxiliary)] if resolved.auxiliary else []
        return CompatibleFiller(resolved, fitted, f"Compatible with {', and '.join(title)}")

    def _roles(self, table: Table, request: Request) -> tuple[Roles, list[Roles], list[str]]:
        """The analysis to agree with, any others with another outcome, and the further columns."""
        roles, auxiliary = request.roles, [table[name].name for name in self.auxiliary]
        others: list[Roles] = []
        if self.analysis is not None or roles.design is None:
            besides = [*as_names(self.cluster or ()), *request.grouping.clusters]
            wanted = wanted_columns(table, roles, besides=besides)
            if not self.analysis:
                own = no_analysis(table, request.scope, [*auxiliary, *wanted])
            else:
                assert request.roles_in is not None
                named = [request.roles_in(*each) for each in self._analyses()]
                own, others = merged(named, table, request.scope)
                wanted += [name for each in named for name in each.columns or ()]
            auxiliary += [name for name in wanted if name not in (own.columns or ())]
            roles = replace(own, discrete=own.discrete | roles.discrete, shifted=roles.shifted)
        elif not roles.suits_compatible:
            raise OptionError(
                "Compatible needs one regression to agree with, and this call has none. Name it, "
                "as in Compatible(analysis='y ~ x*z', model='ols')."
            )
        auxiliary += [name for each in others for name in each.outcome_columns]
        kept = [name for name in dict.fromkeys(auxiliary) if name not in roles.outcome_columns]
        return roles, others, kept
