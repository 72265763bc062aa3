# Times one workload in R, after loading mice. Usage: Rscript peers.R WORKLOAD REFERENCE_FOLDER
suppressMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(arguments[2], name), stringsAsFactors = TRUE, na.strings = "")
insulin <- read("insulin.csv")
cohort <- read("cohort.csv")
risk <- event ~ age + sex + bmi + sbp + chol + smoker + education

# What bootImpute does: impute each of 200 bootstrap samples twice, and fit each data set.
bootstrap <- function(data, fit, ...) {
  for (b in 1:200) {
    imputed <- mice(data[sample(nrow(data), replace = TRUE), ], m = 2, printFlag = FALSE, ...)
    for (m in 1:2) coef(fit(complete(imputed, m)))
  }
}
logistic <- function(data) glm(risk, binomial, data)

workloads <- list(
  function() {
    linear <- function(data) lm(loginsindex ~ age + weight * sex, data)
    bootstrap(insulin, linear, method = "norm", maxit = 1)
  },
  function() {
    imputed <- mice(cohort, m = 20, maxit = 5, printFlag = FALSE)
    pool(lapply(complete(imputed, "all"), logistic))
  },
  function() bootstrap(cohort, logistic, maxit = 5)
)

set.seed(1)
invisible(pool(lapply(complete(mice(cohort, m = 2, maxit = 1, printFlag = FALSE), "all"), logistic)))
cat(system.time(workloads[[as.integer(arguments[1])]]())[["elapsed"]])
