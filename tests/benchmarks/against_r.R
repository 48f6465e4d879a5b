# Fits the cases that against_r.py wrote. Each gives its log-likelihood, its number of parameters, and the
# population's log rho at every row, without the offset.
suppressPackageStartupMessages({library(splines); library(mgcv); library(glmmTMB); library(jsonlite)})
folder <- commandArgs(trailingOnly = TRUE)[1]

fit_case <- function(case, rows) {
  model <- function(...) as.formula(paste("cbind(a, b) ~", paste(c(...), collapse = " + ")))
  offset <- if (grepl("offset", case$fixed)) log(rows$q) else 0
  if (case$peer == "glm") {
    fit <- glm(model(case$fixed), binomial, rows)
    link <- predict(fit, se.fit = TRUE)
    return(list(llf = as.numeric(logLik(fit)), k = fit$rank, link = link$fit - offset, se = link$se.fit))
  }
  if (case$peer == "mgcv") {
    fit <- gam(model(case$fixed, case$random), binomial, rows, method = "ML", knots = list(hour = c(0, 24)))
    link <- predict(fit, rows, se.fit = TRUE, exclude = "s(pair)")
    return(list(llf = -as.numeric(fit$gcv.ubre), link = as.numeric(link$fit) - offset, se = as.numeric(link$se.fit)))
  }
  # glmmTMB does not drop redundant columns, so they are dropped as glm would.
  X <- model.matrix(model(case$fixed), rows)
  pivoted <- qr(X)
  rows$X <- X <- X[, pivoted$pivot[seq_len(pivoted$rank)], drop = FALSE]
  rows$shift <- offset + numeric(nrow(rows))
  family <- if (case$phi) betabinomial() else binomial()
  fit <- glmmTMB(model("0 + X + offset(shift)", case$random), rows, family)
  list(
    llf = -fit$fit$objective, k = length(fit$fit$par), link = drop(X %*% fixef(fit)$cond),
    se = sqrt(rowSums((X %*% vcov(fit)$cond) * X))
  )
}

results <- lapply(read_json(file.path(folder, "cases.json"), simplifyVector = FALSE), function(case) {
  rows <- read.csv(file.path(folder, paste0(case$seed, ".csv")), stringsAsFactors = TRUE)
  rows$night <- rows$night == "True"
  case$random <- unlist(case$random)
  tryCatch(suppressWarnings(fit_case(case, rows)), error = function(error) list(error = conditionMessage(error)))
})
write_json(results, file.path(folder, "results.json"), auto_unbox = TRUE, digits = 10, na = "null")
