"""What is estimated in each completed data set."""

from mipool.analyses.base import Analysis, Context, Fits
from mipool.analyses.options import FitOptions
from mipool.analyses.regression import Regression
from mipool.analyses.statistic import Statistic

__all__ = ["Analysis", "Context", "FitOptions", "Fits", "Regression", "Statistic"]
