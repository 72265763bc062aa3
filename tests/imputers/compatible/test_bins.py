"""The choice among candidates is a Gibbs step for the values themselves."""

import numpy as np
import pytest

from mipool.imputers.compatible.bins import Bins, Lattice, Stratified
from mipool.imputers.compatible.support import Support

CELLS = 4000


def largest_gap(bins, observed, mass, spread, proposals, rng):
    """Between the exact distribution function, and that of chains from one start."""
    support = bins.support
    centre = np.median(support.values[bins.of_code == bins.size // 2])
    log_likelihood = -(((support.values - centre) / spread) ** 2) / 2
    by_bin = bins.log_baseline(support.codes(observed)[None], np.ones((1, len(observed))))
    current = np.full((1, CELLS), support.codes(centre + min(spread, 0.1)))
    for proposal in proposals:
        codes = proposal.candidates(current)
        logits = proposal.spread(np.tile(by_bin[..., None], CELLS), codes) + log_likelihood[codes]
        current = proposal.choose(codes, logits, rng)
    exact = np.cumsum(mass(by_bin[0]) * np.exp(log_likelihood))
    found = np.cumsum(np.bincount(current[0], minlength=len(support))) / CELLS
    return np.abs(found - exact / exact[-1]).max()


@pytest.mark.parametrize("spread", [1.0, 0.03])
def test_chains_from_one_start_reach_the_exact_distribution(spread):
    """The narrow likelihood lies within one bin, so only the spares can move its cells."""
    rng = np.random.default_rng(1)
    observed = rng.normal(size=600)
    bins = Bins(Support(observed), unordered=False)
    proposals = [Stratified(bins, CELLS, rng) for _ in range(20)]
    gap = largest_gap(bins, observed, lambda _: 1.0, spread, proposals, rng)
    assert gap < 1.95 / np.sqrt(CELLS)  # Kolmogorov's 0.1% point


@pytest.mark.parametrize("spread", [0.5, 0.001])
def test_a_search_on_the_grid_reaches_it_too(spread):
    rng = np.random.default_rng(2)
    observed = rng.normal(size=600)
    bins = Bins(Support(observed, np.isfinite, step=0.00025), unordered=False)

    def mass(by_bin):
        return (np.exp(by_bin) / np.bincount(bins.of_code))[bins.of_code]

    proposals = Lattice.narrowing(bins, rng) * 6
    assert largest_gap(bins, observed, mass, spread, proposals, rng) < 1.95 / np.sqrt(CELLS)
