"""Imputation in agreement with the analysis, by factored regression with flexible parts."""
