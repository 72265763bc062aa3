"""Every built-in imputer, analysis, resampler and combiner. A new one joins its contract here.

One that needs its own kind of data (clusters, censored values, a survey) brings a `Study`, as
`TRIAL` does. A regression that statsmodels also has goes in `two_ways.catalogue.MODELS` instead,
and is then tested both there and here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from support import COUNTS, TIMES, hot_deck, jump, latent, punched, sample, small
from two_ways.catalogue import MODELS

import mipool


@dataclass(frozen=True)
class Study:
    """Incomplete data, and an ordinary analysis of them.

    Attributes
    ----------
    data
        Makes the frame, with a unique index.
    function, formula, arguments
        The call. `arguments` must also do for one completed frame.
    imputer
        Suits the data, and names its own columns, so that `impute` makes the same draws with it.
    resampling
        More options for when there is a resampler, such as `cluster`.
    refuses
        The resamplers and combiners that the analysis refuses.
    replaced
        Columns in which imputation may replace observed values, as with censored ones.
    """

    data: Callable
    function: Callable
    formula: object
    imputer: object
    arguments: dict = field(default_factory=dict)
    resampling: dict = field(default_factory=dict)
    refuses: tuple = ()
    replaced: tuple = ()

    def fit(self, data, **options):
        return self.function(self.formula, data, **self.arguments, **options)

    def options(self, resample=None, **options):
        """For a small, seeded run."""
        more = self.resampling if resample else {}
        return small(resample, **{"imputer": self.imputer, **more, **options})


@dataclass(frozen=True)
class Imputer:
    """An imputer, and a study in which it has something to do.

    Attributes
    ----------
    refuses
        The resamplers and combiners that it does not suit.
    any_frame
        It chooses its own columns, of any type, and so meets all the awkward input: see `ways`.
    needs_analysis
        It cannot serve `impute`.
    """

    imputer: object
    study: Study
    refuses: tuple = ("robinswang",)
    any_frame: bool = False
    needs_analysis: bool = False


@dataclass(frozen=True)
class Resampler:
    """A resampler, whether it draws with replacement, and whether it follows the imputing."""

    resampler: object
    redraws: bool = False
    imputes_first: bool = False


def in_sites():
    """Twenty sites of equal size, which the full mechanism asks of clusters."""
    frame = sample(120).sort_values("site").assign(site=np.arange(120) // 6)
    return punched(frame.assign(rank=frame.pop("grade").cat.codes), "x")


def with_site_level():
    """`size` is constant within sites, and unknown in three of them."""
    frame = in_sites()[["y", "x", "site"]]
    return frame.assign(size=np.cos(frame.site).mask(frame.site % 7 == 1))


def with_replicates():
    frame = punched(sample(120)[["y", "x", "z", "w"]], "x")
    return frame.assign(**{f"r{k}": frame.w * (frame.index % 4 != k) * 4 / 3 for k in range(4)})


def regression_on(column):
    """Least squares on one incomplete predictor."""
    return Study(
        lambda: punched(sample()[["y", "z", column]], column), mipool.ols, f"y ~ {column}", "normal"
    )


def from_catalogue(model):
    return Study(
        in_sites,
        getattr(mipool, model.function),
        f"{model.outcome} ~ x",
        mipool.Normal(f"x ~ {model.outcome} + status + z"),
        model.per_row | model.arguments,
        {"cluster": "site"} if model.has("grouped") else {},
        () if model.has("scores") else ("robinswang",),
    )


def below_a_limit():
    frame = sample()[["y", "z", "x"]]
    return frame.assign(x=frame.x.mask(frame.x < -0.5))


def with_a_follow_up():
    frame = sample()[["y", "z", "x", "sex"]]
    return punched(frame.assign(x=frame.x * frame.sex), "x", "sex", share=0.2)


NUMBER = regression_on("x")
SITES = Study(with_site_level, mipool.ols, "y ~ x + size", "normal", resampling={"cluster": "site"})
OUTCOME = Study(lambda: punched(sample()[["y", "z"]], "y"), mipool.ols, "y ~ z", "normal")
TRIAL = Study(
    lambda: punched(mipool.simulation.trial(60, seed=1), "change", share=0.1),
    mipool.ancova,
    "change ~ arm + baseline",
    jump(),
    {"subject": "subject", "visit": "week", "group": "arm", "reference": "placebo"},
    refuses=("full-mechanism", "robinswang"),
)
EVENT_COUNTS = Study(
    lambda: mipool.simulation.event_counts(120, seed=1),
    mipool.poisson,
    "events ~ arm",
    COUNTS,
    {"exposure": "years"},
    replaced=("events", "years"),
)
EVENT_TIMES = Study(
    lambda: mipool.simulation.event_times(120, seed=1),
    mipool.phreg,
    "time ~ arm",
    TIMES,
    {"status": "died"},
    replaced=("time", "died"),
)


def graded(outcome, family, function):
    """The imputer of a binary or ordinal outcome over visits, which is analysed at the last."""
    study = Study(
        lambda: mipool.simulation.responses(80, seed=1)[
            ["subject", "arm", "week", "baseline", outcome]
        ],
        function,
        f"{outcome} ~ arm",
        latent(outcome, family),
        {"subset": "week == 12"},
    )
    return Imputer(study.imputer, study, _NEITHER)


ANALYSES = {name: from_catalogue(model) for name, model in MODELS.items()} | {
    "ancova": TRIAL,
    "survey": Study(
        with_replicates,
        mipool.ols,
        "y ~ x",
        mipool.Normal("x ~ y + z"),
        {"design": mipool.Survey("w", replicates=["r0", "r1", "r2", "r3"], scale=3 / 4)},
        refuses=(
            "mi-boot",
            "full-mechanism",
            "robinswang",
            "population",
            "percentile",
            "pooled-percentile",
        ),
    ),
    "mmrm": replace(TRIAL, function=mipool.mmrm, formula="change ~ baseline + arm*C(week)"),
    "responders": replace(TRIAL, function=mipool.responders, formula="I(change < -3) ~ arm"),
    "estimate": replace(
        from_catalogue(MODELS["ols"]),
        function=mipool.estimate,
        formula=lambda frame: (frame.x.mean(), frame.x.sem() ** 2),
        refuses=("robinswang",),
    ),
}

_NEITHER = ("robinswang", "full-mechanism")
_IMPROPER = ("rubin", "population")
IMPUTERS = {
    "pmm": Imputer(mipool.Chained(iterations=2), NUMBER, any_frame=True),
    "normal": Imputer("normal", NUMBER, (), any_frame=True),
    "joint": Imputer(mipool.JointNormal(), NUMBER, any_frame=True),
    "compatible": Imputer(
        mipool.Compatible(iterations=1), NUMBER, any_frame=True, needs_analysis=True
    ),
    "delta": Imputer(
        mipool.Delta(mipool.Chained(iterations=2), {"x": 0.1}), NUMBER, _NEITHER, any_frame=True
    ),
    "function": Imputer(hot_deck, NUMBER, any_frame=True),
    "sklearn": Imputer(IterativeImputer(sample_posterior=True, max_iter=1), NUMBER, any_frame=True),
    "shifted normal": Imputer(mipool.Delta("normal", {"x": 0.1}), NUMBER, _NEITHER),
    "bootstrap draws": Imputer(mipool.Normal("x ~ y", "bootstrap"), NUMBER),
    "ml draws": Imputer(mipool.Normal("x ~ y", "ml"), NUMBER, _IMPROPER),
    "means": Imputer(mipool.Normal("y ~ z", "mean"), OUTCOME, _IMPROPER + _NEITHER),
    "matching": Imputer(mipool.PMM("x ~ y + z"), NUMBER),
    "censored": Imputer(mipool.Censored("x ~ y", upper=-0.5), replace(NUMBER, data=below_a_limit)),
    "forest": Imputer(mipool.Forest("x ~ y + z", trees=2), NUMBER),
    "skip logic": Imputer(
        mipool.Chained(mipool.PMM("x ~ y", where="sex == 1", otherwise=0), iterations=2),
        replace(NUMBER, data=with_a_follow_up),
    ),
    "multilevel chained": Imputer(mipool.Chained(iterations=2, cluster="site"), SITES),
    "multilevel compatible": Imputer(
        mipool.Compatible(iterations=2, cluster="site", analysis="y ~ x + size"), SITES
    ),
    "logistic": Imputer(mipool.Logistic("sex ~ y + z"), regression_on("sex"), ()),
    "multinomial": Imputer(mipool.Multinomial("g ~ y + z"), regression_on("g"), ()),
    "ordinal": Imputer(mipool.Ordinal("grade ~ y + z"), regression_on("grade"), ()),
    "event counts": Imputer(COUNTS, EVENT_COUNTS, _NEITHER),
    "event times": Imputer(TIMES, EVENT_TIMES, _NEITHER),
    "binomial trial": graded("response", "binomial", mipool.logit),
    "ordinal trial": graded("grade", "ordinal", mipool.ordinal),
    "reference-based": Imputer(jump(), TRIAL, _NEITHER),
    "return to baseline": Imputer(jump(strategy="rtb"), TRIAL, _NEITHER),
    "cumulative delta": Imputer(
        mipool.Delta(jump(strategy=mipool.Causal(0.5)), {"change": 0.1}, cumulative=True),
        TRIAL,
        _NEITHER,
    ),
}

RESAMPLERS = {
    None: Resampler(None, imputes_first=True),
    "boot": Resampler(mipool.Bootstrap(), redraws=True),
    "mi-boot": Resampler(mipool.ImputedBootstrap(), redraws=True, imputes_first=True),
    "jackknife": Resampler(mipool.Jackknife()),
    "full-mechanism": Resampler(mipool.FullMechanism(), redraws=True),
}

# The resamplers after which each is valid.
COMBINERS = {
    "rubin": (None, "mi-boot"),
    "population": (None,),
    "robinswang": (None,),
    "vonhippel": ("boot",),
    "jackknife": ("jackknife",),
    "percentile": ("boot", "full-mechanism"),
    "pooled-percentile": ("boot", "mi-boot", "jackknife"),
    "normal": ("boot", "full-mechanism"),
    "bc": ("full-mechanism",),
    "bca": ("full-mechanism",),
}
# These change what is drawn or kept, so that a finished run cannot be pooled again with them.
NEED_THEIR_OWN_RUN = ("robinswang",)


def combiners_after(resample):
    return [name for name, resamplers in COMBINERS.items() if resample in resamplers]
