"""Nearest-neighbour matching for a whole block, by one sort and one search."""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array


def match(
    scores: Array,
    donors: Array,
    targets: Array,
    owners: Array,
    k: int,
    rng: np.random.Generator,
    weight: Array | None = None,
) -> Array:
    """For each target, the flat position of one of its k nearest donors, drawn at random.

    `scores` and the mask `donors` are (R, n). `owners` gives each target's data set, each of
    which has a donor. Donors with equal scores are equally likely, however many they are.
    With (R, n) Bayesian bootstrap weights, the heavier donors are the likelier.
    """
    count, n = scores.shape
    # One integer holds the data set, the rounded score and the row, so a plain sort orders all.
    row_bits = (n - 1).bit_length()
    score_bits = min(32, 61 - row_bits - (count - 1).bit_length())
    low, high = scores.min(axis=1), scores.max(axis=1)
    spread = np.maximum(high - low, 1e-13 * np.maximum(np.abs(high), 1e-280))
    stretch = (2**score_bits - 1) / spread
    origin = np.arange(count, dtype=np.int64) << score_bits
    sizes, places = np.count_nonzero(donors, axis=1), np.flatnonzero(donors)
    rounded = scores - low[:, None]
    rounded *= stretch[:, None]
    keys = (rounded.take(places) + 0.5).astype(np.int64) << row_bits
    keys += places
    keys += np.repeat((origin << row_bits) - n * np.arange(count), sizes)
    keys.sort()
    ranks = keys >> row_bits

    k = min(k, int(sizes.min()))
    ends = np.cumsum(sizes)
    position = np.clip((targets - low[owners]) * stretch[owners], 0, 2**score_bits - 1)
    wanted = (2 * position).astype(np.int64) + 2 * origin[owners]
    # The k nearest are consecutive; the window moves on at the midpoint of its ends.
    start = _search(ranks[:-k] + ranks[k:], wanted)
    start = np.clip(start, (ends - sizes)[owners], ends[owners] - k)

    breaks = np.ones(len(ranks) + 1, bool)
    np.not_equal(ranks[1:], ranks[:-1], out=breaks[1:-1])
    row = (1 << row_bits) - 1
    if weight is None:
        chosen = _evenly(breaks, start, k, rng)
    else:
        weights = weight.take((ranks >> score_bits) * n + (keys & row))
        chosen = _by_weight(breaks, weights, start, k, rng)
    return owners * n + (keys[chosen] & row)


def _evenly(breaks: Array, start: Array, k: int, rng: np.random.Generator) -> Array:
    """One of the k sorted donors from each start, and then one of those that it is tied with."""
    chosen = start + (rng.random(len(start)) * k).astype(np.intp)
    chance, tied = rng.random(len(start)), ~(breaks.take(chosen) & breaks.take(chosen + 1))
    if tied.any():
        edges, run = np.flatnonzero(breaks), np.cumsum(breaks, dtype=np.int32).take(chosen)
        first = edges.take(run - 1)
        chosen = first + (chance * (edges.take(run) - first)).astype(np.intp)
    return chosen


def _by_weight(
    breaks: Array, weights: Array, start: Array, k: int, rng: np.random.Generator
) -> Array:
    """As `_evenly`, with the heavier donors the likelier."""
    edges = np.flatnonzero(breaks)
    sizes = np.diff(edges)
    # Comparing a weight with only a few others loses some of its variance. These powers, found
    # by simulation for sliding pools and for fixed ones, give a donor's share a variance of 1.
    power: Array | float = 1 + 1.8 / max(k - 1.5, 1)
    if sizes.max() >= k:
        power = np.where(sizes >= k, 1 + 1.15 / np.maximum(sizes - 1.5, 1), power).repeat(sizes)
    totals = np.append(0, np.cumsum(weights**power))
    wanted, chosen = _within(totals, start, start + k, rng), start.copy()
    for step in range(1, k):
        chosen += totals[step:].take(start) <= wanted
    if sizes.max() == 1:
        return chosen
    tie = np.cumsum(breaks).take(chosen)
    first, end = edges.take(tie - 1), edges.take(tie)
    cut = np.flatnonzero((first < start) | (end > start + k))
    first, end = first[cut], end[cut]
    chosen[cut] = np.clip(_search(totals, _within(totals, first, end, rng)) - 1, first, end - 1)
    return chosen


def _within(totals: Array, first: Array, end: Array, rng: np.random.Generator) -> Array:
    low = totals.take(first)
    return low + rng.random(len(first)) * (totals.take(end) - low)


def shortfall(scores: Array, shift: float, k: int) -> float:
    """The share of a shift in the targets that matching to these donors' scores cannot follow.

    It is 1 if the scores are tied, and near 0 if they are spread widely and evenly.
    """
    scores = np.sort(scores)
    k = min(k, len(scores))
    targets = np.concatenate([scores - shift, scores + shift])
    start = np.searchsorted(scores[: len(scores) - k] + scores[k:], 2 * targets)
    reached = np.clip(targets, scores[start], scores[start + k - 1])
    return float(np.abs(targets - reached).mean() / shift)


def _search(ordered: Array, wanted: Array) -> Array:
    """`searchsorted`, which is faster and stays in the cache when asked in order."""
    order = np.argsort(wanted)
    found = np.empty(len(wanted), np.intp)
    found[order] = np.searchsorted(ordered, wanted[order])
    return found
