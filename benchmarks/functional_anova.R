# Fits one data set of functional_anova.py with mgcv's defaults: thin-plate regression splines, smoothed by GCV or UBRE.
# Arguments: the data, the family, and the number of positions, which the first rows cover once.
suppressMessages(library(mgcv))

arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
positions <- head(data, as.integer(arguments[3]))
formula <- if ("z" %in% names(data)) y ~ s(x, z) + s(x, z, by = sign) else y ~ s(x) + s(x, by = sign)

seconds <- system.time({
  fit <- gam(formula, family = arguments[2], data = data)
  mu <- predict(fit, transform(positions, sign = 0))
  alpha <- predict(fit, transform(positions, sign = 1)) - mu
})[["elapsed"]]
write.csv(data.frame(mu, alpha, seconds), stdout(), row.names = FALSE)
