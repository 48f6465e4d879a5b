# A twin-trawl study from R: a data frame in, a fit and a bootstrap, and a data frame of predictions out.
#
#   RETICULATE_PYTHON=/path/to/python Rscript from_r.R    # The Python that has selformula.

library(reticulate)
sf <- import("selformula", convert = FALSE)
source(as.character(sf$R_FUNCTIONS))  # as_py(), as_r(), and R's own formulas.

REPLICATES <- 200

# Simulated data: the new trawl is more efficient than the old on small fish, and more so by day.
set.seed(1)
true_rho <- function(length, period) exp(0.3 + 1.5 * exp(-length / 15) - 0.4 * (period == "night"))
tows <- expand.grid(length = seq(10, 50, by = 2), pair = 1:24)
tows$period <- factor(ifelse(tows$pair %% 2 == 1, "day", "night"))
tows$q_new <- ifelse(tows$pair %% 3 == 0, 0.5, 1)  # The share of the catch that was measured.
met <- 400 * rlnorm(24, sdlog = 0.5)[tows$pair] * dnorm(tows$length, 28, 9)
luck <- rlnorm(24, sdlog = 0.2)[tows$pair]
tows$new <- rpois(nrow(tows), met * true_rho(tows$length, tows$period) * luck * tows$q_new)
tows$old <- rpois(nrow(tows), met)

catch <- sf$Catch$from_wide(
  as_py(tows),
  counts = c("new", "old"),  # rho is the first over the second.
  haul = "pair",
  fractions = list(new = "q_new", old = 1)
)
fit <- sf$fit(rho ~ period + s(length) + (1 | pair), catch)
print(fit$summary())

boot <- fit$bootstrap(n = REPLICATES, seed = 1)
grid <- expand.grid(length = seq(10, 50, by = 5), period = levels(tows$period))
predictions <- cbind(grid, as_r(boot$get_prediction(as_py(grid))$summary_frame()))
predictions$truth <- true_rho(predictions$length, predictions$period)
print(predictions, digits = 3)
write.csv(predictions, "predictions.csv", row.names = FALSE)
