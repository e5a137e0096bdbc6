# Time survreg on one Weibull cause: Rscript survreg_models.R FILE TERMS. It prints its findings as JSON.
# A row of the file has its set, the ends of the unit's life (NaN for none), and its terms.
library(survival)
path <- commandArgs(TRUE)[1]
terms <- as.integer(commandArgs(TRUE)[2])
rows <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 3 + terms, byrow = TRUE)
rows[is.nan(rows)] <- NA
sets <- split.data.frame(rows, as.integer(rows[, 1]))
rm(rows)
start <- proc.time()
logliks <- sapply(sets, function(own) {
  exact <- !anyNA(own[, 2]) && all(own[, 2] == own[, 3], na.rm = TRUE)
  life <- if (exact) Surv(own[, 2], !is.na(own[, 3])) else Surv(own[, 2], own[, 3], type = "interval2")
  (if (terms) survreg(life ~ own[, -(1:3)]) else survreg(life ~ 1))$loglik[2]
})
spent <- proc.time() - start
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- 1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))
cat(sprintf(
  '{"seconds": %.4f, "cpu": %.4f, "gigabytes": %.4f, "logliks": [%s]}\n',
  spent[3], sum(spent[1:2]), peak / 1e9, paste(sprintf("%.8f", logliks), collapse = ", ")
))
