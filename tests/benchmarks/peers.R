# Times one peer on one data set, for speed.py. Arguments: task, CSV file, build folder, the folder of this file.
# Prints the seconds, the peak memory in MB beyond what R held before, and the log-likelihoods.
arguments <- commandArgs(TRUE); task <- arguments[1]
source(file.path(arguments[4], "gamm.R"))
if (task == "glmmTMB") suppressMessages(library(glmmTMB)) else if (task == "bam") suppressMessages(library(mgcv)) else
  invisible(capture.output(load_template(file.path(arguments[4], "gamm.cpp"), arguments[3])))
if (task == "compile") quit()
d <- read.csv(arguments[2])
new <- data.frame(length = quantile(d$length, c(0.1, 0.5, 0.9)), dn = c("day", "night", "day"))
memory <- function(field) as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
one <- function(m) fit_gamm(d, new, m[1], m[2], m[3])$llf
work <- switch(task,
  thirteen = function() sapply(MODELS, one),
  diel = function() one(DIEL[[3]]),
  BI3 = function() one(MODELS$BI3),
  bam = function() {
    bam(cbind(y1, y2) ~ te(length, depth) + s(pair, bs = "re"), binomial, transform(d, pair = factor(pair)), discrete = TRUE)
    NaN  # Its likelihood is a restricted one.
  },
  glmmTMB = function() as.numeric(logLik(glmmTMB(cbind(y1, y2) ~ length * mesh + catch_kg + (length | haul) + offset(off),
    family = binomial, data = d))))
before <- memory("VmRSS")
seconds <- numeric()
while (length(seconds) < 3 && sum(seconds) < 20) seconds <- c(seconds, system.time(llf <- suppressWarnings(work()))[[3]])
cat("\nRESULT", min(seconds), memory("VmHWM") - before, sprintf("%.6f", llf), "\n")
