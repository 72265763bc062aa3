"""What users hold: pooled results, and the tests, predictions, tables and plots made from them."""

from mipool.results.comparison import compare
from mipool.results.pooled_results import PooledResults, pooled

__all__ = ["PooledResults", "compare", "pooled"]
