"""The default imputer: substantive-model-compatible imputation, targeted at the analysis.

docs/specification.md gives the method. In the order in which a call meets them:

1. `imputer` is the public description, and `analyses` says what it must agree with.
2. `specification` makes a `joint_model`, a product of conditional `models`. It reads the `inputs`,
   gives each covariate a `support` in `bins`, and builds `terms` from an initial `completion`.
3. `fitting` estimates it on the original data, with `model_choice` and term `selection`.
4. `targeting` estimates the bias that is left, by deleting observed cells.
5. `filler` imputes each data set: it runs the Gibbs `sampler`, and then tilts its draws.

`multilevel` adds clusters, and `constants` has every tuning constant.

Array shapes: R data sets, n rows, H missing cells, K bins, G clusters, q effects, P coefficients.
"""
