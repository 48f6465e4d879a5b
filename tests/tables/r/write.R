# Writes this folder's files. The catches are made up.
catch <- data.frame(
  haul = rep(1:2, each = 3), dn = factor(rep(c("day", "night"), each = 3), c("night", "day")),
  length = c(21, 23, 25), a = c(3L, 1209L, 14L, 1L, 7L, 4L), b = c(8, 1100, 13, 5, 6, 2), q = rep(c(0.5, 0.25), each = 3)
)
saveRDS(catch, "catch_gzip.rds")
saveRDS(catch, "catch_plain.rds", compress = FALSE)
saveRDS(catch, "catch_ascii.rds", ascii = TRUE)
save(catch, file = "catch_bzip2.rda", compress = "bzip2")
save(catch, file = "catch_xz.rda", compress = "xz")
save(catch, file = "catch_version2.rda", version = 2)
saveRDS(structure(catch, class = c("tbl_df", "tbl", "data.frame")), "catch_tibble.rds")
saveRDS(as.list(catch), "catch_list.rds")

types <- data.frame(
  whole = c(1L, NA, 3L), real = c(1.234, NA, NaN), flag = c(TRUE, NA, FALSE), text = c("Tromsø", NA, "b"),
  latin = iconv(c("Åland", "é", NA), "UTF-8", "latin1"), level = factor(c("20", NA, "10"), c("20", "10")),
  na_level = addNA(factor(c("x", NA, "y"))), day = as.Date(c("2021-03-04", NA, "1969-12-31")),
  time = as.POSIXct(c("2021-07-01 00:30", NA, "2021-01-01 12:00"), tz = "Europe/Oslo"),
  soak = as.difftime(c(30, NA, 90), units = "mins"), falling = 3:1, deferred = as.character(c(100000L, NA, 7L)),
  row.names = c("x", "y", "z")
)
types$scaled <- scale(c(1, 2, 3))
types$pair <- cbind(a = 1:3, b = 4:6)
types$nested <- list(1, 1:2, "a")
types$big <- structure(c(5e-324, -0, 1e-323), class = "integer64")
saveRDS(types, "types.rds")

nets <- matrix(c(1, 5, 2, 0, 3, 7), 3, dimnames = list(c("20", "22.5", "25"), c("m60", "m70")))
counted <- table(length = c(20, 20, 22), gear = c("a", "b", "b"))
trial <- list(tows = data.frame(tow = 1:2, depth = c(50, 80)), remark = "none")
model <- glm(cbind(a, b) ~ length, binomial, catch)
helper <- function(x) stop("this must not run")
delayedAssign("promised", stop("nor this"))
inner <- list(compiler::cmpfun(function(x) x + 1))
outer <- compiler::cmpfun(eval(bquote(function() .(inner))))
others <- list(outer, as.raw(1:3), .BaseNamespaceEnv, as.environment("package:stats"))
save(model, helper, promised, others, catch, nets, counted, trial,
     file = "workspace.RData", compress = "xz", eval.promises = FALSE)
saveRDS(helper, "function.rds")
saveRDS(structure(list(a = 1:2e9), class = "data.frame", row.names = c(NA, -2e9L)), "endless.rds")
