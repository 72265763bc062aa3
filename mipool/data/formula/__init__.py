"""Formulas and expressions, frozen on the observed data and applied to blocks."""
