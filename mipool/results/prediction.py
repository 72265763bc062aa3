"""The path by which the manual of version 0.1 names predictions."""

from mipool.postestimation.prediction import Prediction

__all__ = ["Prediction"]
