# Run by test_from_r.py, with the example and the page's blocks of code as arguments. One process, as R is slow to start.

if (!requireNamespace("reticulate", quietly = TRUE) || !reticulate::py_available(initialize = TRUE)) quit(status = 77)

for (file in commandArgs(trailingOnly = TRUE)) {
  if (file %in% c("example.R", "block1.R")) scope <- new.env(parent = globalenv())
  writeLines(capture.output(source(file, local = scope, print.eval = TRUE)), paste0(file, ".out"))
  write.csv(scope$tows, paste0(file, ".tows.csv"), row.names = FALSE)
}
sf <- scope$sf

refuses <- function(call, words) {
  message <- tryCatch({force(call); "no error"}, error = conditionMessage)
  if (!grepl(words, message, fixed = TRUE)) stop("expected '", words, "', and got: ", message)
}
read <- function(table, ...) sf$Catch$from_wide(table, counts = c("a", "b"), haul = "haul", ...)
table <- data.frame(haul = rep(1:4, each = 2), length = c(20L, 30L), a = c(5L, 9L, 4L, 8L, 3L, 6L, 2L, 7L), b = 5)
late <- table$haul > 2

# A missing value of each type is named by its row in R, and the others keep their meaning.
kinds <- list(
  integer = as.integer(late), double = as.numeric(late), logical = late, character = ifelse(late, "y", "x"),
  factor = factor(ifelse(late, "y", "x"), c("y", "unused", "x")), date = as.Date("2020-01-01") + late,
  time = as.POSIXct("2020-01-01", tz = "Europe/Oslo") + 86400 * late, duration = as.difftime(60 * late, units = "mins")
)
for (kind in names(kinds)) {
  table$z <- kinds[[kind]]
  params <- as_r(sf$fit(rho ~ z, read(as_py(table)))$params)
  stopifnot(abs(params - c(log(26 / 20), log(18 / 26))) < 1e-6)
  if (kind %in% c("date", "time")) stopifnot(names(params)[2] == "rho:z[2020-01-02]")
  table$z[5:6] <- NA
  refuses(sf$fit(rho ~ z, read(as_py(table[-1, ]))), "row 5: 'z' is missing")
}

# Without as_py(), where the value that arrives still shows the NA.
for (kind in c("integer", "double", "character", "factor")) {
  table$z <- replace(kinds[[kind]], 5:6, NA)
  refuses(sf$fit(rho ~ z, read(table)), "'z' is missing")
}

fit <- sf$fit(rho ~ length, read(as_py(table)))
stopifnot(abs(as_r(fit$predict(as_py(data.frame(length = 20)))) - 14 / 20) < 1e-6)
refuses(fit$predict(c(20L, NA)), "'length' is missing")
refuses(as_py(data.frame(x = I(list(1, 2)))), "holds a list")
refuses(fit$bootstrap(4, 1, n_jobs = 2, statistic = function(refit) 1), "n_jobs=1")
for (again in 1:2) invisible(fit$predict(777))

values <- py_run_string(convert = FALSE, local = TRUE, code = "
import numpy as np, pandas as pd
frame = pd.DataFrame({'year': [2019, 2020], 'sex': ['F', None], 'n': [2**40, 1], 'x': [np.inf, np.nan], 'ok': [True, False]})
values = {'years': frame.set_index('year'), 'both': frame.set_index(['year', 'sex']), 'one': frame[:1], 'none': frame[:0],
          'series': pd.Series([0.1 + 0.2], ['a']), 'matrix': np.arange(6).reshape(2, 3), 'nothing': None}
")
values <- as_r(py_get_item(values, "values"))
expected <- data.frame(year = c(2019, 2020), sex = c("F", NA), n = c(2^40, 1), x = c(Inf, NA), ok = c(TRUE, FALSE))
stopifnot(
  identical(values$years, expected), identical(values$both, expected), isTRUE(all.equal(values$one, expected[1, ])),
  identical(dim(values$none), c(0L, 5L)), identical(values$series, c(a = 0.1 + 0.2)),
  identical(values$matrix, matrix(as.numeric(0:5), 2, byrow = TRUE)), "nothing" %in% names(values), is.null(values$nothing),
  identical(as_r(as_py(expected)), expected)
)
