"""Imputations that are kept, and the long table that stores them."""
