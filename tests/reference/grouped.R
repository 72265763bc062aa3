# Writes grouped_long.csv (synthetic data with five imputations) and grouped_expected.csv
# (Cox, mixed and linear models pooled by mice). Run it in this folder.
suppressMessages({library(mice); library(survival); library(lme4); library(broom.mixed)})
set.seed(1)
n <- 120
site <- rep(1:15, each = 8)
x <- rnorm(n)
z <- rbinom(n, 1, 0.5)
event <- rexp(n, exp(0.5 * x - 0.4 * z))
data <- data.frame(
  site, z, x = round(x, 3), y = round(x + z + rnorm(15)[site] + rnorm(n), 3),
  time = ceiling(10 * pmin(event, 2)) / 10, status = as.integer(event < 2)
)
data$x[runif(n) < 0.3] <- NA
imputed <- mice(data, m = 5, printFlag = FALSE)
write.csv(complete(imputed, "long", include = TRUE), "grouped_long.csv", row.names = FALSE)

pooled <- function(model, fits) {
  table <- pool(fits)$pooled
  data.frame(model, term = table$term, estimate = table$estimate, se = sqrt(table$t))
}
rsquared <- function(adjusted) pool.r.squared(with(imputed, lm(y ~ x + z)), adjusted)[1, "est"]
write.csv(rbind(
  pooled("cox", with(imputed, coxph(Surv(time, status) ~ x + z))),
  pooled("mixed", with(imputed, lmer(y ~ x + z + (1 | site)))),
  data.frame(model = "r2", term = c("plain", "adjusted"), estimate = c(rsquared(FALSE), rsquared(TRUE)), se = NA)
), "grouped_expected.csv", row.names = FALSE)
