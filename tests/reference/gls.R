# Writes gls_expected.csv: nlme's fits to the first 60 subjects of trial.csv. Run in this folder.
library(nlme)
d <- read.csv("trial.csv")
d <- d[d$subject <= "S060" & !is.na(d$change), ]
d$time <- match(d$week, c(2, 4, 8, 12))
d$visit <- factor(d$time)
d$active <- as.numeric(d$arm == "active")
whole <- names(which(table(d$subject) == 4))[1]
structures <- list(
  us = corSymm(form = ~ time | subject),
  ar1h = corAR1(form = ~ time | subject),
  csh = corCompSymm(form = ~ time | subject),
  toeph = corARMA(form = ~ time | subject, p = 3) # AR(3) spans the 4 x 4 Toeplitz correlations
)
control <- glsControl(tolerance = 1e-10, msMaxIter = 2000)
rows <- list()
for (name in names(structures)) for (method in c("REML", "ML")) {
  fit <- gls(change ~ 0 + visit + visit:active + baseline, d, structures[[name]],
             varIdent(form = ~ 1 | visit), method = method, control = control)
  sd <- sigma(fit) / varWeights(fit$modelStruct$varStruct)[d$subject == whole]
  covariance <- corMatrix(fit$modelStruct$corStruct)[[whole]] * outer(sd, sd)
  rows[[length(rows) + 1]] <- data.frame(
    covariance = name, method = method, term = c(names(coef(fit)), rep("sigma", 16)),
    value = signif(c(coef(fit), covariance), 9)
  )
}
write.csv(do.call(rbind, rows), "gls_expected.csv", row.names = FALSE)
