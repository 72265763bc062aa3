"""Imputation from a joint normal model."""
