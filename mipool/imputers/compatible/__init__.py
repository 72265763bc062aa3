"""Imputation from a joint model that contains the analysis.

`imputer` reads the `inputs`, and `specification` makes a `joint` model of them: a product of
`factor`s, each a regression on `terms`. `pilot` fits and revises it on the original data, and
`filler` then runs `chains` in every data set. `hierarchy` and `effects` add clusters.

Array shapes: R data sets, n rows, H missing cells, K bins, G clusters, q effects, P coefficients.
"""
