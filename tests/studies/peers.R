# Impute a file with a peer's defaults, and overwrite it with the long table.
# Arguments: mice or smcfcs, the file, mipool's name for the model, and the formula in R.
given <- commandArgs(TRUE)
data <- read.csv(given[2], na.strings = "", stringsAsFactors = TRUE)
set.seed(1)
if (given[1] == "mice") {
  completed <- mice::complete(mice::mice(data, m = 2, printFlag = FALSE), "all")
} else {
  library(survival)
  method <- vapply(data, function(column) {
    if (!anyNA(column)) "" else if (is.factor(column)) "mlogit"
    else if (all(column %in% c(0, 1, NA))) "logreg" else "norm"
  }, "")
  method["y"] <- ""
  type <- c(ols = "lm", logit = "logistic", poisson = "poisson", phreg = "coxph")[[given[3]]]
  # Auxiliary columns predict each covariate, as its manual advises.
  predictors <- outer(method != "", !names(data) %in% c("y", "d")) * (1 - diag(ncol(data)))
  completed <- smcfcs::smcfcs(data, type, given[4], method, predictors, m = 2)$impDatasets
}
long <- Map(function(frame, i) cbind(.imp = i, .id = seq_len(nrow(data)), frame), c(list(data), completed), 0:2)
write.csv(do.call(rbind, long), given[2], na = "", row.names = FALSE)
