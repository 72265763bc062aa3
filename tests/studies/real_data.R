# Rscript real_data.R METHOD GROUPS FILE...: replace each file with mice's ten imputations of it.
arguments <- commandArgs(trailingOnly = TRUE)
for (path in arguments[-(1:2)]) {
  data <- read.csv(path, stringsAsFactors = TRUE, na.strings = "")
  predictors <- mice::make.predictorMatrix(data)
  predictors[, names(data) == arguments[2]] <- 0
  imputed <- mice::mice(data, m = 10, method = arguments[1], predictorMatrix = predictors,
                        seed = 1, printFlag = FALSE)
  write.csv(mice::complete(imputed, "long"), path, row.names = FALSE)
}
