"""One call of each imputer and model that has its own machinery, on data of any size."""

from functools import partial

import numpy as np
import pandas as pd

import mipool

ARMS = {"group": "arm", "reference": "placebo"}
VISITS = {"subject": "subject", "visit": "week", **ARMS}


def people(n):
    """Clusters of 20, in which x is missing at random and c is missing below a limit."""
    rng, g = np.random.default_rng(1), np.arange(n) // 20
    x, z, c = rng.normal(size=(3, n)) + 0.5 * rng.normal(size=(3, n // 20))[:, g]
    y = 0.5 * (x + z + c) + 0.5 * rng.normal(size=n // 20)[g] + rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": x, "z": z, "c": c, "g": g, "stratum": g // 5})
    return data.assign(
        x=data.x.mask(rng.random(n) < 0.3),
        c=data.c.mask(c < -0.5),
        w=rng.uniform(1, 3, n),
        time=rng.exponential(np.exp(-0.5 * x)),
        died=rng.binomial(1, 0.7, n),
        grade=np.digitize(y, [-0.7, 0.7]),
        count=rng.poisson(np.exp(0.3 * x) * rng.gamma(2, 1, n)),
    )


def on(generate, function, formula, **options):
    return lambda n: partial(function, formula, generate(n), seed=1, **options)


def trial(generator):
    return partial(generator, seed=1)


simulation = mipool.simulation
GRADED = "response ~ (arm + baseline)*C(week)"

PARTS = {
    "Compatible": on(people, mipool.ols, "y ~ x*z"),
    "Compatible, a ratio": on(people, mipool.ols, "y ~ I(x / w) + z"),
    "Compatible, Cox": on(people, mipool.phreg, "time ~ x + z", status="died"),
    "Compatible, mixedlm": on(people, mipool.mixedlm, "y ~ x + z", groups="g"),
    "Multilevel PMM, gee": on(people, mipool.gee, "y ~ x + z", groups="g", imputer="pmm"),
    "Survey": on(people, mipool.ols, "y ~ x + z", design=mipool.Survey("w", "stratum", "g")),
    "Censored": on(
        people, mipool.ols, "y ~ c + z", imputer=mipool.Censored("c ~ y + z", upper=-0.5)
    ),
    "Forest": on(people, mipool.ols, "y ~ x + z", imputer=mipool.Forest("x ~ y + z")),
    "ordinal": on(people, mipool.ordinal, "grade ~ x + z", imputer="pmm"),
    "mnlogit": on(people, mipool.mnlogit, "grade ~ x + z", imputer="pmm"),
    "negativebinomial": on(people, mipool.negativebinomial, "count ~ x + z", imputer="pmm"),
    "mmrm": on(
        trial(simulation.trial),
        mipool.mmrm,
        "change ~ (baseline + arm)*C(week)",
        imputer=mipool.ReferenceBased("change ~ (baseline + arm)*C(week)", **VISITS),
    ),
    "responders": on(
        trial(simulation.responses),
        mipool.responders,
        "response ~ arm + baseline",
        imputer=mipool.ReferenceBased(GRADED, **VISITS, family="binomial"),
    ),
    "EventCounts": on(
        trial(simulation.event_counts),
        mipool.negativebinomial,
        "events ~ arm + age",
        exposure="years",
        imputer=mipool.EventCounts("events ~ arm + age", "years", 1, **ARMS),
    ),
    "EventTimes": on(
        trial(simulation.event_times),
        mipool.phreg,
        "time ~ arm + age",
        status="died",
        imputer=mipool.EventTimes("time ~ arm + age", "died", 5, **ARMS),
    ),
}
"""From a number of rows or subjects, to a call that takes further options."""
