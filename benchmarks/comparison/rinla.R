# Fits one model of models.py with R-INLA's default approximations. rinla.py calls it in a folder that holds the data.
# Arguments: the model, the number of timed fits, the number of threads, and the prior sd of the fixed effects.
suppressMessages(library(INLA))

arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv("data.csv")
for (index in intersect(c("group", "area", "t"), names(data))) data[[index]] <- data[[index]] + 1

read_matrix <- function(stem) unname(as.matrix(read.csv(paste0(stem, ".csv"))))
if (file.exists("edges.csv")) {
  edges <- read_matrix("edges") + 1
  graph <- Matrix::sparseMatrix(edges[, 1], edges[, 2], x = 1)
}

pc_sd <- function(upper = 1) list(prec = list(prior = "pc.prec", param = c(upper, 0.01)))
uniform_phi <- list(phi = list(prior = "logitbeta", param = c(1, 1)))
uniform_rho <- list(rho = list(prior = "betacorrelation", param = c(1, 1)))

model <- switch(arguments[1],
  glmm = list(y ~ x + f(group, hyper = pc_sd()), family = "binomial", Ntrials = data$trials),
  binary = list(y ~ x + f(group, hyper = pc_sd(10)), family = "binomial"),
  bym2 = list(
    y ~ x + f(area, model = "bym2", graph = graph, hyper = c(pc_sd(), uniform_phi)),
    family = "poisson", E = data$exposure
  ),
  smooth = list(y ~ f(t, model = "rw2", scale.model = TRUE, hyper = pc_sd()), family = "poisson"),
  matern = {
    mesh <- fmesher::fm_rcdt_2d_inla(loc = read_matrix("vertices"), tv = read_matrix("cells") + 1L)
    projector <- fmesher::fm_basis(mesh, cbind(data$east, data$north))
    spde <- inla.spde2.pcmatern(mesh, prior.range = c(0.1, 0.05), prior.sigma = c(1, 0.01))
    data$field <- NA_integer_
    list(y ~ f(field, model = spde, A.local = projector), family = "poisson")
  },
  spacetime = {
    data$step <- data$t
    list(
      y ~ f(t, model = "rw1", scale.model = TRUE, hyper = pc_sd()) +
        f(area,
          model = "besag", graph = graph, scale.model = TRUE, hyper = pc_sd(),
          group = step, control.group = list(model = "ar1", hyper = uniform_rho)
        ),
      family = "poisson"
    )
  },
  stop("There is no model named ", arguments[1])
)

precision <- as.numeric(arguments[4])^-2
settings <- list(
  data = data,
  num.threads = paste0(arguments[3], ":1"),
  control.fixed = list(prec = precision, prec.intercept = precision)
)
seconds <- NULL
for (attempt in 0:as.integer(arguments[2])) {
  whole <- system.time(fit <- do.call(inla, c(model, settings)))[["elapsed"]]
  if (attempt > 0) seconds <- rbind(seconds, data.frame(whole, program = fit$cpu.used[["Running"]]))
}

quantiles <- c("0.025quant", "0.5quant", "0.975quant")
hyper <- fit$summary.hyperpar[, quantiles]
for (row in grep("^Precision", rownames(hyper))) {
  log_precision <- inla.qmarginal(c(0.975, 0.5, 0.025), fit$internal.marginals.hyperpar[[row]])
  hyper[row, ] <- exp(-log_precision / 2)
}
write.csv(fit$summary.fixed[, quantiles], "fixed.csv")
write.csv(hyper, "hyper.csv")
write.csv(fit$summary.linear.predictor[seq_len(nrow(data)), quantiles], "predictor.csv")
write.csv(seconds, "seconds.csv")
