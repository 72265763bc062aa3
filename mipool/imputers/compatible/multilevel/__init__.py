"""Random effects, cluster means and cluster-level covariates."""
