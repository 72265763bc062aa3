"""What the generators share: seeds, shares, correlated draws and the truth."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mipool.engine.options import as_seed
from mipool.errors import OptionError, check_count

Seed: TypeAlias = "int | np.random.Generator | None"


def random_source(seed: Seed, purpose: str = "") -> np.random.Generator:
    """The generator that a seed stands for. One number gives each purpose an independent stream."""
    if isinstance(seed, np.random.Generator):
        return seed
    key = tuple(purpose.encode())
    return np.random.default_rng(np.random.SeedSequence(as_seed(seed), spawn_key=key))


def begin(n: int, seed: Seed) -> tuple[int, np.random.Generator]:
    """Check the two arguments that every generator takes."""
    check_count("n", n, least=2)
    return int(n), random_source(seed)


def check_share(option: str, value: Any) -> None:
    """Refuse anything but a probability below one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise OptionError(
            f"{option} must be a share from 0 to below 1, such as 0.3 for 30%, not {value!r}."
        )


def normal_rows(rng: np.random.Generator, n: int, covariance: Any) -> np.ndarray:
    """Centred normal columns. A Cholesky factor is unique, so seeds carry across platforms."""
    return np.linalg.cholesky(covariance) @ rng.standard_normal((len(covariance), n))


def exchangeable(size: int, correlation: float) -> np.ndarray:
    """A correlation matrix with one value off the diagonal."""
    return correlation + (1 - correlation) * np.eye(size)


def delete(rng: np.random.Generator, values: np.ndarray, probability: Any) -> np.ndarray:
    """Replace each value by NaN with its probability."""
    return np.where(rng.random(len(values)) < probability, np.nan, values)


def with_truth(columns: Mapping[str, Any], truth: Mapping[str, float]) -> pd.DataFrame:
    """A frame that carries the true value of each term."""
    frame = pd.DataFrame(columns)
    frame.attrs["truth"] = {term: float(value) for term, value in truth.items()}
    return frame
