# Prints the processor time of two imputations by mice's defaults, or NA if it refuses the table.
data <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE, na.strings = "")
invisible(mice::mice(mice::nhanes2, m = 2, printFlag = FALSE)) # loads what it needs
taken <- system.time(made <- try(suppressWarnings(mice::mice(data, m = 2, printFlag = FALSE)), TRUE))
cat(if (inherits(made, "try-error")) NA else sum(taken[c("user.self", "sys.self")]))
