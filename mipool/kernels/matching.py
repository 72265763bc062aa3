"""Nearest-neighbour matching for a whole block, by one sort and one search."""

from __future__ import annotations

import numpy as np

from mipool.kernels.linalg import Array


def match(
    scores: Array, donors: Array, targets: Array, owners: Array, k: int, rng: np.random.Generator
) -> Array:
    """For each target, the flat position of one of its k nearest donors, drawn at random.

    `scores` and the mask `donors` are (R, n). `owners` gives each target's data set, each of
    which has a donor. Donors with equal scores are equally likely, however many they are.
    """
    count, n = scores.shape
    # One integer holds the data set, the rounded score and the row, so a plain sort orders all.
    row_bits = (n - 1).bit_length()
    score_bits = min(32, 61 - row_bits - (count - 1).bit_length())
    low, high = scores.min(axis=1), scores.max(axis=1)
    spread = np.maximum(high - low, 1e-13 * np.maximum(np.abs(high), 1e-280))
    stretch = (2**score_bits - 1) / spread
    origin = np.arange(count, dtype=np.int64) << score_bits
    keys = ((scores - low[:, None]) * stretch[:, None] + 0.5).astype(np.int64)
    keys += origin[:, None]
    keys <<= row_bits
    keys |= np.arange(n)
    keys = keys[donors]
    keys.sort()
    ranks = keys >> row_bits

    sizes = donors.sum(axis=1)
    k = min(k, int(sizes.min()))
    ends = np.cumsum(sizes)
    position = np.clip((targets - low[owners]) * stretch[owners], 0, 2**score_bits - 1)
    wanted = (2 * position).astype(np.int64) + 2 * origin[owners]
    # The k nearest are consecutive; the window moves on at the midpoint of its ends.
    start = _search(ranks[:-k] + ranks[k:], wanted)
    start = np.clip(start, (ends - sizes)[owners], ends[owners] - k)
    chosen = start + (rng.random(len(targets)) * k).astype(np.intp)

    breaks = np.concatenate([[True], ranks[1:] != ranks[:-1], [True]])
    edges, run = np.flatnonzero(breaks), np.cumsum(breaks)[chosen]
    first = edges[run - 1]
    chosen = first + (rng.random(len(targets)) * (edges[run] - first)).astype(np.intp)
    return owners * n + (keys[chosen] & ((1 << row_bits) - 1))


def _search(ordered: Array, wanted: Array) -> Array:
    """`searchsorted`, which is faster and stays in the cache when asked in order."""
    order = np.argsort(wanted)
    found = np.empty(len(wanted), np.intp)
    found[order] = np.searchsorted(ordered, wanted[order])
    return found
