"""Situations in which a default imputer must get the estimate right.

Each makes complete data, deletes about 40% of one or more columns at random given observed ones,
and names the analysis. The truth is that analysis of very many complete rows, so it is defined
even where the analysis is not the model that made the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

import mipool


@dataclass(frozen=True)
class Situation:
    """`missing` gives, for each incomplete column, the columns that decide its being missing."""

    formula: str
    term: str
    make: Callable
    model: str = "ols"
    missing: dict = field(default_factory=lambda: {"x": ["y"]})
    options: dict = field(default_factory=dict)
    auxiliary: tuple = ()
    robust: bool = False
    """Whether the model's own standard errors would be wrong even in complete data."""
    share: float = 0.4
    strength: float = 1.0

    def data(self, n, seed):
        """The complete data, and the same with values deleted."""
        rng = np.random.default_rng(seed)
        complete = pd.DataFrame(self.make(rng, n))
        incomplete = complete.copy()
        for name, causes in self.missing.items():
            # Uniform scores, so that the strength means the same whatever a cause's shape.
            scores = [(rankdata(complete[cause]) / (n + 1) - 0.5) * 12**0.5 for cause in causes]
            pull = self.strength * sum(scores) / len(causes) ** 0.5
            chance = expit(np.log(self.share / (1 - self.share)) * 1.2 + pull)
            incomplete[name] = complete[name].mask(rng.random(n) < chance)
        return complete, incomplete

    @property
    def in_r(self):
        """The formula for smcfcs."""
        spline = "splines::ns(x, knots = c(-0.7, 0.7), Boundary.knots = c(-2, 2)) + z"
        text = self.formula.replace(f"{SPLINE} + z - 1", spline).replace("np.", "")
        return text.replace("**", "^").replace(
            "y ~", "Surv(y, d) ~" if self.model == "phreg" else "y ~"
        )

    def fit(self, data, **options):
        extra = {"auxiliary": self.auxiliary} if self.auxiliary else {}
        extra |= {"cov_type": "HC1"} if self.robust and "resample" not in options else {}
        return getattr(mipool, self.model)(self.formula, data, **self.options | extra | options)


def normal(rng, z):
    return 0.5 * z + 0.866 * rng.normal(size=len(z))


def lognormal(rng, z):
    return np.exp(0.8 * normal(rng, z))


def half_zeros(rng, z):
    return (rng.random(len(z)) < expit(0.8 * z)) * np.exp(0.3 * z + 0.6 * rng.normal(size=len(z)))


def binary(rng, z):
    return 1.0 * (rng.random(len(z)) < expit(0.8 * z))


def curved(rng, z):
    return 0.5 * z + 0.5 * z**2 + 0.7 * rng.normal(size=len(z))


def counts(rng, z):
    return 1.0 * rng.poisson(np.exp(0.5 + 0.4 * z))


def bounded(rng, z):
    """A score from 0 to 10, with many at its ceiling."""
    return np.clip(np.round(7.5 + 3 * normal(rng, z)), 0, 10)


def shifted_skew(rng, z):
    return 0.5 * z + rng.exponential(size=len(z))


def three_levels(rng, z):
    utilities = np.outer(z, [0, 0.7, -0.5]) + rng.gumbel(size=(len(z), 3))
    return np.array(["a", "b", "c"], object)[utilities.argmax(axis=1)]


def noise(rng, eta, x, z):
    return eta + rng.normal(size=len(eta))


def skewed_noise(rng, eta, x, z):
    return eta + (np.exp(0.8 * rng.normal(size=len(eta))) - np.exp(0.32)) / 1.3


def events(rng, eta, x, z):
    return 1 * (rng.random(len(eta)) < expit(eta))


def poisson(rng, eta, x, z):
    return rng.poisson(np.exp(eta))


def overdispersed(rng, eta, x, z):
    frailty = rng.gamma(2, 0.5, len(eta)) * (rng.random(len(eta)) < 0.8)
    return rng.poisson(np.exp(eta) * frailty)


def grades(rng, eta, x, z):
    return np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0.3, 1.8])


def simple(mean, covariate=normal, outcome=noise, binary_z=False):
    """Columns z, then x given z, then y given both."""

    def make(rng, n):
        z = 1.0 * rng.integers(2, size=n) if binary_z else rng.normal(size=n)
        x = covariate(rng, z)
        return {"y": outcome(rng, mean(x, z), x, z), "x": x, "z": z}

    return make


def survival(covariate, slope, censored_by_x=0.0):
    def make(rng, n):
        z = rng.normal(size=n)
        x = covariate(rng, z)
        event = rng.exponential(np.exp(-slope * (x - x.mean()) - 0.5 * z))
        censoring = rng.exponential(2 * np.exp(-censored_by_x * x))
        return {"y": np.minimum(event, censoring), "d": 1 * (event < censoring), "x": x, "z": z}

    return make


def with_auxiliary(rng, n):
    z, a = rng.normal(size=(2, n))
    x = normal(rng, z) + 0.3 * a
    return {"y": noise(rng, product(x, z) + a, x, z), "x": x, "z": z, "a": a}


def with_proxy(rng, n):
    """An auxiliary column that follows from the outcome."""
    data = simple(product)(rng, n)
    return data | {"a": data["y"] + rng.normal(size=n)}


