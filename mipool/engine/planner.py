"""From a call's options to work that is known to be valid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mipool.analyses import Analysis, Context, FitOptions, Regression
from mipool.analyses.named import named_regression
from mipool.combiners import Needs, as_combiner
from mipool.data import (
    Block,
    Grouping,
    Roles,
    RowScores,
    Scope,
    Table,
    as_frame,
    as_names,
    as_survey,
)
from mipool.data.frame import misplaced_header
from mipool.engine.checks.combinations import (
    check_combiner,
    check_order,
    check_size,
    check_supplements,
    check_weighted,
    choose_resampler,
)
from mipool.engine.checks.suitability import check_job
from mipool.engine.checks.survey import (
    check_design_analysis,
    check_design_combiner,
    check_design_options,
)
from mipool.engine.job import Job
from mipool.engine.loop import warning_on_error
from mipool.engine.options import ImputeOptions, Options, Settings, as_seed, check
from mipool.engine.source import Fresh, Source
from mipool.engine.storage.imputations import Imputations, stored_table
from mipool.engine.storage.stored_source import stored_source
from mipool.engine.subset import Subset
from mipool.errors import DataError, OptionError
from mipool.imputers import Request, as_imputer
from mipool.resamplers import Setting, Units
from mipool.resamplers.survey import (
    check_follows_design,
    design_sampler,
    imputations_for,
    replicate_scales,
)

Build = Callable[[Context], Analysis]
"""Makes an analysis ready for one table."""

MAX_STORED_ROWS = 200_000_000


def plan(build: Build, data: Any, options: Any) -> Job:
    """Plan an analysis of a frame or of `Imputations`: check everything, and resolve defaults."""
    stored = isinstance(data, Imputations)
    call = _Call(data, options, Options, stored)
    table, scope = call.table, call.scope
    with warning_on_error(table):
        call.imputer.extend(table, scope)
        subset = Subset(options.get("subset"), table, scope)
        table.excluded = subset.excluded
        fit_options = FitOptions(
            options.get("cov_type"), options.get("cov_kwds") or {}, options.get("fit_kwds") or {}
        )
        imputer, rows_vary = data.imputer if stored else call.imputer, bool(subset.imputable)
        analysis = build(Context(table, scope, subset.rows, fit_options, imputer, rows_vary))
        check_design_analysis(table.survey, analysis)
        restricted, selectors = subset.rows is not None, tuple(subset.imputable)
        roles = replace(analysis.roles, restricted=restricted, selectors=selectors)
        if isinstance(analysis, Regression):
            roles = replace(roles, estimating=partial(_estimating, analysis, subset))
        if roles.columns is not None:
            columns = dict.fromkeys([*roles.columns, *subset.predictors()])
            roles = replace(roles, columns=tuple(columns))
        source: Source
        if stored:
            source = stored_source(data, table, options, analysis.cluster)
        else:
            source = call.source(roles, analysis.cluster)
        subset.settle(source.filler)
        pool = options.get("pool")
        combiner = as_combiner(source.default_combiner if pool is None else pool)
        job = Job(source, analysis, subset, combiner, call.settings)
        check_job(job, options)
    table.detach()
    return job


def plan_imputations(
    data: Any, columns: Iterable[str] | None, options: Any
) -> tuple[Fresh, Settings]:
    """Plan imputations that are to be kept, for analyses of these columns."""
    call = _Call(data, options, ImputeOptions, stored=False)
    table = call.table
    table.needs_frames = True
    with warning_on_error(table):
        if title := misplaced_header(table.source):
            raise DataError(title)
        call.imputer.extend(table, call.scope)
        for name in ("strata", "cluster"):
            given = options.get(name)
            if pd.api.types.is_list_like(given) and not table.lists_columns(given):
                raise OptionError(
                    f"To be stored with the imputations, {name} must be a column's name."
                )
        source = call.source(Roles.of_columns(table, columns), None)
        if (source.n_resamples + 1) * source.n_imputations * table.n > MAX_STORED_ROWS:
            raise OptionError(
                f"That is more than {MAX_STORED_ROWS:,} rows to keep. Use fewer resamples, or call "
                "the model function on the data directly, which keeps none."
            )
        if options.get("pool") is not None:
            combiner, filler = as_combiner(options["pool"]), source.filler
            check_combiner(combiner, source.traits.name, filler.draws, source.n_imputations, True)
            check_supplements(combiner, None, filler, None)
    table.detach()
    return source, call.settings


def _estimating(regression: Regression, subset: Subset, completed: Block) -> RowScores | None:
    """The imputer asks for this before it has said which of the subset's columns it fills."""
    if subset.condition:
        filled = [name for name in subset.imputable if not np.isnan(completed.values(name)).any()]
        subset.condition.settle(filled)
    return regression.estimating_function(subset, completed)


