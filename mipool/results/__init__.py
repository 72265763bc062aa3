"""What users hold: pooled results, with their tables, plots and pickles."""

from mipool.results.comparison import compare
from mipool.results.pooled_results import PooledResults

__all__ = ["PooledResults", "compare"]
