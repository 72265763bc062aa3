"""Cluster means, cluster-level covariates, and the moves that keep their chains mixing."""
