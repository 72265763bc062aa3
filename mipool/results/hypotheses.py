"""The path by which the manual of version 0.1 names the results of tests."""

from mipool.postestimation.hypotheses import Contrasts, WaldTest

__all__ = ["Contrasts", "WaldTest"]
