"""Analyses of randomised trials: ANCOVA at every visit, and tipping points."""

from mipool.trials.tipping import tipping_point
from mipool.trials.tipping_result import TippingPoint

__all__ = ["TippingPoint", "tipping_point"]
