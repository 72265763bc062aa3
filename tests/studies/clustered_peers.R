# Impute x for y ~ x + z with clusters g, and write the long table over the file.
# Usage: Rscript clustered_peers.R mice|jomo file plain|slope|constant
args <- commandArgs(TRUE)
data <- read.csv(args[2])
kind <- args[3]
set.seed(1)
if (args[1] == "mice") {
  predictors <- mice::make.predictorMatrix(data)
  predictors["x", c("g", "y", "z")] <- c(-2, if (kind == "slope") 2 else 1, 1)
  method <- c(g = "", x = if (kind == "constant") "2lonly.norm" else "2l.lmer", z = "", y = "")
  fit <- mice::mice(data, m = 3, maxit = 1, method = method, predictorMatrix = predictors)
  long <- mice::complete(fit, "long", include = TRUE)
} else {
  formula <- if (kind == "slope") y ~ x + z + (1 + x | g) else y ~ x + z + (1 | g)
  level <- c(1, if (kind == "constant") 2 else 1, 1, 1)
  out <- jomo::jomo.lmer(formula, data, level = level, nburn = 200, nbetween = 50, nimp = 3)
  long <- data.frame(.imp = out$Imputation, .id = out$id, g = data$g[out$id], out[c("x", "z", "y")])
}
write.csv(long, args[2], row.names = FALSE, na = "")
