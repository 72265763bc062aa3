"""Regression models: each is a statsmodels fit, and perhaps a batched twin."""
