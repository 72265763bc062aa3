"""Adjusted means, contrasts and slopes, by standardisation."""