def _roles_in(
    table: Table, scope: Scope, formula: str, model: str, options: Mapping[str, Any]
) -> Roles:
    """The roles in an analysis that is only named. Rows outside its subset are imputed too."""
    arguments = dict(options)
    subset = Subset(arguments.pop("subset", None), table, scope)
    regression = named_regression(table, scope, formula, model, arguments)
    roles, selectors = regression.roles, subset.imputable
    if subset.rows is not None and not selectors:
        selectors = [table.define("subset", 1.0 * subset.rows)]
    return replace(
        roles,
        columns=tuple(dict.fromkeys([*(roles.columns or ()), *selectors])),
        selectors=tuple(selectors),
        estimating=partial(_estimating, regression, subset),
    )


class _Call:
    """What every call resolves, with or without an analysis."""

    def __init__(self, data: Any, options: Any, allowed: type, stored: bool) -> None:
        self.options, self.settings = options, check(options, allowed.__annotations__)
        self.scope = Scope.capture(options.get("formula_engine"), options.get("eval_env"))
        self.imputer = as_imputer(options.get("imputer"))
        if options.get("auxiliary") is not None and (names := as_names(options["auxiliary"])):
            self.imputer = self.imputer.with_auxiliary(names)
        self.table = stored_table(data) if stored else self.imputer.read(as_frame(data))
        if options.get("design") is not None:
            given, design = as_survey(options["design"]), self.table.survey
            if stored and data.n_resamples and not (design and design.description == given):
                raise OptionError(
                    "These resamples were not drawn by this design. Pass it to impute() as design=."
                )
            given.bind(self.table)
        if self.table.survey:
            check_design_options(options)

    def source(self, roles: Roles, analysed: str | None) -> Fresh:
        """Prepare the imputer and the resampler. `analysed` names the analysis' own clusters."""
        table, options = self.table, self.options
        resampler, needs = choose_resampler(options), Needs("")
        traits, design = resampler.traits, table.survey
        scales = replicate_scales(design, traits)
        if design:
            check_follows_design(resampler)
            roles = design.informing(roles)
        if options.get("pool") is not None:
            check_order(as_combiner(options["pool"]), traits.name)
            needs = Needs.of(as_combiner(options["pool"]))
            if design:
                check_design_combiner(as_combiner(options["pool"]), scales is not None)
        b, m = options.get("n_resamples"), options.get("n_imputations")
        check_size(b or 0, m or 1)
        cluster = options.get("cluster")
        if cluster is None and analysed is None:  # an imputer's clusters are resampled whole too
            cluster = getattr(self.imputer, "cluster", None)
        grouping = Grouping.resolve(table, analysed, cluster, options.get("strata"))
        units = Units(table, grouping.strata, grouping.cluster)
        draw, others = needs.draw or traits.draw, partial(_roles_in, table, self.scope)
        request = Request(roles, self.scope, draw, grouping, needs.draw is not None, others)
        filler = self.imputer.prepare(table, request)
        default_b, default_m = needs.sizes.get(traits.name, traits.size)
        default_m = default_m if scales is None else imputations_for(scales)
        m = 1 if filler.deterministic else int(m or default_m)
        if traits.name is not None and not design:
            units.check_resamplable()
        setting = Setting(
            units=units,
            scope=self.scope,
            columns=[name for name in filler.columns if name not in filler.structural],
            derived_from=filler.derived_from,
            deterministic=filler.deterministic,
            missing_at_random=filler.missing_at_random,
            n_resamples=b,
            n_imputations=m,
        )
        if design and traits.name:
            sampler = design_sampler(design, traits, setting)
        else:
            sampler = resampler.prepare(setting)
        if filler.columns and not traits.imputes_first:
            check_weighted(sampler, filler.takes_case_weights, f"The imputer {filler.label}")
        b = int(sampler.n_resamples or b or default_b)
        check_size(b, m)
        seed = as_seed(options.get("seed"))
        return Fresh(table, grouping, units, traits, sampler, filler, b, m, seed)