def several(rng, n):
    z = rng.normal(size=n)
    x, b = lognormal(rng, z), binary(rng, z)
    w = normal(rng, z) + 0.5 * b + 0.3 * np.log(x)
    y = noise(rng, 0.5 * x + 0.5 * w + b + 0.5 * z + 0.7 * x * b, x, z)
    return {"y": y, "x": x, "w": w, "b": b, "z": z}


def ratio(rng, n):
    z = rng.normal(size=n)
    h = 1.7 + 0.09 * normal(rng, z)
    x = 26 * h**1.5 * np.exp(0.2 + 0.16 * normal(rng, z))
    return {"y": noise(rng, 0.25 * x / h**2 + 0.5 * z, x, z), "x": x, "h": h, "z": z}


def linear(x, z):
    return x + 0.5 * z


def product(x, z):
    return 0.5 * x + 0.5 * z + x * z


def by_level(x, z):
    return 0.5 * z + (x == "b") * (1 + z) + (x == "c") * (0.5 - 0.7 * z)


def unequal(spread):
    return lambda rng, eta, x, z: eta + spread(x, z) * rng.normal(size=len(eta))


def additive(make, **details):
    return Situation("y ~ x + z", "x", make, **details)


def interaction(make, **details):
    return Situation("y ~ x*z", "x:z", make, **details)


def cox(make):
    return additive(make, model="phreg", options={"status": "d"}, missing={"x": ["d", "z"]})


SPLINE = "cr(x, knots=[-0.7, 0.7], lower_bound=-2, upper_bound=2)"

SITUATIONS = {
    "linear": additive(simple(linear)),
    "x × binary": interaction(simple(lambda x, z: 0.3 * x + 0.5 * z + 1.2 * x * z, binary_z=True)),
    "x × continuous": interaction(simple(product)),
    "binary x × continuous": interaction(simple(product, binary)),
    "Cox": cox(survival(normal, 1.0)),
    "Cox, skewed x": cox(survival(lognormal, 0.7)),
    "Poisson": additive(
        simple(lambda x, z: 0.3 + 0.6 * x + 0.3 * z, normal, poisson), model="poisson"
    ),
    "lognormal x": additive(simple(linear, lognormal)),
    "lognormal x, logit": additive(
        simple(lambda x, z: linear(x, z) - 1.5, lognormal, events), model="logit"
    ),
    "log(x)": Situation(
        "y ~ np.log(x) + z", "np.log(x)", simple(lambda x, z: linear(np.log(x), z), lognormal)
    ),
    "x half zeros": additive(simple(linear, half_zeros)),
    "skewed errors": additive(simple(linear, normal, skewed_noise)),
    "x × z, skewed x": interaction(simple(product, lognormal)),
    "x × z, half zeros": interaction(simple(product, half_zeros)),
    "x × z, skewed errors": interaction(simple(product, normal, skewed_noise)),
    "x curved in z": additive(simple(linear, curved)),
    "y curved in z": additive(simple(lambda x, z: linear(x, z) + 0.5 * z**2)),
    "x × z, auxiliary": interaction(with_auxiliary, missing={"x": ["y", "a"]}, auxiliary=("a",)),
    "x × z, a proxy for y": interaction(
        with_proxy, missing={"x": ["a"], "y": ["a"]}, auxiliary=("a",), share=0.3
    ),
    "three columns": Situation(
        "y ~ x*b + w + z", "x:b", several, missing={c: ["y", "z"] for c in "xwb"}, share=0.25
    ),
    "square": Situation(
        "y ~ x + I(x**2) + z", "I(x ** 2)", simple(lambda x, z: linear(x, z) + 0.5 * x**2)
    ),
    "spline, a plateau": Situation(
        f"y ~ {SPLINE} + z - 1",
        f"{SPLINE}[2]",
        simple(lambda x, z: 1.5 * np.tanh(x) + 0.5 * z),
    ),
    "spline, a wave": Situation(
        f"y ~ {SPLINE} + z - 1",
        f"{SPLINE}[2]",
        simple(lambda x, z: 1.5 * np.sin(1.3 * x) + 0.5 * z),
    ),
    "ratio": Situation(
        "y ~ I(x / h**2) + z", "I(x / h ** 2)", ratio, missing={"x": ["y"], "h": ["z"]}, share=0.3
    ),
    "count x × z": interaction(simple(lambda x, z: product(x, z) / 2, counts)),
    "bounded x × z": interaction(simple(lambda x, z: product(x, z) / 3, bounded)),
    "x is z plus skewed noise": interaction(simple(product, shifted_skew)),
    "three levels × z": Situation("y ~ x*z", "x[T.b]:z", simple(by_level, three_levels)),
    "variance grows with x": additive(
        simple(linear, normal, unequal(lambda x, z: np.exp(0.4 * x))), robust=True
    ),
    "variance by group": interaction(
        simple(product, normal, unequal(lambda x, z: 0.6 + 1.4 * z), binary_z=True), robust=True
    ),
    "y missing at high x": additive(simple(linear), missing={"y": ["x"]}, strength=2.5),
    "logit, x × z": interaction(simple(product, normal, events), model="logit"),
    "ordinal": additive(
        simple(linear, normal, grades), model="ordinal", options={"distr": "logit"}
    ),
    "overdispersed counts": additive(
        simple(lambda x, z: 1 + 0.5 * x + 0.3 * z, normal, overdispersed),
        model="poisson",
        robust=True,
    ),
    "Cox, censored by x": cox(survival(normal, 1.0, 0.7)),
}
