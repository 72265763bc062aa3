"""Situations with clusters, in which a default imputer must get the estimate right.

Each is a `Situation`, made with clusters of a given size. Half of the variance of x, and a third of
that of the errors, lies between clusters.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from situations import Situation

GROUPS = {"groups": "g"}
SLOPES = {"groups": "g", "re_formula": "~x"}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@dataclass(frozen=True)
class Clustered(Situation):
    """`whole` columns go missing for a whole cluster, with a chance that its mean y decides."""

    whole: tuple = ()

    def data(self, n, seed):
        complete, incomplete = super().data(n, seed)
        level = complete.groupby("g").y.mean()
        chance = expit(-0.9 + 0.7 * (level - level.mean()) / level.std())
        lost = complete.g.map(
            np.random.default_rng([1, *np.ravel(seed)]).random(len(level)) < chance
        )
        for name in self.whole:
            incomplete[name] = incomplete[name].mask(lost)
        return complete, incomplete


def make(rng, n, size, x="number", y="number", slope=0.0, context=0.0, unequal=False):
    count = n // size
    g = np.repeat(range(count), size)
    if unequal:
        g = np.unique(rng.choice(count, n, p=rng.dirichlet([1.5] * count)), return_inverse=True)[1]

    def each(sd):
        return rng.normal(0, sd, count)[g]

    z, level = rng.normal(size=n), each(0.7)
    values = level + 0.3 * z + rng.normal(0, 0.63, n)
    if x == "constant":
        values = level / 0.7
    elif x == "binary":
        values = 1.0 * (rng.random(n) < expit(2 * level + 0.5 * z))
    elif x == "constant binary":
        values = 1.0 * (level > 0)
    elif x == "skewed":
        values = np.exp(0.6 * values)
    elif x == "levels":
        values = 1.0 * np.argmax(
            [rng.gumbel(size=n) + each(1.0) + k * z / 3 for k in range(3)], axis=0
        )
    eta = (0.6 + each(slope)) * values + 0.4 * z + context * level + each(0.7)
    outcome = 1.0 * (rng.random(n) < expit(eta)) if y == "binary" else eta + rng.normal(size=n)
    return {"g": g, "x": values, "z": z, "y": outcome}


def situations(size):
    """By name, for clusters of this size."""

    def mixed(options=GROUPS, **kind):
        return Clustered(
            "y ~ x + z", "x", partial(make, size=size, **kind), "mixedlm", options=options
        )

    logistic = GROUPS | {"family": sm.families.Binomial()}
    by_cluster = {"missing": {}, "whole": ("x",)}
    return {
        "x varies within clusters": mixed(),
        "x has a random slope": mixed(SLOPES, slope=0.5),
        "x is constant within clusters": replace(mixed(x="constant"), **by_cluster),
        "GEE": replace(mixed(context=0.6), model="gee"),
        "clustered least squares": replace(mixed(CLUSTERED, context=0.6), model="ols"),
        "binary outcome, GEE": replace(mixed(logistic, y="binary"), model="gee"),
        "binary x": mixed(x="binary"),
        "x has three levels": replace(
            mixed(x="levels"), formula="y ~ C(x) + z", term="C(x)[T.2.0]"
        ),
        "skewed x, unequal clusters": mixed(x="skewed", unequal=True),
        "x is missing in whole clusters": replace(mixed(), **by_cluster),
        "x and y are missing": replace(mixed(SLOPES, slope=0.5), missing={"x": ["z"], "y": ["z"]}),
    }
