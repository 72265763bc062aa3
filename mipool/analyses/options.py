"""What is passed on to statsmodels, brought to one form whichever way it was given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mipool.errors import OptionError

_OTHER_NAMES = ("cov_type", "vcov", "cov")  # QuantReg's and RLM's come last
_SPELLINGS = {name.lower(): name for name in ("HC0", "HC1", "HC2", "HC3", "HAC")}
_SPELLINGS |= {name: name for name in ("cluster", "cluster-crv3", "cluster-jk")}
_SPELLINGS |= {
    f"{prefix}-{kind}": f"hac-{kind}" for prefix in ("hac", "nw") for kind in ("panel", "groupsum")
}


@dataclass(frozen=True)
class FitOptions:
    """The arguments for statsmodels' `fit`. `fit_kwds` holds `use_t`, and never the covariance."""

    cov_type: str | None = None
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
    fit_kwds: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fit_kwds = dict(self.fit_kwds)
        given = [self.cov_type, *(fit_kwds.pop(name, None) for name in _OTHER_NAMES)]
        types = {_SPELLINGS.get(str(each).lower(), each) for each in given if each is not None}
        inner = fit_kwds.pop("cov_kwds", None) or {}
        if len(types) > 1 or inner.keys() & self.cov_kwds.keys():
            raise OptionError(
                "The covariance is specified twice. Give cov_type= and cov_kwds= once, and leave "
                "them out of fit_kwds."
            )
        cov_kwds = {**self.cov_kwds, **inner}
        if "use_t" in cov_kwds:
            fit_kwds.setdefault("use_t", cov_kwds.pop("use_t"))
        object.__setattr__(self, "cov_type", types.pop() if types else None)
        object.__setattr__(self, "cov_kwds", cov_kwds)
        object.__setattr__(self, "fit_kwds", fit_kwds)

    @property
    def is_model_based(self) -> bool:
        """Whether the covariance trusts the model's own variance, for a model that has a choice."""
        return self.cov_type in (None, "nonrobust")

    @property
    def are_default(self) -> bool:
        return self.is_model_based and not self.cov_kwds and not self.fit_kwds
